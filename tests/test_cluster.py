import os
import signal

import pandas as pd
import pytest
from helpers import SIR, regular_outbreak

import broadstreet as bs
from broadstreet._cluster import partitioned, worker
from broadstreet._cluster.tasks import connect, on_workers
from broadstreet._errors import ClusterError

CONTACTS, SEEN, _ = regular_outbreak(hidden=0.3)


@pytest.fixture(scope="module")
def client():
    with connect(2, None) as client:
        yield client


def test_a_local_cluster_listens_on_loopback_only(client):
    import psutil

    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = [each for process in processes for each in process.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


@pytest.mark.parametrize("keywords", [{}, {"max_age": 9, "source_prior": 0.001}])
def test_a_partitioned_inference_matches_one_process(client, keywords):
    here, there = (
        bs.infer(CONTACTS, SEEN, SIR, method="bp", client=where, tolerance=1e-3, **keywords)
        for where in (None, client)
    )
    assert there.diagnostics.iterations == here.diagnostics.iterations
    assert there.log_likelihood == pytest.approx(here.log_likelihood, abs=1e-9)
    for answer in ("sources", "infection_times", "transmissions"):
        pd.testing.assert_frame_equal(getattr(there, answer)(), getattr(here, answer)(), atol=1e-9)
    assert set(client.run(lambda: len(worker._HELD)).values()) == {0}


def test_each_worker_holds_about_half_of_the_messages(client, monkeypatch):
    sizes, cut = [], partitioned.cut

    def measured(share, *arguments):
        result = cut(share, *arguments)
        sizes.append(result[0].share.size / share.size)
        return result

    monkeypatch.setattr(partitioned, "cut", measured)
    bs.infer(CONTACTS, SEEN, SIR, method="bp", client=client, max_iterations=1)
    assert len(sizes) == 2
    assert max(sizes) < 0.65


def test_tasks_match_one_process(client):
    here, there = (
        bs.evaluate(CONTACTS, SIR, methods="bp", end=5, outbreaks=4, client=where)["claimed"]
        for where in (None, client)
    )
    assert here.equals(there)
    here, there = (
        bs.infer(CONTACTS, SEEN, SIR, method="fixed-source", client=where).sources()
        for where in (None, client)
    )
    assert here.equals(there)
    here, there = (
        bs.fit(CONTACTS, SEEN, SIR, client=where).likelihood_grid({"recovery": [0.2, 0.4]})
        for where in (None, client)
    )
    assert here.equals(there)


def test_a_killed_worker_gives_a_clear_error(client, monkeypatch):
    victim, sweep, sweeps = (
        min(client.run(os.getpid).values()),
        partitioned.PartitionedSweeper.sweep,
        [],
    )

    def fatal(*arguments):
        sweeps.append(1)
        if len(sweeps) == 3:
            os.kill(victim, signal.SIGKILL)
        return sweep(*arguments)

    monkeypatch.setattr(partitioned.PartitionedSweeper, "sweep", fatal)
    with pytest.raises(ClusterError, match="No answer was given"):
        bs.infer(CONTACTS, SEEN, SIR, method="bp", client=client)
    client.wait_for_workers(2, timeout=60)


def test_a_killed_workers_tasks_are_run_again(client, tmp_path):
    def square(x):
        if x == 5 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return x * x

    assert dict(on_workers(client, square, range(9))) == {x: x * x for x in range(9)}
    assert (tmp_path / "died").exists()
