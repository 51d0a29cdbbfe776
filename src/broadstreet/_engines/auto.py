"""Choose an engine by the shape of the problem, and by each engine's own diagnostics."""

from dataclasses import replace

import numpy as np

from broadstreet._engines.beliefs import Beliefs, Settings
from broadstreet._engines.bp.engine import Propagation
from broadstreet._engines.bp.ordering import share_in_triangles
from broadstreet._engines.exact import Enumeration
from broadstreet._errors import InputError
from broadstreet._problem.problem import Problem
from broadstreet._problem.pruning import Pruned, prune

INSTANT = 3_000_000  # joint histories
SAMPLING_BUDGET = 3e8  # in the sampler's units of work: a few seconds on one core
FEW_PEOPLE, MANY_TRIANGLES, DENSE = 40, 0.25, 12
_MOST_ENTRIES = 200_000  # in the sampler's tables; with more, the budget buys too few sweeps
_MOST_REFINED = 2_000_000  # numbers in all messages, for one run of them for each candidate


def run(problem: Problem, settings: Settings) -> Beliefs:
    pruned = prune(problem)
    propagation = Propagation(problem, pruned)
    if propagation.is_forest:
        reason = "the contacts that matter form no loop, so it is exact"
        return replace(propagation.beliefs(settings), reason=reason)
    enumeration = Enumeration(problem, pruned)
    if enumeration.size <= INSTANT:
        return replace(enumeration.beliefs(), reason="the problem is small enough to solve exactly")

    beliefs = propagation.beliefs(settings)
    loops = short_loops(propagation)
    if loops:
        sampled, failure = _sample(problem, pruned, beliefs, settings)
        if sampled is not None:
            return replace(sampled, reason=f"{loops}, and the chains mixed")
        beliefs.reason = failure
        beliefs.warnings.append(
            f"Belief propagation is only approximate here, because {loops}, and {failure}. Trust "
            "the ranking more than the probabilities. The method 'sample' tries for longer."
        )
        return beliefs
    beliefs.reason = "it is close to exact on a large network with few short loops"
    can_refine = problem.origin.count == 1 and problem.origin.window == 0
    if not beliefs.converged and can_refine and propagation.layout.inbox[-1] <= _MOST_REFINED:
        from broadstreet._engines.bp.fixed_source import refine

        refined = refine(problem, np.flatnonzero(pruned.candidates), beliefs, settings)
        return replace(refined, reason="belief propagation did not settle with the source unknown")
    return beliefs


def short_loops(propagation: Propagation) -> str:
    """Why short loops matter among the contacts that can have transmitted, or "" if they do not."""
    degree = np.diff(propagation.layout.slot_start)
    people = np.count_nonzero(degree)
    if people <= FEW_PEOPLE:
        return f"there are loops among only {people} people"
    if degree.sum() >= DENSE * people and degree.sum() ** 2 >= people**3 / 2:
        return f"each person meets {degree.sum() / people:.0f} of only {people:,} others"
    if (share := share_in_triangles(propagation.layout)) >= MANY_TRIANGLES:
        return f"{share:.0%} of the contacts lie in triangles"
    return ""


def _sample(
    problem: Problem, pruned: Pruned, guide: Beliefs, settings: Settings
) -> tuple[Beliefs | None, str]:
    """The sampler's answer if its chains mix, or else why there is none."""
    from broadstreet._engines.sampler.engine import Sampler
    from broadstreet._engines.sampler.world import build_world

    built = build_world(problem, pruned, _MOST_ENTRIES)
    sampler = built and Sampler(problem, built, guide, replace(settings, max_iterations=None))
    if not sampler or not sampler.fits(SAMPLING_BUDGET):
        return None, "the problem is too large for the sampler's budget"
    try:
        if (sampled := sampler.beliefs(SAMPLING_BUDGET)).converged:
            return sampled, ""
    except InputError:  # It found no outbreak at all.
        pass
    return None, "the sampler's chains did not mix within its budget"
