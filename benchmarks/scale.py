"""Threads, growth with size, a hub, a village, start-up, and the kernel's share of the peak."""

import argparse
import multiprocessing
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

import broadstreet as bs
from benchmarks import memory
from benchmarks.cases import machine, random_graph
from broadstreet._engines.bp.engine import Propagation
from broadstreet._engines.bp.sweeper import Strength, Sweeper
from broadstreet._engines.bp.update import Schedule
from broadstreet._engines.bp.weights import END, FIRST, ROWS_END
from broadstreet._problem.options import Assumptions
from broadstreet._problem.pruning import prune
from broadstreet._problem.study import Study

SWEEPS = 30


def seconds(run: Callable[[], Any]) -> float:
    began = time.perf_counter()
    run()
    return time.perf_counter() - began


def apart(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Run in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments, **keywords).result()


def town(people: int, degree: int = 4, steps: int = 20, rows: int = 0) -> tuple[Any, ...]:
    """A random graph with 10% observed. With `rows`, each edge meets at so many random steps."""
    contacts = random_graph(people, degree)
    model = bs.Model(0.4 * 4 / degree * 20 / steps, 0.3 * 20 / steps)
    if rows:
        contacts = pd.concat([contacts] * rows, ignore_index=True)
        contacts["time"] = np.random.default_rng(0).integers(steps, size=len(contacts))
        model = bs.Model(1 - 0.1 ** (2 / rows), 0.05)
    outbreak = bs.simulate(contacts, model, start=0, end=steps, sources=20, seed=0)
    return contacts, outbreak.observations(0.9), model


def star(leaves: int) -> tuple[Any, ...]:
    """A hub whose leaves also meet in pairs, so that there are loops."""
    ids = np.arange(1, leaves + 1)
    contacts = pd.DataFrame({"i": np.r_[0 * ids, ids[::2]], "j": np.r_[ids, ids[1::2]]})
    model = bs.Model(0.02, 0.1)
    outbreak = bs.simulate(contacts, model, end=20, source=0, seed=0)
    return contacts, outbreak.observations(0.9), model


def sweeps(
    make: Callable[..., Any], *size: Any, threads: int = 1, **shape: Any
) -> dict[str, float]:
    """The time of a whole inference with a fixed number of sweeps, and the process's peak."""
    warnings.simplefilter("ignore", bs.InferenceWarning)

    def infer(tables: Any) -> None:
        prior = 1 / len(tables[1]) / 10
        options = {"tolerance": 0, "max_iterations": SWEEPS, "threads": threads, "method": "bp"}
        bs.infer(*tables, start=0, source_prior=prior, **options).sources()

    infer(make(2000, **shape))
    tables = make(*size, **shape)
    return {"seconds": seconds(lambda: infer(tables)), "MiB": memory.peak() / 2**20}


def show(rows: dict[str, dict[str, float]]) -> None:
    table = pd.DataFrame(rows).T
    table["time ratio"] = table["seconds"] / table["seconds"].iloc[0]
    print(table.round(2).to_string(), flush=True)


def threads() -> None:
    times = np.array(
        [[apart(sweeps, town, 100_000, threads=n)["seconds"] for n in (1, 2)] for _ in range(3)]
    )
    one, two = np.median(times, axis=0)
    print(f"100,000 people: one thread {one:.2f} s, two {two:.2f} s: {one / two:.2f}× (target 1.7)")


def million() -> None:
    show({f"{n:,} people": apart(sweeps, town, n, threads=2) for n in (100_000, 1_000_000)})
    print("targets: a time ratio of at most 13, and 4,096 MiB")


def growth() -> None:
    shapes = {
        "10,000 people": {},
        "10 × the steps": {"steps": 200},
        "10 × the degree": {"degree": 40},
    }
    show({name: apart(sweeps, town, 10_000, threads=2, **shape) for name, shape in shapes.items()})
    show({f"{n} rows an edge": apart(sweeps, town, 10_000, threads=2, rows=n) for n in (2, 20)})


def hub() -> None:
    show({f"a hub of {n:,}": apart(sweeps, star, n) for n in (10_000, 100_000)})


def _village() -> dict[str, float]:
    warnings.simplefilter("ignore", bs.InferenceWarning)
    contacts = pd.DataFrame(combinations(range(200), 2), columns=["i", "j"])
    model = bs.Model(
        0.0035,
        infectious_period="gamma(mean=7, sd=2)",
        latent_period="gamma(mean=8, sd=2)",
        incubation_period="gamma(mean=10, sd=2)",
    )
    seen = bs.simulate(contacts, model, end=100, min_size=195, seed=0).observations(kind="onset")
    began = time.perf_counter()
    posterior = bs.infer(contacts, seen, model, end=100, unlisted="susceptible", method="bp")
    posterior.infection_times()
    result = {"seconds": time.perf_counter() - began, "MiB": memory.peak() / 2**20}
    found = posterior.diagnostics
    return result | {"onsets": len(seen), "sweeps": found.iterations, "converged": found.converged}


def village() -> None:
    print("A fully mixed village of 200, 100 steps (target 2,048 MiB):", apart(_village))


def start_up() -> None:
    commands = [["-c", "import numba, pandas"], ["-m", "broadstreet", "demo"]]

    def run(arguments: list[str]) -> float:
        command = [sys.executable, *arguments]
        return seconds(lambda: subprocess.run(command, check=True, capture_output=True))

    imports, demo = np.median([[run(command) for command in commands] for _ in range(9)], axis=0)
    print(f"imports {imports:.2f} s, demo {demo:.2f} s: {demo / imports:.2f}× (target 2.5)")


def peak() -> None:
    """The kernel's arithmetic beside a matrix product's, and its traffic beside a copy's."""
    from threadpoolctl import threadpool_limits

    contacts, seen, model = town(100_000)
    problem = Study(contacts, seen, Assumptions(0, sources=None, source_prior=1e-5)).problem(model)
    sweeper = Sweeper(Propagation(problem, prune(problem)).share(), False, 1)
    layout, weights = sweeper.share[:2]
    sweep = min(
        seconds(lambda: sweeper.sweep(Strength(), Schedule(True, 0.0, -1.0, False)))
        for _ in range(5)
    )
    blocks = weights.blocks[: weights.block_range.max()]
    # A pack of 4 costs 26 operations at a place with weights, and 8 at one without.
    each = 26 * (blocks[:, ROWS_END] - blocks[:, FIRST]) + 8 * (
        blocks[:, END] - blocks[:, ROWS_END]
    )
    running = np.r_[0, np.cumsum(4 * each)]
    operations = np.diff(running[weights.block_range])[:, 0] @ np.diff(layout.slot_start)
    matrix, (source, target) = np.ones((2000, 2000)), np.ones((2, 50_000_000))
    with threadpool_limits(1):
        flops = 2 * 2000**3 / min(seconds(lambda: matrix @ matrix) for _ in range(3))
    bandwidth = (
        2 * source.nbytes / min(seconds(lambda: np.copyto(target, source)) for _ in range(3))
    )
    traffic, edges = 3 * sweeper.state.messages.nbytes, len(layout.neighbour) / 2
    print(f"an edge: {1e9 * sweep / edges:.0f} ns a sweep, {traffic / 3 / edges:.0f} message bytes")
    print(f"arithmetic: {operations / sweep / 1e9:.1f} of {flops / 1e9:.1f} GFLOP/s")
    print(f"memory: {traffic / sweep / 1e9:.1f} of {bandwidth / 1e9:.1f} GB/s")


def cluster() -> None:
    from broadstreet._cluster.tasks import connect

    warnings.simplefilter("ignore", bs.InferenceWarning)
    tables = town(100_000)
    options = {"start": 0, "source_prior": 1e-5, "tolerance": 0, "max_iterations": SWEEPS}
    with connect(2, None) as client:
        for name, where in [("two threads", None), ("two workers", client)]:
            bs.infer(*town(2000), method="bp", client=where, **options)
            began = time.perf_counter()
            bs.infer(*tables, method="bp", client=where, threads=2, **options).transmissions()
            print(f"100,000 people, {name}: {time.perf_counter() - began:.1f} s")


def main() -> None:
    parts = {
        f.__name__: f for f in (threads, million, growth, hub, village, start_up, peak, cluster)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    print(machine())
    for name in parser.parse_args().parts:
        parts[name]()


if __name__ == "__main__":
    main()
