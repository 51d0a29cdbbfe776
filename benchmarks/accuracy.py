"""How often each method finds the source, and how honest its probabilities are."""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.cases import ACCURACY, MIN_SIZE, SKIPPED, Case
from broadstreet._evaluation import Trials, run_trials, summarise
from broadstreet._inference import make_settings
from broadstreet._problem.options import Assumptions
from broadstreet._problem.study import Study
from broadstreet._simulation import Outbreaks

RESULTS = Path(__file__).parent / "results"
SHOWN = ["first", "first_se", "claimed", "coverage", "set_size", "converged", "seconds"]


def make_trials(case: Case, seed: int = 0, setting: tuple[Any, Any] | None = None) -> Trials:
    """A `setting` replaces the case's own contacts and model."""
    contacts, model = setting or case.load()
    study = Study(contacts, None, Assumptions(0, end=case.steps))
    return Trials(Outbreaks(study, model, MIN_SIZE), case.hidden, make_settings(seed=seed))


def records_of(trials: Trials, methods: list[str], outbreaks: int, resume: bool) -> pd.DataFrame:
    """A row for each outbreak and method."""
    checkpoint = RESULTS / f"{trials.fingerprint()[:16]}-{'-'.join(methods)}.jsonl"
    if not resume:
        checkpoint.unlink(missing_ok=True)
    return run_trials(trials, methods, outbreaks, make_settings(progress=True), checkpoint)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(ACCURACY))
    parser.add_argument("--methods", default="bp,auto")
    parser.add_argument("--outbreaks", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--resume", action="store_true", help="keep the last run's results")
    options = parser.parse_args()
    for name in options.cases:
        if not ACCURACY[name].is_available():
            print(f"{name}: {SKIPPED}")
            continue
        trials = make_trials(ACCURACY[name], options.seed)
        records = records_of(trials, options.methods.split(","), options.outbreaks, options.resume)
        table = summarise(records).set_index("method")[SHOWN]
        first = records.pivot(index="outbreak", columns="method", values="first")
        table["gain_se"] = first.sub(first[table.index[0]], axis=0).sem()
        table["engines"] = records.groupby("method")["engine"].agg(
            lambda used: " ".join(f"{k}:{n}" for k, n in used.value_counts().items())
        )
        print(table.round(3).rename_axis(None).rename_axis(name, axis=1).to_string(), flush=True)


if __name__ == "__main__":
    main()
