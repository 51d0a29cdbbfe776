from dataclasses import replace

import networkx as nx
import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import SIR, chain, chances, edges, table
from hypothesis import given
from small_cases import arguments, cases

import broadstreet as bs
from broadstreet._engines.dmp import Forward, build_graph
from broadstreet._problem.options import Assumptions
from broadstreet._problem.study import Study


@given(cases(plain=True))
def test_dmp_runs_forwards_exactly_on_trees(case):
    (contacts, seen, model), keywords = arguments(case)
    problem = Study(contacts, seen, Assumptions(**keywords)).problem(model)
    forward = Forward(build_graph(problem, np.zeros(case.people, bool)), np.array([0]))
    free = oracle.solve(replace(case, observations=[], prior=[1.0] + [0.0] * (case.people - 1)))
    for step in range(1, case.steps + 1):
        forward.advance(step - 1)
        expected = [[free.state[k, step, state] for state in "SIR"] for k in range(case.people)]
        assert forward.states[:, :, 0] == pytest.approx(np.array(expected), abs=1e-12)


def test_dmp_multiplies_each_persons_own_chance():
    contacts, seen = table("i,j|a,b|b,c|b,d"), table("id,state,time|a,I,2|b,R,2|c,S,2")
    links = [(*ends, 0, 2, 0.5, 1) for ends in [(0, 1), (1, 2), (1, 3)]]
    case, products = oracle.Case(4, 2, links, [], recovery=[0.3] * 4), []
    for source in range(4):
        free = oracle.solve(replace(case, prior=[float(k == source) for k in range(4)]))
        products.append(np.prod([free.state[k, 2, s] for k, s in enumerate(seen["state"])]))
    expected = dict(zip("abcd", np.array(products) / sum(products), strict=True))
    assert chances(bs.infer(contacts, seen, SIR, method="dmp")) == pytest.approx(expected)


def test_dmpr_ignores_those_behind_a_susceptible_person():
    contacts = table("i,j|1,2|2,3|3,4|4,5|5,6|5,7|5,8|5,9|5,10")
    seen = pd.DataFrame({"id": range(1, 11), "state": [*"IRRRSSSSSS"], "time": 8})
    best = {
        m: bs.infer(contacts, seen, SIR, method=m).sources()["id"][0] for m in ("bp", "dmp", "dmpr")
    }
    assert best == {"bp": 3, "dmp": 2, "dmpr": 3}


@pytest.mark.parametrize("seed", range(4))
def test_jordan_ranks_by_eccentricity(seed):
    graph = nx.connected_watts_strogatz_graph(40, 4, 0.2, seed=seed)
    seen = pd.DataFrame({"id": list(graph), "state": "case", "time": 30})
    scores = bs.infer(edges(graph), seen, method="jordan").sources()
    assert list(scores.columns) == ["id", "score"]
    assert scores["id"].map(nx.eccentricity(graph)).is_monotonic_increasing


@pytest.mark.parametrize(
    ("method", "model", "keywords", "row", "name"),
    [
        ("dmp", replace(SIR, latent_period=[0.5, 0.5]), {}, "", "latent_period"),
        ("dmpr", bs.Model(0.5, infectious_period=2), {}, "", "infectious_period"),
        ("dmp", replace(SIR, infectiousness=[1, 0.5]), {}, "", "infectiousness"),
        ("dmp", SIR, {"max_age": 3}, "", "max_age"),
        ("dmp", SIR, {}, "|e,onset,2", "onset"),
        ("jordan", SIR, {"sources": 2}, "", "several sources"),
        ("jordan", SIR, {}, "|e,positive,2", "tests"),
        ("fixed-source", SIR, {"source_prior": 0.1}, "", "source_prior"),
    ],
)
def test_a_method_refuses_what_it_cannot_use_by_name(method, model, keywords, row, name):
    seen = table("id,state,time|a,I,3|b,R,3" + row)
    with pytest.raises(bs.InputError, match=f"'{method}' cannot use .*{name}"):
        bs.infer(chain()[0], seen, model, method=method, **keywords)


def test_a_rival_gives_no_times():
    with pytest.raises(bs.InputError, match="only ranks"):
        bs.infer(*chain(), SIR, method="dmp").infection_times()
