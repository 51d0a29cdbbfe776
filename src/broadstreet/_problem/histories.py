"""Each person's possible histories, listed one by one, for engines that work on whole outbreaks."""

from typing import NamedTuple

import numpy as np

from broadstreet._compile import helper, kernel
from broadstreet._problem.course import Course, ends_between
from broadstreet._problem.evidence import NEVER, Bounds, Evidence, likelihood
from broadstreet._problem.problem import Problem
from broadstreet._problem.pruning import Pruned
from broadstreet._types import Floats, Ints


class Histories(NamedTuple):
    """Person i owns entries `start[i]` to `start[i + 1]`, sorted by t, o and e. Never is last."""

    start: Ints
    times: Ints  # (histories, 3): t, o, e
    weight: Floats  # P(o, e | t) × P(the person's observations | t, o, e)


def list_histories(problem: Problem, pruned: Pruned, most: int) -> Histories | None:
    """Everyone's histories of positive weight, or None if there are more than `most`."""
    out = Histories(
        np.zeros(problem.people + 1, np.int64), np.empty((most, 3), np.int32), np.empty(most)
    )
    inputs = problem.evidence, problem.course, pruned.bounds, pruned.never, problem.steps
    if not _fill(*inputs, out):
        return None
    return Histories(out.start, out.times[: out.start[-1]], out.weight[: out.start[-1]])


@helper
def history_weight(
    evidence: Evidence, course: Course, steps: int, person: int, t: int, o: int, e: int
) -> float:
    """w(t, o, e). Someone who is not infectious by the last step has o = e = T + 1."""
    chance = ends_between(course.latency, t, o, o, steps + 1)
    if o <= steps:
        chance *= ends_between(course.periods[course.period_of[person]], o, e, e, steps)
    return chance * likelihood(evidence, course, person, t, o, e) if chance > 0 else 0.0


@helper
def _append(out: Histories, at: int, t: int, o: int, e: int, weight: float) -> int:
    if weight > 0 and at < len(out.weight):
        out.times[at, 0], out.times[at, 1], out.times[at, 2], out.weight[at] = t, o, e, weight
    return at + (weight > 0)


@kernel
def _fill(
    evidence: Evidence, course: Course, bounds: Bounds, never: Floats, steps: int, out: Histories
) -> bool:
    at = 0
    for person in range(len(never)):
        for t in range(bounds.t_low[person], bounds.t_high[person] + 1):
            for o in range(max(t, bounds.o_low[person]), bounds.o_high[person] + 1):
                if ends_between(course.latency, t, o, o, steps + 1) == 0:
                    continue
                last = o if o > steps else bounds.e_high[person]
                for e in range(max(o, bounds.e_low[person]), last + 1):
                    weight = history_weight(evidence, course, steps, person, t, o, e)
                    at = _append(out, at, t, o, e, weight)
                if at > len(out.weight):
                    return False
        at = _append(out, at, NEVER, NEVER, NEVER, never[person])
        out.start[person + 1] = at
    return at <= len(out.weight)
