"""The part of an outbreak that is worth drawing, however large it is."""

from typing import TYPE_CHECKING, NamedTuple

import networkx as nx
import numpy as np

from broadstreet._types import Floats, Ints

if TYPE_CHECKING:
    from broadstreet._posterior import Posterior

_LEAST_LINK = 0.02
_MOST_EDGES = 2500


def likely_cases(posterior: "Posterior", most: int) -> Ints:
    """The likely sources and then the earliest likely cases, all in order of infection."""
    run = posterior._run
    chances, source = run.timing.infected, run.beliefs.source
    infected = chances.sum(axis=1)
    mean = chances @ np.arange(chances.shape[1]) / np.maximum(infected, 1e-300)
    is_likely = (infected >= min(0.5, infected.max())) | (source >= 0.05)
    chosen = np.lexsort([mean, source < 0.05, ~is_likely])[: min(most, is_likely.sum())]
    return np.asarray(chosen[np.argsort(mean[chosen], kind="stable")])


def likely_tree(posterior: "Posterior", people: Ints) -> nx.DiGraph:
    """Among some people, the tree whose links have the greatest product of probabilities."""
    credit, source = posterior._run.credit, posterior._run.beliefs.source
    inside = np.isin(credit.infector, people) & np.isin(credit.infectee, people)
    graph = nx.DiGraph()
    for person in people.tolist():  # −1 stands for the outside, and for anyone who is not drawn.
        chance = max(source[person], _LEAST_LINK / 2)
        graph.add_edge(-1, person, weight=np.log(chance), probability=source[person])
    for at in np.flatnonzero(inside & (credit.probability >= _LEAST_LINK)):
        chance, ends = credit.probability[at], (int(credit.infector[at]), int(credit.infectee[at]))
        graph.add_edge(*ends, weight=np.log(chance), probability=chance)
    for *_, attributes in graph.edges(data=True):
        attributes["weight"] += 100.0  # Positive weights make the best branching span everyone.
    best = nx.maximum_branching(graph)
    return graph.edge_subgraph(best.edges).copy()


class Drawing(NamedTuple):
    people: Ints
    positions: Floats  # (people, 2), from 0 to 1
    edges: Ints  # (edges, 2): places in `people`
    is_link: Floats  # the chance that infection passed along each edge


def network(posterior: "Posterior", most: int) -> Drawing:
    """The likely cases, then those likeliest to be infected, then the people they met."""
    run = posterior._run
    ends, credit = run.problem.network.ends, run.credit
    priority = run.timing.infected.sum(axis=1)
    cases = likely_cases(posterior, most)
    priority[ends[np.isin(ends, cases).any(axis=1)]] += 1.0
    priority[cases] += 2.0
    people = np.sort(np.argsort(-priority, kind="stable")[:most])
    people = people if len(priority) <= most else people[priority[people] > 0.01]

    def keys(pairs: Ints) -> Ints:
        low, high = np.sort(np.searchsorted(people, pairs), axis=1).T
        return np.asarray(low * len(people) + high)

    pairs = np.unique(keys(ends[np.isin(ends, people).all(axis=1)]))
    links = np.stack([credit.infector, credit.infectee], axis=1)
    inside = np.isin(links, people).all(axis=1)
    totals = np.bincount(keys(links[inside]), credit.probability[inside], len(people) ** 2)
    chance = totals[pairs].astype(float)
    kept = np.argsort(-chance, kind="stable")[: min(_MOST_EDGES, 6 * len(people))]
    edges = np.stack(np.divmod(pairs[kept], len(people)), axis=1)
    return Drawing(people, _positions(len(people), edges, chance[kept]), edges, chance[kept])


def _positions(people: int, edges: Ints, chance: Floats) -> Floats:
    graph = nx.empty_graph(people + 1)  # The last one is a hub that keeps loose pieces in view.
    graph.add_weighted_edges_from((people, k, 0.04) for k in range(people))
    graph.add_weighted_edges_from(zip(*edges.T.tolist(), (0.25 + chance).tolist(), strict=True))
    placed = nx.spring_layout(graph, k=1.5 / np.sqrt(people + 1), iterations=120, seed=0)
    points = np.array([placed[k] for k in range(people)])
    return np.asarray((points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-9))
