from itertools import combinations

import pandas as pd
import pytest
from helpers import table
from hypothesis import given
from hypothesis import strategies as st

import broadstreet as bs


def rows(frame):
    return sorted(
        frame.dropna(axis=1, how="all").astype(object).fillna("").values.tolist(), key=str
    )


def test_states_in_any_spelling():
    seen = table("Case_ID,Status,Day|a, Infected ,1|b,s,2|c,RECOVERED,3|d,Positive,4")
    assert list(bs.read_observations(seen)["state"]) == ["I", "S", "R", "positive"]
    assert list(bs.read_observations(table("i,state,t|1,0,5|2,1,5|3,2,5"))["state"]) == [*"SIR"]
    with pytest.raises(bs.InputError, match="rows 0 and 1: 0 in the column 'state' is not a state"):
        bs.read_observations(table("id,state,time|1,0,5|2,1,5"))


def test_each_date_becomes_an_observation():
    listed = table(
        "id,onset,recovery,test_date,result,report,ill"
        "|a,1,5,2,pos,3,yes|b,,,,,4,yes|c,,,2,negative,,no|d,,,,,,no|e,,,,,,yes"
    )
    with pytest.warns(bs.InferenceWarning, match="row 4: no date"):
        seen = bs.read_observations(listed)
    assert rows(seen) == [
        ["a", "onset", 1],
        ["a", "positive", 2],
        ["a", "recovery", 5],
        ["b", "case", 4],
        ["c", "negative", 2],
        ["e", "case", 5],
    ]
    assert seen.attrs["broadstreet"]["people"] == ["d"]


def test_repeated_ids_join_and_missing_ids_never_do():
    with pytest.warns(bs.InferenceWarning) as caught:
        seen = bs.read_observations(table("id,onset|a,1|a,1|b,2|b,4|,3|,3|a,"))
    assert rows(seen) == [
        ["(no id, row 4)", "onset", 3, ""],
        ["(no id, row 5)", "onset", 3, ""],
        ["a", "onset", 1, ""],
        ["b", "onset", 2, 4],
    ]
    assert [str(each.message).split(":")[0][-12:] for each in caught] == [
        "rows 4 and 5",
        "rows 2 and 3",
    ]


def test_a_total_is_no_case():
    with pytest.warns(bs.InferenceWarning, match="row 1: no person's id"):
        assert rows(bs.read_observations(table("id,onset|a,1|Total,"))) == [["a", "onset", 1]]


def test_a_named_column_beats_the_files_own_id():
    seen = bs.read_observations(
        table("id,bed,fever|1,x,3"), columns={"id": "bed", "onset": "fever"}
    )
    assert rows(seen) == [["x", "onset", 3]]


def test_groups_make_every_pair_once_and_no_group_of_the_unknown():
    people = table("id,home,class|a,1,x|b,1,|c,1,x|d,,|e,,y|a,1,x")
    assert rows(bs.read_groups(people, ["home", "class"])) == [
        ["a", "b", "home"],
        ["a", "c", "class"],
        ["a", "c", "home"],
        ["b", "c", "home"],
    ]
    with pytest.raises(bs.InputError, match="need an id and ward"):
        bs.read_groups(people, "ward")
    with pytest.raises(bs.InputError, match="the limit is 20,000,000"):
        bs.read_groups(pd.DataFrame({"id": range(7000), "home": 1}), "home")


STAY = st.tuples(
    st.sampled_from("abcd"), st.sampled_from("XY"), st.integers(0, 8), st.integers(0, 4)
)


@given(st.lists(STAY, min_size=1, max_size=9))
def test_stays_meet_on_exactly_the_days_that_they_share(stays):
    stays = [(who, where, first, first + days) for who, where, first, days in stays]
    present = {(day, where, who) for who, where, a, b in stays for day in range(a, b + 1)}
    expected = [(a[2], b[2], a[0]) for a, b in combinations(sorted(present), 2) if a[:2] == b[:2]]
    contacts = bs.read_contacts(pd.DataFrame(stays, columns=["person", "ward", "from", "until"]))
    found = [(*sorted([i, j]), day) for i, j, a, b in contacts.values for day in range(a, b + 1)]
    assert sorted(found) == sorted(expected)
