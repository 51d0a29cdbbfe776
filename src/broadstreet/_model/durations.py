"""Lengths of time, such as "20min" or "1.5d"."""

import datetime as dt
import math
import re
from typing import Any, NamedTuple

import numpy as np

from broadstreet._errors import InputError

DAY = 86_400.0
_SECONDS = {
    **dict.fromkeys(["s", "sec", "second"], 1.0),
    **dict.fromkeys(["min", "minute"], 60.0),
    **dict.fromkeys(["h", "hr", "hour"], 3600.0),
    **dict.fromkeys(["d", "day"], DAY),
    **dict.fromkeys(["w", "wk", "week"], 7 * DAY),
    **dict.fromkeys(["y", "yr", "year"], 365.25 * DAY),
}
_FORM = re.compile(r"\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*([a-z]*?)s?\s*")


class Duration(NamedTuple):
    """So many seconds or, if no unit was given, so many of whatever the context counts in."""

    amount: float
    has_unit: bool

    def in_units_of(self, seconds: float) -> float:
        return self.amount / seconds if self.has_unit else self.amount


def read_duration(value: Any, name: str) -> Duration:
    amount, has_unit = math.nan, True
    try:
        if isinstance(value, dt.timedelta):
            amount = value.total_seconds()
        elif isinstance(value, np.timedelta64):
            amount = value / np.timedelta64(1, "s")
        elif isinstance(value, str) and value.strip()[-1:].isalpha():
            if parts := _FORM.fullmatch(value.lower()):
                amount = float(parts[1]) * _SECONDS[parts[2] or "s"]
        else:
            amount, has_unit = float(value), False
    except (TypeError, ValueError, KeyError):
        pass
    if not 0 <= amount < math.inf:
        raise InputError(
            f"{name} is {value!r}. It must be a length of time, 0 or more: a number, or text "
            "such as 20min, 6h, 1.5d or 2w."
        )
    return Duration(float(amount), has_unit)


def describe(seconds: float) -> str:
    """ "1 day", "24 minutes"."""
    units = ("day", "hour", "minute", "second")
    unit = next((unit for unit in units if seconds >= _SECONDS[unit]), "second")
    amount = seconds / _SECONDS[unit]
    return f"{amount:g} {unit}{'' if amount == 1 else 's'}"
