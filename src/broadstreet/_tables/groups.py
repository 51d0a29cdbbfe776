"""Groups in place of contacts: all who share a household, a class or a compound meet."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from broadstreet._errors import count
from broadstreet._limits import MAX_GENERATED_ROWS
from broadstreet._ragged import spans
from broadstreet._tables import ids
from broadstreet._tables.files import Reading, load
from broadstreet._tables.header import Header, Roles, fill_roles, plain
from broadstreet._tables.linelist import id_roles, people_of
from broadstreet._tables.table import Provenance, Table
from broadstreet._types import Ints

BACKGROUND = "background"


def read_groups(
    source: Any,
    groups: str | Sequence[str],
    *,
    id: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Make contacts from columns such as a household or a class.

    Args:
        source: A table with a row for each person, such as a line list.
        groups: The columns. People with the same value in one are in contact in every step.
        id: The column of ids, where its name is unusual.
        sheet: A workbook's sheet, by name or by number from 1.
        encoding: A text file's encoding, where the guess is wrong.

    Returns:
        `i`, `j` and `setting`, which is the column's name and can have its own transmission.
    """
    reading = Reading(None if id is None else {"id": id}, sheet, encoding)
    return group_table(source, [groups] if isinstance(groups, str) else groups, reading).to_frame()


def group_table(source: Any, groups: Sequence[str], reading: Reading) -> Table:
    sheet = load(source, "groups", reading)

    def recognise(names: list[str], given: Roles) -> Roles | None:
        roles = fill_roles(names, id_roles(names, given), {f"{g} ": plain(g) for g in groups})
        return roles if len(roles) == len(set(groups)) + 1 else None

    header = Header(sheet, reading.columns, ["id"], "--observation-columns")
    if not groups or (roles := header.find(recognise)) is None:
        raise header.missing(f"groups need an id and {', '.join(groups) or 'a group'}", "id=NAME")
    people, (person,) = ids.number([people_of(sheet, sheet.cells.iloc[:, roles["id"]])[0]])
    parts = []
    for name in dict.fromkeys(groups):
        ((labels, missing),) = ids.clean(sheet, [sheet.cells.iloc[:, roles[f"{name} "]]])
        if missing.any():
            sheet.origin.note(f"no '{name}', so in no such group.", sheet.cells.index[missing])
        group = ids.number([labels[~missing]])[1][0]
        members = pd.DataFrame(
            {"group": group, "id": person[~missing]}, sheet.cells.index[~missing]
        )
        members = members.drop_duplicates().sort_values(["group", "id"])
        ends = members["group"].searchsorted(members["group"], side="right")
        one, other = pairs_up_to(np.asarray(ends), sheet.origin)
        who = members["id"].to_numpy()
        setting = np.full(len(one), name, object)
        parts.append((people[who[one]], people[who[other]], setting, members.index[other]))
        made = f"{count(members['group'].nunique(), 'group')} by '{name}'"
        sheet.origin.note(f"made {count(len(one), 'contact')} within {made}.")
    *columns, rows = map(np.concatenate, zip(*parts, strict=True))
    named = dict(zip(["i", "j", "setting"], columns, strict=True))
    return Table(named, rows, sheet.origin, people.tolist(), "groups", len(person))


def pairs_up_to(ends: Ints, origin: Provenance) -> tuple[Ints, Ints]:
    """All (a, b) with a < b < ends[a]."""
    partners = ends - np.arange(len(ends)) - 1
    if partners.sum() > MAX_GENERATED_ROWS:
        raise origin.error(
            f"this would make {partners.sum():,} contacts, and the limit is "
            f"{MAX_GENERATED_ROWS:,}. Use smaller groups, or list the contacts."
        )
    return np.repeat(np.arange(len(ends)), partners), spans(ends - partners, partners)
