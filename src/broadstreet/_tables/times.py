"""Columns of times: plain numbers, or dates in the usual spellings."""

import datetime as dt
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from broadstreet._errors import InputError
from broadstreet._tables.cells import distinct, is_numeric, try_numbers
from broadstreet._tables.table import Provenance, Sheet
from broadstreet._types import Array

Times = Any  # an array of numbers, or a DatetimeIndex

_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d{1,2})[-/.月] ?(\d{1,2})[日.]?([T ].*)?")
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.] ?(\d{1,2})(?:[-/.] ?(\d{4})|[/.](\d\d)),?([T ].*)?")
_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?"
_ISO_ZONED = _ISO + r" ?(?:Z|[+-]\d\d:?\d\d)"
_EXCEL_DAYS, _EXCEL_EPOCH = (20_000, 80_000), "1899-12-30"  # 1954 to 2119
UNIX_SECONDS = (1e8, 1e10)  # 1973 to 2286


def are_dates(times: Times) -> bool:
    return isinstance(times, pd.DatetimeIndex)


def read_times(sheet: Sheet, columns: list[pd.Series], day_first: bool | None) -> list[Times]:
    """Columns of one table: all numbers or all dates, with NaN or NaT where a cell is empty."""
    attempts = [_as_numbers(sheet, column) for column in columns]
    if all(attempt is not None for attempt in attempts):
        return attempts
    texts = [distinct(column) if column.dtype.kind != "M" else None for column in columns]
    if day_first is None:
        day_first = _order_of_day_and_month(sheet, columns, texts)
    dates = [
        _as_dates(sheet, column, *found, day_first) if found else pd.DatetimeIndex(column)
        for column, found in zip(columns, texts, strict=True)
    ]
    zone = next((column.tz for column in dates if column.tz is not None), None)
    return [in_zone(column, zone) for column in dates]


def read_period(
    sheet: Sheet, found: dict[str, pd.Series], day_first: bool | None
) -> dict[str, Any]:
    """The column `time`, in which no cell may be empty, and `until` if there is one."""
    roles = [role for role in ("time", "until") if role in found]
    times = dict(zip(roles, read_times(sheet, [found[r] for r in roles], day_first), strict=True))
    if (empty := pd.isna(times["time"])).any():
        cause = f"the column '{found['time'].name}' is empty. Give a time or delete the row."
        raise sheet.origin.error(cause, sheet.cells.index[empty])
    if "until" in times:
        sheet.refuse(times["until"] < times["time"], found["until"], "is before the row's time.")
    return times


def in_zone(dates: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """Dates without a zone are taken to be in this one."""
    if zone is not None and dates.tz is None:
        summer = np.ones(len(dates), bool)
        dates = dates.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")
    return (dates if zone is None else dates.tz_convert(zone)).as_unit("us")


def _as_numbers(sheet: Sheet, column: pd.Series) -> Array | None:
    """None if the column holds dates."""
    if column.dtype.kind == "M":
        return None
    if column.dtype.kind == "m":
        return (column / pd.Timedelta(days=1)).to_numpy(float)
    values, bad = try_numbers(column, sheet.origin.decimal_comma)
    known = values[np.isfinite(values)]
    if is_numeric(column) or (len(known) > bad.sum() and _numbers_as_dates(known) is None):
        sheet.refuse(bad, column, "is not a time like the others, which are numbers.")
    if bad.any():
        return None
    if len(known) and _compact_dates(known) is not None:
        return None
    if len(known) and "date" in str(column.name).lower() and _within(known, _EXCEL_DAYS):
        sheet.origin.note(f"the numbers in the column '{column.name}' were read as Excel's dates.")
        return None
    return values


def _within(values: Array, limits: tuple[float, float]) -> bool:
    return bool(limits[0] <= np.nanmin(values) and np.nanmax(values) < limits[1])


def _compact_dates(values: Array) -> pd.DatetimeIndex | None:
    """Dates written as 20240301."""
    if not _within(values, (19_000_101, 21_000_101)) or np.nansum(values % 1):
        return None
    dates = pd.to_datetime(
        pd.Index(values).astype("Int64").astype(str), format="%Y%m%d", errors="coerce"
    )
    return dates if dates.isna().sum() == np.isnan(values).sum() else None


def _numbers_as_dates(values: Array) -> pd.DatetimeIndex | None:
    if np.isnan(values).all():
        return pd.DatetimeIndex([pd.NaT] * len(values))
    if _within(values, _EXCEL_DAYS):
        return pd.to_datetime(values, unit="D", origin=_EXCEL_EPOCH).round("s")
    for unit, scale in [("s", 1), ("ms", 1000)]:
        if _within(values / scale, UNIX_SECONDS):
            return pd.to_datetime(values, unit=unit, utc=True)
    return _compact_dates(values)


def numbers_as_dates(values: Array, origin: Provenance) -> pd.DatetimeIndex:
    """For a table of numbers beside a table of dates."""
    dates = _numbers_as_dates(values)
    if dates is None:
        raise origin.error(
            f"its times are plain numbers, such as {np.nanmax(values):g}, and other times are "
            "dates. Use the same kind everywhere."
        )
    origin.note(f"its times were read as {'Unix time' if dates.tz else 'dates'}, like the others.")
    return dates


def _order_of_day_and_month(sheet: Sheet, columns: list[pd.Series], texts: list[Any]) -> bool:
    """Whether the day comes first, if the dates themselves settle it."""
    examples: dict[bool | None, tuple[str, Any]] = {}
    for column, found in zip(columns, texts, strict=True):
        for at, text in enumerate(found[1] if found else ()):
            if (parts := _YEAR_LAST.fullmatch(text)) and int(parts[1]) != int(parts[2]):
                order = True if int(parts[1]) > 12 else False if int(parts[2]) > 12 else None
                if order not in examples:
                    examples[order] = text, column.index[np.argmax(found[0] == at)]
    if True in examples and False in examples:
        (one, row), (other, other_row) = examples[True], examples[False]
        cause = f"'{one}' has the day first and '{other}' the month. Write all dates one way."
        raise sheet.origin.error(cause, [row, other_row])
    if list(examples) == [None]:
        text, row = examples[None]
        cause = (
            f"'{text}' could have the day or the month first. Pass --day-first or --month-first."
        )
        raise sheet.origin.error(cause, [row])
    day_first = False not in examples
    if examples:
        first = "day" if day_first else "month"
        sheet.origin.note(f"dates have the {first} first, as in '{examples[day_first][0]}'.")
    return day_first


def _as_dates(
    sheet: Sheet, column: pd.Series, codes: Array, texts: pd.Series, day_first: bool
) -> pd.DatetimeIndex:
    filled = texts[texts != ""]
    if filled.str.fullmatch(_ISO).all():
        dates = pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601", errors="coerce"))
    elif filled.str.fullmatch(_ISO_ZONED).all():
        dates = pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True))
        dates = dates.tz_convert(getattr(parse_date(filled.iloc[0], day_first), "tz", "UTC"))
    else:
        parsed = [parse_date(text, day_first) for text in texts]
        zone = next((date.tz for date in parsed if date is not None and date.tz), None)
        dates = pd.DatetimeIndex([date and _localise(date, zone) for date in parsed])
        if filled.str.fullmatch(_YEAR_LAST).any() and filled.str.fullmatch(_ISO).any():
            sheet.origin.problem(
                f"the column '{column.name}' mixes two ways of writing dates. A spreadsheet does "
                "that when it swaps day and month in some of them, so check them."
            )
    bad = dates.isna() & (texts != "").to_numpy()
    sheet.refuse(bad[codes], column, "is not a date or a number. Write dates like 2024-03-31.")
    return dates[codes]


def _localise(date: pd.Timestamp, zone: Any) -> pd.Timestamp:
    return date.tz_convert(zone) if date.tz else date.tz_localize(zone)


def parse_date(text: str, day_first: bool) -> pd.Timestamp | None:
    """One date, or None. The day, the month and the year must all be there."""
    from dateutil import parser

    if re.fullmatch(r"\d+(\.\d+)?", text):
        dates = _numbers_as_dates(np.array([float(text)]))
        return None if dates is None else dates[0]
    if parts := _YEAR_FIRST.fullmatch(text):
        text = f"{parts[1]}-{parts[2]:0>2}-{parts[3]:0>2}{parts[4] or ''}"
    elif parts := _YEAR_LAST.fullmatch(text):
        day, month = (parts[1], parts[2]) if day_first else (parts[2], parts[1])
        year = parts[3] or dt.datetime.strptime(parts[4], "%y").year
        text = f"{year}-{month:0>2}-{day:0>2}{parts[5] or ''}"
    elif not re.search(r"[A-Za-z]{3}|^\d{8}T", text):
        return None
    if re.match(r"\d{4}-(1[3-9]|[2-9]\d)", text):  # The parser would swap it with the day.
        return None
    try:
        with warnings.catch_warnings(action="error"):  # such as a zone that it would ignore
            one, other = (parser.parse(text, default=dt.datetime(y, y, y)) for y in (1, 3))
        return pd.Timestamp(one) if one == other else None
    except (ValueError, OverflowError, Warning):
        return None


def read_time(value: Any, name: str) -> float | pd.Timestamp:
    """One time, given as an option."""
    if isinstance(value, dt.date | np.datetime64) and not pd.isna(value):
        return pd.Timestamp(value)
    try:
        if np.isfinite(number := float(value)):
            return int(number) if number.is_integer() else number
    except (TypeError, ValueError):
        readings = {parse_date(str(value).strip(), order) for order in (True, False)} - {None}
        if len(readings) == 1:
            return readings.pop()
    raise InputError(f"{name} is {value!r}. It must be a number, or a date like 2024-03-31.")


def show_time(time: Any) -> str:
    if pd.isna(time):
        return ""
    if not isinstance(time, pd.Timestamp):
        return f"{time:.12g}"
    return time.strftime("%Y-%m-%d" if time == time.normalize() else "%Y-%m-%d %H:%M")
