"""Work out the columns of a contact file that has no header, or refuse."""

import numpy as np
import pandas as pd

from broadstreet._tables.cells import try_numbers
from broadstreet._tables.header import Roles, Unrecognised
from broadstreet._tables.table import Sheet
from broadstreet._tables.times import UNIX_SECONDS

_KONECT = ("% sym", "% asym", "% bip")
_LEAST_ROWS = 100  # below this, small whole numbers could be anything


def guess_roles(sheet: Sheet) -> Roles:
    cells = sheet.cells
    if sheet.comments and sheet.comments[0].startswith(_KONECT):
        order = _konect(sheet)
    elif cells.shape[1] == 2 and _first_row_is_data(sheet):
        order = ["i", "j"]
    else:
        order = _timed(cells)
    if not order:
        first = " ".join(map(str, cells.iloc[0]))
        options = "i,j" if cells.shape[1] == 2 else "i,j,time or time,i,j or i,j,weight"
        raise Unrecognised(
            f"{sheet.origin.place(cells.index[:1])}: no header was recognised, and the columns of "
            f"'{first}' are ambiguous. If that row is data, name its columns in order: --columns "
            f"{options}. If it is the header, name them like --columns i=NAME,j=NAME,time=NAME."
        )
    sheet.origin.note(f"it has no header, and was read as --columns {','.join(order)}.")
    return {role: at for at, role in enumerate(order) if role != "_"}


def _konect(sheet: Sheet) -> list[str]:
    if sheet.comments[0].startswith("% bip"):
        raise sheet.origin.error(
            "a bipartite KONECT file numbers each side from 1, so its two columns are different "
            "people. Give one side a prefix, and pass --columns."
        )
    if sheet.comments[0].startswith("% asym"):
        sheet.origin.problem("KONECT marks it as directed. Pass --directed to read it so.")
    return ["i", "j", "weight", "time"][: sheet.cells.shape[1]]


def _first_row_is_data(sheet: Sheet) -> bool:
    first, rest = sheet.cells.iloc[0], sheet.cells.iloc[1:]
    return not try_numbers(first, False)[1].any() or bool(rest.isin(list(first)).any(axis=None))


def _timed(cells: pd.DataFrame) -> list[str]:
    """Of the first three columns, the first or the third is the time. The rest must be labels."""
    if cells.shape[1] < 3:
        return []
    numeric = [not try_numbers(column, False)[1].any() for _, column in cells.items()]
    if any(numeric[3:]):
        return []
    first, middle, third = (cells.iloc[:, at].astype(str) for at in range(3))
    layouts = [(["time", "i", "j"], first, third), (["i", "j", "time"], third, first)]
    for test in (_is_calendar, _is_clock):
        fits = [order for order, time, end in layouts if test(time, middle, end)]
        if len(fits) == 1:
            return fits[0]
    return []


def _is_calendar(time: pd.Series, middle: pd.Series, end: pd.Series) -> bool:
    """Dates, or Unix seconds beside ids that are not."""
    if time.str.match(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}").all():
        return True
    seconds = pd.to_numeric(time, errors="coerce").between(*UNIX_SECONDS)
    return bool(
        seconds.all() and not pd.to_numeric(end, errors="coerce").between(*UNIX_SECONDS).all()
    )


def _is_clock(time: pd.Series, middle: pd.Series, end: pd.Series) -> bool:
    """Numbers that never fall, as in a log, and that take too many values to be a weight."""
    values = pd.to_numeric(time, errors="coerce").to_numpy(float)
    if len(values) < _LEAST_ROWS or not (np.diff(values) >= 0).all() or time.nunique() < 3:
        return False
    # An edge list is often sorted by its first id, but then that column shares the ids of the next.
    ids = set(middle)
    shared, shared_by_end = (len(ids & set(c)) / len(ids | set(c)) for c in (time, end))
    return bool(time.name == 3 or shared_by_end > 2 * shared)
