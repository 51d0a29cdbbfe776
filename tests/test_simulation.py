import random
from collections import Counter
from dataclasses import replace

import networkx as nx
import numpy as np
import oracle
import pytest
from helpers import SIR, chain, edges, regular_outbreak, table
from hypothesis import given, settings
from scipy import stats
from small_cases import arguments, cases

import broadstreet as bs
from broadstreet._engines.forward import Simulator
from broadstreet._problem.options import Assumptions
from broadstreet._problem.study import Study


def many(contacts, model, count, **keywords):
    simulator = Simulator(Study(contacts, None, Assumptions(**keywords)).problem(model))
    generator = np.random.default_rng(0)
    return [simulator.run(np.array([0]), generator)[0] for _ in range(count)]


def test_sizes_agree_with_eon_in_distribution():
    """EoN's discrete SIR recovers after one step, which is a recovery of 1."""
    import EoN

    graph = nx.karate_club_graph()
    random.seed(0)
    keywords = {"rng": np.random.default_rng(0)}
    theirs = [EoN.basic_discrete_SIR(graph, 0.25, 0, **keywords)[3][-1] for _ in range(2000)]

    def p_value(transmission):
        outbreaks = many(edges(graph), bs.Model(transmission, 1), 2000, end=40)
        return stats.ks_2samp([(each.t <= 40).sum() for each in outbreaks], theirs).pvalue

    assert p_value(0.25) > 0.01
    assert p_value(0.28) < 0.01


@given(cases(loops=True))
@settings(max_examples=25)
def test_states_and_infectors_follow_the_model(case):
    (contacts, _, model), _ = arguments(case)
    outbreaks = many(contacts, model, 3000, start=0, end=case.steps, directed=case.directed)
    prior = [1.0] + [0.0] * (case.people - 1)
    free = oracle.solve(replace(case, observations=[], prior=prior, unknown_start=False))
    states, links = Counter(), Counter()
    for t, o, e, infector in outbreaks:
        for k in range(case.people):
            states[k, case.steps, oracle.state_at((t[k], o[k], e[k]), case.steps)] += 1
            links[infector[k], k] += infector[k] >= 0
    for counts, expected in [(states, free.state), (links, free.transmission)]:
        assert {key: n / 3000 for key, n in counts.items()} == pytest.approx(
            {key: expected[key] for key in counts}, abs=0.04
        )


def test_the_same_seed_gives_the_same_outbreak():
    one, two, other = (regular_outbreak(hidden=0.4, seed=seed) for seed in (1, 1, 2))
    assert one[1].equals(two[1])
    assert not one[1].equals(other[1])
    assert len(one[1]) == 180
    assert len(one[2].history()) == one[2].size >= 40


def test_the_last_contact_can_transmit():
    assert bs.simulate(table("i,j,time|a,b,3|b,c,4"), bs.Model(1, 0), source="a").size == 3


def test_onsets_and_tests_are_observed_through_the_model():
    model = replace(SIR, incubation_period=2, sensitivity=0.0, specificity=0.0)
    outbreak = bs.simulate(chain()[0], model, end=6, source="a", min_size=4, seed=0)
    history = outbreak.history().dropna(subset="onset")
    assert dict(outbreak.observations(kind="onset")[["id", "time"]].values) == dict(
        zip(history["id"], history["infection"] + 2, strict=True)
    )
    positive = outbreak.observations(kind="test", time=1)["state"] == "positive"
    assert list(positive) == list(outbreak.states(1)["state"] != "I")


@pytest.mark.parametrize(
    ("model", "keywords", "message"),
    [
        (SIR, {}, "--end"),
        (SIR, {"end": 3, "source": "z"}, "names z"),
        (bs.Model(0.5), {"end": 3}, "needs its recovery"),
        (bs.Model(0, 1), {"end": 3, "min_size": 2}, "reached 2 people"),
    ],
)
def test_bad_input(model, keywords, message):
    with pytest.raises(bs.InputError, match=message):
        bs.simulate(chain()[0], model, **keywords)
