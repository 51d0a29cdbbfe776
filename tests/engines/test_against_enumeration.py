import json
from pathlib import Path

import oracle
import pytest
from hypothesis import given
from small_cases import assert_matches, cases, infer

import broadstreet as bs

KNOWN = Path(__file__).parents[1] / "cases"


def check(case, method):
    answer = oracle.solve(case)
    if answer.likelihood == 0:
        with pytest.raises(bs.ImpossibleObservations):
            infer(case, method=method)
    else:
        assert_matches(infer(case, method=method), case, answer, 1e-9)


@given(cases(plain=True))
def test_bp_is_exact_for_sir_on_trees(case):
    check(case, "bp")


@given(cases())
def test_bp_is_exact_for_any_evidence_and_course_on_trees(case):
    check(case, "bp")


@given(cases(loops=True))
def test_exact_is_exact_on_loops(case):
    check(case, "exact")


@given(cases(most_people=6, most_steps=5))
def test_bp_matches_exact_on_larger_trees(case):
    try:
        expected = infer(case, method="exact")
    except bs.ImpossibleObservations:
        with pytest.raises(bs.ImpossibleObservations):
            infer(case, method="bp")
        return
    found = infer(case, method="bp")
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-9)
    for step in range(case.steps + 1):
        assert found.states(step).values == pytest.approx(expected.states(step).values, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "method", "tolerance"),
    [
        *((name, "exact", 1e-8) for name in ("chain", "mixed", "loops")),
        *((name, "bp", 1e-8) for name in ("chain", "mixed")),
        *((name, "sample", 0.03) for name in ("chain", "mixed", "loops")),
        ("loops", "auto", 1e-8),
    ],
)
def test_known_answers(name, method, tolerance):
    expected = json.loads((KNOWN / name / "expected.json").read_text())
    keywords = expected["arguments"]
    fields = {"transmission", "recovery", "sensitivity", "specificity"} & keywords.keys()
    model = bs.Model(**{field: keywords.pop(field) for field in fields})
    tables = KNOWN / name / "contacts.csv", KNOWN / name / "observations.csv"
    posterior = bs.infer(*tables, model, method=method, **keywords)
    found = {
        "source": dict(posterior.sources().values),
        "infected": dict(posterior.infection_times()[["id", "infected"]].values),
        "transmissions": {f"{a}>{b}": p for a, b, p in posterior.transmissions().values},
    }
    for table, values in found.items():
        assert values == pytest.approx(expected[table], abs=tolerance)
    if "log_likelihood" in expected:
        assert posterior.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-8)
