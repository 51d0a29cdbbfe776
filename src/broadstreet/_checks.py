"""Checks of single options, each of which returns the value in its plain type."""

import difflib
import math
from collections.abc import Iterable
from typing import Any

from broadstreet._errors import InputError


def number(value: Any, name: str, meaning: str, low: float, high: float = math.inf) -> float:
    try:
        result = float(value)
    except (TypeError, ValueError):
        result = math.nan
    if not (low <= result <= high and math.isfinite(result)):
        shown = repr(value) if isinstance(value, str) else value
        raise InputError(f"{name} is {shown}. It must be {meaning}.")
    return result


def probability(value: Any, name: str) -> float:
    return number(value, name, "a probability, from 0 to 1", 0, 1)


def whole(value: Any, name: str, low: int) -> int:
    meaning = f"a whole number, {low} or more"
    if not number(value, name, meaning, low).is_integer():
        raise InputError(f"{name} is {value}. It must be {meaning}.")
    return value if isinstance(value, int) else int(float(value))


def choice(value: Any, name: str, options: Iterable[str]) -> str:
    options = list(options)
    if value not in options:
        close = difflib.get_close_matches(str(value), options, 1)
        hint = f" Did you mean '{close[0]}'?" if close else ""
        raise InputError(f"{name} is {value!r}. It must be one of {', '.join(options)}.{hint}")
    return str(value)
