"""The log-likelihood of a model, and its gradient.

On loops it is the Bethe estimate. At a fixed point that is stationary in the messages, so its
gradient is that of Σ log Z_i with the messages held still, and needs no further sweeps.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from broadstreet._engines import solve
from broadstreet._engines.auto import short_loops
from broadstreet._engines.beliefs import Settings
from broadstreet._engines.bp.engine import Propagation
from broadstreet._engines.bp.loops import first_log_price, solve_loops
from broadstreet._engines.bp.solution import Solution
from broadstreet._engines.bp.sweeper import Sweeper
from broadstreet._engines.bp.update import Z_EXPONENT, Z_MANTISSA
from broadstreet._engines.bp.weights import tabulate
from broadstreet._engines.exact import Enumeration
from broadstreet._fitting.parameters import Parameters
from broadstreet._problem.problem import Contradiction, Problem
from broadstreet._problem.pruning import Pruned, prune
from broadstreet._problem.study import Study
from broadstreet._types import Floats

_NUDGE = 1e-3
_ENUMERABLE = 100_000  # joint histories
_TOLERANCE, _SWEEPS = 1e-3, 100  # The likelihood's error is about the square of the tolerance.


class Slope(NamedTuple):
    value: float
    gradient: Floats
    curvature: Floats  # a rough −d²/dx² for each parameter
    converged: bool


class Likelihood:
    """Keeps the messages between calls, as warm starts."""

    def __init__(
        self, study: Study, parameters: Parameters, method: str, settings: Settings
    ) -> None:
        self.study, self.parameters = study, parameters
        self.settings = replace(
            settings,
            tolerance=_TOLERANCE
            if settings.tolerance == Settings.tolerance
            else settings.tolerance,
            max_iterations=settings.max_iterations or _SWEEPS,
            progress=False,
            client=None,
        )
        problem = self._problem(np.array([parameter.position() for parameter in parameters.free]))
        self._lay_out(problem, prune(problem))
        self.method = method if method in ("exact", "dmp", "dmpr") else "bp"
        if method == "auto" and not self._propagation.is_forest:
            small = Enumeration(problem, self._propagation.pruned).size <= _ENUMERABLE
            self.method = "exact" if small else "bp"
        self.is_bethe = self.method == "bp" and not self._propagation.is_forest
        self.short_loops = short_loops(self._propagation) if self.is_bethe else ""
        candidates = int(self._propagation.pruned.candidates.sum())
        self.log_price = problem.origin.count and first_log_price(problem.origin, candidates)
        # Values are comparable only once the price of a source has stopped moving.
        self.price_is_held = problem.origin.count is None or not self.is_bethe

    def _problem(self, point: Floats) -> Problem:
        return self.study.problem(self.parameters.model(point))

    def _lay_out(self, problem: Problem, pruned: Pruned) -> None:
        self._propagation = Propagation(problem, pruned)
        self._sweeper: Sweeper | None = None

    def slope(self, point: Floats) -> Slope:
        if self.is_bethe:
            solution = self._settle(self._problem(point))
            value, converged = solution.log_likelihood, solution.converged

        def height(point: Floats) -> float:
            problem = self._problem(point)
            if self.is_bethe:
                return self._with_messages_held(problem, solution)
            return float(solve(self.method, problem, self.settings).log_likelihood)  # type: ignore[arg-type]

        middle, nudges = height(point), _NUDGE * np.eye(len(point))
        up, down = (np.array([height(point + sign * x) for x in nudges]) for sign in (1, -1))
        if not self.is_bethe:
            value, converged = middle, True
        curvature = (2 * middle - up - down) / _NUDGE**2
        return Slope(value, (up - down) / (2 * _NUDGE), curvature, converged)

    def _settle(self, problem: Problem) -> Solution:
        now, before = prune(problem), self._propagation.pruned
        if now.window != before.window or not all(map(np.array_equal, now.bounds, before.bounds)):
            self._lay_out(problem, now)
        warm = self._sweeper is not None
        if self._sweeper is None:
            self._sweeper = Sweeper(self._propagation.share(), False, self.settings.threads)
        self._reweigh(problem)
        solution = solve_loops(
            self._sweeper,
            problem.origin,
            self.settings,
            self.log_price or 0.0,
            warm=warm,
            balanced=not self.price_is_held,
        )
        if problem.origin.count is not None:
            self.log_price = math.log(solution.strength.scale)
        return solution

    def _reweigh(self, problem: Problem) -> Sweeper:
        propagation, sweeper = self._propagation, self._sweeper
        assert sweeper is not None
        weights = tabulate(problem, propagation.pruned, propagation.layout, propagation.tail)
        sweeper.reweigh(weights, problem.course)
        return sweeper

    def _with_messages_held(self, problem: Problem, solution: Solution) -> float:
        reports = self._reweigh(problem).measure_people(solution.strength)
        return float((np.log(reports[:, Z_MANTISSA]) + math.log(2) * reports[:, Z_EXPONENT]).sum())


@dataclass
class GridPoint:
    """The log-likelihood of one problem from a cold start, at a given price of a source."""

    method: str
    log_price: float | None
    settings: Settings

    def __call__(self, problem: Problem) -> tuple[float, bool]:
        try:
            if self.method != "bp" or self.log_price is None:
                beliefs = solve(self.method, problem, self.settings)
                return float(beliefs.log_likelihood), beliefs.converged  # type: ignore[arg-type]
            sweeper = Sweeper(Propagation(problem, prune(problem)).share(), False, 1)
            found = solve_loops(
                sweeper, problem.origin, self.settings, self.log_price, balanced=False
            )
            return found.log_likelihood, found.converged
        except Contradiction:
            return -math.inf, True
