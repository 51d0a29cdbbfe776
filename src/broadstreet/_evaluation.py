"""Simulate outbreaks on a network, and score each method on the same ones."""

import hashlib
import json
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from broadstreet import _checks
from broadstreet._engines import METHODS, solve
from broadstreet._engines.beliefs import Beliefs, Settings
from broadstreet._engines.parallel import alone, as_finished
from broadstreet._errors import InputError
from broadstreet._inference import make_settings
from broadstreet._model.model import Model
from broadstreet._posterior import credible_set
from broadstreet._problem.evidence import sort_evidence
from broadstreet._problem.options import Assumptions
from broadstreet._problem.problem import Problem
from broadstreet._problem.study import Study
from broadstreet._simulation import Outbreaks
from broadstreet._states import STATES
from broadstreet._types import Bools, Floats

FORMAT_VERSION = 1
MEASURES = ["first", "claimed", "top5", "rank", "normalised_rank", "coverage", "set_size", "auc"]
MEASURES += ["converged", "seconds"]
Record = dict[str, Any]


def evaluate(
    contacts: Any,
    model: Model,
    *,
    methods: str | Sequence[str] = ("auto",),
    outbreaks: int = 100,
    hidden: float = 0.0,
    min_size: int = 10,
    start: Any = None,
    end: Any = None,
    step: Any = None,
    time_unit: Any = None,
    sources: int = 1,
    directed: bool | None = None,
    background: bool | float = False,
    checkpoint: str | os.PathLike[str] | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    threads: int | None = None,
    seed: int = 0,
    progress: bool = False,
    client: Any = None,
) -> pd.DataFrame:
    """Measure how well the source is found on these contacts.

    Each simulated outbreak is seen once, at the end, and every method is given the true model.
    Keywords not listed here are those of `infer` and `simulate`.

    Args:
        methods: The methods to compare.
        outbreaks: How many to simulate.
        hidden: The share of people who are not observed.
        checkpoint: A file that keeps each result as it comes. The same call resumes from it.

    Returns:
        A row for each method, with each measure's mean and its standard error (`first_se`).
    """
    names = methods.split(",") if isinstance(methods, str) else methods
    names = [_checks.choice(name.strip(), "methods", METHODS) for name in dict.fromkeys(names)]
    options = Assumptions(
        start, None, end, step, time_unit, sources, directed=directed, background=background
    )
    settings = make_settings(tolerance, max_iterations, threads, seed, progress, client)
    trials = Trials(Outbreaks(Study(contacts, None, options), model, min_size), hidden, settings)
    count = _checks.whole(outbreaks, "outbreaks", 2)
    return summarise(run_trials(trials, names, count, settings, checkpoint))


class Trials:
    """Outbreak n is the same whichever method is tried on it, and wherever."""

    def __init__(self, outbreaks: Outbreaks, hidden: float, settings: Settings) -> None:
        self.outbreaks, self.settings = outbreaks, alone(settings)
        self.hidden = _checks.number(hidden, "hidden", "a share, from 0 to 0.999", 0, 0.999)

    def pose(self, number: int) -> tuple[Problem, Bools, Bools]:
        """What is seen of an outbreak, who its sources are, and who was infected."""
        random = np.random.default_rng([self.settings.seed, number])
        problem = self.outbreaks.simulator.problem
        while True:  # An outbreak of which no case is seen is never investigated.
            outbreak = self.outbreaks.draw(random)
            states = outbreak._states(problem.steps)
            hidden = min(round(self.hidden * problem.people), problem.people - 1)
            shown = np.flatnonzero(random.permutation(problem.people) >= hidden)
            if (states[shown] != "S").any():
                break
        kind = pd.Index(STATES).get_indexer(states[shown])
        when = np.full(len(shown), problem.steps)
        evidence, _ = sort_evidence(problem.people, shown, kind, when, when, (1.0, 1.0))
        return replace(problem, evidence=evidence), outbreak._truth.t == 0, states != "S"

    def __call__(self, task: tuple[int, str]) -> Record:
        number, method = task
        problem, is_source, infected = self.pose(number)
        began = time.perf_counter()
        beliefs = solve(method, problem, self.settings)
        record = {"outbreak": number, "method": method, "seconds": time.perf_counter() - began}
        return record | {"engine": beliefs.method} | score(beliefs, is_source, infected)

    def fingerprint(self) -> str:
        problem, settings = self.outbreaks.simulator.problem, self.settings
        digest = hashlib.sha256()
        for array in [*problem.network, *problem.course]:
            digest.update(np.asarray(array, np.float32).tobytes())
        facts = [self.hidden, self.outbreaks.min_size, self.outbreaks.count, settings.seed]
        digest.update(json.dumps([*facts, settings.tolerance, settings.max_iterations]).encode())
        return digest.hexdigest()


def score(beliefs: Beliefs, is_source: Bools, infected: Bools) -> Record:
    """Ties count as if broken at random, and several sources as their mean. The best rank is 0."""
    values = beliefs.source
    above, tied = _standing(values[is_source], values)
    rank = float(np.mean(above + (tied - 1) / 2))
    record = {"size": int(infected.sum()), "converged": float(beliefs.converged), "rank": rank}
    record["normalised_rank"] = rank / record["size"]
    record["first"] = float(np.where(above == 0, 1 / tied, 0).sum())
    record["top5"] = float(np.clip((5 - above) / tied, 0, 1).mean())
    if len(others := values[infected & ~is_source]):
        above, tied = _standing(values[is_source], others)
        record["auc"] = float(1 - np.mean(above + tied / 2) / len(others))
    if not beliefs.is_score:
        members = credible_set(values, 0.95)
        record["coverage"] = float(is_source[members].sum() / is_source.sum())
        record |= {"set_size": len(members), "claimed": float(values.max())}
    return record


def _standing(values: Floats, among: Floats) -> tuple[Floats, Floats]:
    """How many are above each value, and how many equal it but for rounding."""
    tied = np.isclose(among, values[:, None], rtol=1e-9, atol=0)
    return ((among > values[:, None]) & ~tied).sum(axis=1), tied.sum(axis=1)


def run_trials(
    trials: Trials, methods: list[str], count: int, settings: Settings, checkpoint: Any = None
) -> pd.DataFrame:
    """A row for each outbreak and method."""
    tasks = [(number, method) for number in range(count) for method in methods]
    with _journal(checkpoint, trials.fingerprint()) as (done, write):
        left = [task for task in tasks if task not in done]
        for at, record in as_finished(trials, left, settings, "Evaluating"):
            done[left[at]] = record
            write(record)
    return pd.DataFrame([done[task] for task in tasks])


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    groups = records.reindex(columns=["method", *MEASURES]).groupby("method", sort=False)
    means, errors = groups.mean(), groups.sem()
    columns = {"outbreaks": groups.size()}
    for measure in MEASURES:
        columns |= {measure: means[measure], f"{measure}_se": errors[measure]}
    return pd.DataFrame(columns).reset_index()


@contextmanager
def _journal(checkpoint: Any, fingerprint: str) -> Iterator[tuple[dict[Any, Record], Any]]:
    """The records so far, and a function that adds one. The file has a line of JSON for each."""
    if checkpoint is None:
        yield {}, lambda record: None
        return
    path, header = Path(checkpoint), {"format_version": FORMAT_VERSION, "trials": fingerprint}
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a+b") as file:

            def write(record: Record) -> None:
                file.write(json.dumps(record).encode() + b"\n")
                file.flush()

            file.seek(0)
            *lines, unfinished = file.read().split(b"\n")
            records = _read_records(path, lines, unfinished, header)
            file.truncate(file.tell() - len(unfinished))
            if not lines:
                write(header)
            yield records, write
    except OSError as failure:
        raise InputError(f"{path}: it cannot be written ({failure.strerror}).") from None


def _read_records(path: Path, lines: list[bytes], rest: bytes, header: Record) -> dict[Any, Record]:
    try:
        if json.loads(lines[0]) == header if lines else not rest:
            records = map(json.loads, lines[1:])
            return {(record["outbreak"], record["method"]): record for record in records}
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(
        f"{path}: this is no checkpoint of the same contacts, model, options and seed. It was left "
        "as it is. Name another file."
    )
