"""Graphs and sparse matrices as tables of contacts."""

from typing import Any

import numpy as np
import pandas as pd

from broadstreet._tables.table import Provenance, Sheet


def from_networkx(graph: Any, origin: Provenance) -> Sheet:
    """A row for each edge, with its attributes as columns."""
    edges = list(graph.edges(data=True))
    names = dict.fromkeys(name for *_, attributes in edges for name in attributes)
    columns: dict[str, Any] = {
        end: pd.Series([edge[side] for edge in edges], dtype=None if edges else object)
        for side, end in enumerate("ij")
    }
    for name in names:
        if name not in ("i", "j", "id"):
            columns[name] = [attributes.get(name) for *_, attributes in edges]
    if "weight" in names:
        origin.note("each edge's 'weight' counts as that many exposures.")
    if graph.is_directed():
        columns["directed"] = True
        origin.note("the graph is directed, so its contacts are too.")
    alone = [node for node, degree in graph.degree if degree == 0]
    return Sheet(pd.DataFrame(columns), origin, people=alone)


def from_sparse(matrix: Any, origin: Provenance) -> Sheet:
    """People are row numbers, and entries are weights."""
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise origin.error(f"a matrix of contacts must be square, not {matrix.shape}.")
    entries = matrix.tocsr().astype(float).tocoo()
    entries.eliminate_zeros()
    if (entries.data != 1).any():
        origin.note("each entry of the matrix counts as that many exposures.")
    frame = pd.DataFrame({"i": entries.row, "j": entries.col, "weight": entries.data})
    alone = np.setdiff1d(np.arange(matrix.shape[0]), [entries.row, entries.col])
    return Sheet(frame, origin, people=alone.tolist())
