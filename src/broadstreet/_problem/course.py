"""The course of the disease, in steps.

A person's history is (t, o, e): infected at step t, and infectious from step o to step e. With T
the last step, e = T stands for "T or later" and o = T + 1 for "later than T".
"""

from typing import NamedTuple

import numpy as np

from broadstreet._compile import helper
from broadstreet._types import Floats, Ints

BELOW, AT_LEAST = 0, 1


class Course(NamedTuple):
    """The laws of the delays.

    A law has shape (2, T + 3): `law[BELOW, d]` is P(delay < d) and `law[AT_LEAST, d]` is
    P(delay ≥ d). Both are kept so that either tail is known to full relative precision.
    """

    latency: Floats  # the law of o − t
    periods: Floats  # (laws, 2, T + 3): laws of e − o, the infectious period less one
    period_of: Ints  # (people,): which of `periods` each person follows
    incubation: Floats  # the law of onset − t
    onset_when_infectious: bool  # no incubation was given, so onset is step o


@helper
def between(law: Floats, low: int, high: int) -> float:
    """P(low ≤ delay ≤ high), as a difference taken in the smaller tail."""
    low = max(low, 0)
    if high < low:
        return 0.0
    if law[BELOW, high + 1] < 0.5:
        return law[BELOW, high + 1] - law[BELOW, low]
    return law[AT_LEAST, low] - law[AT_LEAST, high + 1]


@helper
def ends_between(law: Floats, origin: int, first: int, last: int, censored: int) -> float:
    """P(first ≤ origin + delay ≤ last), where step `censored` also stands for all later ones."""
    if last >= censored:
        return law[AT_LEAST, max(first - origin, 0)]
    return between(law, first - origin, last - origin)


def support(laws: Floats) -> tuple[Ints, Ints]:
    """The shortest and the longest possible delay of each law, as far as its table reaches."""
    shortest = np.count_nonzero(laws[..., BELOW, :] == 0, axis=-1) - 1
    longest = np.count_nonzero(laws[..., AT_LEAST, :] > 0, axis=-1) - 1
    return np.asarray(shortest), np.asarray(longest)


def has_latency(course: Course) -> bool:
    """Whether anyone can be infected and not yet infectious."""
    return bool(course.latency[AT_LEAST, 1] > 0)
