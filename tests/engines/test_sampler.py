import networkx as nx
import oracle
import pytest
from helpers import SIR, chain, chances, edges, regular_outbreak, table
from hypothesis import assume, given, settings
from small_cases import assert_matches, cases, infer

import broadstreet as bs

LOOPS = table("i,j|a,b|b,c|a,c|c,d|d,e|b,e"), table("id,state,time|a,R,3|b,I,3|c,I,3|d,R,3")


def karate():
    contacts, model = edges(nx.karate_club_graph()), bs.Model(0.25, 0.2)
    return contacts, bs.simulate(contacts, model, end=4, min_size=14, seed=2).observations(), model


@given(cases(loops=True))
@settings(max_examples=settings().max_examples // 3)
def test_the_sampler_converges_to_the_posterior_on_loops(case):
    answer = oracle.solve(case)
    assume(answer.likelihood > 0)
    posterior = infer(case, method="sample")
    assert posterior.diagnostics.converged
    assert_matches(posterior, case, answer, 0.03)


def test_several_sources():
    found, expected = (bs.infer(*LOOPS, SIR, sources=2, method=m) for m in ("sample", "exact"))
    assert chances(found) == pytest.approx(chances(expected), abs=0.04)


@pytest.mark.parametrize("rows", ["", "|z,I,3"])
def test_a_tiny_prior(rows):
    tables = LOOPS[0], table("id,state,time|a,R,3|b,I,3|d,R,3" + rows)
    found, exact = (
        bs.infer(*tables, SIR, source_prior=1e-30, method=m) for m in ("sample", "exact")
    )
    assert chances(found) == pytest.approx(chances(exact), abs=0.03)


def test_a_source_in_every_sample_is_not_called_certain():
    seen = table("id,state,time|a,I,0|b,I,2")
    assert "could be missed" in bs.infer(LOOPS[0], seen, SIR, method="sample")._repr_html_()


def test_the_seed_decides_the_answer_and_the_threads_do_not():
    one, two, other = (
        bs.infer(*LOOPS, SIR, method="sample", seed=seed, threads=threads)
        for seed, threads in [(1, 1), (1, 2), (2, 2)]
    )
    assert chances(one) == chances(two) != chances(other)


def test_chains_that_have_not_mixed_say_so():
    with pytest.warns(bs.InferenceWarning, match="did not mix"):
        posterior = bs.infer(*karate(), method="sample", max_iterations=20)
    assert not posterior.diagnostics.converged


@pytest.mark.parametrize("method", ["sample", "exact"])
def test_samples_are_whole_outbreaks_from_the_posterior(method):
    posterior = bs.infer(*LOOPS, SIR, method=method)
    drawn = posterior.samples(1500)
    assert drawn.equals(posterior.samples(1500))
    roots = drawn[drawn["infector"].isna()]
    assert sorted(roots["sample"]) == list(range(1500))
    assert dict(roots["id"].value_counts() / 1500) == pytest.approx(chances(posterior), abs=0.05)
    links = drawn.merge(drawn, left_on=["sample", "infector"], right_on=["sample", "id"])
    assert len(links) == len(drawn) - 1500
    assert (links["infectious_y"] < links["infection_x"]).all()
    assert not (links["recovery_y"] < links["infection_x"]).any()


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (lambda: (*chain(), SIR), "bp"),
        (lambda: (*LOOPS, SIR), "exact"),
        (karate, "sample"),
        (lambda: (*regular_outbreak(1000)[:2], SIR), "bp"),
    ],
)
def test_auto_says_what_it_chose_and_why(problem, method):
    diagnostics = bs.infer(*problem()).diagnostics
    assert (diagnostics.method, diagnostics.converged, diagnostics.warnings) == (method, True, [])
    assert diagnostics.reason


def test_auto_warns_when_it_cannot_afford_to_sample(monkeypatch):
    monkeypatch.setattr("broadstreet._engines.auto.SAMPLING_BUDGET", 1000)
    with pytest.warns(bs.InferenceWarning, match="only approximate"):
        assert bs.infer(*karate()).diagnostics.method == "bp"


def test_auto_fixes_each_source_in_turn_when_bp_does_not_settle():
    model = bs.Model(0.7, 0.5)
    contacts, seen, outbreak = regular_outbreak(500, model, end=9, min_size=450)
    posterior = bs.infer(contacts, seen, model, max_iterations=30)
    assert posterior.diagnostics.method == "fixed-source"
    assert outbreak.sources[0] in posterior.source_set(0.99)
    assert len(posterior.source_set()) < 10
