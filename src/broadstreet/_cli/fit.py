"""`broadstreet fit`"""

from typing import Annotated, Literal

from broadstreet._cli import inputs
from broadstreet._cli import options as o
from broadstreet._cli.infer import say_diagnostics
from broadstreet._cli.output import say, show_csv, show_json, show_table
from broadstreet._errors import InputError


def fit(
    tables: o.Tables,
    disease: o.Disease,
    time: o.Time,
    outbreak: o.Outbreak,
    mixing: o.Mixing,
    reading: o.Reading,
    computing: o.Computing,
    estimate: Annotated[
        o.Text,
        o.flag("By default transmission,recovery. Also like latent_period.mean.", metavar="NAMES"),
    ] = None,
    fixed: Annotated[o.Text, o.flag("Which to hold at the value given.", metavar="NAMES")] = None,
    level: Annotated[float, o.flag("The intervals' confidence. By default 0.95.")] = 0.95,
    grid: Annotated[
        Literal["bp", "dmp", "dmpr", "exact"] | None,
        o.flag("With --out, also write this method's likelihood over a grid, and its heat plot."),
    ] = None,
    method: o.Method = "auto",
    form: o.Format = "table",
    out: o.Out = None,
) -> None:
    """Estimate the disease's parameters. The values given are where the search starts."""
    import broadstreet as bs
    from broadstreet._report.folder import png, require_writable, save, summary
    from broadstreet._report.text import csv_text, records

    if grid and out is None:
        raise InputError("--grid needs --out DIR, for its table and its plot.")
    model, keywords = inputs.make_model(disease), inputs.assumptions(time, mixing, outbreak)
    contacts, observations = inputs.read_tables(tables, reading, mixing)
    require_writable(out)
    keywords |= {"estimate": estimate, "fixed": fixed, "level": level, "method": method}
    with inputs.running(computing) as settings:
        fitted = bs.fit(contacts, observations, model, **keywords, **settings)
        estimates, posterior = fitted.estimates(), fitted.posterior
        files = {"estimates.csv": csv_text(estimates).encode()}
        if grid:
            surface = fitted.likelihood_grid(method=grid)
            files["likelihood.csv"] = csv_text(surface).encode()
            files["likelihood.png"] = png(fitted.plot(surface))
    say_diagnostics(posterior)
    if out is not None:
        save(posterior, out, files)
    if form == "csv":
        show_csv(estimates)
    elif form == "json":
        show_json(summary(posterior) | {"estimates": records(estimates)})
    else:
        rows = ([name, *(f"{x:.3g}" for x in values)] for name, *values in estimates.values)
        show_table(f"Estimates, with {level:.0%} likelihood intervals", estimates.columns, rows)
    if out is not None:
        say(f"Wrote {out / 'report.html'}, with the tables beside it.")
