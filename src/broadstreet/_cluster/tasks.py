"""Tasks on a Dask cluster, which never wait for ever on workers that are gone."""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from broadstreet._errors import ClusterError, InputError

PATIENCE = 30.0  # seconds to wait for a cluster that has no worker


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError('A cluster needs the extra "cluster": pip install ".[cluster]".') from None
    return distributed


@contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of a new cluster on this machine's loopback, or of the one at an address."""
    distributed = _distributed()
    if scheduler is not None:
        try:
            client = distributed.Client(scheduler, timeout=10)
        except (OSError, ValueError) as failure:
            raise InputError(f"No Dask scheduler answers at {scheduler} ({failure}).") from None
        with client:
            yield client
        return
    local = distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",  # The scheduler opens this port even with no dashboard.
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
    )
    with local, distributed.Client(local) as client:
        yield client


def live_workers(client: Any) -> list[str]:
    """The workers' addresses, once there is at least one."""
    deadline = time.monotonic() + PATIENCE
    with _translated():
        while not (workers := sorted(client.nthreads())):
            if time.monotonic() > deadline:
                raise ClusterError(f"The cluster has had no worker for {PATIENCE:g} seconds.")
            time.sleep(0.2)
    return workers


def finishing(client: Any, futures: Sequence[Any], needed: Collection[str] = ()) -> Iterator[Any]:
    """The futures as they finish. Raises if one of the `needed` workers leaves the cluster."""
    distributed, waiting = _distributed(), set(futures)
    while waiting:
        try:
            with _translated():
                done, waiting = distributed.wait(waiting, 1.0, "FIRST_COMPLETED")
        except TimeoutError:
            if lost := set(needed) - set(client.nthreads() if needed else live_workers(client)):
                raise ClusterError(
                    f"The worker at {min(lost)} died, and its part of the messages with it. No "
                    "answer was given. Run again, with more memory for each worker if it ran out."
                ) from None
        else:
            yield from done


def result_of(future: Any) -> Any:
    with _translated():
        return future.result(timeout=10 * PATIENCE)


@contextmanager
def _translated() -> Iterator[None]:
    from concurrent.futures import CancelledError

    distributed = _distributed()
    try:
        yield
    except (distributed.KilledWorker, distributed.comm.CommClosedError, CancelledError) as failure:
        raise ClusterError(f"The cluster failed: {failure}") from failure


def on_workers(
    client: Any, function: Callable[[Any], Any], items: Sequence[Any]
) -> Iterator[tuple[int, Any]]:
    """Each item's position and result. Dask runs a dead worker's tasks again on the others."""
    live_workers(client)
    shared = client.submit(_Held, _Held(function), pure=False)  # sent once, and safe from a death
    futures = {client.submit(_call, shared, _Held(x), pure=False): at for at, x in enumerate(items)}
    try:
        for future in finishing(client, list(futures)):
            yield futures[future], result_of(future)
    finally:
        client.cancel(list(futures))


class _Held:
    """Keeps Dask from looking inside a value for tasks."""

    def __init__(self, value: Any) -> None:
        self.value: Any = value.value if isinstance(value, _Held) else value


def _call(function: _Held, item: _Held) -> Any:
    return function.value(item.value)
