"""Sweep until the messages settle, on a graph with loops.

A vanishing price of sources is not "one source" here: the messages then explain the outbreak with
a fraction of a source, and are confidently wrong. So the price is *balanced*, moved after each
sweep until slightly more sources are expected than were asked for.
"""

import math

import numpy as np

from broadstreet._engines.beliefs import Settings
from broadstreet._engines.bp.solution import Solution
from broadstreet._engines.bp.sweeper import Strength, Sweeps
from broadstreet._engines.bp.update import Schedule
from broadstreet._engines.source_count import log_choices
from broadstreet._problem.problem import Origin
from broadstreet._progress import progress

DEFAULT_SWEEPS = 300
_AVERAGED_SWEEPS = 100
_STALLED_AFTER = 20  # sweeps without halving the change, after which damping grows
_DAMPINGS = (0.0, 0.3, 0.6)
_SETTLED = 0.1  # of the tolerance: people whose messages drifted less are skipped


class Balance:
    """Moves the log of the price until the expected number of sources is on target."""

    EXCESS, SLACK = 0.02, 0.008  # for one source
    # Where the count barely responds, chasing it keeps the messages moving, so the slack grows.
    STRICT_SWEEPS, LOOSE_SWEEPS, LOOSENING = 40, 60, 1.04
    LOWEST, HIGHEST = math.log(1e-30), math.log(10.0)
    LARGEST_MOVE = 0.25

    def __init__(self, count: float, log_price: float) -> None:
        self.target, self.log_price = count + self.EXCESS * math.sqrt(count), log_price
        self._slack, self._sweeps = self.SLACK * math.sqrt(count), 0
        self._gain, self._last_error = 1.0, 0.0

    def move(self, expected: float) -> bool:
        """Answer a sweep that expected so many sources. Returns whether the price changed."""
        self._sweeps += 1
        loosened = self.LOOSENING ** min(
            max(self._sweeps - self.STRICT_SWEEPS, 0), self.LOOSE_SWEEPS
        )
        if abs(expected - self.target) <= self._slack * loosened:
            return False
        error = math.log(self.target / max(expected, 1e-300))
        # Near the target the count barely responds, so the gain grows until it overshoots.
        growth = 1.2 if error * self._last_error > 0 else 0.3
        self._gain, self._last_error = min(max(self._gain * growth, 1.0), 20.0), error
        move = min(max(self._gain * error, -self.LARGEST_MOVE), self.LARGEST_MOVE)
        before = self.log_price
        self.log_price = min(max(before + move, self.LOWEST), self.HIGHEST)
        return self.log_price != before


def first_log_price(origin: Origin, candidates: int) -> float:
    """A high price to start from, since lowering it finds better fixed points than raising it."""
    assert origin.count is not None
    return math.log(min(0.02, 20 * origin.count / candidates) / (origin.window + 1))


def solve_loops(
    sweeper: Sweeps,
    origin: Origin,
    settings: Settings,
    log_price: float,
    *,
    warm: bool = False,
    balanced: bool = True,
) -> Solution:
    """Sweep, damp more where that stalls, and average the last sweeps where it does not end."""
    most = settings.max_iterations or DEFAULT_SWEEPS
    averaged = min(_AVERAGED_SWEEPS, max(most // 3, 1))
    balance = Balance(origin.count, log_price) if origin.count and balanced else None
    level = 0 if origin.count is None or warm else 1
    best, best_sweep, moved, thorough, converged = math.inf, 0, True, True, False
    source_sum = np.zeros(len(origin.weights))
    with progress("Passing messages", most, settings.progress) as bar:
        for sweep in range(1, most + 1):
            log_price = balance.log_price if balance else log_price
            strength = Strength(math.exp(log_price), 0.0, True) if origin.count else Strength()
            settled = -1.0 if thorough else _SETTLED * settings.tolerance
            damping = _DAMPINGS[level] if sweep > 1 or warm else 0.0
            change, source = sweeper.sweep(strength, Schedule(True, damping, settled, moved))
            moved = balance is not None and balance.move(float(source.sum()))
            bar.advance(f"change {change:.0e}")
            calm = change < settings.tolerance and not moved
            if converged := calm and thorough:
                break
            thorough = calm or settings.tolerance == 0  # Only a sweep that skips nobody counts.
            if change < best / 2:
                best, best_sweep = change, sweep
            if sweep - best_sweep >= _STALLED_AFTER and change > 1e-9:
                level, best, best_sweep = min(level + 1, len(_DAMPINGS) - 1), change, sweep
            if sweep > most - averaged:
                source_sum += source / (source.sum() if origin.count == 1 else 1.0)

    result = sweeper.measure(strength)
    source = result.source * np.exp2(result.source_exponent)
    log_likelihood = result.log_z + result.z_exponent * math.log(2)
    if origin.count is not None:
        # P(evidence | k sources) = Z(r) P(k | evidence) / (rᵏ × choices). The few sources beyond
        # the first are about Poisson; for several, P(k | evidence) is left at 1.
        log_likelihood -= origin.count * math.log(strength.scale) + log_choices(origin)
        log_likelihood -= max(source.sum() - 1, 0.0) if origin.count == 1 and balance else 0.0
    if not converged:
        source = source_sum / averaged * (source.sum() if origin.count == 1 else 1.0)
    return Solution(sweeper, strength, source, log_likelihood, sweep, change, converged, damping)
