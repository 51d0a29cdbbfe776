"""A model becomes the laws of a course, and the chance of each contact row."""

from typing import Any

import numpy as np

from broadstreet._errors import InputError, some
from broadstreet._limits import require_memory
from broadstreet._model.delays import Delay, read_delay
from broadstreet._model.durations import Duration
from broadstreet._model.model import Model
from broadstreet._problem.clock import Clock
from broadstreet._problem.course import Course
from broadstreet._problem.people import People
from broadstreet._tables.groups import BACKGROUND
from broadstreet._types import Floats


def make_course(model: Model, clock: Clock, people: People) -> Course:
    size = clock.steps + 3

    def law(name: str, size: int) -> Floats:
        value = getattr(model, name)
        delay = Delay(fixed=Duration(0, False)) if value is None else read_delay(value, name)
        return delay.law(size, clock.step * clock.unit)

    period_of = np.zeros(len(people), np.int64)
    if model.infectious_period is not None:
        periods = law("infectious_period", size + 1)[None, :, 1:].copy()
        periods[0, :, 0] = 0.0, 1.0  # Whatever is shorter than one step counts as one.
    else:
        chances = np.array([model.recovery])
        if isinstance(model.recovery, dict):
            by_person = people.spread(model.recovery, "recovery", default=None)
            chances, period_of = np.unique(by_person, return_inverse=True)
            require_memory(48 * size * len(chances), "infectious periods")
        periods = _geometric(chances, size)
    incubation = law("incubation_period", size)
    return Course(
        law("latent_period", size), periods, period_of, incubation, model.incubation_period is None
    )


def _geometric(recovery: Floats, size: int) -> Floats:
    log_stays = np.zeros((len(recovery), size))
    with np.errstate(divide="ignore"):
        log_stays[:, 1:] = np.log1p(-recovery)[:, None] * np.arange(1, size)
    return np.stack([-np.expm1(log_stays), np.exp(log_stays)], axis=1)


def transmission_by_setting(model: Model, settings: list[str], background: Any) -> dict[str, Any]:
    """Each setting's chance, or None where it is still to be estimated."""
    given = model.transmission
    if isinstance(given, dict):
        chances = {str(setting).casefold(): chance for setting, chance in given.items()}
        if unknown := chances.keys() - {setting.casefold() for setting in settings}:
            raise InputError(
                f"transmission names {some(sorted(unknown))}, and the contacts' settings are "
                f"{some(settings, 20) or 'none'}."
            )
        result = {setting: chances.get(setting.casefold()) for setting in settings}
    else:
        result = dict.fromkeys(settings, given)
        if background is not False and len(settings) > 1:
            result[BACKGROUND] = None  # Meeting anyone at all is not as risky as a known contact.
    if not isinstance(background, bool) and result.get(BACKGROUND, 0) is None:
        result[BACKGROUND] = float(background)
    return result
