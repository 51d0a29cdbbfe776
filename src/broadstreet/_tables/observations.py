"""Tables of what was seen: a row for each observation, or a line list."""

from typing import Any

import pandas as pd

from broadstreet._states import STATES
from broadstreet._tables import cells, ids, linelist
from broadstreet._tables.files import Reading, load
from broadstreet._tables.header import ID, TIME, UNTIL, Header, Roles, fill_roles, plain
from broadstreet._tables.table import Sheet, Table
from broadstreet._tables.times import read_period
from broadstreet._types import Array

_ALIASES = {
    "id": ID + " i",
    "state": "state status observation event result testresult",
    "time": TIME + " testdate observationdate observed when",
    "until": UNTIL,
}
_ROLES = [*_ALIASES, *linelist.ALIASES]
_SPELLINGS = {state.lower(): state for state in STATES} | linelist.RESULTS
_SPELLINGS |= {"susceptible": "S", "exposed": "E", "infected": "I", "infectious": "I"}
_SPELLINGS |= {"recovered": "R", "removed": "R"}
_SIB_STATES = {"0": "S", "1": "I", "2": "R"}


def read_observations(
    source: Any,
    *,
    columns: Any = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    day_first: bool | None = None,
) -> pd.DataFrame:
    """Read observations, or a line list, into a clean table.

    Args:
        source: A path, or a pandas or Polars DataFrame.
        columns: Roles in order, such as "id,state,time", or by name, such as {"onset": "fever"}.
        sheet: A workbook's sheet, by name or by number from 1.
        encoding: A text file's encoding, where the guess is wrong.
        day_first: Whether 01/02/2024 is in February, where no date in the table settles it.

    Returns:
        `id`, `state`, `time` and perhaps `until`. The index is the row in the file.
    """
    return observation_table(source, Reading(columns, sheet, encoding, day_first)).to_frame()


def observation_table(source: Any, reading: Reading) -> Table:
    if isinstance(source, Table):
        return source
    sheet = load(source, "observations", reading)
    header = Header(sheet, reading.columns, _ROLES, "--observation-columns")
    roles = header.find(_recognise) or {}
    found = header.columns(roles)
    if found.keys() >= {"id", "state", "time"}:
        columns = {"id": ids.required(sheet, [found["id"]])[0], "state": _states(sheet, found)}
        columns |= read_period(sheet, found, reading.day_first)
        rows = sheet.cells.index
        return Table(columns, rows, sheet.origin, sheet.people, "observations", len(rows))
    if "id" in found and found.keys() & linelist.DATES.keys():
        return linelist.to_observations(sheet, found, reading.day_first)
    raise header.missing(
        "observations need id, state and time, and a line list needs id and a date such as onset",
        "id=NAME,state=NAME,time=NAME or id=NAME,onset=NAME",
    )


def _recognise(names: list[str], given: Roles) -> Roles | None:
    roles = fill_roles(names, given, _ALIASES)
    listed = linelist.recognise(names, given)
    if not roles.keys() >= {"id", "state", "time"} or given.keys() & linelist.DATES.keys():
        return listed
    # A line list may well have a "status" and a "date" beside its onsets.
    is_plain = "state" in given or {"state", "time"} <= set(names)
    return listed if listed and "onset" in listed and not is_plain else roles


def _states(sheet: Sheet, found: dict[str, pd.Series]) -> Array:
    is_sib = [plain(name) for name in sheet.cells.columns] == ["i", "state", "t"]
    spellings = _SPELLINGS | _SIB_STATES if is_sib else _SPELLINGS
    states = cells.words(found["state"], spellings)
    sheet.refuse(pd.isna(states), found["state"], f"is not a state. Use {', '.join(STATES)}.")
    return states
