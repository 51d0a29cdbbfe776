import re

import networkx as nx
import numpy as np
import oracle
import pandas as pd
import polars as pl
import pytest
from helpers import SIR, chain, chances, regular_outbreak, table

import broadstreet as bs

TIMED = table("i,j,time|a,b,0|b,c,1|a,b,2|c,d,3|c,d,5"), table("id,state,time|a,R,4|c,I,4")


def dated(frame, origin="2024-03-28", zone=None):
    times = pd.Timestamp(origin) + pd.to_timedelta(frame["time"], unit="D")
    return frame.assign(time=times.dt.tz_localize(zone))


@pytest.mark.parametrize("zone", [None, "Europe/London"])
def test_dates_in_give_dates_out_even_across_summer_time(zone):
    plain, by_date = bs.infer(*TIMED, SIR), bs.infer(*(dated(x, zone=zone) for x in TIMED), SIR)
    assert chances(by_date) == pytest.approx(chances(plain))
    expected = dated(plain.infection_times().rename(columns={"high": "time"}), zone=zone)["time"]
    assert list(by_date.infection_times()["high"]) == list(expected)
    assert by_date.states("2024-03-31").equals(plain.states(3))


def test_unix_seconds_beside_dates():
    seconds = TIMED[0].assign(time=TIMED[0]["time"] * 86_400 + 1_711_584_000)
    assert chances(bs.infer(seconds, dated(TIMED[1]), SIR)) == chances(bs.infer(*TIMED, SIR))


def test_steps_of_any_length():
    tenths = (frame.assign(time=frame["time"] / 10 + 7) for frame in TIMED)
    assert chances(bs.infer(*tenths, SIR, step=0.1)) == chances(bs.infer(*TIMED, SIR))


def test_ids_are_labels():
    contacts = pd.DataFrame({"i": [7, "007", "x"], "j": ["007", "x", 8.0]})
    seen = pd.DataFrame({"id": ["7", "8"], "state": ["I", "S"], "time": 0})
    assert chances(bs.infer(contacts, seen, SIR)) == {7: 1, "007": 0, "x": 0, 8: 0}


def test_every_kind_of_table_gives_one_answer():
    contacts, seen, _ = regular_outbreak(60, min_size=10, end=3)
    graph = nx.from_pandas_edgelist(contacts, "i", "j")
    twice = pd.concat([contacts, contacts.rename(columns={"i": "j", "j": "i"}), table("i,j|3,3")])
    matrix = nx.to_scipy_sparse_array(graph, range(60))
    expected = chances(bs.infer(contacts, seen, SIR, method="bp"))
    for form in [graph, twice, matrix, pl.from_pandas(contacts), bs.read_contacts(graph)]:
        assert chances(bs.infer(form, pl.from_pandas(seen), SIR, method="bp")) == expected


def test_a_directed_graph_is_directed_and_keeps_its_nodes():
    graph = nx.DiGraph([((0, 0), (0, 1))])
    graph.add_node((5, 5))
    seen = pd.DataFrame({"id": [(0, 0), (0, 1)], "state": "I", "time": 1})
    assert chances(bs.infer(graph, seen, SIR)) == {(0, 0): 1, (0, 1): 0, (5, 5): 0}
    assert chances(bs.infer(graph, seen, SIR, directed=False))[0, 1] == pytest.approx(0.5)


def test_unlisted_people_can_be_susceptible():
    contacts, seen = chain()
    listed = pd.concat([seen, table("id,state,time|e,S,3")])
    found = bs.infer(contacts, seen, SIR, unlisted="susceptible")
    assert chances(found) == chances(bs.infer(contacts, listed, SIR))
    assert "1 person unlisted, taken as susceptible" in found.diagnostics.assumptions[0]


def test_settings_groups_and_background_are_ordinary_contacts():
    people = table("id,home,onset|a,1,0|b,1,2|c,2,3")
    rows = "i,j,probability,time,until|a,b,0.4,0,3|a,b,0.01,0,3|a,c,0.01,0,3|b,c,0.01,0,3"
    model = bs.Model({"home": 0.4}, 0.3)
    found = bs.infer(bs.read_groups(people, "home"), people, model, background=0.01, directed=True)
    assert found.log_likelihood == pytest.approx(bs.infer(table(rows), people, SIR).log_likelihood)


def test_a_forecast_goes_through_the_later_contacts():
    rows = [(0, 1, 0), (1, 2, 1), (0, 1, 2), (2, 3, 3), (2, 3, 5)]
    contacts = [(i, j, t, t, 0.5, 1) for i, j, t in rows]
    case = oracle.Case(4, 6, contacts, [(0, "R", 4, 4), (2, "I", 4, 4)], recovery=[0.3] * 4)
    expected = oracle.solve(case).state
    posterior = bs.infer(*TIMED, SIR)
    assert list(posterior.states(6)["I"]) == pytest.approx([expected[k, 6, "I"] for k in range(4)])
    assert list(posterior.states(-2)["S"]) == [1] * 4
    now = {"d": expected[3, 4, "I"], "b": expected[1, 4, "I"]}
    assert dict(posterior.undetected().values) == pytest.approx(now)


def test_the_totals_agree_with_one_another():
    posterior = bs.infer(*chain(), SIR)
    infected, curve = posterior.infection_times()["infected"].sum(), posterior.epidemic_curve()
    assert curve["infections"].sum() == pytest.approx(infected)
    assert posterior.onward_infections()["expected"].sum() == pytest.approx(infected - 1)
    assert list(curve["infectious"]) == pytest.approx(
        [posterior.states(t)["I"].sum() for t in range(4)]
    )
    assert posterior.source_set(0.8) == ["b", "a"]
    assert posterior.source_set(1) == ["b", "a", "c", "e"]


@pytest.mark.parametrize("method", ["auto", "bp", "exact", "sample"])
@pytest.mark.parametrize(
    ("contacts", "seen", "people", "rows", "message"),
    [
        ("a,b,0", "b,I,2|a,R,1|a,I,2", ["a"], [1, 2], "a is recovered at 1 and infectious at 2"),
        ("a,b,0|b,c,3", "a,I,4|c,S,1|c,I,2", ["c"], [1, 2], "nobody who could have been"),
        ("a,b,0|c,d,0", "a,I,2|c,I,2", ["a", "c"], [0, 1], "at least 2 sources.*--sources 2"),
        ("a,b,0|c,b,1|a,d,0", "d,I,2|b,S,2|c,I,2", ["c", "d"], [0, 2], "at least 2 sources"),
    ],
)
def test_contradictions_name_the_people_and_the_rows(method, contacts, seen, people, rows, message):
    tables = table("i,j,time|" + contacts), table("id,state,time|" + seen)
    with pytest.raises(bs.ImpossibleObservations, match=message) as caught:
        bs.infer(*tables, SIR, method=method)
    assert (sorted(caught.value.people), sorted(caught.value.rows)) == (people, rows)
    assert "--specificity" in str(caught.value)


def test_a_mistyped_date_is_named():
    contacts = table("i,j|a,b|b,c|c,d|b,e")
    seen = table("id,state,time|a,onset,0|b,onset,2|c,onset,3|d,onset,5|e,onset,4")
    assert not bs.infer(contacts, seen, SIR).diagnostics.warnings
    seen.loc[4, "time"] = 40
    with pytest.warns(bs.InferenceWarning, match="row 4: e is falling ill at 40.* very surprising"):
        posterior = bs.infer(contacts, seen, SIR)
    chance = float(re.search(r"chance is (\S+)\.", posterior.diagnostics.warnings[0])[1])
    whole, rest = (bs.infer(contacts, x, SIR, end=40).log_likelihood for x in (seen, seen[:4]))
    assert chance == pytest.approx(np.exp(whole - rest), rel=0.5)


@pytest.mark.parametrize(
    ("seen", "keywords", "message"),
    [
        ("a,S,3", {}, "no observed case"),
        ("x,I,3|y,I,3", {}, "no id here matches"),
        ("a,E,3", {}, "needs a --latent-period"),
        ("a,I,3", {"end": 2}, "row 0: this is later than the end"),
        ("a,I,3", {"start": 5}, "backwards"),
        ("a,I,3", {"start": 0, "max_age": 3}, "not both"),
        ("a,I,3", {"step": 0}, "more than 0"),
        ("a,I,3", {"sources": 0}, "sources is 0"),
        ("a,I,3", {"source_prior": {"z": 0.1}}, "names z"),
        ("a,I,3", {"method": "exat"}, "Did you mean 'exact'"),
        ("a,I,3", {"start": "2024-01-01"}, "are numbers"),
        ("a,I,2024-01-01", {}, "--max-age"),
        ("a,I,1700000000", {}, "limit is 10,000.*--step"),
        ("a,I,2024-01-05|b,I,2204-01-05", {"start": "2024-01-01"}, "2204-01-05 .*row 1.*mistyped"),
    ],
)
def test_bad_input_names_the_cause(seen, keywords, message):
    with pytest.raises(bs.InputError, match=message):
        bs.infer(chain()[0], table("id,state,time|" + seen), SIR, **keywords)


def test_too_much_memory_is_refused_before_it_is_taken(monkeypatch):
    contacts, seen, _ = regular_outbreak()
    monkeypatch.setenv("BROADSTREET_MEMORY_GIB", "0.00001")
    with pytest.raises(bs.InputError, match="would take about"):
        bs.infer(contacts, seen, SIR)
