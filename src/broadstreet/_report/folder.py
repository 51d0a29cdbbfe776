"""The folder of results, written so that a failure leaves the earlier ones whole."""

import hashlib
import io
import json
import math
import os
import tempfile
from collections.abc import Mapping
from dataclasses import asdict, fields
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from broadstreet._errors import InputError
from broadstreet._model.model import given
from broadstreet._report.text import csv_text, records
from broadstreet._tables.table import Table
from broadstreet._version import __version__

if TYPE_CHECKING:
    from broadstreet._posterior import Posterior

FORMAT_VERSION = 1
_SOMETIMES = ("infection_times.csv", "transmissions.csv", "states.csv", "epidemic_curve.csv")
_SOMETIMES += ("estimates.csv", "likelihood.csv", "likelihood.png")  # type: ignore[assignment]


def save(
    posterior: "Posterior", folder: str | os.PathLike[str], more: Mapping[str, bytes] | None = None
) -> None:
    from broadstreet._report.page import render

    folder, tables = Path(folder), {"sources.csv": posterior.sources()}
    if posterior._run.beliefs.timing is not None:
        tables["infection_times.csv"] = posterior.infection_times()
        tables["transmissions.csv"] = posterior.transmissions()
        tables["states.csv"] = posterior.states()
        tables["epidemic_curve.csv"] = posterior.epidemic_curve()
    files = {name: csv_text(table).encode() for name, table in tables.items()} | dict(more or {})
    files["report.html"] = render(posterior).encode()
    about = summary(posterior) | {"files": sorted(files)}
    files["summary.json"] = json.dumps(about, indent=1, allow_nan=False).encode()
    study = posterior._run.study
    for table in [*study.contacts, *study.observed]:
        if (path := table.origin.path) and path.resolve() in {
            (folder / x).resolve() for x in files
        }:
            raise InputError(f"{path}: the results would overwrite this input. Use another folder.")
    write_all(folder, files, stale=_written_before(folder) - files.keys())


def _written_before(folder: Path) -> set[str]:
    """Results of an earlier run that this one may not replace, and that would then mislead."""
    try:
        return set(json.loads((folder / "summary.json").read_bytes())["files"]) & set(_SOMETIMES)
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def summary(posterior: "Posterior") -> dict[str, Any]:
    """What it takes to understand and repeat a run. It names no user, host or folder."""
    run = posterior._run
    study, clock = run.study, run.study.clock
    options = {field.name: getattr(study.options, field.name) for field in fields(study.options)}
    options |= {"start": clock.show(0), "end": clock.show(clock.steps), "step": clock.show_step()}
    options |= {
        name: getattr(run.settings, name) for name in ("tolerance", "max_iterations", "seed")
    }
    libraries = {name: metadata.version(name) for name in ("numpy", "numba", "pandas")}
    return _finite({
        "format_version": FORMAT_VERSION,
        "parameters": given(posterior.model),
        "options": options,
        "people": len(study.people),
        "steps": clock.steps,
        "log_likelihood": posterior.log_likelihood,
        "sources": records(posterior.sources().head(10)),
        "diagnostics": asdict(posterior.diagnostics),
        "versions": {"broadstreet": __version__, **libraries},
        "inputs": [_identify(table) for table in [*study.contacts, *study.observed]],
    })  # fmt: skip


def _finite(value: Any) -> Any:
    """The same in JSON's types, which have no infinity."""
    if hasattr(value, "items"):
        return {str(key): _finite(x) for key, x in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(x) for x in value]
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def _identify(table: Table) -> dict[str, Any]:
    digest = table.origin.sha256
    if digest is None:
        cells = pd.util.hash_pandas_object(pd.DataFrame(table.columns), index=False)
        digest = hashlib.sha256(cells.to_numpy().tobytes()).hexdigest()
    return {
        "name": table.origin.name,
        "kind": table.kind,
        "rows": table.rows_read,
        "sha256": digest,
    }


def png(figure: Any) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=150)
    return picture.getvalue()


def require_writable(folder: Path | None) -> None:
    """Fail before the work, not after it."""
    if folder is not None:
        nearest = next(path for path in [folder, *folder.absolute().parents] if path.exists())
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            raise InputError(f"{folder}: results cannot be written there. Name a folder of yours.")


def write_all(folder: Path, files: Mapping[str, bytes], stale: set[str] | None = None) -> None:
    """Write every file or none: stage them all, then rename them, and undo that on any failure."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as staging:
            for name, content in files.items():
                if (folder / name).is_dir():
                    raise IsADirectoryError(0, f"{name} is a folder")
                with (Path(staging) / name).open("wb") as file:
                    file.write(content)
                    os.fsync(file.fileno())
            _swap(folder, Path(staging), [*(stale or ()), *files])
    except OSError as failure:
        raise InputError(f"{folder}: results cannot be written ({failure.strerror}).") from None


def _swap(folder: Path, staging: Path, names: list[str]) -> None:
    moves = []
    for name in names:
        moves += [(folder / name, staging / f"old-{name}")] * (folder / name).exists()
        moves += [(staging / name, folder / name)] * (staging / name).exists()
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                os.replace(target, source)
        raise
