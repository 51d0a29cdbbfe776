import numpy as np
import pytest
from scipy import stats

import broadstreet as bs
from broadstreet._model.delays import read_delay

DAY = 86_400


def chances(value, step=DAY, size=400):
    below, at_least = read_delay(value, "delay").law(size, step)
    assert below + at_least == pytest.approx(np.ones(size))
    return np.diff(below)


@pytest.mark.parametrize("family", ["gamma", "lognormal", "weibull", "normal"])
def test_a_family_has_the_mean_and_sd_given(family):
    p = chances(f"{family}(mean=10d, sd=2d)", step=DAY / 4)
    days = np.arange(len(p)) / 4
    assert p @ days == pytest.approx(10, abs=0.01)
    assert np.sqrt(p @ (days - 10) ** 2) == pytest.approx(2, abs=0.01)


def test_a_continuous_law_is_rounded_to_the_nearest_step():
    law = stats.gamma(3, scale=2)
    assert chances(law)[:3] == pytest.approx([law.cdf(0.5), *np.diff(law.cdf([0.5, 1.5, 2.5]))])


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (2, [0, 0, 1]),
        ("48h", [0, 0, 1]),
        ("fixed(2 days)", [0, 0, 1]),
        ("0.5, 0, 0.5", [0.5, 0, 0.5]),
        (np.array([0.25, 0.75]), [0.25, 0.75, 0]),
        (stats.poisson(1), stats.poisson(1).pmf([0, 1, 2])),
        ("geometric(mean=2)", [0, 0.5, 0.25]),
        ("uniform(low=0, high=2)", [0.25, 0.5, 0.25]),
    ],
)
def test_each_way_to_give_a_delay(value, expected):
    assert chances(value)[:3] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"transmission": 1.5}, "transmission is 1.5"),
        ({"recovery": float("nan")}, "recovery is nan"),
        ({"recovery": {"a": -1}}, "recovery for a"),
        ({"recovery": 0.1, "infectious_period": 3}, "not both"),
        ({"infectious_period": 0}, "at least one step"),
        ({"infectious_period": [0.5, 0.5]}, "at least one step"),
        ({"latent_period": [0.5, 0.2]}, "add up to 1"),
        ({"latent_period": -1}, "0 or more"),
        ({"latent_period": "3 fortnights"}, "length of time"),
        ({"latent_period": "gamma(3, 2)"}, "Write it as gamma"),
        ({"latent_period": "gamma(mean=3d, sd=2)"}, "unit"),
        ({"latent_period": "cauchy(mean=3)"}, "not one of"),
        ({"latent_period": stats.norm(0, 1)}, "negative"),
        ({"latent_period": stats.gamma}, "needs its parameters"),
        ({"infectiousness": [1, -1]}, "each 0 or more"),
    ],
)
def test_a_bad_model_names_the_field(fields, message):
    with pytest.raises(bs.InputError, match=message):
        bs.Model(**fields)
