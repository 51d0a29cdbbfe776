"""Answers in words, and tables as CSV and JSON."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from broadstreet._errors import count, some
from broadstreet._tables.times import show_time

if TYPE_CHECKING:
    from broadstreet._posterior import Posterior

_METHODS = {
    "bp": "belief propagation",
    "sample": "sampling",
    "exact": "exact enumeration",
    "fixed-source": "belief propagation for each likely source",
    "dmp": "dynamic message passing",
    "dmpr": "restricted dynamic message passing",
    "jordan": "Jordan centrality",
}
_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")


def percent(chance: float) -> str:
    """Rounding never turns a doubt into a certainty."""
    if 0 < chance < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < chance < 1 - 1e-12 else f"{chance:.1%}"


def when(low: Any, high: Any) -> str:
    return (
        show_time(low) if low == high or pd.isna(low) else f"{show_time(low)} to {show_time(high)}"
    )


def method_line(posterior: "Posterior") -> str:
    found = posterior.diagnostics
    line = f"Method: {_METHODS[found.method]} ({found.method})"
    line += f", chosen because {found.reason}." if found.reason else "."
    if found.method == "sample":
        figures = found.figures
        line += (
            f" R-hat {figures['r_hat']:.2f}, {figures['effective_samples']:,.0f} effective samples."
        )
    elif found.iterations and not posterior._run.beliefs.is_exact:
        state = "Converged" if found.converged else "Did not converge"
        line += f" {state} in {count(found.iterations, 'sweep')}."
    return line


def answer_lines(posterior: "Posterior") -> list[str]:
    """Who the source was, and how sure that is."""
    run, sources = posterior._run, posterior.sources()
    name, chance = sources.iloc[0, 0], sources.iloc[0, 1]
    if run.beliefs.is_score:
        return [f"{name} is the most central person. This method gives no probabilities."]
    members = posterior.source_set(0.95)
    if run.problem.origin.count != 1:
        lines = [
            f"{name} is the most likely to have been a source, with a probability of "
            f"{percent(chance)}.",
            f"About {sources['probability'].sum():.1f} people were sources, mostly among "
            f"{some(members)}.",
        ]
    else:
        lines = [f"The most likely source is {name}, with a probability of {percent(chance)}."]
        if len(members) > 1:
            lines += [f"To be 95% sure takes {len(members):,} people: {some(members)}."]
        if chance == 1 and run.beliefs.method == "sample":
            lines += ["No other source was ever sampled, but one under about 1% could be missed."]
        if chance < 0.5:
            lines += ["The data does not single anyone out."]
    if run.problem.origin.window > 0 and run.beliefs.credit is not None and chance > 0:
        starts = posterior.start_times()
        reached = starts["probability"].cumsum().to_numpy()
        low, high = (starts["time"].iloc[np.argmax(reached >= share)] for share in (0.05, 0.95))
        lines += [f"The outbreak's start, with 90% probability: {when(low, high)}."]
    return lines


def csv_text(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe, which reading drops."""

    def disarm(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_SIGNS) else cell

    changed = {}
    for name, column in table.items():
        if column.dtype.kind == "O":
            changed[name] = pd.Series([*map(disarm, column)], table.index, dtype=object)
        elif column.dtype.kind == "m":
            changed[name] = column / pd.Timedelta(days=1)
    return str(table.assign(**changed).to_csv(index=False, lineterminator="\n"))


def records(table: pd.DataFrame) -> Any:
    """Rows in types that JSON can hold."""
    options = {"date_format": "iso", "double_precision": 15, "default_handler": str}
    return json.loads(table.to_json(orient="records", **options))
