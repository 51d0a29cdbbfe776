"""Find a table's header, and which of its columns plays which role."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from broadstreet._errors import InputError, count, some
from broadstreet._tables.cells import is_numeric, strip, try_numbers
from broadstreet._tables.table import Sheet

Roles = dict[str, int]  # each role's column, by position
Recogniser = Callable[[list[str], Roles], Roles | None]

ID = "id caseid personid patientid person patient individual subject subjectid participant "
ID += "participantid uid pid node nodeid case name"
TIME = "time t date datetime timestamp day step"
UNTIL = "until end enddate endtime dateend stop timeend"

_SEARCHED_ROWS = 30
_SKIP = ("", "_", "-", "skip")


class Unrecognised(InputError):
    """A table's columns are not those of the kind that was expected."""


def plain(name: Any) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def fill_roles(names: list[str], given: Roles, aliases: Mapping[str, str]) -> Roles:
    """Add each role for which a free column has one of its names, the earlier names first."""
    roles, present = dict(given), set(names)
    for role, spellings in aliases.items():
        for spelling in filter(present.__contains__, spellings.split()):
            free = [at for at, name in enumerate(names) if name == spelling]
            free = [at for at in free if at not in roles.values()]
            if free and role not in roles:
                roles[role] = free[0]
    return roles


class Header:
    """Gives a sheet its column names, from its own header or from the option `columns`."""

    def __init__(self, sheet: Sheet, columns: Any, known: list[str], flag: str) -> None:
        self.sheet, self.flag = sheet, flag
        self.by_name: dict[str, Any] = {}
        self.by_position: list[str] = []
        if isinstance(columns, str):
            columns = [part.strip() for part in columns.split(",")]
            if all("=" in part for part in columns):
                columns = {
                    k.strip(): v.strip() for k, v in (part.split("=", 1) for part in columns)
                }
        if isinstance(columns, Mapping):
            self.by_name = {str(role).lower(): name for role, name in columns.items()}
        elif columns is not None:
            self.by_position = [str(role).lower() for role in columns]
        roles = [role for role in [*self.by_name, *self.by_position] if role not in _SKIP]
        if unknown := [role for role in roles if role not in known or roles.count(role) > 1]:
            raise sheet.origin.error(
                f"{flag} names '{unknown[0]}', which is unknown or repeated. The roles are "
                f"{', '.join(known)}; _ skips a column."
            )
        if not sheet.has_header:
            sheet.cells = _without_blanks(sheet.cells)
        if sheet.cells.shape[1] == 0:
            raise sheet.origin.error("the table is empty.")

    def find(self, recognise: Recogniser) -> Roles | None:
        """The roles, or None if no header is recognised. The sheet is left with its data rows."""
        sheet = self.sheet
        if sheet.has_header:
            return (
                self._positional()
                if self.by_position
                else self._match(sheet.cells.columns.tolist(), recognise)
            )
        top = sheet.cells.head(_SEARCHED_ROWS).to_numpy(object)
        widths = (top != "").sum(axis=1)
        for at, row in enumerate(top):
            roles = self._match(row, recognise)
            if roles and (widths[:at] < widths[at]).all() | (not self._recurs(row, at)):
                self._promote(at)
                return self._positional() if self.by_position else roles
        self._skip_titles(int(np.argmax(widths >= min(np.median(widths), widths[-1]))))
        if self.first_row_is_header():
            self._promote(0)
        return self._positional() if self.by_position else None

    def columns(self, roles: Roles) -> dict[str, pd.Series]:
        cells = self.sheet.cells
        names = [plain(name) for name in cells.columns.tolist()]
        for at in roles.values():
            if at >= 0 and names[at] and names.count(names[at]) > 1 and not self.by_position:
                raise self.sheet.origin.error(f"two columns are called '{cells.columns[at]}'.")
        renamed = [
            f"'{cells.columns[at]}' as {role}"
            for role, at in roles.items()
            if at >= 0 and names[at] != role and self.sheet.has_header
        ]
        if renamed:
            self.sheet.origin.note(f"read {some(renamed, 10)}.")
        every = [column for _, column in cells.items()]
        return {role: every[at] for role, at in roles.items() if at >= 0}

    def missing(self, needs: str, example: str) -> Exception:
        """The error for a table whose columns were not recognised."""
        cells = self.sheet.cells
        found = cells.columns if self.sheet.has_header or cells.empty else cells.iloc[0]
        names = [plain(name) for name in found]
        absent = [name for name in self.by_name.values() if name and plain(name) not in names]
        cause = f"there is no column '{absent[0]}'" if absent else f"a column is missing: {needs}"
        shown = some((repr(str(name)) for name in found), 30)
        return Unrecognised(
            f"{self.sheet.origin.name}: {cause}. It begins with {shown}. "
            f"Name the columns, as in {self.flag} {example}."
        )

    def first_row_is_header(self) -> bool:
        """Whether some column holds numbers or dates below a first cell that is neither."""
        for _, column in self.sheet.cells.head(200).items():
            is_text = try_numbers(column, True)[1] & ~column.astype(str).str.match(r"\d").to_numpy()
            if len(column) > 1 and is_text[0] and not is_text[1:].any() and any(column[1:] != ""):
                return True
        return False

    def _match(self, header: Any, recognise: Recogniser) -> Roles | None:
        names = [plain(name) for name in header]
        given = {role: -1 for role, name in self.by_name.items() if name is None or name in _SKIP}
        for role, name in self.by_name.items():
            if role not in given:
                if plain(name) not in names:
                    return None
                given[role] = names.index(plain(name))
        return recognise(names, given)

    def _recurs(self, row: Any, at: int) -> bool:
        """Whether a row's cells are values elsewhere, as the ids "i" and "j" might be."""
        others = self.sheet.cells.head(10_000).drop(index=self.sheet.cells.index[at])
        return bool(others.isin([cell for cell in row if cell != ""]).any(axis=None))

    def _positional(self) -> Roles:
        if len(self.by_position) > (width := self.sheet.cells.shape[1]):
            raise self.sheet.origin.error(
                f"{self.flag} names {len(self.by_position)} columns, and it has {width}."
            )
        return {role: at for at, role in enumerate(self.by_position) if role not in _SKIP}

    def _skip_titles(self, rows: int) -> None:
        if rows:
            cells = self.sheet.cells
            self.sheet.origin.note("skipped as a title.", cells.index[:rows])
            self.sheet.cells = _without_blanks(cells.iloc[rows:])

    def _promote(self, at: int) -> None:
        self._skip_titles(at)
        sheet = self.sheet
        header, body = sheet.cells.iloc[0], sheet.cells.iloc[1:]
        named = np.flatnonzero(header.to_numpy(object) != "")
        beyond = (body.iloc[:, named[-1] + 1 :] != "").any(axis=1)
        if beyond.any() and sheet.origin.separator:
            cause = "this row has more cells than the header. Is a separator inside a cell?"
            raise sheet.origin.error(cause, body.index[beyond])
        again = body.iloc[:, named[-1]] == header.iloc[named[-1]]
        if again.any() and (again := (body == header).all(axis=1)).any():
            sheet.origin.note(f"skipped {count(again.sum(), 'repeat')} of the header.")
            body = body[~again]
        sheet.cells, sheet.has_header = body.set_axis([strip(str(x)) for x in header], axis=1), True


def _without_blanks(cells: pd.DataFrame) -> pd.DataFrame:
    """Drop empty rows, and the empty columns at either side. Columns are numbered from 1."""
    cells = cells.apply(_blank_to_empty) if len(cells) else cells
    filled = (cells != "").to_numpy(bool)
    used = np.flatnonzero(filled.any(axis=0))
    cells = (
        cells.iloc[filled.any(axis=1), used[0] : used[-1] + 1] if len(used) else cells.iloc[:0, :0]
    )
    return cells.set_axis(range(1, cells.shape[1] + 1), axis=1)


def _blank_to_empty(column: pd.Series) -> pd.Series:
    if is_numeric(column) and not column.hasnans:
        return column
    blank = column.isna() | (column.astype(str).str.strip() == "")
    return (column.astype(object) if column.dtype.kind != "O" else column).mask(blank, "")
