"""Dynamic message passing (Lokhov, Mézard, Ohta and Zdeborová, 2014), as a rival.

It runs the outbreak forwards in probability from each candidate, and multiplies each person's own
chance of their observed state, as if they were independent. The restricted form, DMPr, lets nobody
transmit who was seen susceptible at the end.
"""

from typing import NamedTuple

import numpy as np

from broadstreet._compile import helper, kernel
from broadstreet._engines.beliefs import Beliefs, Settings
from broadstreet._engines.parallel import map_threads
from broadstreet._engines.refusals import refuse, require_one_source
from broadstreet._problem import evidence as kinds
from broadstreet._problem.course import AT_LEAST, BELOW, has_latency
from broadstreet._problem.network import arrows_by_person, both_arrows
from broadstreet._problem.problem import Problem
from broadstreet._problem.pruning import prune
from broadstreet._ragged import spans
from broadstreet._states import STATES
from broadstreet._types import Bools, Floats, Ints

_BATCH = 16  # candidates that share a pass, as vector lanes
_FLOOR = 1e-30  # below the rounding error of a state's chance
# Which of S, I and R each kind of observation allows.
_ALLOWS = {"S": (1, 0, 0), "I": (0, 1, 0), "R": (0, 0, 1), "case": (0, 1, 1)}


class Graph(NamedTuple):
    """A *link* is an ordered pair of people, and link 2p + 1 is link 2p reversed."""

    links_at: Ints  # (people + 1,)
    links: Ints  # each person's outgoing links
    sender: Ints  # (links,)
    arrows_at: Ints  # (steps + 1,)
    arrow_link: Ints  # the links that can transmit in each step
    arrow_hazard: Floats
    recovery: Floats  # (people,)


def run(problem: Problem, settings: Settings) -> Beliefs:
    return _rank("dmp", problem, settings)


def run_restricted(problem: Problem, settings: Settings) -> Beliefs:
    return _rank("dmpr", problem, settings)


def _rank(method: str, problem: Problem, settings: Settings) -> Beliefs:
    _require_plain(method, problem)
    evidence, weights = problem.evidence, problem.origin.weights
    candidates, person = np.flatnonzero(prune(problem).candidates), kinds.owners(evidence)
    silent = np.zeros(problem.people, bool)
    if method == "dmpr":
        at_end = evidence.first == evidence.first.max()
        silent[person[at_end & (evidence.kind == kinds.SUSCEPTIBLE)]] = True
    graph = build_graph(problem, silent)
    allows = np.array([_ALLOWS.get(state, (0, 0, 0)) for state in STATES], float)[evidence.kind]

    def log_likelihoods(sources: Ints) -> Floats:
        result, forward = np.zeros(len(sources)), Forward(graph, sources)
        for step in range(problem.steps + 1):
            if (now := evidence.first == step).any():
                chances = np.einsum("rs,rsc->rc", allows[now], forward.states[person[now]])
                result += np.log(np.maximum(chances, _FLOOR)).sum(axis=0)
            if step < problem.steps:
                forward.advance(step)
        return result

    batches = np.split(candidates, range(_BATCH, len(candidates), _BATCH))
    scores = np.concatenate(map_threads(log_likelihoods, batches, settings, "Trying each source"))
    scores += np.log(weights[candidates] / weights.sum())
    source = np.zeros(problem.people)
    behind = scores.max() - scores
    source[candidates] = np.maximum(np.exp(-behind), 1e-300 / (1 + behind))  # keeps their order
    return Beliefs(method, source / source.sum(), float(scores.max() + np.log(source.sum())))


def _require_plain(method: str, problem: Problem) -> None:
    require_one_source(method, problem, known_start=True)
    evidence, periods = problem.evidence, problem.course.periods
    geometric = periods[:, AT_LEAST, 1:2] ** np.arange(periods.shape[2])
    others = sorted({STATES[kind] for kind in np.unique(evidence.kind)} - set(_ALLOWS))
    for unusable, what in [
        (has_latency(problem.course), "a latent_period"),
        (not np.allclose(periods[:, AT_LEAST], geometric), "an infectious_period"),
        (problem.network.log_escape.shape[1] > 1, "varying infectiousness"),
        (others, f"observations of the kind {', '.join(others)}"),
        ((evidence.first != evidence.last).any(), "observations with an 'until'"),
    ]:
        if unusable:
            raise refuse(method, what)


def build_graph(problem: Problem, silent: Bools) -> Graph:
    network = problem.network
    kept = np.flatnonzero(~silent[network.ends].all(axis=1))
    keys = network.ends[kept, 0].astype(np.int64) * problem.people + network.ends[kept, 1]
    _, first, pair = np.unique(keys, return_index=True, return_inverse=True)
    ends = network.ends[kept[first]]
    links_at, links = arrows_by_person(network._replace(ends=ends), problem.people)
    length = (network.last - network.first + 1)[kept]
    each, step = np.repeat(np.arange(len(kept)), length), spans(network.first[kept], length)
    each = each[np.argsort(step, kind="stable")]
    link = both_arrows(pair[each])
    hazard: Floats = -np.expm1(network.log_escape[both_arrows(kept[each]), 0])
    arrows_at = 2 * np.searchsorted(np.sort(step), np.arange(problem.steps + 1))
    recovery = problem.course.periods[problem.course.period_of, BELOW, 1]
    sender = ends.ravel()
    return Graph(links_at, links, sender, arrows_at, link, hazard * ~silent[sender[link]], recovery)


class Forward:
    """The chances of S, I and R from several sources at once: `states[person, state, source]`."""

    def __init__(self, graph: Graph, sources: Ints) -> None:
        self.graph = graph
        self.states = np.zeros((len(graph.recovery), 3, len(sources)))
        self.states[sources, 1, np.arange(len(sources))] = 1.0
        self.states[:, 0] = 1 - self.states[:, 1]
        self._no_source = self.states[:, 0].copy()
        self._theta = np.ones((len(graph.sender), len(sources)))
        self._phi, self._cavity = (self.states[graph.sender, state] for state in (1, 0))
        self._before = np.empty((np.diff(graph.links_at).max(initial=0) + 2, len(sources)))

    def advance(self, step: int) -> None:
        messages = self._theta, self._phi, self._cavity
        _advance(self.graph, step, self._no_source, messages, self.states, self._before)


@kernel
def _advance(
    graph: Graph, step: int, no_source: Floats, messages: tuple, states: Floats, before: Floats
) -> None:
    """θ: nothing has passed along a link. φ: nor has it, and its sender is infectious."""
    theta, phi, _ = messages
    for arrow in range(graph.arrows_at[step], graph.arrows_at[step + 1]):
        link, h = graph.arrow_link[arrow], graph.arrow_hazard[arrow]
        for c in range(theta.shape[1]):
            theta[link, c] = max(theta[link, c] - h * phi[link, c], 0.0)
            phi[link, c] *= 1 - h
    for person in range(len(states)):
        links = graph.links[graph.links_at[person] : graph.links_at[person + 1]]
        _update(links, graph.recovery[person], no_source[person], messages, states[person], before)


@helper
def _update(
    links: Ints, recovery: float, no_source: Floats, messages: tuple, states: Floats, before: Floats
) -> None:
    theta, phi, cavity = messages
    after = before[-1]
    for c in range(len(no_source)):
        before[0, c], after[c] = no_source[c], 1.0
    for k in range(len(links)):
        for c in range(len(no_source)):
            before[k + 1, c] = before[k, c] * theta[links[k] ^ 1, c]
    for k in range(len(links) - 1, -1, -1):
        link = links[k]
        for c in range(len(no_source)):
            susceptible = before[k, c] * after[c]
            phi[link, c] = (1 - recovery) * phi[link, c] + (cavity[link, c] - susceptible)
            cavity[link, c] = susceptible
            after[c] *= theta[link ^ 1, c]
    for c in range(len(no_source)):
        states[2, c] += recovery * states[1, c]
        states[1, c] = (1 - recovery) * states[1, c] + (states[0, c] - before[len(links), c])
        states[0, c] = before[len(links), c]
