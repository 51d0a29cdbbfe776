"""Delimited text: its encoding, its separator and its comment lines."""

import codecs
import csv
import io
import re
from collections import Counter

import pandas as pd

from broadstreet._tables.table import Provenance, Sheet

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = ("\t", ";", "|", ",", " ")  # in the order in which they win a tie
_SAMPLE_LINES = 200
_COMMENT = re.compile(r'^[ \t]*"?(?:[#%]|//).*$', re.MULTILINE)
_SPARE_COLUMNS = 2


def decode(data: bytes, origin: Provenance, encoding: str | None) -> str:
    """The text of a file, with Unix line ends."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _guess_encoding(data, origin)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise origin.error(f"'{encoding}' is not the name of an encoding.") from None
    except UnicodeError:
        raise origin.error(f"this is not {encoding} text. Name its --encoding.") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise origin.error("this is not a table: it holds binary data.")
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def _guess_encoding(data: bytes, origin: Provenance) -> str:
    start = data[:2000]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as failure:
        rest = data.decode("utf-8", errors="replace")
        if len(re.findall(r"[^\0-\x7f\ufffd]", rest)) > 2 * rest.count("\ufffd"):
            cause = "the file is UTF-8, but a character here is not. Retype it, or set --encoding."
            raise origin.error(cause, [data.count(b"\n", 0, failure.start) + 1]) from None
    else:
        return "utf-8"
    from charset_normalizer import from_bytes

    # A few accents among plain letters fit many code pages, and the Western one is the commonest.
    western = not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data)
    best = None if western else from_bytes(data).best()
    encoding = best.encoding if best else "cp1252"
    origin.problem(f"not UTF-8, so it was read as {encoding}. If names look wrong, set --encoding.")
    return encoding


def parse(text: str, origin: Provenance) -> Sheet:
    """Cells as text, with a row for every line, so that row numbers are the user's."""
    if declared := re.match(r'"?sep=(.)"?[^\n]*', text):
        separator, text = declared[1], text[declared.end() :]
    lines = [line for line in text[:1_000_000].split("\n") if line.strip()]
    sample = [line for line in lines if not _COMMENT.match(line)][:_SAMPLE_LINES] or lines
    if not sample:
        raise origin.error("the file is empty.")
    if not declared:
        separator = max(_SEPARATORS, key=lambda candidate: _regularity(sample, candidate))
    widths = _widths(sample, separator)
    usual = Counter(widths).most_common(1)[0][0]
    origin.separator = separator

    comments: list[str] = []
    unclear: list[int] = []

    def drop_comment(line: re.Match[str]) -> str:
        if re.match(r'\s*"?[#%]\w', line[0]) and _widths([line[0]], separator) == [usual]:
            if line.start() > 0 and not re.search(r"[\s,;|]\"?[#%]\w", line[0]):
                unclear.append(line.start())
            return line[0]  # a full row whose first id is like "#12"
        comments.append(line[0].strip())
        return ""

    if any(mark in text for mark in ("#", "%", "//")):
        whole, text = text, _COMMENT.sub(drop_comment, text)
        if unclear:
            origin.problem(
                "a full row that begins with # or % is data. A comment has a space after its sign.",
                [whole.count("\n", 0, at) + 1 for at in unclear[:100]],
            )
    return Sheet(_cells(text, separator, max(widths), origin), origin, False, comments)


def _widths(lines: list[str], separator: str) -> list[int]:
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    try:
        return [len(row) for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)]
    except csv.Error:
        return [1]


def _regularity(lines: list[str], separator: str) -> float:
    """The share of lines that split into the usual number of cells."""
    widths = Counter(width for width in _widths(lines, separator) if width > 1)
    share = max(widths.values(), default=0) / len(lines)
    return share * 0.6 if separator == " " else share  # Titles and padding have spaces too.


def _cells(text: str, separator: str, width: int, origin: Provenance) -> pd.DataFrame:
    width += _SPARE_COLUMNS
    try:
        # A first line of known width stops pandas from taking a longer row's cells for an index.
        return pd.read_csv(
            io.StringIO(separator.join(map(str, range(width))) + "\n\n" + text),
            sep=r"\s+" if separator == " " else separator,
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).iloc[1:]
    except pd.errors.ParserError as failure:
        if found := re.search(r"fields in line (\d+)", str(failure)):
            cause = "this row has more cells than the others. Is a separator inside a cell?"
            raise origin.error(cause, [int(found[1]) - 2]) from None
        if found := re.search(r"string starting at row (\d+)", str(failure)):
            raise origin.error("a quotation mark is never closed.", [int(found[1]) - 1]) from None
        raise origin.error(f"this cannot be read as a table ({failure}).") from None
