"""Printing. Results go to standard output, and everything else to standard error."""

import json
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def visible(value: Any) -> str:
    """Text in which nothing acts on a terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], str(value))


def say(text: str) -> None:
    print(visible(text), file=sys.stderr)


def say_all(notes: Iterable[str], warnings: Iterable[str] = ()) -> None:
    for text in [*notes, *(f"Warning: {warning}" for warning in warnings)]:
        say(text)


def show_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """The first column is names, and the rest are set to the right. Nothing is ever cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for at, name in enumerate(header):
        table.add_column(Text(visible(name)), justify="right" if at else "left")
    for row in rows:
        table.add_row(*(Text(visible(cell)) for cell in row))
    print(f"\n{visible(title)}\n")
    Console(width=1000).print(table)


def show_csv(table: Any) -> None:
    from broadstreet._report.text import csv_text

    sys.stdout.write(csv_text(table))


def show_json(value: Any) -> None:
    print(json.dumps(value, indent=1, allow_nan=False))
