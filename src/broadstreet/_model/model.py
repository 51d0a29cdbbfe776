"""The disease, as a user describes it."""

from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from broadstreet import _checks
from broadstreet._errors import InputError
from broadstreet._model.delays import read_delay, read_factors

DELAYS = ("infectious_period", "latent_period", "incubation_period")


@dataclass(frozen=True, repr=False)
class Model:
    """How a disease spreads and runs its course.

    A delay is a fixed length, a list of the chances of 0, 1, 2, … steps, a frozen SciPy
    distribution, or text such as "gamma(mean=10d, sd=2d)". Lengths without a unit are in steps.
    `infer` estimates a transmission or a recovery that is left out.

    Attributes:
        transmission: The chance per contact row; on a static graph, per step. A mapping gives each
            `setting` of the contacts its own.
        recovery: The chance per step, for all or by id. 0 is SI, and 1 is independent cascades.
        infectious_period: Instead of `recovery`, a delay of at least one step.
        latent_period: The delay from infection to infectiousness.
        incubation_period: The delay from infection to symptoms. Without it, symptoms begin with
            infectiousness.
        infectiousness: Factors on the chance of transmission, by steps since infection. The last
            holds from then on.
        sensitivity: The chance that an infectious person tests positive.
        specificity: The chance that anyone else tests negative.
    """

    transmission: Any = None
    recovery: Any = None
    _: KW_ONLY
    infectious_period: Any = None
    latent_period: Any = None
    incubation_period: Any = None
    infectiousness: Any = None
    sensitivity: float = 1.0
    specificity: float = 1.0

    def __post_init__(self) -> None:
        for name in ("transmission", "recovery"):
            value = getattr(self, name)
            if hasattr(value, "items"):
                value = {k: _checks.probability(p, f"{name} for {k}") for k, p in value.items()}
            elif value is not None:
                value = _checks.probability(value, name)
            object.__setattr__(self, name, value)
        for name in ("sensitivity", "specificity"):
            object.__setattr__(self, name, _checks.probability(getattr(self, name), name))
        if self.infectiousness is not None:
            factors = read_factors(self.infectiousness, "infectiousness")
            object.__setattr__(self, "infectiousness", factors)
        for name in DELAYS:
            if getattr(self, name) is not None:
                read_delay(getattr(self, name), name)
        if self.infectious_period is not None:
            if self.recovery is not None:
                raise InputError("Give recovery or infectious_period, not both.")
            period = read_delay(self.infectious_period, "infectious_period")
            if any(period.chances[:1]) or (period.fixed is not None and period.fixed.amount == 0):
                raise InputError(
                    "infectious_period must last at least one step. A list gives the chances of "
                    "0, 1, 2, … steps, so it begins with 0."
                )

    def __repr__(self) -> str:
        return f"Model({', '.join(f'{name}={value!r}' for name, value in given(self).items())})"


def given(model: Model) -> dict[str, Any]:
    """The fields that differ from their defaults, in types that JSON can hold."""
    result = {}
    for field in fields(model):
        value = getattr(model, field.name)
        if value is not None and not (isinstance(value, float) and value == field.default):
            result[field.name] = _plain(value)
    return result


def _plain(value: Any) -> Any:
    if hasattr(value, "cdf"):
        parts = [*map(str, getattr(value, "args", ()))]
        parts += [f"{name}={x}" for name, x in getattr(value, "kwds", {}).items()]
        return (
            f"scipy.stats.{getattr(getattr(value, 'dist', value), 'name', '')}({', '.join(parts)})"
        )
    if isinstance(value, dict):
        return {str(key): x for key, x in value.items()}
    if isinstance(value, str | int | float):
        return value
    return (
        [float(x) for x in value]
        if getattr(value, "ndim", hasattr(value, "__len__"))
        else str(value)
    )
