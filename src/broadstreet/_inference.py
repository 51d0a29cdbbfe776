"""From tables and a model to a posterior."""

import os
import warnings
from dataclasses import fields
from typing import Any

from broadstreet import _checks
from broadstreet._engines import METHODS
from broadstreet._engines.beliefs import Settings
from broadstreet._errors import InferenceWarning, InputError
from broadstreet._model.model import Model
from broadstreet._posterior import Posterior
from broadstreet._problem.options import Assumptions
from broadstreet._problem.study import Study
from broadstreet._run import Run


def infer(
    contacts: Any,
    observations: Any,
    model: Model | None = None,
    *,
    start: Any = None,
    max_age: Any = None,
    end: Any = None,
    step: Any = None,
    time_unit: Any = None,
    sources: float | None = 1,
    source_prior: Any = None,
    source_weights: Any = None,
    unlisted: str = "unobserved",
    directed: bool | None = None,
    background: bool | float = False,
    method: str = "auto",
    tolerance: float | None = None,
    max_iterations: int | None = None,
    threads: int | None = None,
    seed: int | None = 0,
    progress: bool = False,
    client: Any = None,
) -> Posterior:
    """Reconstruct an outbreak.

    Args:
        contacts: Who met whom: a path, a DataFrame, a networkx graph, a sparse matrix, or a list of
            them. It may be None with `background`.
        observations: What was seen: a path or a DataFrame, or a list of them.
        model: The disease. A transmission or recovery that it leaves out is estimated.
        start: When the source was infected. By default the first contact's time, or 0 for a static
            graph with numeric times.
        max_age: Instead of `start`: the outbreak began at an unknown time, at most this long before
            the last observation.
        end: The last time to model. By default the last observation.
        step: The length of a step: a number, or text such as "1d". By default 1, or a day.
        time_unit: What 1 means where times are numbers and a length has a unit. By default a
            second for Unix times, and otherwise a day.
        sources: How many sources there are. More than one is an expected number.
        source_prior: Instead of `sources`: each person's independent chance of being one (per step,
            with `max_age`). A mapping by id gives 0 to those it leaves out.
        source_weights: With `sources`: by id, how many times likelier than others a person is to be
            a source.
        unlisted: People with no observation are "unobserved", or stayed "susceptible".
        directed: Whether a contact transmits only from `i` to `j`. By default not, unless the
            table says so, as a directed graph does.
        background: A chance per step that anyone infects anyone else, or True to estimate it.
        method: "auto", "bp", "sample", "exact", "fixed-source", "dmp", "dmpr" or "jordan".
        tolerance: Belief propagation stops when no belief moves by more than this.
        max_iterations: The most sweeps of belief propagation, or of each of the sampler's chains.
        threads: By default all cores. The answer does not depend on their number.
        seed: For the sampler. The same seed gives the same answer.
        progress: Whether long work shows a progress bar.
        client: A Dask client, to spread the work over its workers.

    Raises:
        InputError: A table or an option cannot be used.
        ImpossibleObservations: No outbreak under the model explains the observations.
    """
    options = Assumptions(
        start, max_age, end, step, time_unit, sources, source_prior, source_weights, unlisted,
        directed, background,
    )  # fmt: skip
    settings = make_settings(tolerance, max_iterations, threads, seed, progress, client)
    study, model = prepare(contacts, observations, model, options, method)
    if method != "jordan" and study.unknowns(model):
        from broadstreet._fitting.fit import fit_missing

        posterior = fit_missing(study, model, method, settings)
    else:
        posterior = Posterior(Run(study, model, method, settings))
    raise_warnings(posterior.diagnostics.warnings)
    return posterior


def prepare(
    contacts: Any, observations: Any, model: Model | None, options: Assumptions, method: str
) -> tuple[Study, Model]:
    _checks.choice(method, "method", METHODS)
    if not isinstance(model, Model | None):
        raise InputError(f"model must be a broadstreet.Model, not {type(model).__name__}.")
    study = Study(contacts, [] if observations is None else observations, options)
    study.require_a_case()
    return study, model or Model()


def make_settings(
    tolerance: float | None = None,
    max_iterations: int | None = None,
    threads: int | None = None,
    seed: int | None = 0,
    progress: bool = False,
    client: Any = None,
) -> Settings:
    if tolerance is None:
        tolerance = Settings.tolerance
    return Settings(
        _checks.number(tolerance, "tolerance", "a number, 0 or more", 0),
        None if max_iterations is None else _checks.whole(max_iterations, "max_iterations", 1),
        _checks.whole(seed or 0, "seed", 0),
        _cores() if threads is None else _checks.whole(threads, "threads", 1),
        bool(progress),
        client,
    )


def split_keywords(keywords: dict[str, Any]) -> tuple[Assumptions, Settings]:
    """The keywords of `infer`, but for `method`."""
    names = {field.name for field in fields(Assumptions)}
    options = Assumptions(**{name: x for name, x in keywords.items() if name in names})
    return options, make_settings(**{name: x for name, x in keywords.items() if name not in names})


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def raise_warnings(texts: list[str]) -> None:
    for text in texts:
        warnings.warn(text, InferenceWarning, stacklevel=3)
