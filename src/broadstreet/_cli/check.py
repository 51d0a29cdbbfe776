"""`broadstreet check`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from broadstreet._cli import inputs
from broadstreet._cli import options as o
from broadstreet._cli.output import show_table, visible
from broadstreet._errors import InputError, count, some

_SHOWN_ROWS, _NAMED_ROWS = 3, 100_000


def check(
    tables: Annotated[
        list[Path],
        typer.Argument(metavar="[CONTACTS] [OBSERVATIONS]", help="Either, or both in this order."),
    ],
    time: o.Time,
    outbreak: o.Outbreak,
    mixing: o.Mixing,
    reading: o.Reading,
) -> None:
    """Show how the files are understood, and their problems, without inferring."""
    from broadstreet._problem.options import Assumptions
    from broadstreet._problem.study import Study

    if len(tables) == 1 and not (mixing.group or mixing.background):
        _show(_either(tables[0], reading))
        return
    contacts, observations = inputs.read_tables(tables, reading, mixing)
    for table in [*contacts, *observations]:
        _show(table)
    said = {text for t in [*contacts, *observations] for p in (0, 1) for text in t.origin.said(p)}
    study = Study(contacts, observations, Assumptions(**inputs.assumptions(time, mixing, outbreak)))
    study.require_a_case()
    print(f"\nTogether: {study.summary()}")
    for text in [*study.notes(), *study.problems()]:
        if text not in said:
            print(visible(text))


def _either(path: Path, reading: o.Reading) -> Any:
    """One file, as whichever kind of table it is."""
    from broadstreet._tables.files import Reading
    from broadstreet._tables.header import Unrecognised
    from broadstreet._tables.observations import observation_table

    sheet = reading.observation_sheet or reading.sheet
    how = Reading(reading.observation_columns, sheet, reading.encoding, reading.day_first)
    try:
        if reading.observation_columns is None:
            return inputs.read_contacts(path, reading, o.Mixing())[0]
    except Unrecognised as as_contacts:
        try:
            return observation_table(path, how)
        except Unrecognised as failure:
            raise InputError(f"As contacts, {as_contacts} As observations, {failure}") from None
    return observation_table(path, how)


def _show(table: Any) -> None:
    import pandas as pd

    from broadstreet._tables import ids
    from broadstreet._tables.times import show_time

    frame = pd.DataFrame(table.columns)
    named = [table.columns[name] for name in ("i", "j", "id") if name in table.columns]
    everyone = ids.number([*named, ids.objects(table.people)])[0]
    nameless = sum(str(label).startswith(ids.NAMELESS) for label in everyone)
    facts = [count(table.rows_read, "row"), count(len(everyone) - nameless, "person", "people")]
    facts[1] += f" and {nameless:,} with no id" * (nameless > 0)
    if "time" in frame and len(frame):
        facts.append(f"from {show_time(frame['time'].min())} to {show_time(frame['time'].max())}")
    top = frame.head(_SHOWN_ROWS).set_axis(table.rows[:_SHOWN_ROWS])
    for name in top.columns.intersection(["time", "until"]):
        top[name] = [*map(show_time, top[name])]
    rows = top.itertuples(name=None)
    show_table(f"{table.origin.name}: {table.kind}, {', '.join(facts)}", ["row", *frame], rows)
    lines = table.origin.said(problems=False)
    if "state" in frame and len(frame):
        kinds = (f"{n:,} {state}" for state, n in frame["state"].value_counts().items())
        lines.insert(0, f"Observations: {some(kinds, 10)}.")
    problems = table.origin.said(problems=True, most=_NAMED_ROWS)
    lines += [f"Problem: {text}" for text in problems] or ["No problems."]
    print("\n" + "\n".join(map(visible, lines)))
