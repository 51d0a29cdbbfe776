"""A given number of sources, met by putting a price r × weight on each one.

With that price, Z(r) = Σₙ rⁿ Zₙ, where Zₙ sums the outbreaks with n sources. As r → 0 only the
fewest sources remain, and a larger r buys any larger expected number.
"""

import math
from collections.abc import Callable

import numpy as np

from broadstreet._problem.problem import Origin
from broadstreet._types import Bools, Floats


def relative_weights(origin: Origin, candidates: Bools) -> Floats:
    """Weights that average 1 over all who may be a source, and are 0 for those ruled out."""
    mean = origin.weights.sum() / np.count_nonzero(origin.weights)
    return np.where(candidates, origin.weights / mean, 0.0)


def log_choices(origin: Origin) -> float:
    """log of the number of ways to choose the sources and their steps."""
    assert origin.count is not None
    n, k = np.count_nonzero(origin.weights), origin.count
    people = math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
    return people + k * math.log(origin.window + 1)


def find_log_price(expected: Callable[[float], float], count: float, reach: float) -> float:
    """The log r within ±`reach` at which `count` sources are expected, or else the nearest."""
    from scipy.optimize import brentq

    direction = 1.0 if expected(0.0) < count else -1.0
    near, far = 0.0, 4 * direction
    while (expected(far) - count) * direction < -1e-12:
        if abs(far) >= reach:
            return far
        near, far = far, direction * min(2 * abs(far), reach)
    if abs(expected(far) - count) <= 1e-12:
        return far
    return float(brentq(lambda log_price: expected(log_price) - count, near, far, xtol=1e-11))
