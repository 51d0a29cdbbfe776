"""Everyone's id, and values given by id."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from broadstreet._errors import InputError, count, some
from broadstreet._limits import MAX_PEOPLE
from broadstreet._tables import ids
from broadstreet._types import Array, Floats, Ints


class People:
    """Person number n has the id `ids[n]`."""

    def __init__(self, labels: Array) -> None:
        if len(labels) > MAX_PEOPLE:
            raise InputError(f"There are {len(labels):,} people; the limit is {MAX_PEOPLE:,}.")
        self.ids = labels

    def __len__(self) -> int:
        return len(self.ids)

    @functools.cached_property
    def _numbers(self) -> dict[Any, int]:
        return {ids.key(label): number for number, label in enumerate(self.ids.tolist())}

    def find(self, labels: Iterable[Any], name: str) -> Ints:
        labels = list(labels)
        numbers = np.array([self._numbers.get(ids.key(label), -1) for label in labels], int)
        if unknown := [label for label, number in zip(labels, numbers, strict=True) if number < 0]:
            raise InputError(f"{name} names {some(unknown)}, who are in none of the tables.")
        return numbers

    def spread(self, value: Any, name: str, default: float | None) -> Floats:
        """One value for all, or a mapping by id. Without a `default`, it must name everyone."""
        if not isinstance(value, dict):
            return np.full(len(self), value, float)
        if default is None:  # It may describe a larger population.
            value = {label: x for label, x in value.items() if ids.key(label) in self._numbers}
        values = np.full(len(self), np.nan if default is None else default)
        values[self.find(value, name)] = list(value.values())
        if len(lacking := self.ids[np.isnan(values)]):
            people = count(len(lacking), "person", "people")
            raise InputError(f"{name} is given by id, and lacks {people}: {some(lacking)}.")
        return values
