"""Narrow who can be infected when, and who can be a source, before any engine runs.

Every rule here is sound: it removes only histories of probability zero.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from broadstreet._compile import helper, kernel
from broadstreet._problem.course import support
from broadstreet._problem.evidence import NEVER, Bounds, never_weights, own_bounds, tighten
from broadstreet._problem.network import Network, open_arrows
from broadstreet._problem.problem import Contradiction, Problem
from broadstreet._types import Bools, Floats, Ints

_CASES_TRACED = 64  # Tracing costs a pass for each case, and the earliest ones say the most.


class Pruned(NamedTuple):
    """What is still possible."""

    bounds: Bounds
    candidates: Bools  # who can be a source
    never: Floats  # each person's likelihood of never being infected
    window: int  # the last step in which someone can be a source


def prune(problem: Problem) -> Pruned:
    """Find what is possible, or raise the `Contradiction` that shows that nothing is."""
    origin = problem.origin
    never = never_weights(problem.evidence, problem.course)
    cases = never == 0
    bounds = own_bounds(problem.evidence, problem.course, problem.steps)
    _require_histories(bounds, cases, "own rows")
    is_open = open_arrows(problem.network)
    if origin.count == 1:  # The only source was infected no later than any case.
        origin = replace(origin, window=int(bounds.t_high[cases].min(initial=origin.window)))
        problem = replace(problem, origin=origin)
    candidates = (origin.weights > 0) & (bounds.t_low <= origin.window)
    bounds = _spread(problem, bounds, candidates, is_open)
    _require_histories(bounds, cases, "unreached")
    if origin.count is None:
        return Pruned(bounds, candidates, never, origin.window)
    if candidates.sum() < origin.count:
        raise Contradiction("too few candidates", np.flatnonzero(candidates).tolist())
    if cases.any():
        reaches_all = _trace_back(problem, bounds, cases, candidates, is_open)
        if origin.count == 1:
            candidates = reaches_all
            bounds = _spread(problem, bounds, candidates, is_open)
            _require_histories(bounds, cases, "together")
    return Pruned(bounds, candidates, never, origin.window)


def unpruned(problem: Problem) -> Pruned:
    """Bounds that ignore the evidence, for asking what would follow without a part of it."""
    low, high = np.zeros(problem.people, np.int64), np.full(problem.people, NEVER)
    bounds = Bounds(low, low + problem.steps, low, high, low, high)
    return Pruned(
        tighten(bounds, problem.course, problem.steps),
        problem.origin.weights > 0,
        never_weights(problem.evidence, problem.course),
        problem.origin.window,
    )


def _require_histories(bounds: Bounds, cases: Bools, cause: str) -> None:
    lost = np.flatnonzero(cases & (bounds.t_low == NEVER))
    if len(lost):
        earliest_first = lost[np.argsort(bounds.t_high[lost], kind="stable")]
        raise Contradiction(cause, earliest_first.tolist())  # type: ignore[arg-type]


@helper
def live_steps(network: Network, bounds: Bounds, arrow: int) -> tuple[int, int]:
    """The first and last step in which an arrow could infect someone."""
    spell = arrow >> 1
    sender, receiver = network.ends[spell, arrow & 1], network.ends[spell, 1 - (arrow & 1)]
    return (
        max(network.first[spell], bounds.o_low[sender], bounds.t_low[receiver] - 1),
        min(network.last[spell], bounds.e_high[sender], bounds.t_high[receiver] - 1),
    )


def _spread(problem: Problem, bounds: Bounds, candidates: Bools, is_open: Bools) -> Bounds:
    """Keep the infection times that some chain of contacts from a candidate could produce."""
    t_low = np.where(candidates, bounds.t_low, NEVER)
    t_high = np.where(candidates, np.minimum(bounds.t_high, problem.origin.window), -1)
    latency = int(support(problem.course.latency)[0])
    _relax_forward(problem.network, is_open, bounds, latency, t_low, t_high)
    return tighten(bounds._replace(t_low=t_low, t_high=t_high), problem.course, problem.steps)


@kernel
def _relax_forward(
    network: Network, is_open: Bools, bounds: Bounds, latency: int, t_low: Ints, t_high: Ints
) -> None:
    changed = True
    while changed:
        changed = False
        for arrow in range(len(is_open)):
            sender = network.ends[arrow >> 1, arrow & 1]
            if is_open[arrow] and t_low[sender] != NEVER:
                receiver = network.ends[arrow >> 1, 1 - (arrow & 1)]
                first, last = live_steps(network, bounds, arrow)
                first = max(first, t_low[sender] + latency)
                if first <= last:
                    changed |= first + 1 < t_low[receiver]
                    t_low[receiver] = min(t_low[receiver], first + 1)
                    t_high[receiver] = max(t_high[receiver], last + 1)


def _trace_back(
    problem: Problem, bounds: Bounds, cases: Bools, candidates: Bools, is_open: Bools
) -> Bools:
    """Who could have started every traced case. Raises if the cases need too many sources."""
    traced = np.flatnonzero(cases)
    traced = traced[np.argsort(bounds.t_high[traced], kind="stable")]
    cluster = np.arange(problem.people)
    _join_clusters(problem.network, is_open, bounds, cluster)
    one_per_cluster = traced[np.sort(np.unique(cluster[traced], return_index=True)[1])]
    _require_enough_sources(problem, one_per_cluster.tolist())

    traced = traced[:_CASES_TRACED]
    latest = np.full((problem.people, len(traced)), -1, np.int16)
    latest[traced, np.arange(len(traced))] = bounds.t_high[traced]
    latency = int(support(problem.course.latency)[0])
    _relax_backward(problem.network, is_open, bounds, latency, latest)
    reaches = latest[candidates] >= bounds.t_low[candidates, None]

    common = reaches.all(axis=1)
    if not common.any():
        apart, taken = [], np.zeros(len(reaches), bool)
        for case in np.argsort(reaches.sum(axis=0), kind="stable"):
            if not (reaches[:, case] & taken).any():
                apart.append(int(traced[case]))
                taken |= reaches[:, case]
        _require_enough_sources(problem, apart)
        if problem.origin.count == 1:
            raise Contradiction("separate", traced[~reaches.all(axis=0)].tolist(), needed=2)
    result = np.zeros(problem.people, bool)
    result[candidates] = common
    return result


def _require_enough_sources(problem: Problem, apart: list[int]) -> None:
    """No two of the cases in `apart` can share a source."""
    if len(apart) > (problem.origin.count or np.inf):
        raise Contradiction("separate", apart, needed=len(apart))


@helper
def find_root(parent: Ints, person: int) -> int:
    """Union-find's representative of a person's group."""
    while parent[person] != person:
        parent[person] = parent[parent[person]]
        person = parent[person]
    return person


@kernel
def _join_clusters(network: Network, is_open: Bools, bounds: Bounds, cluster: Ints) -> None:
    for arrow in range(len(is_open)):
        first, last = live_steps(network, bounds, arrow)
        if is_open[arrow] and first <= last:
            root = find_root(cluster, np.int64(network.ends[arrow >> 1, 0]))  # type: ignore[arg-type]
            cluster[root] = find_root(cluster, np.int64(network.ends[arrow >> 1, 1]))  # type: ignore[arg-type]
    for person in range(len(cluster)):
        cluster[person] = find_root(cluster, person)


@kernel
def _relax_backward(
    network: Network, is_open: Bools, bounds: Bounds, latency: int, latest: Ints
) -> None:
    """`latest[i, c]`: the last step at which infecting i can still lead to case c."""
    moved = np.zeros(len(latest), np.int32)  # the last round in which a person's row changed
    round_, changed = 0, True
    while changed:
        round_, changed = round_ + 1, False
        for arrow in range(len(is_open) - 1, -1, -1):
            receiver = network.ends[arrow >> 1, 1 - (arrow & 1)]
            if not is_open[arrow] or moved[receiver] < round_ - 1:
                continue
            first, last = live_steps(network, bounds, arrow)
            if first > last:
                continue
            sender = network.ends[arrow >> 1, arrow & 1]
            mine, theirs, limit = latest[sender], latest[receiver], bounds.t_high[sender]
            gained = False
            for case in range(len(mine)):
                step = min(last, theirs[case] - 1)
                t = min(step - latency, limit) if step >= first else -1
                gained |= t > mine[case]
                mine[case] = max(t, mine[case])
            if gained:
                moved[sender], changed = round_, True
