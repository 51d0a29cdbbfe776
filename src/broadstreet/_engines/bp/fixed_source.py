"""The paper's refinement for hard cases: a likelihood for each candidate as the given source.

Messages that cannot decide between sources keep moving. With the source given they settle, and the
Bethe likelihoods weigh the candidates against one another.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from broadstreet._engines.beliefs import Beliefs, Credit, Settings, Timing, pooled_credit
from broadstreet._engines.bp.engine import Propagation
from broadstreet._engines.parallel import alone, map_tasks, map_threads
from broadstreet._engines.refusals import require_one_source
from broadstreet._problem.problem import Contradiction, Origin, Problem
from broadstreet._problem.pruning import prune
from broadstreet._types import Floats, Ints

SHORTLIST = 48
_BATCH = 6
_NEGLIGIBLE = 1e-4  # of the probability: such candidates add nothing to times and transmissions
_TOLERANCE, _SWEEPS = 1e-2, 60  # The likelihood is stationary, so its error is about the square.


def run(problem: Problem, settings: Settings) -> Beliefs:
    require_one_source("fixed-source", problem, known_start=True)
    pruned = prune(problem)
    first = Propagation(problem, pruned).beliefs(replace(settings, client=None))
    return refine(problem, np.flatnonzero(pruned.candidates), first, settings)


@dataclass
class _Given:
    """Inference with the source known."""

    problem: Problem
    settings: Settings

    def beliefs(self, source: int) -> Beliefs:
        certain = np.zeros(self.problem.people)
        certain[source] = 1.0
        problem = replace(self.problem, origin=Origin(certain, None, 0))
        return Propagation(problem, prune(problem)).beliefs(self.settings)

    def __call__(self, source: int) -> tuple[Any, bool, int]:
        try:
            beliefs = self.beliefs(source)
        except Contradiction:
            return -np.inf, True, 0
        return beliefs.log_likelihood, beliefs.converged, beliefs.iterations


def refine(problem: Problem, candidates: Ints, first: Beliefs, settings: Settings) -> Beliefs:
    """Weigh the candidates that a `first` answer ranks highest."""
    shortlist = candidates[np.argsort(-first.source[candidates], kind="stable")][:SHORTLIST]
    most = min(settings.max_iterations or _SWEEPS, _SWEEPS)
    given = _Given(problem, replace(alone(settings), tolerance=_TOLERANCE, max_iterations=most))
    results: list[Any] = []
    for batch in np.split(shortlist, range(_BATCH, len(shortlist), _BATCH)):
        results += map_tasks(given, batch.tolist(), settings, "Trying each source")
        scores, converged, sweeps = map(np.array, zip(*results, strict=True))
        if scores[-_BATCH:].max() < scores.max() + np.log(_NEGLIGIBLE):
            break  # Those further down the list are less likely still.
    shortlist = shortlist[: len(scores)]
    if not np.isfinite(scores).any():
        raise Contradiction("together", [])
    scores += np.log(problem.origin.weights[shortlist] / problem.origin.weights.sum())
    chances = np.exp(scores - scores.max())
    log_likelihood = float(scores.max() + np.log(chances.sum()))
    chances /= chances.sum()
    source = np.zeros(problem.people)
    source[shortlist] = chances
    warnings = []
    if (unsettled := chances[~converged].sum()) > 0.05:
        warnings.append(
            f"Belief propagation did not converge for sources that hold {unsettled:.0%} of the "
            "probability, so the probabilities are rough."
        )
    settled = not warnings
    if len(candidates) > len(shortlist) and chances[-_BATCH:].sum() > 0.05:
        warnings.append(
            f"Only the likeliest {len(shortlist)} of {len(candidates):,} possible sources were "
            "tried, and the last of them still matter. The true one may have been left out."
        )
    mixture = _Mixture(_Given(problem, alone(settings)), source, settings)
    return Beliefs(
        "fixed-source",
        source,
        log_likelihood,
        settled,
        int(sweeps.sum()),
        warnings,
        figures={"sources_tried": len(shortlist)},
        timing=mixture.timing,
        credit=mixture.credit,
    )


class _Mixture:
    """Times and transmissions, averaged over the sources."""

    def __init__(self, given: _Given, source: Floats, settings: Settings) -> None:
        self.given, self.source, self.settings = given, source, settings
        self.likely = np.flatnonzero(source > _NEGLIGIBLE).tolist()
        self.shares = source[self.likely] / source[self.likely].sum()

    def _each(self, answer: str) -> list[Any]:
        def read(source: int) -> Any:
            return getattr(self.given.beliefs(source), answer)()

        return map_threads(read, self.likely, self.settings)

    def timing(self) -> Timing:
        tables = zip(*self._each("timing"), strict=True)
        return Timing(*(np.tensordot(self.shares, each, 1) for each in tables))

    def credit(self) -> Credit:
        credits = self._each("credit")
        infector, infectee = (np.concatenate([c[end] for c in credits]) for end in (1, 2))
        parts = [share * c.probability for share, c in zip(self.shares, credits, strict=True)]
        return pooled_credit(self.source[:, None], infector, infectee, np.concatenate(parts))
