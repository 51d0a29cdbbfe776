"""The numbers in a model that a fit can move, on scales without edges."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from broadstreet._errors import InputError, some
from broadstreet._model.delays import read_delay
from broadstreet._model.model import DELAYS, Model
from broadstreet._problem.study import Study
from broadstreet._types import Floats

_LOGIT_LIMITS = (-20.0, 9.0)
_LENGTH_REACH = math.log(30)  # A length moves by at most this factor from where it starts.
_GUESSED_RECOVERY, _GUESSED_OFFSPRING = 0.2, 2.0


class Parameter(NamedTuple):
    name: str  # "recovery", "transmission[household]" or "latent_period.mean"
    field: str
    part: str  # the setting, or the delay's parameter
    start: float

    @property
    def is_chance(self) -> bool:
        return self.field not in DELAYS

    def limits(self) -> tuple[float, float]:
        if self.is_chance:
            return _LOGIT_LIMITS
        return math.log(self.start) - _LENGTH_REACH, math.log(self.start) + _LENGTH_REACH

    def position(self) -> float:
        if not self.is_chance:
            return math.log(self.start)
        chance = min(max(self.start, 1e-8), 0.99)
        return math.log(chance / (1 - chance))

    def value(self, position: float) -> float:
        return 1 / (1 + math.exp(-position)) if self.is_chance else math.exp(position)


class Parameters:
    """Some of a model's parameters. A *point* holds their logits and logs."""

    def __init__(self, study: Study, model: Model, estimate: Any, fixed: Any) -> None:
        self._settings = study.transmission(model)
        known = self._list(study, model)
        self._known = {parameter.name: parameter for parameter in known}
        self.lacking = {p.name for p in known if self._is_lacking(model, p)}
        self.start = self.change(model, {name: self._known[name].start for name in self.lacking})
        # A recovery of exactly 0 or 1 names a kind of model, and is no first guess.
        usual = {p.name for p in known if p.is_chance and (p.part or 0 < p.start < 1)}
        chosen = usual if estimate is None else self.find(estimate, "estimate")
        held = self.find(fixed or (), "fixed")
        if lacking := sorted(self.lacking - (chosen - held)):
            raise InputError(f"The model gives no {some(lacking)}, so it must be estimated.")
        self.free = [p for p in known if p.name in chosen - held]
        if not self.free:
            raise InputError("Every parameter is held fixed, so there is nothing to estimate.")

    def _is_lacking(self, model: Model, parameter: Parameter) -> bool:
        if parameter.field == "transmission":
            return self._settings[parameter.part] is None
        return getattr(model, parameter.field) is None

    def _list(self, study: Study, model: Model) -> list[Parameter]:
        known = []
        for setting, chance in self._settings.items():
            name = "transmission" if len(self._settings) == 1 else f"transmission[{setting}]"
            guess = _guess_transmission(study, setting) if chance is None else chance
            known.append(Parameter(name, "transmission", setting, guess))
        if model.infectious_period is None and not isinstance(model.recovery, dict):
            guess = _GUESSED_RECOVERY if model.recovery is None else model.recovery
            known.append(Parameter("recovery", "recovery", "", guess))
        for field in DELAYS:
            if getattr(model, field) is not None:
                values = read_delay(getattr(model, field), field).adjustable()
                known += [Parameter(f"{field}.{k}", field, k, v) for k, v in values.items()]
        return known

    def find(self, names: str | Iterable[str], option: str) -> set[str]:
        """The parameters that some names stand for. A field's name stands for all of its own."""
        result: set[str] = set()
        for name in names.split(",") if isinstance(names, str) else names:
            name = name.strip()
            spellings = (name, name.replace("-", "_"))
            found = {p.name for p in self._known.values() if {p.name, p.field} & {*spellings}}
            if not found:
                raise InputError(
                    f"{option} names '{name}', and the parameters are {some(self._known, 20)}. A "
                    "delay has parameters when it is written like gamma(mean=5, sd=2)."
                )
            result |= found
        return result

    def change(self, model: Model, values: Mapping[str, float]) -> Model:
        for name, value in values.items():
            _, field, part, _ = self._known[name]
            changed: Any = value
            if field in DELAYS:
                changed = read_delay(getattr(model, field), field).adjusted(part, value).text()
            elif name.endswith("]"):
                given = {k: v for k, v in self._settings.items() if v is not None}
                now = model.transmission if isinstance(model.transmission, dict) else {}
                changed = (
                    given | {k: v for k, v in now.items() if k in self._settings} | {part: value}
                )
            model = replace(model, **{field: changed})
        return model

    def values(self, point: Floats) -> dict[str, float]:
        return {p.name: p.value(x) for p, x in zip(self.free, point.tolist(), strict=True)}

    def model(self, point: Floats) -> Model:
        return self.change(self.start, self.values(point))

    def limits(self) -> Floats:
        return np.array([parameter.limits() for parameter in self.free]).T


def _guess_transmission(study: Study, setting: str) -> float:
    """Enough for a case to infect a few people, over a usual infectious period."""
    rows, steps = study.rows.rows, max(study.clock.steps, 1)
    mine = study.rows.setting == study.rows.settings.index(setting)
    exposures = (rows.weight * (rows.last - rows.first + 1))[mine].sum()
    per_case = 2 * exposures / len(study.people) * min(1 / _GUESSED_RECOVERY / steps, 1)
    return float(min(_GUESSED_OFFSPRING / len(study.rows.settings) / max(per_case, 1e-9), 0.3))
