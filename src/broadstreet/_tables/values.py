"""A number for each id, from a table of two columns."""

from typing import Any

import numpy as np

from broadstreet._tables import cells, ids
from broadstreet._tables.files import Reading, load
from broadstreet._tables.header import Header


def read_values(source: Any) -> dict[Any, float]:
    sheet = load(source, "values", Reading())
    header = Header(sheet, ["id", "value"], ["id", "value"], "A table of values")
    found = header.columns(header.find(lambda names, given: None) or {})
    (labels,) = ids.required(sheet, [found["id"]])
    values = cells.numbers(sheet, found["value"], np.inf, "a number, 0 or more")
    sheet.refuse(np.isnan(values), found["value"], "is not a number.")
    sheet.refuse(found["id"].duplicated().to_numpy(), found["id"], "is listed twice.")
    return dict(zip(labels.tolist(), values.tolist(), strict=True))
