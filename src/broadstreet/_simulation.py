"""Simulated outbreaks, and what an investigation would see of them."""

from typing import Any

import numpy as np
import pandas as pd

from broadstreet import _checks
from broadstreet._engines.beliefs import Draws
from broadstreet._engines.forward import Simulator
from broadstreet._errors import InputError
from broadstreet._model.model import Model
from broadstreet._problem.options import Assumptions
from broadstreet._problem.study import Study
from broadstreet._types import Array, Ints

_ATTEMPTS = 10_000


class Outbreak:
    """A simulated outbreak, as `simulate` returns it.

    Attributes:
        sources: The ids of those infected at the start.
        size: How many people were infected by the end.
    """

    def __init__(
        self, study: Study, model: Model, truth: Draws, onset: Ints, random: np.random.Generator
    ) -> None:
        self._study, self._model, self._truth, self._onset = study, model, truth, onset
        self._seed = int(random.integers(2**63))
        self.sources: list[Any] = study.people.ids[truth.t == 0].tolist()
        self.size = int((truth.t <= study.clock.steps).sum())

    def __repr__(self) -> str:
        return f"<Simulated outbreak of {self.size} people, from {self.sources}>"

    def history(self) -> pd.DataFrame:
        """Everyone infected: id, infector, and the times of infection, infectious, onset, recovery.

        A time after the end is empty.
        """
        table = history_table(self._study, self._truth).drop(columns="sample")
        table.insert(4, "onset", _times(self._study, self._onset[table.index]))
        return table.reset_index(drop=True)

    def states(self, time: Any = None) -> pd.DataFrame:
        """Everyone's true state at a time, by default the end: id, state."""
        return pd.DataFrame({"id": self._study.people.ids, "state": self._states(self._step(time))})

    def observations(
        self, hidden: float = 0.0, *, time: Any = None, kind: str = "state", seed: int | None = None
    ) -> pd.DataFrame:
        """What an investigation sees, as a table for `infer`: id, state, time.

        Args:
            hidden: The share of people who are not observed, chosen at random.
            time: When it looks. By default the end.
            kind: "state" for everyone's state, "test" for a test of everyone with the model's
                errors, or "onset" for the onsets up to that time.
            seed: For who is hidden and for the tests' errors. By default the outbreak's.
        """
        ids, step = self._study.people.ids, self._step(time)
        random = np.random.default_rng(self._seed if seed is None else seed)
        count = round(_checks.probability(hidden, "hidden") * len(ids))
        shown = random.permutation(len(ids)) >= count
        states, steps = self._states(step), np.full(len(ids), step)
        if _checks.choice(kind, "kind", ["state", "test", "onset"]) == "test":
            chance = np.where(states == "I", self._model.sensitivity, 1 - self._model.specificity)
            states = np.where(random.random(len(ids)) < chance, "positive", "negative")
        elif kind == "onset":
            states, steps = np.full(len(ids), "onset"), self._onset
            shown &= steps <= step
        times = self._study.clock.time_of(steps[shown])
        return pd.DataFrame({"id": ids[shown], "state": states[shown], "time": times})

    def _step(self, time: Any) -> int:
        clock = self._study.clock
        step = clock.steps if time is None else int(clock.step_of(clock.read(time, "time"))[0])
        if step > clock.steps:
            raise InputError(
                f"time is {time}, and the simulation ends at {clock.show(clock.steps)}."
            )
        return step

    def _states(self, step: int) -> Array:
        t, o, e, _ = self._truth
        return np.select([step < t, step < o, step <= e], ["S", "E", "I"], "R")


def history_table(study: Study, outbreaks: Draws) -> pd.DataFrame:
    """The infected people of each outbreak, the earliest first, indexed by their numbers."""
    t, o, e, infector = map(np.atleast_2d, outbreaks)
    sample, who = np.nonzero(t <= study.clock.steps)
    order = np.lexsort([t[sample, who], sample])
    at, ids = (sample[order], who[order]), study.people.ids
    by = ids[infector[at]].astype(object)
    by[infector[at] < 0] = None
    steps = {"infection": t[at], "infectious": o[at], "recovery": e[at] + 1}
    times = {name: _times(study, values) for name, values in steps.items()}
    return pd.DataFrame({"sample": at[0], "id": ids[at[1]], "infector": by, **times}, index=at[1])


def _times(study: Study, steps: Ints) -> Any:
    late = steps > study.clock.steps
    return study.clock.time_of(np.where(late, np.nan, steps) if late.any() else steps)


class Outbreaks:
    """Draws outbreaks on one network."""

    def __init__(self, study: Study, model: Model, min_size: int) -> None:
        self.study, self.model = study, model
        self.min_size = _checks.whole(min_size, "min_size", 0)
        self.count = _checks.whole(study.options.sources, "sources", 1)
        self.simulator = Simulator(study.problem(model))
        if max(self.count, self.min_size) > len(study.people):
            raise InputError(f"sources and min_size cannot exceed the {len(study.people)} people.")

    def draw(self, random: np.random.Generator, sources: Ints | None = None) -> Outbreak:
        for _ in range(_ATTEMPTS):
            chosen = random.choice(len(self.study.people), self.count, replace=False)
            truth, onset = self.simulator.run(chosen if sources is None else sources, random)
            if (truth.t <= self.study.clock.steps).sum() >= self.min_size:
                return Outbreak(self.study, self.model, truth, onset, random)
        raise InputError(
            f"None of {_ATTEMPTS:,} simulated outbreaks reached {self.min_size} people. Raise the "
            "transmission, or lower --min-size."
        )


def simulate(
    contacts: Any,
    model: Model,
    *,
    start: Any = None,
    end: Any = None,
    step: Any = None,
    time_unit: Any = None,
    sources: int = 1,
    source: Any = None,
    directed: bool | None = None,
    background: bool | float = False,
    min_size: int = 1,
    seed: int | None = None,
) -> Outbreak:
    """Simulate an outbreak on the given contacts. Keywords not listed here are those of `infer`.

    Args:
        end: The last time to simulate. By default a step after the last contact.
        sources: How many people are infected at the start, chosen at random.
        source: Instead, the id of the source, or a list of ids.
        min_size: Simulate again until an outbreak reaches this many people.
        seed: The same seed gives the same outbreak.
    """
    options = Assumptions(
        start, None, end, step, time_unit, sources, directed=directed, background=background
    )
    study = Study(contacts, None, options)
    chosen = None
    if source is not None:
        several = isinstance(source, list | set | np.ndarray | pd.Series)
        chosen = study.people.find(source if several else [source], "source")
    random = np.random.default_rng(None if seed is None else _checks.whole(seed, "seed", 0))
    return Outbreaks(study, model, min_size).draw(random, chosen)
