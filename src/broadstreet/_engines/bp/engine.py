"""Belief propagation from end to end: prune, lay out, solve, and read the beliefs."""

import math
from contextlib import closing

import numpy as np

from broadstreet._engines.beliefs import Beliefs, Credit, Settings
from broadstreet._engines.bp.forest import solve_forest
from broadstreet._engines.bp.layout import lay_out
from broadstreet._engines.bp.loops import first_log_price, solve_loops
from broadstreet._engines.bp.ordering import colour_classes, forest_order
from broadstreet._engines.bp.solution import Solution
from broadstreet._engines.bp.sweeper import Share, Sweeper
from broadstreet._engines.bp.weights import tabulate
from broadstreet._engines.source_count import relative_weights
from broadstreet._problem.problem import Contradiction, Problem
from broadstreet._problem.pruning import Pruned, prune
from broadstreet._types import Floats

# On loops, the longest values of a delay are left out once they hold this share of its weight.
NEGLIGIBLE_TAIL = 1e-12


def run(problem: Problem, settings: Settings) -> Beliefs:
    return Propagation(problem, prune(problem)).beliefs(settings)


class Propagation:
    """A problem laid out for belief propagation."""

    def __init__(self, problem: Problem, pruned: Pruned) -> None:
        self.problem, self.pruned = problem, pruned
        self.layout = lay_out(problem, pruned)
        self._inward = forest_order(self.layout)
        self.is_forest = self._inward is not None
        self.tail = 0.0 if self.is_forest else NEGLIGIBLE_TAIL

    def source_weights(self) -> Floats:
        origin = self.problem.origin
        if origin.count is None:
            return origin.weights
        return relative_weights(origin, self.pruned.candidates)

    def share(self) -> Share:
        """Everything that the kernels need."""
        problem, layout, inward = self.problem, self.layout, self._inward
        weights = tabulate(problem, self.pruned, layout, self.tail)
        kind = weights.block_range[:, 0]
        return Share(
            layout,
            weights,
            problem.course,
            self.source_weights(),
            self.pruned.window,
            colour_classes(layout, kind) if inward is None else [inward, inward[::-1].copy()],
            not self.is_forest,
            int(layout.inbox[-1]),
        )

    def solve(self, settings: Settings) -> Solution:
        if self.is_forest:
            sweeper = Sweeper(self.share(), True, settings.threads)
            return solve_forest(self.problem, self.pruned, sweeper)
        try:
            return self._solve_loops(settings, wide=False)
        except Contradiction:
            # Only with whole tails and wide messages does a zero prove that nothing is possible.
            self.tail = 0.0
            return self._solve_loops(settings, wide=True)

    def _solve_loops(self, settings: Settings, wide: bool) -> Solution:
        origin, candidates = self.problem.origin, int(self.pruned.candidates.sum())
        log_price = 0.0 if origin.count is None else first_log_price(origin, candidates)
        if settings.client is None:
            sweeper = Sweeper(self.share(), wide, settings.threads)
            return solve_loops(sweeper, origin, settings, log_price)
        from broadstreet._cluster.partitioned import PartitionedSweeper

        with closing(PartitionedSweeper(self.share(), wide, settings.client)) as remote:
            solution = solve_loops(remote, origin, settings, log_price)
            _ = solution.reading  # The answer has to outlive the cluster.
            return solution

    def lacks_a_source(self, solution: Solution) -> bool:
        """Whether loops have let the cases explain one another, as a tiny prior makes them do."""
        has_case = (self.pruned.never == 0).any()
        return bool(has_case and self.problem.origin.count is None and solution.source.sum() < 0.8)

    def beliefs(self, settings: Settings) -> Beliefs:
        solved = self.solve(settings)
        origin, layout = self.problem.origin, self.layout

        def credit() -> Credit:
            infectee = np.repeat(np.arange(self.problem.people), np.diff(layout.slot_start))
            reading = solved.reading
            return Credit(reading.seeded, layout.neighbour, infectee, reading.infector)

        # With an unknown start, the outside source can tie with a contact and shares the credit.
        ties = self.pruned.window > 0 and not (self.is_forest and origin.count == 1)
        source = solved.reading.seeded.sum(axis=1) if ties else solved.source
        expected = float(source.sum())
        return Beliefs(
            "bp",
            source / expected if origin.count == 1 else np.minimum(source, 1.0),
            solved.log_likelihood,
            solved.converged,
            solved.iterations,
            _warnings(solved, origin.count, expected, self.lacks_a_source(solved)),
            figures={} if self.is_forest else _figures(solved, origin.count, expected),
            is_exact=self.is_forest,
            timing=lambda: solved.timing,
            credit=credit,
        )


def _figures(solution: Solution, count: float | None, expected: float) -> dict[str, float]:
    figures = {"last_change": solution.change, "expected_sources": expected}
    if count is not None:
        figures["log_source_price"] = math.log(solution.strength.scale)
    return figures


def _warnings(solution: Solution, count: float | None, expected: float, short: bool) -> list[str]:
    warnings = []
    if not solution.converged:
        warnings.append(
            f"Belief propagation did not converge in {solution.iterations} sweeps (the last change "
            f"was {solution.change:.1g}). The answer is an average over the last ones: the ranking "
            "is usually still useful, but the probabilities and the likelihood are rough."
        )
    if count is not None and abs(expected - count) > 0.5:
        warnings.append(
            f"The observations were explained with about {expected:.1f} sources, not the {count:g} "
            "asked for. Check the dates, or change the number of sources (--sources)."
        )
    if short:
        warnings.append(
            f"With so small a source_prior, loops in the contacts explained the cases with "
            f"{expected:.1g} of a source, and the probabilities are not to be trusted. Give the "
            "number of sources instead (--sources)."
        )
    return warnings
