"""What each kind of observation says about a person's history (t, o, e).

This is the only module that knows the kinds. Engines ask for `likelihood`, for the steps at which
it changes, and for the bounds that it implies.
"""

from typing import NamedTuple

import numpy as np

from broadstreet._compile import helper, kernel
from broadstreet._problem.course import Course, between, support
from broadstreet._ragged import starts
from broadstreet._states import STATES
from broadstreet._types import Bools, Floats, Ints

SUSCEPTIBLE, EXPOSED, INFECTIOUS, RECOVERED, CASE, POSITIVE, NEGATIVE = map(
    STATES.index, ["S", "E", "I", "R", "case", "positive", "negative"]
)
INFECTION, ONSET, RECOVERY = map(STATES.index, ["infection", "onset", "recovery"])

NEVER = 1 << 28  # the t, o and e of someone who is never infected


class Evidence(NamedTuple):
    """Observations, sorted by person. Person i owns rows `start[i]` to `start[i + 1]`."""

    start: Ints
    kind: Ints
    first: Ints  # the range of steps that the row speaks of; negative before the start
    last: Ints
    sensitivity: float
    specificity: float


class Bounds(NamedTuple):
    """For each person, ranges that hold every possible history in which they are infected."""

    t_low: Ints
    t_high: Ints
    o_low: Ints
    o_high: Ints
    e_low: Ints
    e_high: Ints


def sort_evidence(
    people: int, person: Ints, kind: Ints, first: Ints, last: Ints, accuracy: tuple[float, float]
) -> tuple[Evidence, Ints]:
    """Group rows by person. Also returns the position that each sorted row came from."""
    order = np.argsort(person, kind="stable")
    start = starts(np.bincount(person, minlength=people))
    kind, first, last = (column[order].astype(np.int64) for column in (kind, first, last))
    return Evidence(start, kind, first, last, *accuracy), order


def owners(evidence: Evidence) -> Ints:
    """The person of each row."""
    return np.repeat(np.arange(len(evidence.start) - 1), np.diff(evidence.start))


def keep_rows(evidence: Evidence, keep: Bools) -> Evidence:
    """The same evidence without the rows where `keep` is false."""
    return evidence._replace(
        start=starts(keep.astype(np.int64))[evidence.start],
        kind=evidence.kind[keep],
        first=evidence.first[keep],
        last=evidence.last[keep],
    )


@helper
def _share(first: int, last: int, low: int, high: int) -> float:
    """The share of the steps first..last that lie in low..high."""
    return max(min(last, high) - max(first, low) + 1, 0) / (last - first + 1)


@helper
def likelihood(evidence: Evidence, course: Course, person: int, t: int, o: int, e: int) -> float:
    """P(all of a person's observations | their history)."""
    result = 1.0
    onset_first, onset_last = -NEVER, NEVER
    for row in range(evidence.start[person], evidence.start[person + 1]):
        kind, first, last = evidence.kind[row], evidence.first[row], evidence.last[row]
        if kind == SUSCEPTIBLE:
            result *= _share(first, last, -NEVER, t - 1)
        elif kind == EXPOSED:
            result *= _share(first, last, t, o - 1)
        elif kind == INFECTIOUS:
            result *= _share(first, last, o, e)
        elif kind == RECOVERED:
            result *= _share(first, last, e + 1, NEVER)
        elif kind == CASE:
            result *= _share(first, last, t, NEVER)
        elif kind == INFECTION:
            result *= first <= t <= last
        elif kind == RECOVERY:
            result *= first <= e + 1 <= last
        elif kind == ONSET:  # Symptoms begin once, so several rows narrow one range.
            onset_first, onset_last = max(onset_first, first), min(onset_last, last)
        else:
            ill = _share(first, last, o, e)
            if kind == POSITIVE:
                result *= ill * evidence.sensitivity + (1 - ill) * (1 - evidence.specificity)
            else:
                result *= ill * (1 - evidence.sensitivity) + (1 - ill) * evidence.specificity
    if onset_last == NEVER:
        return result
    if course.onset_when_infectious:
        return result * (onset_first <= o <= onset_last)
    return result * between(course.incubation, onset_first - t, onset_last - t)


@helper
def has_delayed_onset(evidence: Evidence, course: Course, person: int) -> bool:
    found = False
    for row in range(evidence.start[person], evidence.start[person + 1]):
        found |= evidence.kind[row] == ONSET
    return found and not course.onset_when_infectious


@helper
def mark_changes(evidence: Evidence, person: int, marks: Bools) -> None:
    """Set `marks[s]` wherever the likelihood may differ between e = s − 1 and e = s."""
    for row in range(evidence.start[person], evidence.start[person + 1]):
        kind, first, last = evidence.kind[row], evidence.first[row], evidence.last[row]
        if kind == RECOVERY:
            marks[max(first - 1, 0)] = marks[max(last, 0)] = True
        elif kind in (INFECTIOUS, RECOVERED, POSITIVE, NEGATIVE):
            for step in range(max(first, 0), last + 1):
                marks[step] = True


@kernel
def _fill_never(evidence: Evidence, course: Course, out: Floats) -> None:
    for person in range(len(out)):
        out[person] = likelihood(evidence, course, person, NEVER, NEVER, NEVER)


def never_weights(evidence: Evidence, course: Course) -> Floats:
    """Each person's likelihood of never being infected. It is 0 for a certain case."""
    out = np.empty(len(evidence.start) - 1)
    _fill_never(evidence, course, out)
    return out


def is_case(evidence: Evidence) -> Bools:
    """Which rows point to an infection."""
    return (evidence.kind != SUSCEPTIBLE) & (evidence.kind != NEGATIVE)


def own_bounds(evidence: Evidence, course: Course, steps: int) -> Bounds:
    """The bounds that each person's own observations and the delays imply."""
    people = len(evidence.start) - 1
    t_low, o_low, e_low = np.zeros((3, people), np.int64)
    t_high = np.full(people, steps)
    o_high, e_high = np.full((2, people), NEVER)
    person, first, last = owners(evidence), evidence.first, evidence.last
    for kind in np.flatnonzero(np.bincount(evidence.kind)):
        rows = evidence.kind == kind
        who, early, late = person[rows], first[rows], last[rows]
        lows: list[tuple[Ints, Ints]] = []
        highs: list[tuple[Ints, Ints]] = []
        if kind == SUSCEPTIBLE:
            lows = [(t_low, early + 1)]
        elif kind == EXPOSED:
            lows, highs = [(o_low, early + 1)], [(t_high, late)]
        elif kind == INFECTIOUS or (kind == POSITIVE and evidence.specificity == 1):
            lows, highs = [(e_low, early)], [(o_high, late)]
        elif kind == RECOVERED:
            highs = [(e_high, late - 1)]
        elif kind == CASE:
            highs = [(t_high, late)]
        elif kind == INFECTION:
            lows, highs = [(t_low, early)], [(t_high, late)]
        elif kind == RECOVERY:
            lows, highs = [(e_low, early - 1)], [(e_high, late - 1)]
        elif kind == ONSET and course.onset_when_infectious:
            lows, highs = [(o_low, early)], [(o_high, late)]
        elif kind == ONSET:
            shortest, longest = support(course.incubation)
            lows, highs = [(t_low, early - longest)], [(t_high, late - shortest)]
        for bound, values in lows:
            np.maximum.at(bound, who, values)
        for bound, values in highs:
            np.minimum.at(bound, who, values)
    return tighten(Bounds(t_low, t_high, o_low, o_high, e_low, e_high), course, steps)


def tighten(bounds: Bounds, course: Course, steps: int) -> Bounds:
    """Carry each bound along the history, through the shortest and longest delays.

    Whoever has no history left gets t_low = NEVER.
    """
    t_low, t_high, o_low, o_high, e_low, e_high = bounds
    latent_min, latent_max = support(course.latency)
    period_min, period_max = (length[course.period_of] for length in support(course.periods))
    # An upper bound on a censored step is no bound at all.
    o_high = np.where(o_high > steps, NEVER, o_high)
    o_high = np.minimum(o_high, np.where(e_high >= steps, NEVER, e_high - period_min))
    o_low = np.maximum(o_low, e_low - period_max)
    t_low = np.maximum(t_low, o_low - latent_max)
    t_high = np.minimum(t_high, o_high - latent_min)
    o_low = np.minimum(np.maximum(o_low, t_low + latent_min), steps + 1)
    o_high = np.minimum(np.minimum(o_high, t_high + latent_max), steps + 1)
    e_low = np.minimum(np.maximum(e_low, o_low + period_min), steps)
    e_high = np.minimum(np.minimum(e_high, o_high + period_max), steps)
    none = (t_low > t_high) | (o_low > o_high) | (e_low > e_high)
    return Bounds(
        np.where(none, NEVER, t_low), t_high, np.where(none, NEVER, o_low), o_high, e_low, e_high
    )
