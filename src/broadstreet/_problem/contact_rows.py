"""Tables of contacts become rows between numbered people, within the steps modelled."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from broadstreet._errors import count
from broadstreet._problem.clock import Clock
from broadstreet._problem.network import Rows
from broadstreet._tables.groups import BACKGROUND, pairs_up_to
from broadstreet._tables.table import Provenance, Table
from broadstreet._types import Array, Floats, Ints

PLAIN_SETTING = "contact"


class ContactRows(NamedTuple):
    rows: Rows
    own_chance: Floats  # NaN where the model's transmission applies
    setting: Ints
    settings: list[str]


def gather_rows(
    tables: list[Table], ends: list[Ints], clock: Clock, directed: bool | None, everyone: int
) -> ContactRows:
    """`ends` holds each table's i and j, as numbers. The first `everyone` people also all mix."""
    settings: dict[str, int] = {}
    parts = [
        _rows_of(table, i, j, clock, directed, settings)
        for table, i, j in zip(tables, ends[::2], ends[1::2], strict=True)
    ]
    if everyone or not parts:
        origin = Provenance("Background mixing among everyone")
        i, j = pairs_up_to(np.full(everyone, everyone), origin)
        mixing = Table({"setting": np.full(len(i), BACKGROUND, object)}, i, origin)
        parts.append(_rows_of(mixing, i, j, clock, False, settings))
    columns = parts[0] if len(parts) == 1 else [np.concatenate(c) for c in zip(*parts, strict=True)]
    *rows, own_chance, setting = columns
    return ContactRows(Rows(*rows), own_chance, setting, list(settings))


def _rows_of(
    table: Table, i: Ints, j: Ints, clock: Clock, directed: bool | None, settings: dict[str, int]
) -> list[Array]:
    def column(name: str, default: Any) -> Array:
        values: Array = table.columns[name] if name in table.columns else np.full(len(i), default)
        return values

    if "setting" in table.columns:
        codes, names = pd.factorize(table.columns["setting"], sort=True)
    else:
        codes, names = np.zeros(len(i), int), [PLAIN_SETTING]
    setting = np.array([settings.setdefault(name, len(settings)) for name in names], np.int32)[
        codes
    ]
    one_way = column("directed", False)
    if directed is not None and table.kind == "contacts":  # Groups and stays have no direction.
        one_way = np.full(len(i), bool(directed))
    weight, own_chance = column("weight", 1.0), column("probability", np.nan)
    if "time" in table.columns and len(i):
        first, last = clock.spans(table)
        first, last = np.maximum(first, 0), np.minimum(last, clock.steps - 1)
        keep = first <= last
        if not keep.all():
            unused = count(int((~keep).sum()), "contact")
            table.origin.note(
                f"{unused} before the start, or from the last step on, played no part."
            )
    else:
        first, last = np.zeros(len(i), int), np.full(len(i), clock.steps - 1)
        keep = _once_each(table, i, j, one_way, setting, weight, own_chance) & (clock.steps > 0)
    columns = [i, j, first, last, weight, one_way, own_chance, setting]
    return columns if keep.all() else [values[keep] for values in columns]


def _once_each(
    table: Table, i: Ints, j: Ints, one_way: Array, setting: Ints, weight: Floats, chance: Floats
) -> Array:
    """A static pair that is listed twice in one setting is one edge: the strongest."""
    swap = ~one_way & (i > j)
    pair = np.where(swap, j, i).astype(np.int64) << 32 | np.where(swap, i, j)
    if not (np.diff(np.sort(pair)) == 0).any():
        return np.ones(len(i), bool)
    strength = pd.DataFrame({"chance": np.nan_to_num(chance, nan=-1), "weight": weight})
    rows = strength.assign(pair=pair, setting=setting, one_way=one_way)
    rows = rows.sort_values(["chance", "weight"], ascending=False, kind="stable")
    again = rows.duplicated(["pair", "setting", "one_way"]).sort_index().to_numpy()
    if (differs := again & ~rows.duplicated().sort_index().to_numpy()).any():
        problem = "the pair is listed again with another strength, and only its strongest counts."
        table.origin.problem(problem, table.rows[differs])
    return ~again
