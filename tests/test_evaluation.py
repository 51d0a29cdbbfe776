import networkx as nx
import numpy as np
import pytest
from helpers import SIR, edges

import broadstreet as bs
from broadstreet import _evaluation
from broadstreet._engines.beliefs import Beliefs

CONTACTS = edges(nx.random_regular_graph(4, 200, seed=0))


def evaluate(**keywords):
    defaults = {"methods": "bp,dmp,jordan", "end": 4, "outbreaks": 8, "hidden": 0.3}
    result = bs.evaluate(CONTACTS, SIR, **defaults | keywords)
    return result.drop(columns=["seconds", "seconds_se"])


def test_scores_by_hand():
    beliefs = Beliefs("bp", np.array([0.4, 0.4, 0.17, 0.03, 0.0]))
    infected = np.array([True, True, True, True, False])
    found = _evaluation.score(beliefs, np.arange(5) == 1, infected)
    expected = {"size": 4, "converged": 1, "rank": 0.5, "normalised_rank": 0.125, "first": 0.5}
    expected |= {"top5": 1, "auc": 2.5 / 3, "coverage": 1, "set_size": 3, "claimed": 0.4}
    assert found == pytest.approx(expected)
    assert _evaluation.score(beliefs, np.arange(5) == 3, infected)["coverage"] == 0


def test_methods_see_the_same_outbreaks_on_any_number_of_threads():
    together = evaluate(threads=2)
    assert together.iloc[:1].equals(evaluate(threads=1, methods=["bp"]))
    assert not together.equals(evaluate(seed=1))


def test_several_sources():
    assert evaluate(methods="bp", sources=3)["auc"][0] > 0.85


def test_an_interrupted_run_resumes(tmp_path, monkeypatch):
    path, calls, solve = tmp_path / "trials.jsonl", [], _evaluation.solve

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 10:
            raise KeyboardInterrupt
        return solve(*arguments)

    monkeypatch.setattr(_evaluation, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        evaluate(checkpoint=path, threads=1)
    path.write_text(path.read_text() + '{"outbreak": 3, "met')
    resumed = evaluate(checkpoint=path, threads=1)
    assert len(calls) == 24 + 1
    assert resumed.equals(evaluate())
    assert resumed.equals(evaluate(checkpoint=path))


def test_another_runs_checkpoint_is_left_alone(tmp_path):
    path = tmp_path / "trials.jsonl"
    evaluate(checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(bs.InputError, match="no checkpoint of the same"):
        evaluate(checkpoint=path, hidden=0.5)
    assert path.read_bytes() == before
