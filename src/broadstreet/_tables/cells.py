"""Cells become numbers and flags, however people spell them."""

from typing import Any

import numpy as np
import pandas as pd

from broadstreet._tables.table import Sheet
from broadstreet._types import Array, Bools, Floats, Ints

_MISSING = {"", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "<na>", "#n/a", "\\n"}
_MISSING |= {"-", "--", "–", "—", ".", "?", "unknown", "missing"}
YES = {"true", "yes", "y", "t", "1", "1.0"}
NO = {"false", "no", "n", "f", "0", "0.0"}
_BLANKS = " \t\n\u00a0\u202f\u200b\ufeff\u3000"
_GROUPED = r"[+-]?[1-9]\d{0,2}(?:%s\d{3})+"


def is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def strip(text: str) -> str:
    return text.strip(_BLANKS)


def distinct(column: pd.Series) -> tuple[Ints, pd.Series]:
    """Each cell's position among the column's distinct texts, of which "" stands for missing."""
    codes, values = pd.factorize(column)
    texts = pd.Series(values).astype(str).str.strip(_BLANKS)
    texts = texts.mask(texts.str.lower().isin(_MISSING), "")
    return codes, pd.concat([texts, pd.Series([""], dtype=str)], ignore_index=True)


def words(column: pd.Series, meanings: dict[str, Any] | None = None) -> Array:
    """Each cell in lower case, or "" where it is missing. With `meanings`, its own or None."""
    codes, values = pd.factorize(column.values)
    texts = [strip(str(value)).lower() for value in [*values.tolist(), ""]]
    texts = ["" if text in _MISSING else text for text in texts]
    return np.array(texts if meanings is None else [*map(meanings.get, texts)], object)[codes]


def try_numbers(column: pd.Series, decimal_comma: bool) -> tuple[Array, Bools]:
    """The numbers, with NaN where there is none, and which cells hold something else."""
    if is_numeric(column):
        if column.dtype.kind == "f" or (not isinstance(column.dtype, np.dtype) and column.hasnans):
            values = column.to_numpy(float, na_value=np.nan)
            return values, np.isinf(values)
        return column.to_numpy(np.int64), np.zeros(len(column), bool)
    codes, texts = distinct(column)
    values = _parse(texts, decimal_comma)[codes]
    bad = ~np.isfinite(values) & (texts != "").to_numpy()[codes]
    whole = np.isfinite(values).all() and (values == np.round(values)).all()
    return values.astype(np.int64) if whole and (abs(values) < 2**53).all() else values, bad


def _parse(texts: pd.Series, decimal_comma: bool) -> Floats:
    texts = texts.str.replace("−", "-")
    spaced = texts.str.fullmatch(_GROUPED % "[ '\u00a0\u202f]" + r"(?:[.,]\d+)?")
    texts = texts.mask(spaced, texts.str.replace("[ '\u00a0\u202f]", "", regex=True))
    if (commas := texts.str.contains(",", regex=False)).any():
        thousands = texts.str.fullmatch(_GROUPED % "," + r"(?:\.\d+)?")
        if decimal_comma or (commas & ~thousands).any():
            dotted = texts.str.fullmatch(_GROUPED % r"\." + r"(?:,\d+)?")
            texts = texts.mask(dotted, texts.str.replace(".", "")).str.replace(",", ".")
        elif texts.str.contains(r"\.|,.*,").any():  # Otherwise 1,234 is either, and is refused.
            texts = texts.str.replace(",", "")
    scale = np.where(texts.str.endswith("%"), 100.0, 1.0)
    numbers = pd.to_numeric(texts.str.removesuffix("%").str.strip(), errors="coerce")
    return np.asarray(numbers.to_numpy(float, na_value=np.nan) / scale)


def numbers(sheet: Sheet, column: pd.Series, most: float, meaning: str) -> Floats:
    """Numbers from 0 to `most`, with NaN where a cell is empty."""
    values, bad = try_numbers(column, sheet.origin.decimal_comma)
    sheet.refuse(bad, column, "is not a number. Write it like 1234.5.")
    sheet.refuse((values < 0) | (values > most), column, f"is not {meaning}.")
    return values.astype(float)


def flags(sheet: Sheet, column: pd.Series) -> Bools:
    """Yes or no, where an empty cell is no."""
    if column.dtype == bool:
        return column.to_numpy()
    said = pd.Series(words(column))
    sheet.refuse(~said.isin(YES | NO | {""}).to_numpy(), column, "is neither yes nor no.")
    return said.isin(YES).to_numpy()
