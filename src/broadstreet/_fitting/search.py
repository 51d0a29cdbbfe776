"""Climb a likelihood, and find where its profiles cross a level.

A general optimiser's line search is thrown by messages that have not yet settled, far from the top.
This quasi-Newton ascent trusts the gradient, and uses values only where they are comparable.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from broadstreet._fitting.likelihood import Slope
from broadstreet._types import Bools, Floats

_LONGEST_STEP = 1.5
_MOST_STEPS, _MOST_PROFILE_STEPS = 40, 14
_FLATTEST = 1e-3  # the least curvature assumed, so that a flat direction takes finite steps


class Summit(NamedTuple):
    point: Floats
    value: float
    curvature: Floats  # the negative Hessian, as far as it is known
    converged: bool


class Search:
    def __init__(self, slope: Callable[[Floats], Slope], limits: Floats) -> None:
        self.slope, (self.low, self.high) = slope, limits

    def climb(
        self,
        point: Floats,
        curvature: Floats | None,
        enough: float,
        held: int | None = None,
        trust_values: bool = True,
    ) -> Summit:
        """Step until less than `enough` is left to gain. The value includes that remainder."""
        here = self.slope(point)
        if curvature is None:
            curvature = np.diag(np.maximum(abs(here.curvature), _FLATTEST))
        reach = _LONGEST_STEP
        for _ in range(_MOST_STEPS):
            step = self._newton_step(point, here.gradient, curvature, held)
            if (gain := float(step @ here.gradient) / 2) < enough:
                point = np.clip(point + np.clip(step, -0.1, 0.1), self.low, self.high)
                return Summit(point, here.value + gain, curvature, here.converged)
            step *= min(1.0, reach / abs(step).max())
            step = np.clip(point + step, self.low, self.high) - point
            there = self.slope(point + step)
            curvature = _updated(curvature, step, here.gradient - there.gradient)
            comparable = trust_values and here.converged and there.converged
            if comparable and there.value < here.value - enough:
                reach = abs(step).max() / 3
            else:
                point, here, reach = point + step, there, min(2 * reach, _LONGEST_STEP)
        return Summit(point, here.value, curvature, False)

    def _newton_step(
        self, point: Floats, gradient: Floats, curvature: Floats, held: int | None
    ) -> Floats:
        pinned = ((point <= self.low) & (gradient < 0)) | ((point >= self.high) & (gradient > 0))
        free: Bools = ~pinned & (np.arange(len(point)) != held)
        step = np.zeros(len(point))
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])
        return step

    def measured_curvature(self, summit: Summit) -> Floats:
        """From differences of the gradient over about half a standard error."""
        steps = np.diag(np.minimum(0.5 / np.sqrt(np.diag(summit.curvature)), 0.5))
        here = self.slope(summit.point).gradient
        rows = [(here - self.slope(summit.point + x).gradient) / x.sum() for x in steps]
        values, vectors = np.linalg.eigh((np.array(rows) + np.array(rows).T) / 2)
        return np.asarray((vectors * np.maximum(values, _FLATTEST)) @ vectors.T)

    def interval_end(self, summit: Summit, which: int, side: int, drop: float) -> float:
        """Where the best likelihood with one parameter held has fallen by `drop`, or ±inf."""
        limit = abs((self.high if side > 0 else self.low)[which] - summit.point[which])
        covariance = np.linalg.inv(summit.curvature)[which]
        ridge, target = covariance / covariance[which], math.sqrt(2 * drop)
        distance = min(target * math.sqrt(covariance[which]), 2.0, limit)
        point, inside, outside = summit.point, (0.0, 0.0), None
        for _ in range(_MOST_PROFILE_STEPS):
            move = ridge * (summit.point[which] + side * distance - point[which])
            move = np.where(np.arange(len(move)) == which, move, np.clip(move, -2, 2))
            point = np.clip(point + move, self.low, self.high)
            point, value, *_ = self.climb(point, summit.curvature, 0.03, which)
            # The root of twice the drop is nearly a straight line in the distance.
            root = math.sqrt(2 * max(summit.value - value, 0.0))
            if root < target and distance >= limit:
                return side * math.inf
            if abs(root - target) < min(0.05, 0.02 / max(distance, 1e-9)):
                distance *= target / root
                break
            inside, outside = (
                ((distance, root), outside) if root < target else (inside, (distance, root))
            )
            if outside is None:
                distance = min(distance * min(1.02 * target / max(root, 1e-9), 3.0), limit)
            else:
                share = (target - inside[1]) / (outside[1] - inside[1])
                distance = inside[0] + min(max(share, 0.1), 0.98) * (outside[0] - inside[0])
        return float(summit.point[which] + side * distance)


def _updated(curvature: Floats, step: Floats, fall: Floats) -> Floats:
    """The BFGS update, with Powell's damping to keep the matrix positive definite."""
    expected = curvature @ step
    old, new = float(step @ expected), float(step @ fall)
    if old <= 0:
        return curvature
    if new < 0.2 * old:
        share = 0.8 * old / (old - new)
        fall = share * fall + (1 - share) * expected
    updated = curvature - np.outer(expected, expected) / old + np.outer(fall, fall) / (step @ fall)
    return np.asarray(updated + 1e-9 * np.eye(len(step)))
