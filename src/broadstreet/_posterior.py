"""Beliefs become answers, with the user's own ids and dates."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from broadstreet import _checks
from broadstreet._errors import InferenceWarning, InputError
from broadstreet._limits import MAX_STEPS
from broadstreet._model.model import Model
from broadstreet._run import Run
from broadstreet._types import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Diagnostics:
    """How an answer was reached, and any reason to doubt it.

    Attributes:
        method: The engine that gave the answer.
        reason: Why "auto" chose it.
        converged: Whether the messages settled, or the chains mixed.
        iterations: Sweeps of belief propagation, or of each chain.
        warnings: Reasons to doubt the answer or the data.
        assumptions: What was assumed, and how the tables were read.
        figures: The engine's own numbers, such as "r_hat" and "effective_samples".
    """

    method: str
    reason: str
    converged: bool
    iterations: int
    warnings: list[str]
    assumptions: list[str]
    figures: dict[str, float]


class Posterior:
    """What the contacts and the observations say about an outbreak, as `infer` returns it.

    Attributes:
        model: The disease, with any estimates filled in.
        log_likelihood: log P(observations | model, source prior). None for "jordan".
        diagnostics: The method, convergence, warnings and assumptions.
    """

    def __init__(self, run: Run, notes: Sequence[str] = (), doubts: Sequence[str] = ()) -> None:
        self._run, self._ids, self._clock = run, run.study.people.ids, run.study.clock
        self._forecast = run
        beliefs = run.beliefs
        self.model: Model = run.model
        self.log_likelihood: float | None = beliefs.log_likelihood
        self.diagnostics = Diagnostics(
            beliefs.method,
            beliefs.reason,
            beliefs.converged,
            beliefs.iterations,
            [*run.study.problems(), *doubts, *beliefs.warnings, *run.surprises()],
            [run.study.summary(), *notes, *run.study.notes()],
            beliefs.figures,
        )

    def sources(self) -> pd.DataFrame:
        """Everyone's chance of being a source, the most likely first: id, probability.

        With the method "jordan" the column is `score`.
        """
        beliefs = self._run.beliefs
        order = np.argsort(-beliefs.source, kind="stable")
        name = "score" if beliefs.is_score else "probability"
        return pd.DataFrame({"id": self._ids[order], name: beliefs.source[order]})

    def source_set(self, level: float = 0.95) -> list[Any]:
        """The fewest ids that hold the source with this probability, the most likely first.

        With several sources, they hold this share of the expected number.
        """
        if self._run.beliefs.is_score:
            raise InputError(
                "The method 'jordan' gives scores, so it has no set of likely sources."
            )
        members = credible_set(self._run.beliefs.source, _checks.probability(level, "level"))
        return list(self._ids[members].tolist())

    def infection_times(self, level: float = 0.9) -> pd.DataFrame:
        """Everyone's chance of having been infected, and when: id, infected, mean, sd, low, high.

        The times are given infection, so they are empty where it is impossible. `low` to `high`
        holds the time with at least the probability `level`.
        """
        tail = (1 - _checks.probability(level, "level")) / 2
        chances, clock = self._run.timing.infected, self._clock
        infected, steps = chances.sum(axis=1), np.arange(clock.steps + 1)
        given = chances / np.where(infected > 0, infected, np.nan)[:, None]
        mean = given @ steps
        sd = np.sqrt((given * (steps - mean[:, None]) ** 2).sum(axis=1))
        reached = given.cumsum(axis=1)
        low = np.where(infected > 0, np.argmax(reached > tail + _ROUNDING, axis=1), np.nan)
        high = np.where(infected > 0, np.argmax(reached >= 1 - tail - _ROUNDING, axis=1), np.nan)
        times = {"mean": clock.time_of(mean), "sd": clock.length_of(sd)}
        times |= {"low": clock.time_of(low), "high": clock.time_of(high)}
        return pd.DataFrame({"id": self._ids, "infected": np.minimum(infected, 1.0), **times})

    def states(self, time: Any = None) -> pd.DataFrame:
        """Everyone's chance of each state at a time: id, S, I, R, and E with a latent period.

        The time is by default the end. A later one is a forecast through the contacts given for it.
        """
        step = self._step(time)
        if step > self._forecast.study.clock.steps:
            self._forecast = self._run.until(step)
            for text in self._forecast.beliefs.warnings:
                warnings.warn(f"In the forecast: {text}", InferenceWarning, stacklevel=2)
        timing = (self._run if step <= self._clock.steps else self._forecast).timing
        infected, infectious, recovered = (
            table[:, : max(until, 0)].sum(axis=1)
            for table, until in zip(timing, [step + 1, step + 1, step], strict=True)
        )
        chances = {"S": 1 - infected, "E": infected - infectious, "I": infectious - recovered}
        chances["R"] = recovered
        if self.model.latent_period is None:
            del chances["E"]
        cleaned = {k: np.where(p < _ROUNDING, 0.0, np.minimum(p, 1.0)) for k, p in chances.items()}
        return pd.DataFrame({"id": self._ids, **cleaned})

    def _step(self, time: Any) -> int:
        if time is None:
            return self._clock.steps
        step = int(self._clock.step_of(self._clock.read(time, "time"))[0])
        if step > MAX_STEPS:
            raise InputError(f"time is {time}, over {MAX_STEPS:,} steps after the start.")
        return step

    def undetected(self, time: Any = None) -> pd.DataFrame:
        """Who may be infectious and is no known case, the most likely first: id, probability."""
        chance = self.states(time)["I"].to_numpy()
        who = np.flatnonzero(~self._run.study.cases() & (chance > 0))
        who = who[np.argsort(-chance[who], kind="stable")]
        return pd.DataFrame({"id": self._ids[who], "probability": chance[who]})

    def transmissions(self) -> pd.DataFrame:
        """Who infected whom, the most likely first: infector, infectee, probability."""
        credit = self._run.credit
        order = np.flatnonzero(credit.probability > 0)
        order = order[np.argsort(-credit.probability[order], kind="stable")]
        ends = {"infector": credit.infector[order], "infectee": credit.infectee[order]}
        columns = {name: self._ids[people] for name, people in ends.items()}
        return pd.DataFrame({**columns, "probability": np.minimum(credit.probability[order], 1.0)})

    def onward_infections(self) -> pd.DataFrame:
        """How many others each person is expected to have infected, most first: id, expected."""
        credit = self._run.credit
        expected = np.bincount(credit.infector, credit.probability, len(self._ids))
        order = np.argsort(-expected, kind="stable")
        return pd.DataFrame({"id": self._ids[order], "expected": expected[order]})

    def epidemic_curve(self) -> pd.DataFrame:
        """The expected numbers in each step: time, infections (new ones), infectious."""
        infected, infectious, last = (table.sum(axis=0) for table in self._run.timing)
        present = np.maximum(infectious.cumsum() - last.cumsum() + last, 0.0)
        times = self._clock.time_of(np.arange(len(infected)))
        return pd.DataFrame({"time": times, "infections": infected, "infectious": present})

    def start_times(self) -> pd.DataFrame:
        """When the outbreak began: time, probability.

        With several sources, this treats their times as independent.
        """
        by_step = self._run.credit.seeded.sum(axis=0)
        sources = by_step.sum()
        if sources == 0:
            raise InputError("Under this model and prior, there was no outbreak.")
        later = np.maximum(1 - by_step.cumsum() / sources, 0.0) ** max(sources, 1.0)
        times = self._clock.time_of(np.arange(len(by_step)))
        chance = np.maximum(-np.diff(later, prepend=1.0), 0.0)
        return pd.DataFrame({"time": times, "probability": chance})

    def samples(self, n: int) -> pd.DataFrame:
        """Whole outbreaks drawn from the posterior, for questions about several people at once.

        There is a row for each person infected in each: sample, id, infector (empty for a source),
        and the times of infection, infectious and recovery (empty if after the end).
        """
        from broadstreet._simulation import history_table

        drawn = self._run.draws(_checks.whole(n, "n", 1))
        return history_table(self._run.study, drawn).reset_index(drop=True)

    def plot(self, kind: str = "sources") -> "Figure":
        """A matplotlib figure of the "sources", "timeline", "curve", "tree" or "network"."""
        from broadstreet._report import plots

        return plots.PLOTS[_checks.choice(kind, "kind", plots.PLOTS)](self)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables as CSV, `report.html` and `summary.json` into a folder."""
        from broadstreet._report.folder import save

        save(self, folder)

    def __repr__(self) -> str:
        top = self.sources().head(5).to_string(index=False)
        return f"Posterior by {self.diagnostics.method}: {self.diagnostics.assumptions[0]}\n{top}"

    def _repr_html_(self) -> str:
        from broadstreet._report.page import notebook_view

        return notebook_view(self)


def credible_set(source: Floats, level: float) -> Ints:
    """The fewest people who hold this share of the probability, the most likely first."""
    order = np.argsort(-source, kind="stable")
    held = source[order].cumsum()
    return order[: np.searchsorted(held, (level - _ROUNDING) * held[-1]) + 1]
