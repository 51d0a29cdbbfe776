from dataclasses import replace

import numpy as np
import pytest
from helpers import SIR, chain, regular_outbreak, table
from scipy import optimize

import broadstreet as bs
from broadstreet._engines.beliefs import Settings
from broadstreet._fitting.likelihood import Likelihood
from broadstreet._fitting.parameters import Parameters
from broadstreet._problem.options import Assumptions
from broadstreet._problem.study import Study

GUESS = bs.Model(0.2, 0.2)


def covers(fitted, truth):
    rows = fitted.estimates().set_index("parameter")
    assert set(rows.index) == set(truth)
    return all(rows["low"][name] < value < rows["high"][name] for name, value in truth.items())


def test_the_gradient_matches_finite_differences_on_loops():
    model = bs.Model(0.4, infectious_period="gamma(mean=3, sd=1.5)")
    contacts, seen, _ = regular_outbreak(model=model, hidden=0.2, end=6)
    study = Study(contacts, seen, Assumptions(source_prior=0.01))
    parameters = Parameters(study, model, ["transmission", "infectious_period"], None)
    settings = Settings(tolerance=1e-10, max_iterations=1000)
    likelihood, point = Likelihood(study, parameters, "bp", settings), np.array([-0.2, 1.2, 0.3])

    def value(point):
        options = {"source_prior": 0.01, "tolerance": 1e-10, "method": "bp"}
        return bs.infer(contacts, seen, parameters.model(point), **options).log_likelihood

    expected = [(value(point + x) - value(point - x)) / 2e-4 for x in 1e-4 * np.eye(3)]
    assert likelihood.is_bethe
    assert likelihood.slope(point).gradient == pytest.approx(expected, rel=1e-4)


def test_the_estimate_and_its_interval_match_a_plain_search():
    def value(p):
        return bs.infer(*chain(), bs.Model(p, 0.3), method="exact").log_likelihood

    best = optimize.minimize_scalar(lambda p: -value(p), bounds=(0.01, 0.99))
    _, estimate, *ends = bs.fit(*chain(), SIR, fixed="recovery").estimates().values[0]
    assert estimate == pytest.approx(best.x, abs=1e-3)
    assert [value(end) for end in ends] == pytest.approx([-best.fun - 1.92] * 2, abs=0.03)


def test_a_fit_finds_the_truth_from_far_away():
    contacts, seen, _ = regular_outbreak(1000, bs.Model(0.7, 0.6), min_size=300)
    fitted = bs.fit(contacts, seen, GUESS, start=0, method="bp")
    assert covers(fitted, {"transmission": 0.7, "recovery": 0.6})
    assert (fitted.estimates().eval("high - low") < 0.15).all()
    assert fitted.converged
    assert fitted.posterior.model == fitted.model

    grid = fitted.likelihood_grid({"transmission": [0.6, fitted.model.transmission, 0.8]})
    assert grid["log_likelihood"].argmax() == 1
    assert grid["log_likelihood"][1] == pytest.approx(fitted.log_likelihood, abs=0.05)
    values = {"transmission": [0.4, 0.7], "recovery": [0.3, 0.6]}
    by_dmp = fitted.likelihood_grid(values, method="dmp")
    assert by_dmp["log_likelihood"].argmax() == 3
    assert fitted.plot(by_dmp).axes[0].get_ylabel() == "recovery"


def test_each_setting_gets_its_own_transmission():
    contacts = regular_outbreak(1000)[0]
    contacts["setting"] = np.where(contacts.index % 2, "home", "work")
    model = bs.Model({"home": 0.7, "work": 0.25}, 0.4)
    seen = bs.simulate(contacts, model, end=10, min_size=300, seed=1).observations()
    fitted = bs.fit(contacts, seen, replace(GUESS, recovery=0.4), fixed=["recovery"], level=0.99)
    assert covers(fitted, {"transmission[home]": 0.7, "transmission[work]": 0.25})
    assert fitted.model.recovery == 0.4


def test_a_delay_is_estimated():
    model = bs.Model(0.5, infectious_period="gamma(mean=4, sd=1)")
    contacts, seen, _ = regular_outbreak(600, model, min_size=300)
    start = replace(model, infectious_period="gamma(mean=2, sd=1)")
    fitted = bs.fit(contacts, seen, start, estimate="infectious_period.mean", level=0.99)
    assert covers(fitted, {"infectious_period.mean": 4})


def test_what_the_data_cannot_tell_is_said():
    seen = table("id,state,time|a,infection,0|b,infection,1")
    with pytest.warns(bs.InferenceWarning) as caught:
        fitted = bs.fit(table("i,j|a,b"), seen, GUESS)
    assert "does not identify recovery" in " ".join(str(each.message) for each in caught)
    assert "transmission: it only says at least" in fitted.warnings[0]
    assert fitted.estimates()["low"][0] == pytest.approx(np.exp(-1.92), abs=0.005)
    assert "Everyone observed is a case" in fitted.warnings[-1]
    assert list(fitted.estimates()["high"]) == [1, 1]


def test_infer_estimates_only_what_is_missing_and_says_so():
    contacts, seen, _ = regular_outbreak()
    posterior = bs.infer(contacts, seen, bs.Model(recovery=0.3), method="bp")
    assert posterior.model.recovery == 0.3
    assert posterior.model.transmission == pytest.approx(0.5, abs=0.1)
    assert "Estimated from the data" in posterior.diagnostics.assumptions[1]


@pytest.mark.parametrize(
    ("model", "keywords", "message"),
    [
        (SIR, {"estimate": "speed"}, "names 'speed'"),
        (SIR, {"fixed": "transmission,recovery"}, "nothing to estimate"),
        (bs.Model(0.5), {"fixed": "recovery"}, "gives no recovery"),
        (SIR, {"method": "jordan"}, "no likelihood"),
    ],
)
def test_bad_input(model, keywords, message):
    with pytest.raises(bs.InputError, match=message):
        bs.fit(*chain(), model, **keywords)
