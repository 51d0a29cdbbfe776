"""`broadstreet simulate`"""

from pathlib import Path
from typing import Annotated, Literal

from broadstreet._cli import inputs
from broadstreet._cli import options as o
from broadstreet._cli.output import say, say_all, show_csv, show_json
from broadstreet._errors import count, some


def simulate(
    contacts: o.Contacts,
    disease: o.Disease,
    time: o.Time,
    mixing: o.Mixing,
    reading: o.Reading,
    sources: o.Sources = 1,
    source: Annotated[
        list[str] | None, o.flag("Or the source's id. May be repeated.", metavar="ID")
    ] = None,
    min_size: o.MinSize = 1,
    hidden: o.Hidden = 0.0,
    observe: Annotated[
        Literal["state", "test", "onset"], o.flag("What is seen. By default the state at the end.")
    ] = "state",
    seed: Annotated[int | None, o.flag("The same seed gives the same outbreak.")] = None,
    form: Annotated[Literal["csv", "json"], o.flag("What to print.", "--format")] = "csv",
    out: Annotated[
        Path | None, o.flag("Write observations.csv and truth.csv here instead.", metavar="DIR")
    ] = None,
) -> None:
    """Simulate an outbreak, and print what would be observed of it."""
    import broadstreet as bs
    from broadstreet._report.folder import write_all
    from broadstreet._report.text import csv_text, records

    model, keywords = inputs.make_model(disease), inputs.assumptions(time, mixing)
    keywords |= {"sources": sources, "source": source or None, "min_size": min_size, "seed": seed}
    outbreak = bs.simulate(inputs.read_contacts(contacts, reading, mixing), model, **keywords)
    seen, study = outbreak.observations(hidden, kind=observe), outbreak._study
    say_all(study.notes(), study.problems())
    size, clock = count(outbreak.size, "infection"), study.clock
    say(
        f"Simulated {size} among {len(study.people):,} people, from {clock.show(0)} to "
        f"{clock.show(clock.steps)}. The source: {some(outbreak.sources)}."
    )
    if out is not None:
        tables = {"observations.csv": seen, "truth.csv": outbreak.history()}
        write_all(out, {name: csv_text(table).encode() for name, table in tables.items()})
        say(f"Wrote {some(out / name for name in tables)}.")
    elif form == "json":
        show_json({"observations": records(seen), "truth": records(outbreak.history())})
    else:
        show_csv(seen)
