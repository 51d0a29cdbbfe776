"""The errors and the warning that users can catch."""

from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """A file, table or option cannot be used. The message names the place and the cause."""

    __module__ = "broadstreet"


class ImpossibleObservations(InputError):
    """No outbreak under the model explains the observations.

    Attributes:
        people: The ids involved.
        rows: Their rows in the table of observations.
    """

    __module__ = "broadstreet"

    def __init__(self, message: str, people: Iterable[Any] = (), rows: Iterable[Any] = ()) -> None:
        super().__init__(message)
        self.people = list(people)
        self.rows = list(rows)


class ClusterError(RuntimeError):
    """A cluster could not finish its work."""


class InferenceWarning(UserWarning):
    """An answer was given, with a reason to doubt it. Also kept in `diagnostics.warnings`."""

    __module__ = "broadstreet"


def some(items: Iterable[Any], most: int = 5) -> str:
    """List a few items for a message: "a, b and c", or "a, b and 7 more"."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def count(number: int, noun: str, plural: str = "") -> str:
    """ "1 row", "2,000 rows"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
