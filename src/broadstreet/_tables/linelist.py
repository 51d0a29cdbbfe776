"""Line lists: a row for each person, with a column for each kind of date."""

import numpy as np
import pandas as pd

from broadstreet._errors import count
from broadstreet._tables import cells, ids
from broadstreet._tables.header import ID, Roles, fill_roles
from broadstreet._tables.table import Sheet, Table
from broadstreet._tables.times import are_dates, read_times, show_time
from broadstreet._types import Array, Bools


def _dated(*events: str) -> str:
    forms = ("{}", "{}date", "date{}", "dateof{}", "dt{}", "{}dt", "{}time", "{}day")
    return " ".join(form.format(event) for event in events for form in forms)


DATES = {
    "infection": _dated("infection"),
    "onset": _dated("onset", "symptomonset", "symptomsonset", "onsetofsymptoms", "illnessonset"),
    "recovery": _dated("recovery"),
    "positive": _dated("positive", "positivetest"),
    "negative": _dated("negative", "negativetest"),
    "test": _dated("test", "sample", "specimen", "swab"),
    "report": _dated("report", "reporting", "diagnosis", "diag", "notification", "hosp"),
}
ALIASES = DATES | {
    "result": "result testresult labresult pcr pcrresult",
    "case": "classification caseclassification casestatus iscase case ill",
}
_EVENTS = ("infection", "onset", "recovery")
RESULTS = dict.fromkeys(["positive", "pos", "+", "detected"], "positive")
RESULTS |= dict.fromkeys(["negative", "neg", "not detected"], "negative")
_NO_RESULT = {"", "pending", "inconclusive", "indeterminate", "invalid", "not done", "not tested"}
_CASE = cells.YES | {"", "case", "confirmed", "probable", "possible", "suspect", "suspected"}
_NO_CASE = cells.NO | {"not a case", "not_a_case_discarded", "non-case", "discarded", "contact"}
_FOOTER = r"(grand )?totals?\b|sum$|\W+$"
_FAR = 5  # A date is suspect this many interquartile ranges, and 60 days, beyond the quartiles.


def id_roles(names: list[str], given: Roles) -> Roles:
    """The column of ids. Go.Data's links use its UUIDs, because its visual ids have gaps."""
    is_godata = "uuid" in names and "dateofreporting" in names
    chosen = {role: at for role, at in given.items() if role == "id"}
    return fill_roles(names, chosen, {"id": "uuid" if is_godata else ID + " uuid"})


def recognise(names: list[str], given: Roles) -> Roles | None:
    roles = fill_roles(names, given | id_roles(names, given), ALIASES)
    return roles if "id" in roles and any(roles.get(role, -1) >= 0 for role in DATES) else None


def people_of(sheet: Sheet, column: pd.Series) -> tuple[Array, Bools]:
    """The ids, in which each row without one is a person of its own, and which rows those are."""
    ((labels, missing),) = ids.clean(sheet, [column])
    if missing.any():
        labels = labels.astype(object)
        labels[missing] = [f"{ids.NAMELESS}{row})" for row in column.index[missing]]
    return labels, missing


def to_observations(sheet: Sheet, found: dict[str, pd.Series], day_first: bool | None) -> Table:
    roles = [role for role in DATES if role in found]
    times = read_times(sheet, [found[role] for role in roles], day_first)
    dates = pd.DataFrame(dict(zip(roles, times, strict=True)))
    labels, nameless = people_of(sheet, found["id"])
    people, (person,) = ids.number([labels])
    rows, undated = sheet.cells.index, dates.isna().all(axis=1).to_numpy()
    if undated.all():
        raise sheet.origin.error("no row has a date.")
    is_footer = pd.Series(cells.words(found["id"])).str.match(_FOOTER).to_numpy(bool)
    is_case, void = _cases(sheet, found), (nameless | is_footer) & undated
    _note_rows(sheet, void, "no person's id and no date, so left out.")
    _note_rows(sheet, nameless & ~void, "no id, so each counts as a person of their own.")
    _check_dates(sheet, dates)

    def events(state: object, time: pd.Series, keep: Array) -> pd.DataFrame:
        return pd.DataFrame({"id": person, "state": state, "time": time, "row": rows})[keep]

    parts = [events(role, dates[role], is_case) for role in _EVENTS if role in dates]
    parts += [
        events(role, dates[role], ~void) for role in ("positive", "negative") if role in dates
    ]
    if "test" in dates:
        results = _results(sheet, found)
        parts.append(events(results, dates["test"], results != ""))
    seen = (
        pd.concat(parts).dropna(subset="time") if parts else events("", dates["report"], void)[:0]
    )
    rest = is_case & ~void & ~np.isin(person, seen["id"])
    reported = dates.get("report", dates.iloc[:, 0].mask(rest))
    unknown = rest & ~np.isin(person, person[reported.notna()])
    latest = dates.max().max()
    _note_rows(
        sheet, unknown, f"no date, so taken as a case at some time up to {show_time(latest)}."
    )
    known = events("case", reported.mask(unknown, latest), rest).dropna(subset="time")
    seen = pd.concat([seen, known.sort_values("time").drop_duplicates("id")])

    if (again := pd.Series(person).duplicated().to_numpy()).any():
        sheet.origin.note("the id was listed before, so the rows were joined.", rows[again])
    seen = _joined(sheet, seen.drop_duplicates(["id", "state", "time"]))
    columns = {"id": people[seen["id"].to_numpy(int)], "state": seen["state"].to_numpy(object)}
    for name in seen.columns.intersection(["time", "until"]):
        dated = are_dates(times[0])
        columns[name] = pd.DatetimeIndex(seen[name]) if dated else seen[name].to_numpy()
    listed = people[np.setdiff1d(person[~void], seen["id"])].tolist()
    if listed:
        sheet.origin.note(f"kept {count(len(listed), 'person', 'people')} with no observation.")
    return Table(columns, seen["row"].to_numpy(), sheet.origin, listed, "line list", len(rows))


def _note_rows(sheet: Sheet, which: Array, problem: str) -> None:
    if which.any():
        sheet.origin.problem(problem, sheet.cells.index[which])


def _cases(sheet: Sheet, found: dict[str, pd.Series]) -> Bools:
    """Which rows are cases: all, unless a column says otherwise."""
    if "case" not in found:
        return np.full(len(sheet.cells), "contact_status" not in sheet.cells.columns)  # Go.Data's
    said = pd.Series(cells.words(found["case"]))
    cause = "does not say whether this is a case. Write yes or no, or pass the columns case=_."
    sheet.refuse(~said.isin(_CASE | _NO_CASE).to_numpy(), found["case"], cause)
    return said.isin(_CASE).to_numpy()


def _results(sheet: Sheet, found: dict[str, pd.Series]) -> Array:
    if "result" not in found:
        sheet.origin.note("there is no column of results, so each test counts as positive.")
        return np.full(len(sheet.cells), "positive", object)
    known = RESULTS | dict.fromkeys(cells.YES, "positive") | dict.fromkeys(cells.NO, "negative")
    results = pd.Series(cells.words(found["result"])).map(known | dict.fromkeys(_NO_RESULT, ""))
    sheet.refuse(results.isna().to_numpy(), found["result"], "is not positive or negative.")
    return results.to_numpy(object)


def _check_dates(sheet: Sheet, dates: pd.DataFrame) -> None:
    for early, late in [("infection", "onset"), ("infection", "recovery"), ("onset", "recovery")]:
        if early in dates and late in dates:
            backwards = (dates[late] < dates[early]).to_numpy()
            _note_rows(sheet, backwards, f"the {late} is before the {early}.")
    for role, column in dates.items():
        if column.dtype.kind == "M" and column.notna().any():
            low, high = column.quantile([0.25, 0.75])
            margin = max(_FAR * (high - low), pd.Timedelta(days=60))
            far = ((column < low - margin) | (column > high + margin)).to_numpy()
            _note_rows(sheet, far, f"the {role} date is far from the others.")


def _joined(sheet: Sheet, seen: pd.DataFrame) -> pd.DataFrame:
    """Where a person's rows disagree on the date of an event, it lies between them."""
    seen = seen.sort_values("row", kind="stable", ignore_index=True)
    clash = seen["state"].isin(_EVENTS) & seen.duplicated(["id", "state"], keep=False)
    if not clash.any():
        return seen
    sheet.origin.problem(
        "one person has different dates for one event, so it was taken to lie between them.",
        seen["row"][clash],
    )
    times = seen.groupby(["id", "state"])["time"]
    seen["until"] = times.transform("max").where(clash)
    seen["time"] = times.transform("min").where(clash, seen["time"])
    return seen[~(clash & seen.duplicated(["id", "state"]))]
