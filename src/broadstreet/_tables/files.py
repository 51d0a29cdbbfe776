"""Any kind of table, in a file or in memory, becomes a `Sheet`."""

import hashlib
import importlib
import io
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from broadstreet._errors import InputError, some
from broadstreet._limits import MAX_FILE_BYTES, MAX_ROWS
from broadstreet._tables import graphs, text
from broadstreet._tables.table import ATTRS_KEY, Provenance, Sheet

_COMPRESSION = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ": "lzma"}
_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Reading:
    """The options for reading one table."""

    columns: Any = None
    sheet: str | int | None = None
    encoding: str | None = None
    day_first: bool | None = None


def load(source: Any, what: str, reading: Reading) -> Sheet:
    """`what` names a table that has no file name: "contacts" or "observations"."""
    library = type(source).__module__.partition(".")[0]
    origin = Provenance(f"the {what}")
    if isinstance(source, str | os.PathLike):
        sheet = _load_file(Path(source).expanduser(), reading)
    elif isinstance(source, pd.DataFrame):
        known = source.attrs.get(ATTRS_KEY, {})
        origin.name = known.get("name", origin.name)
        if source.index.name in ("id", "case_id") and source.index.name not in source.columns:
            source = source.reset_index()
        named = not isinstance(source.columns, pd.RangeIndex)
        sheet = Sheet(source, origin, named, people=list(known.get("people", ())))
        sheet.kind = known.get("kind", sheet.kind)
    elif library == "polars":
        frame = source.collect() if hasattr(source, "collect") else source
        sheet = Sheet(frame.to_pandas(), origin)
    elif hasattr(source, "is_directed"):
        sheet = graphs.from_networkx(source, origin)
    elif hasattr(source, "tocoo"):
        sheet = graphs.from_sparse(source, origin)
    else:
        raise InputError(
            f"The {what} must be a path, a pandas or Polars DataFrame, a networkx graph or a SciPy "
            f"sparse matrix, not {type(source).__name__}."
        )
    if len(sheet.cells) > MAX_ROWS:
        raise sheet.origin.error(f"it has over {MAX_ROWS:,} rows. Merge repeats into weights.")
    return sheet


def _load_file(path: Path, reading: Reading) -> Sheet:
    origin = Provenance(path.name or str(path), path)
    data = _read_bytes(path, origin)
    if data.startswith(b"PAR1"):
        frame = _attempt(lambda: pd.read_parquet(io.BytesIO(data)), "Parquet", origin)
        frame = frame.reset_index(drop=frame.index.name is None)
        return Sheet(frame.set_axis(range(1, len(frame) + 1)), origin)
    if data.startswith(_WORKBOOK):
        return _attempt(lambda: _read_workbook(data, origin, reading.sheet), "a workbook", origin)
    for kind in ("graphml", "gexf"):
        if f"<{kind}".encode() in data[:4000]:
            import networkx as nx

            read = getattr(nx, f"read_{kind}")
            graph = _attempt(lambda: read(io.BytesIO(data)), kind.upper(), origin)  # noqa: B023
            return graphs.from_networkx(graph, origin)
    return text.parse(text.decode(data, origin, reading.encoding), origin)


def _read_bytes(path: Path, origin: Provenance) -> bytes:
    try:
        _require_small(path.stat().st_size, origin)
        data = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file.") from None
    except OSError as failure:
        raise InputError(f"{path}: it cannot be read ({failure.strerror}).") from None
    origin.sha256 = hashlib.sha256(data).hexdigest()
    for mark, module in _COMPRESSION.items():
        if data.startswith(mark):
            data = _attempt(lambda: _decompress(module, data), module, origin)  # noqa: B023
    _require_small(len(data), origin)
    return data


def _require_small(size: int, origin: Provenance) -> None:
    if size > MAX_FILE_BYTES:
        raise origin.error(f"it holds over {MAX_FILE_BYTES >> 30} GiB. Pass it as a DataFrame.")


def _decompress(module: str, data: bytes) -> bytes:
    out = io.BytesIO()
    with importlib.import_module(module).open(io.BytesIO(data)) as file:
        while out.tell() <= MAX_FILE_BYTES and (piece := file.read(1 << 24)):
            out.write(piece)
    return out.getvalue()


def _attempt(read: Callable[[], Any], form: str, origin: Provenance) -> Any:
    try:
        return read()
    except InputError:
        raise
    except Exception as failure:  # Each library has its own errors for a damaged file.
        raise origin.error(f"it cannot be read as {form} ({failure}).") from failure


def _read_workbook(data: bytes, origin: Provenance, chosen: str | int | None) -> Sheet:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = book.sheet_names
    filled = [name for name in names if book.get_sheet_by_name(name).height] or names
    if chosen is None:
        name = filled[0]
        if len(filled) > 1:
            origin.problem(f"read the sheet '{name}', and not {some(filled[1:])}. See --sheet.")
    elif chosen in names:
        name = str(chosen)
    elif str(chosen).isdigit() and 1 <= int(chosen) <= len(names):
        name = names[int(chosen) - 1]
    else:
        raise origin.error(f"it has no sheet '{chosen}', only {some(names, 20)}.")
    rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    return Sheet(pd.DataFrame(rows, range(1, len(rows) + 1), dtype=object), origin, False)
