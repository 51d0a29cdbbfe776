import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import SIR, chain, chances, edges, regular_outbreak, table
from hypothesis import assume, given
from small_cases import arguments, cases

import broadstreet as bs
from broadstreet._engines.beliefs import Settings
from broadstreet._engines.bp import sweeper
from broadstreet._engines.bp.engine import Propagation
from broadstreet._engines.bp.loops import solve_loops
from broadstreet._problem.options import Assumptions
from broadstreet._problem.problem import Contradiction
from broadstreet._problem.pruning import prune
from broadstreet._problem.study import Study


@given(cases(most_people=6, most_steps=9))
def test_the_fast_numbers_agree_with_the_wide_ones(case):
    """Trees are solved in wide numbers, and loops in floats, so this ties loops to the oracle."""
    assume(case.prior)
    (contacts, seen, model), keywords = arguments(case)
    problem = Study(contacts, seen, Assumptions(**keywords)).problem(model)
    try:
        propagation = Propagation(problem, prune(problem))
        expected = propagation.solve(Settings())
    except Contradiction:
        assume(False)
    fast = sweeper.Sweeper(propagation.share(), wide=False, threads=1)
    found = solve_loops(fast, problem.origin, Settings(tolerance=1e-13), 0.0)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-9)
    assert found.reading.infector == pytest.approx(expected.reading.infector, abs=1e-9)
    assert found.timing.last == pytest.approx(expected.timing.last, abs=1e-9)


@pytest.mark.parametrize("loop", [False, True])
def test_a_star_of_20000_leaves(loop):
    leaves, ill, p = 20_000, 6_000, 0.3
    contacts = pd.DataFrame({"i": 0, "j": range(1, leaves + 1)})
    if loop:  # A triangle apart, so that the solver for loops runs.
        contacts = pd.concat([contacts, table("i,j|-1,-2|-2,-3|-1,-3")])
    states = ["R"] + ["R"] * ill + ["S"] * (leaves - ill)
    seen = pd.DataFrame({"id": range(leaves + 1), "state": states, "time": 3})
    posterior = bs.infer(contacts, seen, bs.Model(p, 1.0), source_prior=1e-30, method="bp")
    # The hub starts it, or one of the ill leaves does and then reaches the hub with the chance p.
    assert chances(posterior)[0] == pytest.approx(1 / (1 + ill), rel=1e-6)
    expected = math.log(1e-30 * (1 + ill)) + ill * math.log(p) + (leaves - ill) * math.log(1 - p)
    assert posterior.log_likelihood == pytest.approx(expected, abs=1e-6)
    assert posterior.transmissions()["probability"].sum() == pytest.approx(ill, rel=1e-6)


def test_a_tiny_prior_is_one_source_on_a_tree():
    tiny = bs.infer(*chain(), SIR, source_prior=1e-30, method="bp")
    assert chances(tiny) == pytest.approx(chances(bs.infer(*chain(), SIR)), abs=1e-12)


def test_a_tiny_prior_on_loops_is_warned_of():
    tables = table("i,j|a,b|b,c|a,c|c,d"), table("id,state,time|a,I,3|c,R,3")
    with pytest.warns(bs.InferenceWarning, match="of a source") as caught:
        bs.infer(*tables, SIR, source_prior=1e-30, method="bp")
    assert len(caught) == 1


def test_certain_transmission_on_a_ring():
    states = ["I" if abs(k - 10) <= 3 else "S" for k in range(30)]
    seen = pd.DataFrame({"id": range(30), "state": states, "time": 3}).drop([2, 18, 25])
    posterior = bs.infer(edges(nx.cycle_graph(30)), seen, bs.Model(1, 0), method="bp")
    assert chances(posterior)[10] == pytest.approx(1)


def test_no_transmission_makes_every_case_a_source():
    posterior = bs.infer(*chain(), bs.Model(0, 0.3), source_prior=0.1, method="bp")
    assert chances(posterior) == pytest.approx({"a": 1, "b": 1, "c": 1, "d": 0, "e": 0.1})


def test_the_answer_does_not_depend_on_threads_or_the_order_of_rows(monkeypatch):
    monkeypatch.setattr(sweeper, "_CHUNK", 500)
    contacts, seen, _ = regular_outbreak(hidden=0.5)
    one = bs.infer(contacts, seen, SIR, method="bp", threads=1)
    shuffled = contacts.sample(frac=1, random_state=0), seen.sample(frac=1, random_state=0)
    three = bs.infer(*shuffled, SIR, method="bp", threads=3)
    assert one.sources().equals(three.sources())
    assert one.transmissions().equals(three.transmissions())


def test_skipping_settled_people_keeps_the_fixed_point():
    contacts, seen, _ = regular_outbreak()
    options = {"method": "bp", "source_prior": 0.003}
    skipping = bs.infer(contacts, seen, SIR, tolerance=1e-9, **options)
    thorough = bs.infer(contacts, seen, SIR, tolerance=0, max_iterations=900, **options)
    assert skipping.diagnostics.converged
    assert chances(skipping) == pytest.approx(chances(thorough), abs=1e-6)


def test_sweeps_that_do_not_converge_say_so():
    contacts, seen, _ = regular_outbreak()
    with pytest.warns(bs.InferenceWarning, match="did not converge in 3 sweeps"):
        posterior = bs.infer(contacts, seen, SIR, method="bp", max_iterations=3)
    assert not posterior.diagnostics.converged
    assert posterior.sources()["probability"].sum() == pytest.approx(1)
    assert np.allclose(posterior.states()[["S", "I", "R"]].sum(axis=1), 1)


@pytest.mark.parametrize("count", [2, 2.5])
def test_several_sources_are_an_expected_number(count):
    found, expected = (bs.infer(*chain(), SIR, sources=count, method=m) for m in ("bp", "exact"))
    assert sum(chances(found).values()) == pytest.approx(count)
    assert chances(found) == pytest.approx(chances(expected), abs=1e-8)


def test_bp_finds_the_source_on_a_random_regular_graph():
    contacts = edges(nx.random_regular_graph(4, 1000, seed=3))
    scores = bs.evaluate(contacts, bs.Model(0.5, 0.5), methods="bp", end=10, outbreaks=60).iloc[0]
    assert scores["first"] > 0.65
    assert scores["coverage"] > 0.92
    assert scores["set_size"] < 4


def test_fixed_source_is_exact_on_a_tree():
    found, expected = (bs.infer(*chain(), SIR, method=m) for m in ("fixed-source", "exact"))
    assert chances(found) == pytest.approx(chances(expected), abs=1e-9)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood)
    pd.testing.assert_frame_equal(found.infection_times(), expected.infection_times())
    pd.testing.assert_frame_equal(found.transmissions(), expected.transmissions())


def test_exact_refuses_a_large_problem():
    with pytest.raises(bs.InputError, match="too large"):
        bs.infer(*regular_outbreak()[:2], SIR, method="exact")


def test_cutting_negligible_tails_changes_nothing(monkeypatch):
    delays = ["infectious_period", "latent_period", "incubation_period"]
    model = bs.Model(0.2, **dict.fromkeys(delays, "gamma(mean=3, sd=0.7)"))
    contacts = edges(nx.complete_graph(7))
    seen = bs.simulate(contacts, model, end=30, min_size=6, seed=0).observations(kind="onset")
    answers = []
    for tail in (1e-12, 0.0):
        monkeypatch.setattr("broadstreet._engines.bp.engine.NEGLIGIBLE_TAIL", tail)
        answers.append(bs.infer(contacts, seen, model, method="bp", source_prior=0.1))
    assert answers[0].log_likelihood == pytest.approx(answers[1].log_likelihood, abs=1e-8)
    assert answers[0].states(9).values == pytest.approx(answers[1].states(9).values, abs=1e-8)


def test_a_long_tail_that_the_evidence_needs_is_kept():
    contacts = table("i,j,time|a,b,0|b,c,0|a,c,0|a,b,1|b,c,1|a,c,1|c,d,60|b,d,60")
    seen = table("id,state,time|a,case,2|d,case,61|d,S,60")
    model = replace(SIR, recovery=0.6)
    posterior = bs.infer(contacts, seen, model, method="bp")
    assert posterior.log_likelihood == pytest.approx(
        bs.infer(contacts, seen, model, method="exact").log_likelihood, abs=1.0
    )
