"""Flags and files become the arguments of the library's functions."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from broadstreet import _checks
from broadstreet._cli.options import Computing, Disease, Mixing, Outbreak, Reading, Time
from broadstreet._errors import InputError


def make_model(disease: Disease) -> Any:
    from broadstreet._model.model import Model

    mappings = {name: _by_name(getattr(disease, name)) for name in ("transmission", "recovery")}
    return Model(**asdict(disease) | mappings)


def _by_name(text: str | None) -> Any:
    """One value, or NAME=VALUE pairs, or a file of two columns."""
    if text is not None and Path(text).suffix[1:2].isalpha() and "=" not in text:
        from broadstreet._tables.values import read_values

        return read_values(text)
    if text is None or "=" not in text:
        return text
    return {name.strip(): x for name, _, x in (part.rpartition("=") for part in text.split(","))}


def assumptions(time: Time, mixing: Mixing, outbreak: Outbreak | None = None) -> dict[str, Any]:
    background: Any = {None: False, "fit": True}.get(mixing.background, mixing.background)
    keywords = asdict(time) | {"directed": mixing.directed, "background": background}
    if outbreak is None:
        return keywords
    by_id = {name: _by_name(getattr(outbreak, name)) for name in ("source_prior", "source_weights")}
    return keywords | asdict(outbreak) | by_id


def read_tables(paths: list[Path], reading: Reading, mixing: Mixing) -> tuple[list[Any], list[Any]]:
    """The contacts, and the observations."""
    from broadstreet._tables import files
    from broadstreet._tables.observations import observation_table

    if len(paths) == 1 and not (mixing.group or mixing.background):
        raise InputError(
            "Give two files: the contacts, and then the observations. A line list alone needs "
            "--group COLUMN or --background."
        )
    contacts = read_contacts(paths[0], reading, Mixing()) if len(paths) > 1 else []
    seen = paths[len(contacts) :]
    how = files.Reading(
        reading.observation_columns,
        reading.observation_sheet or (None if contacts else reading.sheet),
        reading.encoding,
        reading.day_first,
    )
    observations = [observation_table(path, how) for path in seen]
    if mixing.group:
        from broadstreet._tables.groups import group_table

        contacts.append(group_table(seen[0], mixing.group, how))
    return contacts, observations


def read_contacts(path: Path, reading: Reading, mixing: Mixing) -> list[Any]:
    """A file of contacts or, with groups, of people."""
    from broadstreet._tables import files
    from broadstreet._tables.contacts import contact_table
    from broadstreet._tables.groups import group_table

    how = files.Reading(reading.columns, reading.sheet, reading.encoding, reading.day_first)
    return [group_table(path, mixing.group, how) if mixing.group else contact_table(path, how)]


@contextmanager
def running(computing: Computing) -> Iterator[dict[str, Any]]:
    """The keywords on how to compute, with a cluster for as long as they are used."""
    keywords = asdict(computing)
    workers, scheduler = keywords.pop("workers"), keywords.pop("scheduler")
    if workers is None and scheduler is None:
        yield keywords
        return
    if workers is not None and scheduler is not None:
        raise InputError("Give --workers or --scheduler, not both.")
    from broadstreet._cluster.tasks import connect

    with connect(
        None if scheduler else _checks.whole(workers, "--workers", 1), scheduler
    ) as client:
        yield keywords | {"client": client}
