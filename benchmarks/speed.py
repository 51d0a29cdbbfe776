"""Broadstreet beside sib: one thread, the same outbreaks, a source prior of 1/N.

Both are timed from tables in memory to source probabilities, in this one run, after a warm-up.
"""

import argparse
import importlib.util
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import broadstreet as bs
from benchmarks.cases import SKIPPED, Case, machine
from benchmarks.memory import peak_growth

SWEEPS = 30
TOLERANCE, MOST_SWEEPS = 1e-5, 100
AGREEMENT = 1e-3
# Each case, the ratio of a first release, and the target.
CASES = {
    "rrg": (Case("rrg", 10, 0.5, 0.5), 25, 100),
    "rrg, partly seen": (Case("rrg", 10, 0.5, 0.5, hidden=0.6), 25, 60),
    "rrg, long": (Case("rrg", 50, 0.1, 0.1, hidden=0.9), 40, 150),
    "sexual": (Case("sexual", 20, hidden=0.5), 5, 30),
    "gallery": (Case("gallery", 20, hidden=0.5), 2, 10),
    "gallery, fine steps": (Case("gallery", 200, hidden=0.5), 1, 10),
    "hospital": (Case("hospital", 100, hidden=0.5), 1, 10),
}


class Task(NamedTuple):
    contacts: pd.DataFrame
    observations: pd.DataFrame
    model: bs.Model
    ids: pd.Index
    steps: int


class Result(NamedTuple):
    ids: Any
    sources: Any
    converged: bool


def make_task(case: Case, seed: int) -> Task:
    contacts, model = case.load()
    observations = case.outbreak(contacts, model, seed).observations(case.hidden)
    return Task(
        contacts, observations, model, pd.Index(np.unique(contacts[["i", "j"]])), case.steps
    )


def run_ours(task: Task, sweeps: int, tolerance: float) -> Result:
    """With a tolerance of 0, every sweep updates everyone, and none is left out."""
    posterior = bs.infer(
        *task[:3],
        start=0,
        source_prior=1 / len(task.ids),
        method="bp",
        tolerance=tolerance,
        max_iterations=sweeps,
        threads=1,
    )
    sources = posterior.sources()
    return Result(sources["id"], sources["probability"], posterior.diagnostics.converged)


def run_sib(task: Task, sweeps: int, tolerance: float) -> Result:
    import sib

    sib.set_num_threads(1)
    model, ids = task.model, task.ids
    rows = task.contacts
    if "time" not in rows:
        rows = rows.merge(pd.DataFrame({"time": range(task.steps)}), how="cross")
    i, j = ids.get_indexer(rows["i"]), ids.get_indexer(rows["j"])
    arrows = pd.DataFrame({"time": np.tile(rows["time"], 2), "i": np.r_[i, j], "j": np.r_[j, i]})
    merged = arrows.groupby(["time", "i", "j"]).size().reset_index(name="rows")
    merged["chance"] = 1 - (1 - model.transmission) ** merged["rows"]
    people = ids.get_indexer(task.observations["id"]).tolist()
    states = task.observations["state"].map({"S": 0, "I": 1, "R": 2}).tolist()
    odds = 1 / (len(ids) - 1)
    stays = [1.0] + [(1 - model.recovery) ** k for k in range(task.steps + 3)]
    graph = sib.FactorGraph(
        params=sib.Params(
            prob_i=sib.Uniform(1.0),
            prob_r=sib.PiecewiseLinear(sib.RealParams(stays), 1.0),
            pseed=odds / (2 + odds),
            psus=1 / (2 + odds),
        ),
        contacts=list(
            zip(*(merged[c].tolist() for c in ["i", "j", "time", "chance"]), strict=True)
        ),
        observations=[(k, state, task.steps) for k, state in zip(people, states, strict=True)],
    )
    converged = any(graph.update(0.0) < tolerance for _ in range(sweeps))
    return Result(ids, [node.bt[0] for node in graph.nodes], converged)


def timed(run: Callable[..., Result], *arguments: Any) -> tuple[float, Result]:
    began = time.perf_counter()
    result = run(*arguments)
    return time.perf_counter() - began, result


def compare(name: str, outbreaks: int, runners: list[Any], converge: bool) -> dict[str, Any]:
    case, first_release, target = CASES[name]
    tasks = [make_task(case, seed) for seed in range(outbreaks)]
    for run in runners:
        run(tasks[0], 1, 0.0)
    times = np.array([[timed(run, task, SWEEPS, 0.0)[0] for run in runners] for task in tasks])
    row = {"case": name, "ours, ms": round(1e3 * times[:, 0].mean(), 1)}
    if len(runners) == 2:
        ratio, each = times[:, 1].sum() / times[:, 0].sum(), times[:, 1] / times[:, 0]
        row |= {"sib, ms": round(1e3 * times[:, 1].mean()), "ratio": round(ratio)}
        row |= {"range": f"{each.min():.0f}-{each.max():.0f}", "first release": first_release}
        row |= {"target": target, "met": "yes" if ratio >= target else "NO"}
    if converge:
        runs = [timed(run, tasks[0], MOST_SWEEPS, TOLERANCE) for run in runners]
        for side, run, (seconds, result) in zip(["ours", "sib"], runners, runs, strict=False):
            row[f"{side} to converge, s"] = f"{seconds:.3g}{'' if result.converged else ' (never)'}"
            row[f"{side}, MiB"] = round(peak_growth(run, tasks[0], 2, 0.0) / 2**20)
        if len(runs) == 2 and all(result.converged for _, result in runs):
            ours, theirs = (pd.Series(list(found.sources), found.ids) for _, found in runs)
            row["difference"] = (ours - theirs).abs().max(skipna=False)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--outbreaks", type=int, default=3)
    parser.add_argument("--converge", action="store_true", help="also agreement, and memory")
    options = parser.parse_args()
    warnings.simplefilter("ignore", bs.InferenceWarning)
    print(machine())
    runners = [run_ours, run_sib] if importlib.util.find_spec("sib") else [run_ours]
    if len(runners) == 1:
        print("sib is not installed, so there are no ratios.")
    rows = []
    for name in options.cases:
        if CASES[name][0].is_available():
            rows.append(compare(name, options.outbreaks, runners, options.converge))
            print(f"{name}: done", file=sys.stderr)
        else:
            print(f"{name}: {SKIPPED}")
    print(pd.DataFrame(rows).to_string(index=False, na_rep="-"))
    if any(row.get("difference", 0) > AGREEMENT for row in rows):
        raise SystemExit(f"Both converged, and their answers differ by more than {AGREEMENT}.")


if __name__ == "__main__":
    main()
