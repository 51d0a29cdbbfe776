"""Exact answers where no loop is left: one pass in from the leaves, and one pass out.

The numbers are wide, so the limit r → 0 of the price of a source can be taken literally, as
r = 2^(−2³²). The power of r in Z is then the fewest sources that explain the evidence.
"""

import math

import numpy as np

from broadstreet._engines.bp.solution import Solution
from broadstreet._engines.bp.sweeper import Measurement, Strength, Sweeper
from broadstreet._engines.bp.update import Schedule
from broadstreet._engines.source_count import find_log_price, log_choices
from broadstreet._problem.problem import Contradiction, Problem
from broadstreet._problem.pruning import Pruned

_VANISHING = Strength(exponent=-(2.0**32), is_price=True)
_PASS = Schedule(send=True, damping=0.0, settled=-1.0, prior_moved=False)


def solve_forest(problem: Problem, pruned: Pruned, sweeper: Sweeper) -> Solution:
    """`sweeper` is wide, and its groups run in to the roots and back out."""
    count = problem.origin.count
    if count is None:
        return _solution(sweeper, Strength(), 0.0)
    limit = _settle(sweeper, _VANISHING)
    fewest = round(limit.z_exponent / _VANISHING.exponent)
    if fewest > count:
        raise Contradiction("separate", np.flatnonzero(pruned.never == 0).tolist(), fewest)
    if fewest < count and count > 1:

        def expected_sources(log_price: float) -> float:
            sweeper.sweep(_priced(log_price), _PASS)
            return float(sweeper.read(_priced(log_price), True, Strength()).seeded.sum())

        log_price = find_log_price(expected_sources, count, reach=1e6)
        offset = count * log_price + log_choices(problem.origin)
        return _solution(sweeper, _priced(log_price), offset)

    # Divide by the expected number of sources over `count`. That is 1 if a case is certain. If none
    # is, it is of order r, and the quotient is the belief given exactly one source.
    top = limit.source_exponent.max()
    source = limit.source * np.exp2(limit.source_exponent - top)
    if not source.any():
        raise Contradiction("too few candidates", [])
    boost = Strength(count / source.sum(), -top)
    exponent = limit.z_exponent + top - count * _VANISHING.exponent
    log_z = limit.log_z + exponent * math.log(2) - math.log(boost.scale)
    log_likelihood = log_z - log_choices(problem.origin)
    return Solution(sweeper, _VANISHING, source * boost.scale, log_likelihood, 2, boost=boost)


def _priced(log_price: float) -> Strength:
    bits = log_price / math.log(2)
    return Strength(2 ** (bits - math.floor(bits)), math.floor(bits), is_price=True)


def _settle(sweeper: Sweeper, strength: Strength) -> Measurement:
    sweeper.sweep(strength, _PASS)
    return sweeper.measure(strength)


def _solution(sweeper: Sweeper, strength: Strength, offset: float) -> Solution:
    result = _settle(sweeper, strength)
    source = result.source * np.exp2(result.source_exponent)
    log_z = result.log_z + result.z_exponent * math.log(2)
    return Solution(sweeper, strength, source, log_z - offset, 2)
