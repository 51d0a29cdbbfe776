"""Independent tasks, on threads or on a cluster."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from typing import Any, TypeVar

from broadstreet._engines.beliefs import Settings
from broadstreet._progress import progress

T = TypeVar("T")


def alone(settings: Settings) -> Settings:
    """The settings for one task among many."""
    return replace(settings, threads=1, progress=False, client=None)


def as_finished(
    function: Callable[[Any], T], items: Sequence[Any], settings: Settings, title: str
) -> Iterator[tuple[int, T]]:
    """Each item's position and result, in any order. Stopping early cancels the rest."""
    if settings.client is not None:
        from broadstreet._cluster.tasks import on_workers

        results = on_workers(settings.client, function, items)
    elif settings.threads > 1 and len(items) > 1:
        results = _on_threads(function, items, settings.threads)
    else:
        results = enumerate(map(function, items))
    with progress(title, len(items), settings.progress and bool(title)) as bar:
        for result in results:
            bar.advance()
            yield result


def _on_threads(
    function: Callable[[Any], T], items: Sequence[Any], threads: int
) -> Iterator[tuple[int, T]]:
    pool = ThreadPoolExecutor(threads)
    try:
        futures = {pool.submit(function, item): at for at, item in enumerate(items)}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def map_tasks(
    function: Callable[[Any], T], items: Sequence[Any], settings: Settings, title: str = ""
) -> list[T]:
    """The results in order, from the cluster if there is one."""
    results = dict(as_finished(function, items, settings, title))
    return [results[at] for at in range(len(items))]


def map_threads(
    function: Callable[[Any], T], items: Sequence[Any], settings: Settings, title: str = ""
) -> list[T]:
    """The results in order, from this process."""
    return map_tasks(function, items, replace(settings, client=None), title)
