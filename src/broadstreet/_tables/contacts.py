"""Tables of who met whom."""

from typing import Any

import numpy as np
import pandas as pd

from broadstreet._errors import count, some
from broadstreet._tables import cells, ids, stays
from broadstreet._tables.files import Reading, load
from broadstreet._tables.header import TIME, UNTIL, Header, Roles, fill_roles, plain
from broadstreet._tables.headerless import guess_roles
from broadstreet._tables.table import Sheet, Table
from broadstreet._tables.times import read_period

_PAIRS = [
    ("i", "j"),
    ("sourceuuid", "targetuuid"),  # Go.Data's visual ids have gaps
    *((f"from{x}", f"to{x}") for x in ("", "id", "node", "nodeid")),
    *((f"source{x}", f"target{x}") for x in ("", "id")),
    *(
        (f"{x}{one}", f"{x}{two}")
        for x in ("id", "person", "node", "patient", "case", "user", "p")
        for one, two in ("12", "ab", "ij")
    ),
    ("src", "dst"),
    ("infector", "infectee"),
    ("ego", "alter"),
    ("caseid", "contactid"),
    ("case", "contact"),
    ("id", "contactid"),
    ("id", "contact"),
    ("person", "contact"),
    ("u", "v"),
]
_ALIASES = {
    "time": TIME + " start startdate starttime contactdate contacttime dateofcontact datecontact "
    "dateoflastcontact exposuredate dateofexposure when",
    "until": UNTIL,
    "weight": "weight exposures",
    "probability": "probability prob lambda",
    "setting": "setting",
    "directed": "directed",
}
_ROLES = ["i", "j", *_ALIASES, "id", "place"]


def read_contacts(
    source: Any,
    *,
    columns: Any = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    day_first: bool | None = None,
) -> pd.DataFrame:
    """Read contacts, or ward stays, into a clean table.

    Args:
        source: A path, a pandas or Polars DataFrame, a networkx graph or a SciPy sparse matrix.
        columns: Roles in order, such as "time,i,j", or by name, such as {"i": "patient"}.
        sheet: A workbook's sheet, by name or by number from 1.
        encoding: A text file's encoding, where the guess is wrong.
        day_first: Whether 01/02/2024 is in February, where no date in the table settles it.

    Returns:
        `i`, `j` and any of `time`, `until`, `weight`, `probability`, `setting` and `directed`.
        The index is the row in the file.
    """
    return contact_table(source, Reading(columns, sheet, encoding, day_first)).to_frame()


def contact_table(source: Any, reading: Reading) -> Table:
    if isinstance(source, Table):
        return source
    sheet = load(source, "contacts", reading)
    header = Header(sheet, reading.columns, _ROLES, "--columns")
    roles = header.find(_recognise)
    if roles is None and not (sheet.has_header or header.by_name or sheet.cells.shape[1] < 2):
        roles = guess_roles(sheet)
    if roles is not None and roles.keys() >= stays.ROLES:
        return stays.to_contacts(sheet, header.columns(roles), reading.day_first)
    if roles is None or min(roles.get("i", -1), roles.get("j", -1)) < 0:
        raise header.missing("contacts need two people, i and j", "i=NAME,j=NAME,time=NAME")
    _note_unused(sheet, roles)
    table = _clean(sheet, header.columns(roles), reading.day_first)
    if [plain(name) for name in sheet.cells.columns] == ["i", "j", "t", "lambda"]:
        table.columns["directed"] = np.ones(len(table), bool)
        sheet.origin.note("these are sib's columns, so each row transmits from i to j only.")
    return table


def _recognise(names: list[str], given: Roles) -> Roles | None:
    if "i" not in given and "i" not in names and (found := stays.recognise(names, given)):
        return found
    for one, other in _PAIRS:
        roles = fill_roles(names, given, {"i": one, "j": other})
        if "i" in roles and "j" in roles:
            return fill_roles(names, roles, _ALIASES)
    return None


def _note_unused(sheet: Sheet, roles: Roles) -> None:
    unused = [at for at in range(sheet.cells.shape[1]) if at not in roles.values()]
    if not (unused and sheet.has_header):
        return
    names = sheet.cells.columns
    sheet.origin.note(f"did not use {some(f'{str(names[at])!r}' for at in unused)}.")
    for at in unused if "time" not in roles else ():
        values = sheet.cells.iloc[:20, at].astype(str)
        dated = values.str.match(r"\d{1,4}[-/.]\d{1,2}[-/.]\d").any()
        if dated or any(word in plain(names[at]) for word in ("date", "time", "day")):
            sheet.origin.problem(
                f"no column was taken for the time, so every contact holds throughout. If "
                f"'{names[at]}' is the time, pass --columns 'time={names[at]}'."
            )
            return


def _clean(sheet: Sheet, found: dict[str, pd.Series], day_first: bool | None) -> Table:
    columns = dict(zip("ij", ids.required(sheet, [found["i"], found["j"]]), strict=True))
    if "until" in found and "time" not in found:
        raise sheet.origin.error("a column 'until' needs a column 'time'.")
    if "time" in found:
        columns |= read_period(sheet, found, day_first)
    if "weight" in found:
        weight = cells.numbers(sheet, found["weight"], np.inf, "a weight, which is 0 or more")
        if (empty := np.isnan(weight)).any():
            sheet.origin.note("an empty weight counts as 1.", sheet.cells.index[empty])
        columns["weight"] = np.where(empty, 1.0, weight)
    if "probability" in found:
        meaning = "a probability, which is from 0 to 1"
        columns["probability"] = cells.numbers(sheet, found["probability"], 1.0, meaning)
    if "setting" in found:
        codes, texts = cells.distinct(found["setting"])
        columns["setting"] = texts.mask(texts == "", "contact").to_numpy(object)[codes]
    if "directed" in found:
        columns["directed"] = cells.flags(sheet, found["directed"])
    table = Table(
        columns, sheet.cells.index, sheet.origin, sheet.people, sheet.kind, len(sheet.cells)
    )
    return _without_self_contacts(table)


def _without_self_contacts(table: Table) -> Table:
    i, j = table.columns["i"], table.columns["j"]
    if i.dtype == object and table.origin.path is None:  # 7 and "7" may both be there
        i, j = ids.number([i, j])[1]
    if not (same := i == j).any():
        return table
    table.origin.note(f"dropped {count(same.sum(), 'self-contact')}.", table.rows[same])
    table.people = [*table.people, *pd.unique(table.columns["i"][same]).tolist()]
    return table.take(~same)
