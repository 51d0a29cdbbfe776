"""Ids are labels: 7, 7.0 and "7" are one person, and "007" is another."""

import re
import unicodedata
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from broadstreet._tables.cells import strip
from broadstreet._tables.table import Sheet
from broadstreet._types import Array, Bools, Ints

# Fewer than for other cells, and in these spellings only: Na and Nan are names.
_MISSING = {"", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "<NA>", "#N/A", "\\N"}
_MISSING |= {"-", "?", ".", "unknown", "Unknown", "UNKNOWN"}
_INTEGERS = (np.dtype(np.int64), np.dtype(np.int32))
_DIGITS = "(?:0|[1-9][0-9]{0,17})"
_WHOLE = re.compile(r"(0|-?[1-9][0-9]*)(?:[.,]0{1,2}|\.0+)?")
NAMELESS = "(no id, row "  # begins the label of a line list's row that has no id
_DISARMED = {f"'{sign}" for sign in "=+-@"}  # how written CSVs keep an id from being a formula
_ROUNDED_BY_A_SPREADSHEET = re.compile(r"\d[.,]\d+E\+\d\d")


def key(label: Any) -> Any:
    """What two spellings of one id share: an int where it is a whole number. None if missing."""
    if isinstance(label, str):
        label = unicodedata.normalize("NFC", strip(label))
        if label[:2] in _DISARMED:
            label = label[1:]
        whole = _WHOLE.fullmatch(label)
        return int(whole[1]) if whole else None if label in _MISSING else label
    if isinstance(label, Integral):
        return int(label)
    if label is None or label is pd.NA or label is pd.NaT or label != label:
        return None
    if isinstance(label, Real):
        return int(float(label)) if float(label).is_integer() else str(label)
    return label


def objects(labels: Iterable[Any]) -> Array:
    """An array of labels, even where they are tuples."""
    return np.fromiter(labels, object)


def clean(sheet: Sheet, columns: list[pd.Series]) -> list[tuple[Array, Bools]]:
    """Each column's ids, and which are missing. A file's ids become integers if all of them are."""
    if sheet.origin.separator and all(column.str.fullmatch(_DIGITS).all() for column in columns):
        columns = [column.astype("int64[pyarrow]").astype(np.int64) for column in columns]
    if all(column.dtype in _INTEGERS for column in columns):
        return [(column.to_numpy(np.int64), np.zeros(len(column), bool)) for column in columns]
    try:
        codes, labels = pd.factorize(pd.concat(columns, ignore_index=True))
    except TypeError:
        raise sheet.origin.error("ids must be numbers or text, not lists.") from None
    labels = [*labels.tolist(), None]
    keys = [key(label) for label in labels]
    missing = np.array([k is None for k in keys])
    from_file = sheet.origin.path is not None
    if all(k is None or _fits(k) for k in keys) and (from_file or not _has_text(labels)):
        cleaned: Array = np.array([k or 0 for k in keys], np.int64)
    else:
        pairs = zip(labels, keys, strict=True)
        cleaned = objects(str(k) if from_file or isinstance(x, str) else k for x, k in pairs)
    result = []
    for column, part in zip(columns, np.split(codes, len(columns)), strict=True):
        if from_file and cleaned.dtype == object:
            spoilt = np.array([bool(_ROUNDED_BY_A_SPREADSHEET.fullmatch(x)) for x in cleaned])
            sheet.refuse(spoilt[part], column, "is an id that a spreadsheet has rounded.")
        result.append((cleaned[part], missing[part]))
    return result


def _fits(label: Any) -> bool:
    return isinstance(label, int) and abs(label) < 2**63


def _has_text(labels: list[Any]) -> bool:
    return any(isinstance(label, str) for label in labels)


def required(sheet: Sheet, columns: list[pd.Series]) -> list[Array]:
    """The ids of columns in which none may be missing."""
    cleaned = clean(sheet, columns)
    for column, (_, missing) in zip(columns, cleaned, strict=True):
        if missing.any():
            cause = f"the id in the column '{column.name}' is empty. Fill it in or delete the row."
            raise sheet.origin.error(cause, column.index[missing])
    return [labels for labels, _ in cleaned]


def number(arrays: list[Array]) -> tuple[Array, list[Ints]]:
    """Everyone's id, in an order that does not depend on the rows', and each array as numbers."""
    filled = [array for array in arrays if len(array)]
    if all(array.dtype.kind == "i" for array in filled):
        codes, labels = pd.factorize(np.concatenate(filled or [np.zeros(0, int)]), sort=True)
    else:
        codes, spellings = pd.factorize(np.concatenate([array.astype(object) for array in filled]))
        keys = [key(label) for label in spellings]
        first = dict(zip(keys[::-1], spellings[::-1], strict=True))
        order = sorted(first, key=lambda k: (0, k, "") if isinstance(k, int) else (1, 0, str(k)))
        position = {k: at for at, k in enumerate(order)}
        codes = np.array([position[k] for k in keys])[codes]
        labels = objects(first[k] for k in order)
        if all(map(_fits, labels)):
            labels = labels.astype(np.int64)
    return labels, np.split(codes, np.cumsum([len(array) for array in arrays])[:-1])
