"""A table on its way in, which remembers where each row came from and what was decided."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from broadstreet._errors import InferenceWarning, InputError, some
from broadstreet._types import Array, Bools

ATTRS_KEY = "broadstreet"


class Note(NamedTuple):
    """A decision or, if `is_problem`, a reason to look at the data again."""

    text: str
    rows: tuple[Any, ...] = ()
    is_problem: bool = False


@dataclass
class Provenance:
    """The name of a table, and all that was noticed while reading it."""

    name: str
    path: Path | None = None
    notes: list[Note] = field(default_factory=list)
    sha256: str | None = None  # of the file
    separator: str = ""  # of a text file

    @property
    def decimal_comma(self) -> bool:
        """Whether "1,234" is a fraction."""
        return self.separator == ";"

    def place(self, rows: Iterable[Any] = (), most: int = 5) -> str:
        rows = list(dict.fromkeys(rows))
        if not rows:
            return self.name
        return f"{self.name}, {'row' if len(rows) == 1 else 'rows'} {some(rows, most)}"

    def error(self, cause: str, rows: Iterable[Any] = ()) -> InputError:
        return InputError(f"{self.place(rows)}: {cause}")

    def note(self, text: str, rows: Iterable[Any] = ()) -> None:
        self._add(Note(text, tuple(rows)))

    def problem(self, text: str, rows: Iterable[Any] = ()) -> None:
        self._add(Note(text, tuple(rows), is_problem=True))

    def _add(self, note: Note) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def said(self, problems: bool, most: int = 5) -> list[str]:
        """The problems or the other notes, each with its place."""
        chosen = (note for note in self.notes if note.is_problem == problems)
        return [f"{self.place(note.rows, most)}: {note.text}" for note in chosen]


@dataclass
class Sheet:
    """Cells as they were found. The index holds the row numbers that the user sees."""

    cells: pd.DataFrame
    origin: Provenance
    has_header: bool = True
    comments: list[str] = field(default_factory=list)
    people: list[Any] = field(default_factory=list)  # named, though perhaps in no row
    kind: str = "contacts"  # or what they were made from

    def refuse(self, bad: Bools, column: pd.Series, cause: str) -> None:
        """Raise for the rows in `bad`, if any. `cause` follows the first one's value."""
        if bad.any():
            value = column.iloc[int(np.argmax(bad))]
            shown = repr(value) if isinstance(value, str) else value
            raise self.origin.error(
                f"{shown} in the column '{column.name}' {cause}", column.index[bad]
            )


@dataclass
class Table:
    """Clean columns under their standard names. Dates are a DatetimeIndex; the rest are arrays."""

    columns: dict[str, Any]
    rows: Any  # each entry's row in the file, as an array or an Index
    origin: Provenance
    people: list[Any] = field(default_factory=list)
    kind: str = "contacts"
    rows_read: int = 0

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, keep: Array) -> "Table":
        columns = {name: column[keep] for name, column in self.columns.items()}
        return Table(columns, self.rows[keep], self.origin, self.people, self.kind, self.rows_read)

    def to_frame(self) -> pd.DataFrame:
        """The table as users get it, with its problems raised as warnings."""
        for problem in self.origin.said(problems=True):
            warnings.warn(problem, InferenceWarning, stacklevel=3)
        frame = pd.DataFrame(self.columns, index=pd.Index(self.rows, name="row"))
        frame.attrs[ATTRS_KEY] = {
            "name": self.origin.name,
            "notes": self.origin.said(problems=False),
            "people": self.people,
            "kind": self.kind,
        }
        return frame
