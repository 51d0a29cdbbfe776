"""`broadstreet infer`"""

from typing import Annotated, Any

from broadstreet._cli import inputs
from broadstreet._cli import options as o
from broadstreet._cli.output import say, say_all, show_csv, show_json, show_table, visible

_WORTH_LISTING = 0.005


def infer(
    tables: o.Tables,
    disease: o.Disease,
    time: o.Time,
    outbreak: o.Outbreak,
    mixing: o.Mixing,
    reading: o.Reading,
    computing: o.Computing,
    method: o.Method = "auto",
    form: o.Format = "table",
    out: o.Out = None,
    top: Annotated[int, o.flag("How many people each table lists. By default 10.")] = 10,
) -> None:
    """Find the source, the infection times, and who is infectious now."""
    import broadstreet as bs
    from broadstreet._report.folder import require_writable, summary
    from broadstreet._report.text import records

    model, keywords = inputs.make_model(disease), inputs.assumptions(time, mixing, outbreak)
    contacts, observations = inputs.read_tables(tables, reading, mixing)
    require_writable(out)
    with inputs.running(computing) as settings:
        posterior = bs.infer(contacts, observations, model, method=method, **keywords, **settings)
    say_diagnostics(posterior)
    if out is not None:
        posterior.save(out)
    if form == "csv":
        show_csv(posterior.sources())
    elif form == "json":
        show_json(summary(posterior) | {"sources": records(posterior.sources())})
    else:
        show_posterior(posterior, max(top, 1))
    if out is not None:
        say(f"Wrote {out / 'report.html'}, with the tables beside it.")


def say_diagnostics(posterior: Any) -> None:
    from broadstreet._report.text import method_line

    diagnostics = posterior.diagnostics
    first, *rest = diagnostics.assumptions
    say_all([f"Assumed: {first}", *rest, method_line(posterior)], diagnostics.warnings)


def show_posterior(posterior: Any, top: int) -> None:
    from broadstreet._report.text import answer_lines, percent, when

    sources, run = posterior.sources().head(top), posterior._run
    sources = sources[sources.iloc[:, 1] > 0]
    if run.beliefs.is_score:
        rows = ((name, f"{score:.4f}") for name, score in sources.itertuples(index=False))
        show_table("Most central people", ["id", "score"], rows)
        return
    header = ["id", "probability"]
    table = [[name, percent(chance)] for name, chance in sources.itertuples(index=False)]
    if run.beliefs.timing is not None:
        times = posterior.infection_times().set_index("id").reindex(sources["id"])
        header.append("infected (90% interval)")
        for row, low, high in zip(table, times["low"], times["high"], strict=True):
            row.append(when(low, high))
    show_table("Most likely sources", header, table)
    print("\n" + "\n".join(map(visible, answer_lines(posterior))))
    if run.beliefs.timing is not None:
        now = posterior.undetected().head(top)
        now, clock = now[now["probability"] >= _WORTH_LISTING], run.study.clock
        if len(now):
            title = (
                f"Most likely to be infectious at {clock.show(clock.steps)}, and not known to be"
            )
            show_table(title, header[:2], ((k, percent(p)) for k, p in now.itertuples(index=False)))
