"""Delays, and how they are cut into steps.

A continuous delay is rounded to the nearest step: d steps get the chance of [d − ½, d + ½).
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from broadstreet._errors import InputError
from broadstreet._model.durations import DAY, Duration, read_duration
from broadstreet._types import Floats

_CALL = re.compile(r"\s*([a-z_]+)\s*\((.*)\)\s*")
_SUM_SLACK = 0.02  # a list may be rounded to two decimals


def _lognormal(stats: Any, mean: float, sd: float) -> Any:
    variance = math.log1p((sd / mean) ** 2)
    return stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2))


def _weibull(stats: Any, mean: float, sd: float) -> Any:
    from scipy.optimize import brentq

    def excess(shape: float) -> float:
        spread = math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape)
        return spread - math.log1p((sd / mean) ** 2)

    shape = brentq(excess, 0.02, 1e6, xtol=1e-13)
    return stats.weibull_min(shape, scale=mean / math.gamma(1 + 1 / shape))


# Each family's parameters, and its SciPy distribution for their values in steps.
_FAMILIES: dict[str, tuple[tuple[str, ...], Callable[..., Any]]] = {
    "gamma": (("mean", "sd"), lambda s, mean, sd: s.gamma((mean / sd) ** 2, scale=sd**2 / mean)),
    "lognormal": (("mean", "sd"), _lognormal),
    "weibull": (("mean", "sd"), _weibull),
    "normal": (("mean", "sd"), lambda s, mean, sd: s.truncnorm(-mean / sd, np.inf, mean, sd)),
    "exponential": (("mean",), lambda s, mean: s.expon(scale=mean)),
    "geometric": (("mean",), lambda s, mean: s.geom(min(1 / mean, 1.0))),
    "poisson": (("mean",), lambda s, mean: s.poisson(mean)),
    "uniform": (("low", "high"), lambda s, low, high: s.uniform(low, high - low)),
}
_SCIPY_NAMES = {"gamma": "gamma", "lognorm": "lognormal", "weibull_min": "weibull"}
_SCIPY_NAMES |= {"expon": "exponential", "geom": "geometric", "poisson": "poisson"}


@dataclass(frozen=True)
class Delay:
    """A fixed length, a list of probabilities, a family with parameters, or a SciPy law."""

    fixed: Duration | None = None
    chances: tuple[float, ...] = ()
    family: str = ""
    parameters: tuple[tuple[str, Duration], ...] = ()
    frozen: Any = None

    def law(self, size: int, step_seconds: float) -> Floats:
        """P(delay < d) and P(delay ≥ d), for d = 0 to size − 1 steps."""
        d = np.arange(size)
        if self.fixed is not None:
            below = d > math.floor(self.fixed.in_units_of(step_seconds) + 0.5)
            return np.stack([below, ~below]).astype(float)
        if self.chances:
            chances = np.pad(self.chances, (0, size)) / sum(self.chances)
            below = np.concatenate([[0.0], np.cumsum(chances)])
            return np.stack([below[:size], np.cumsum(chances[::-1])[::-1][:size]])
        frozen = self.frozen or self._freeze(step_seconds)
        edges = d - (1.0 if hasattr(frozen, "pmf") else 0.5)
        with np.errstate(all="ignore"):
            law = np.stack([frozen.cdf(edges), frozen.sf(edges)])
        law[:, 0] = 0.0, 1.0
        return law

    def _freeze(self, step_seconds: float) -> Any:
        from scipy import stats

        values = {name: value.in_units_of(step_seconds) for name, value in self.parameters}
        return _FAMILIES[self.family][1](stats, **values)

    def adjustable(self) -> dict[str, float]:
        """The parameters that a fit can move: in days if they have a unit, and else in steps."""
        parameters = self.parameters if self.family != "uniform" else ()
        return {name: value.in_units_of(DAY) for name, value in parameters}

    def adjusted(self, name: str, value: float) -> "Delay":
        parameters = dict(self.parameters)
        has_unit = parameters[name].has_unit
        parameters[name] = Duration(value * DAY if has_unit else value, has_unit)
        return replace(self, parameters=tuple(parameters.items()), frozen=None)

    def text(self) -> str:
        """A family and its parameters, as `read_delay` takes them."""
        parts = (f"{k}={v.in_units_of(DAY)!r}{'d' * v.has_unit}" for k, v in self.parameters)
        return f"{self.family}({', '.join(parts)})"


def read_delay(value: Any, name: str) -> Delay:
    if hasattr(value, "cdf"):
        return _from_scipy(value, name)
    if isinstance(value, str) and (call := _CALL.fullmatch(value.lower())):
        if call[1] == "fixed":
            return Delay(fixed=read_duration(call[2], name))
        return _from_family(call[1], call[2], name)
    if isinstance(value, str) and "," in value:
        value = value.strip("[] ").split(",")
    if not np.iterable(value) or isinstance(value, str):
        return Delay(fixed=read_duration(value, name))
    chances = read_factors(value, name)
    if abs(sum(chances) - 1) > _SUM_SLACK:
        raise InputError(
            f"{name} lists the chances of 0, 1, 2, … steps, which must add up to 1, not "
            f"{sum(chances):g}."
        )
    return Delay(chances=chances)


def read_factors(value: Any, name: str) -> tuple[float, ...]:
    """A list of numbers, none negative."""
    try:
        values = np.array(value.strip("[] ").split(",") if isinstance(value, str) else value, float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not len(values) or not ((values >= 0) & (values < np.inf)).all():
        raise InputError(f"{name} is {value!r}. It must be a list of numbers, each 0 or more.")
    return tuple(values.tolist())


def _from_family(family: str, arguments: str, name: str) -> Delay:
    family = _SCIPY_NAMES.get(family, family)
    forms = {key: f"{key}({', '.join(f'{p}=…' for p in v[0])})" for key, v in _FAMILIES.items()}
    if family not in _FAMILIES:
        raise InputError(f"{name}: '{family}' is not one of {', '.join(forms.values())}.")
    parts = [part.partition("=") for part in arguments.split(",")]
    if sorted(key.strip() for key, _, _ in parts) != sorted(_FAMILIES[family][0]):
        raise InputError(f"{name} is '{family}({arguments})'. Write it as {forms[family]}.")
    values = {k.strip(): read_duration(v, f"{name}'s {k.strip()}") for k, _, v in parts}
    if len({value.has_unit for value in values.values()}) > 1:
        raise InputError(f"{name}: give a unit with every length in it, or with none.")
    if family == "uniform" and values["high"] <= values["low"]:
        raise InputError(f"{name}: high must be more than low.")
    if family != "uniform" and min(values.values()).amount == 0:
        raise InputError(f"{name}: the mean and sd must be over 0. A fixed delay is just a length.")
    return Delay(family=family, parameters=tuple(values.items()))


def _from_scipy(frozen: Any, name: str) -> Delay:
    try:
        low, negative = frozen.support()[0], float(frozen.cdf(-0.5))
    except TypeError:
        raise InputError(f"{name} needs its parameters, as in scipy.stats.gamma(4).") from None
    if not negative < 0.01:
        raise InputError(f"{name} has invalid parameters, or a real chance of being negative.")
    family = _SCIPY_NAMES.get(getattr(getattr(frozen, "dist", None), "name", ""))
    if family is None or low != (family == "geometric"):
        return Delay(frozen=frozen)
    moments = {"mean": frozen.mean(), "sd": frozen.std()}
    parameters = tuple((key, Duration(float(moments[key]), False)) for key in _FAMILIES[family][0])
    return Delay(family=family, parameters=parameters, frozen=frozen)
