"""`broadstreet evaluate`"""

from pathlib import Path
from typing import Annotated

from broadstreet._cli import inputs
from broadstreet._cli import options as o
from broadstreet._cli.output import say, say_all, show_csv, show_json, show_table

_LABELS = {
    "first": "source ranked first",
    "claimed": "probability claimed for that",
    "top5": "source in the top 5",
    "rank": "mean rank (0 is first)",
    "normalised_rank": "rank / outbreak size",
    "coverage": "source in the 95% set",
    "set_size": "people in the 95% set",
    "auc": "area under the ROC curve",
    "converged": "converged",
    "seconds": "seconds",
}


def evaluate(
    contacts: o.Contacts,
    disease: o.Disease,
    time: o.Time,
    mixing: o.Mixing,
    reading: o.Reading,
    computing: o.Computing,
    methods: Annotated[
        str,
        o.flag("Such as bp,dmp,jordan. By default auto.", "--methods", "--method", metavar="NAMES"),
    ] = "auto",
    outbreaks: Annotated[int, o.flag("How many to simulate. By default 100.")] = 100,
    sources: o.Sources = 1,
    min_size: o.MinSize = 10,
    hidden: o.Hidden = 0.0,
    form: o.Format = "table",
    out: Annotated[
        Path | None,
        o.flag("Keep each result here as it comes; the same command then resumes.", metavar="DIR"),
    ] = None,
) -> None:
    """Simulate outbreaks on your contacts, and measure how well the source is found."""
    import broadstreet as bs
    from broadstreet._report.folder import write_all
    from broadstreet._report.text import csv_text, records

    model, keywords = inputs.make_model(disease), inputs.assumptions(time, mixing)
    keywords |= {"methods": methods, "outbreaks": outbreaks, "sources": sources}
    keywords |= {"min_size": min_size, "hidden": hidden, "checkpoint": out and out / "trials.jsonl"}
    (table,) = inputs.read_contacts(contacts, reading, mixing)
    say_all(table.origin.said(problems=False), table.origin.said(problems=True))
    try:
        with inputs.running(computing) as settings:
            result = bs.evaluate(table, model, **keywords, **settings)
    except KeyboardInterrupt:
        say(
            "Stopped. " + ("The same command resumes." if out else "With --out DIR, it can resume.")
        )
        raise
    if out is not None:
        write_all(out, {"evaluation.csv": csv_text(result).encode()})
    if form == "csv":
        show_csv(result)
    elif form == "json":
        show_json(records(result))
    else:
        rows = (
            [label, *map(_with_error, result[name], result[f"{name}_se"])]
            for name, label in _LABELS.items()
        )
        title = f"Over {outbreaks:,} simulated outbreaks of {min_size} or more (± standard error)"
        show_table(title, ["", *result["method"]], rows)


def _with_error(mean: float, error: float) -> str:
    return "-" if mean != mean or error != error else f"{mean:.3f} ± {error:.3f}"
