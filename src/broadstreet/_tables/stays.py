"""Ward stays: people who are in one place at one time are in contact."""

import numpy as np
import pandas as pd

from broadstreet._errors import count
from broadstreet._tables import ids
from broadstreet._tables.groups import pairs_up_to
from broadstreet._tables.header import ID, TIME, UNTIL, Roles, fill_roles
from broadstreet._tables.table import Sheet, Table
from broadstreet._tables.times import read_period, show_time

_ALIASES = {
    "id": ID,
    "place": "place ward room location unit bay",
    "time": "from start startdate admission admitted admissiondate datein in " + TIME,
    "until": UNTIL + " to discharge discharged dischargedate dateout out",
}
ROLES = set(_ALIASES)


def recognise(names: list[str], given: Roles) -> Roles | None:
    roles = fill_roles(names, given, _ALIASES)
    if not roles.keys() >= ROLES or {"contact", "contactid"} & set(names):
        return None
    # Beside a column of times, "from" and "to" are people.
    are_people = names[roles["time"]] == "from" and {*TIME.split()} & set(names)
    return None if are_people else roles


def to_contacts(sheet: Sheet, found: dict[str, pd.Series], day_first: bool | None) -> Table:
    """A contact for each overlap, both ends included. Its row is that of the later stay."""
    person, place = (ids.required(sheet, [found[role]])[0] for role in ("id", "place"))
    people, (number,) = ids.number([person])
    stays = pd.DataFrame({"place": ids.number([place])[1][0], "person": number})
    stays = stays.assign(row=sheet.cells.index, **read_period(sheet, found, day_first))
    if (still_there := stays["until"].isna()).any():
        latest = pd.concat([stays["time"], stays["until"]]).max()
        sheet.origin.problem(
            f"a stay with no end was taken to last until {show_time(latest)}, the latest time.",
            stays["row"][still_there],
        )
        stays["until"] = stays["until"].fillna(latest)
    stays = _merged(stays).sort_values(["place", "time"], kind="stable", ignore_index=True)
    ends = np.empty(len(stays), np.int64)
    for _, here in stays.groupby("place"):
        ends[here.index] = here.index[0] + here["time"].searchsorted(here["until"], side="right")
    one, other = (stays.iloc[side].reset_index() for side in pairs_up_to(ends, sheet.origin))
    until = one["until"].where(one["until"] < other["until"], other["until"])
    columns = {"i": people[one["person"]], "j": people[other["person"]]}
    for name, times in [("time", other["time"]), ("until", until)]:
        columns[name] = pd.DatetimeIndex(times) if times.dtype.kind == "M" else times.to_numpy()
    sheet.origin.note(f"{count(len(person), 'stay')} overlap in {count(len(one), 'contact')}.")
    rows = other["row"].to_numpy()
    return Table(columns, rows, sheet.origin, people.tolist(), "stays", len(person))


def _merged(stays: pd.DataFrame) -> pd.DataFrame:
    """Join one person's overlapping stays in one place, so that no time counts twice."""
    stays = stays.sort_values(["place", "person", "time"])
    keys = [stays["place"], stays["person"]]
    reached = stays["until"].groupby(keys).cummax().groupby(keys).shift()
    spell = (~(stays["time"] <= reached)).cumsum()
    return stays.groupby(spell).agg({**dict.fromkeys(stays, "first"), "until": "max"})
