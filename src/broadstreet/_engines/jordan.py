"""Jordan centrality, as a rival: the source is whoever is nearest to the farthest case.

Distances run through everyone who may have been infected. The mean distance breaks ties.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from broadstreet._engines.beliefs import Beliefs, Settings
from broadstreet._engines.refusals import refuse, require_one_source
from broadstreet._problem.evidence import NEGATIVE, NEVER, POSITIVE
from broadstreet._problem.network import open_arrows
from broadstreet._problem.problem import Problem
from broadstreet._problem.pruning import prune

_DISTANCES_AT_ONCE = 4_000_000


def run(problem: Problem, settings: Settings) -> Beliefs:
    require_one_source("jordan", problem, known_start=False)
    if np.isin(problem.evidence.kind, [POSITIVE, NEGATIVE]).any():
        raise refuse("jordan", "tests (positive, negative)")
    if np.ptp(problem.origin.weights) > 0:
        raise refuse("jordan", "source_weights")
    pruned, ends = prune(problem), problem.network.ends
    possible = np.repeat((pruned.bounds.t_low[ends] != NEVER).all(axis=1), 2)
    arrows = possible & open_arrows(problem.network)
    backwards = ends[:, ::-1].ravel()[arrows], ends.ravel()[arrows]
    graph = sparse.csr_array((np.ones(arrows.sum()), backwards), (problem.people,) * 2)
    cases = np.flatnonzero(pruned.never == 0)
    farthest, total = np.zeros((2, problem.people))
    for some in np.array_split(cases, 1 + len(cases) * problem.people // _DISTANCES_AT_ONCE):
        distance = np.minimum(dijkstra(graph, indices=some, unweighted=True), problem.people)
        farthest = np.maximum(farthest, distance.max(axis=0, initial=0))
        total += distance.sum(axis=0)
    score = 1 / (1 + farthest + total / len(cases) / (1 + farthest))
    return Beliefs("jordan", score * pruned.candidates, is_score=True)
