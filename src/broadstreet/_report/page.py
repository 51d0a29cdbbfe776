"""The report: one page that works offline, and stays small by showing what matters."""

import io
import warnings
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np

from broadstreet._model.model import given
from broadstreet._report.text import answer_lines, method_line, percent, when
from broadstreet._version import __version__

if TYPE_CHECKING:
    from broadstreet._posterior import Posterior

TABLE_PEOPLE, _FRAMES, _LONGEST_ID = 3000, 120, 120
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("broadstreet._report"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
)
_TEMPLATES.filters["percent"] = percent


def notebook_view(posterior: "Posterior") -> str:
    return _TEMPLATES.get_template("notebook.html").render(_answer(posterior))


def render(posterior: "Posterior") -> str:
    model = {name.replace("_", " "): _brief(x) for name, x in given(posterior.model).items()}
    context = _answer(posterior) | {"model": model, "version": __version__, "details": None}
    if posterior._run.beliefs.timing is not None:
        context["details"] = _details(posterior)
    return _TEMPLATES.get_template("report.html").render(context)


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        shown = ", ".join(f"{name} {x:.3g}" for name, x in value.items())
        return shown if len(value) <= 20 else "differs by person"
    return f"{value:.3g}" if isinstance(value, float) else str(value)[:300]


def _answer(posterior: "Posterior") -> dict[str, Any]:
    sources = posterior.sources().head(10)
    return {
        "answer": answer_lines(posterior),
        "method": method_line(posterior),
        "diagnostics": posterior.diagnostics,
        "is_score": posterior._run.beliefs.is_score,
        "sources": [row for row in sources.itertuples(index=False, name=None) if row[1] > 0],
    }


def _details(posterior: "Posterior") -> dict[str, Any]:
    from broadstreet._report import plots

    run, undetected = posterior._run, posterior.undetected().head(5)
    infected, clock = run.timing.infected.sum(axis=1), run.study.clock
    undetected = undetected[undetected["probability"] >= 0.05]
    return {
        "plots": {
            name: _svg(plots.PLOTS[name], posterior) for name in ("timeline", "curve", "tree")
        },
        "limits": {"timeline": plots.TIMELINE_PEOPLE, "tree": plots.TREE_PEOPLE},
        "everyone": len(infected),
        "expected": float(infected.sum()),
        "known": int(run.study.cases().sum()),
        "likely": int((infected >= 0.5).sum()),
        "now": clock.show(clock.steps),
        "undetected": list(undetected.itertuples(index=False, name=None)),
        "people": _people(posterior),
        "network": _network(posterior, plots.NETWORK_PEOPLE),
    }


def _svg(plot: Any, posterior: "Posterior") -> str:
    import matplotlib

    text = io.StringIO()
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": plot.__name__, "text.usetex": False}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph"
        )  # The browser draws the text, with its own fonts.
        nothing = dict.fromkeys(["Date", "Creator", "Format", "Type"])
        plot(posterior).savefig(text, format="svg", metadata=nothing)
    return "<svg" + text.getvalue().partition("<svg")[2]


def _people(posterior: "Posterior") -> list[list[str]]:
    """The likely sources, then those who may be infectious unawares, then the likely cases."""
    run, times = posterior._run, posterior.infection_times()
    ids, source, credit, known = (
        run.study.people.ids,
        run.beliefs.source,
        run.credit,
        run.study.cases(),
    )
    infected, infectious = times["infected"].to_numpy(), posterior.states()["I"].to_numpy()
    interest = 1000 * source + infected + 2 * infectious * ~known
    chosen = np.argsort(-interest, kind="stable")[:TABLE_PEOPLE]
    chosen = chosen[np.lexsort([-infected[chosen].round(3), -source[chosen].round(3)])]
    links = np.flatnonzero(np.isin(credit.infectee, chosen) & (credit.probability > 0.005))
    links = links[np.argsort(credit.probability[links], kind="stable")]
    best = dict(zip(credit.infectee[links].tolist(), links.tolist(), strict=True))
    onward = np.bincount(credit.infector, credit.probability, len(ids))
    rows = []
    for k, low, high in zip(chosen, times["low"][chosen], times["high"][chosen], strict=True):
        by = ""
        if k in best:
            by = f"{_short(ids[credit.infector[best[k]]])} ({credit.probability[best[k]]:.0%})"
        chances = percent(source[k]), percent(infected[k])
        interval = when(low, high) if infected[k] >= 0.001 else ""
        rows.append(
            [_short(ids[k]), *chances, interval, by, percent(infectious[k]), f"{onward[k]:.1f}"]
        )
    return rows


def _short(name: Any) -> str:
    return str(name)[:_LONGEST_ID]


def _network(posterior: "Posterior", most: int) -> dict[str, Any]:
    from broadstreet._report import focus

    run, drawing = posterior._run, focus.network(posterior, most)
    clock, people = run.study.clock, drawing.people
    steps = np.unique(np.linspace(0, clock.steps, _FRAMES).round().astype(int))
    infected, infectious, last = (table[people].cumsum(axis=1) for table in run.timing)
    active = infectious - last + run.timing.last[people]

    def per_cent(values: Any) -> Any:
        return np.round(100 * values).astype(int).tolist()

    return {
        "ids": [_short(name) for name in run.study.people.ids[people]],
        "positions": drawing.positions.round(3).tolist(),
        "edges": np.column_stack([drawing.edges, per_cent(drawing.is_link)]).astype(int).tolist(),
        "source": per_cent(run.beliefs.source[people]),
        "times": [clock.show(step) for step in steps],
        "infected": per_cent(infected[:, steps].T),
        "infectious": per_cent(active[:, steps].T),
    }
