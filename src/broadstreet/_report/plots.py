"""The plots, as matplotlib figures. Colours are Okabe and Ito's, and never the only cue."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from broadstreet._report import focus
from broadstreet._report.text import percent

if TYPE_CHECKING:
    from broadstreet._posterior import Posterior

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#8a8f98"
TIMELINE_PEOPLE, TREE_PEOPLE, NETWORK_PEOPLE, SOURCE_PEOPLE = 40, 50, 300, 12
_WIDTH, _LONGEST_LABEL = 5.8, 22


def _figure(height: float) -> tuple[Figure, Any]:
    figure = Figure((_WIDTH, height), layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _label(name: Any) -> str:
    text = "".join(c if c.isprintable() else "?" for c in str(name))
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def _name_rows(axes: Any, names: Any) -> None:
    axes.set_yticks(range(len(names)), [_label(name) for name in names], parse_math=False, size=9)
    axes.set_ylim(len(names) - 0.4, -0.6)


def _time_axis(axes: Any, posterior: "Posterior", label: str) -> None:
    clock = posterior._run.study.clock
    if clock.dated:
        locator = dates.AutoDateLocator(
            tz=clock.zone, minticks=2, maxticks=8, interval_multiples=False
        )
        axes.xaxis.set_major_locator(locator)
        formatter = dates.ConciseDateFormatter(locator, tz=clock.zone)
        formatter.formats[2] = formatter.zero_formats[2] = "%d %b"
        formatter.offset_formats[2] = "%Y"
        axes.xaxis.set_major_formatter(formatter)
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=clock.step >= 1))
        axes.ticklabel_format(axis="x", style="plain", useOffset=False)
    axes.set_xlabel(label)
    axes.grid(axis="x", color="#e6e6e6")
    axes.set_axisbelow(True)


def plot_sources(posterior: "Posterior") -> Figure:
    table = posterior.sources().head(SOURCE_PEOPLE)
    name = table.columns[1]
    table = table[table[name] > 0]
    figure, axes = _figure(0.9 + 0.28 * len(table))
    bars = axes.barh(range(len(table)), table[name], color=BLUE)
    axes.bar_label(bars, fmt=percent if name == "probability" else "%.3f", padding=3, size=9)
    _name_rows(axes, table["id"])
    axes.set(xlabel=f"{name.capitalize()} of being a source", xlim=(0, 1.1))
    return figure


def plot_timeline(posterior: "Posterior") -> Figure:
    people = focus.likely_cases(posterior, TIMELINE_PEOPLE)
    table, known = posterior.infection_times().iloc[people], posterior._run.study.cases()[people]
    figure, axes = _figure(1.3 + 0.19 * len(people))
    rows = np.arange(len(people))
    axes.hlines(rows, table["low"], table["high"], color=BLUE, alpha=0.45, linewidth=4)
    for shown, face, label in [(known, BLUE, "known case"), (~known, "white", "likely case")]:
        if shown.any():
            axes.plot(table["mean"][shown], rows[shown], "o", color=BLUE, mfc=face, label=label)
    _name_rows(axes, table["id"])
    _time_axis(axes, posterior, "Time of infection: mean and 90% interval")
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure


def plot_curve(posterior: "Posterior") -> Figure:
    table, clock = posterior.epidemic_curve(), posterior._run.study.clock
    figure, axes = _figure(3.0)
    edges = clock.time_of(np.arange(len(table) + 1) - 0.5)
    heights = np.append(table["infections"], 0.0)
    axes.fill_between(edges, heights, step="post", color=BLUE, alpha=0.6, label="newly infected")
    axes.plot(table["time"], table["infectious"], color=ORANGE, linewidth=2, label="infectious")
    _time_axis(axes, posterior, f"Time, in steps of {clock.show_step()}")
    axes.set(ylabel="Expected people", ylim=(0, None))
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure


def plot_tree(posterior: "Posterior") -> Figure:
    people = focus.likely_cases(posterior, TREE_PEOPLE)
    tree, earliest_first = focus.likely_tree(posterior, people), people.tolist()
    generation = {k: depth - 1 for k, depth in nx.shortest_path_length(tree, -1).items()}
    walk = nx.dfs_preorder_nodes(
        tree, -1, sort_neighbors=lambda some: sorted(some, key=earliest_first.index)
    )
    order = list(walk)[1:]
    figure, axes = _figure(1.3 + 0.19 * len(order))
    likely: dict[str, Any] = {"color": BLUE, "linewidth": 1.8}
    doubtful: dict[str, Any] = {"color": GREY, "linewidth": 1.2, "linestyle": (0, (3, 2))}
    for row, person in enumerate(order):
        ((infector, _, chance),) = tree.in_edges(person, data="probability")
        x = generation[person]
        if infector >= 0:
            corner = [x - 1, x - 1, x], [order.index(infector), row, row]
            axes.plot(*corner, **(likely if chance >= 0.5 else doubtful), zorder=2 + chance)
        marker = {"marker": "o" if x else "D", "color": BLUE if x else ORANGE}
        axes.plot([x], [row], **marker, markersize=5, zorder=4)
        axes.annotate(
            f"{chance:.0%}", (x, row), (6, 0), textcoords="offset points", va="center", size=8
        )
    _name_rows(axes, posterior._run.study.people.ids[order])
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    axes.grid(axis="y", color="#f0f0f0")
    axes.set(xlabel="Generation", xlim=(-0.2, max(generation.values()) + 0.6), axisbelow=True)
    keys = [
        Line2D(
            [], [], marker="D", color=ORANGE, linestyle="", label="source, or infector not shown"
        ),
        Line2D([], [], **likely, label="likely link"),
        Line2D([], [], **doubtful, label="under 50%"),
    ]
    figure.legend(handles=keys, loc="outside upper right", ncols=3, frameon=False, fontsize=8)
    return figure


def plot_network(posterior: "Posterior") -> Figure:
    drawing, run = focus.network(posterior, NETWORK_PEOPLE), posterior._run
    figure, axes = _figure(6.0)
    widths, points = 0.4 + 2 * drawing.is_link, drawing.positions
    axes.add_collection(LineCollection(list(points[drawing.edges]), color=GREY, linewidths=widths))
    source, infected = run.beliefs.source[drawing.people], run.timing.infected[drawing.people]
    style = {"cmap": "Oranges", "vmin": 0, "vmax": 1, "edgecolors": "#333", "zorder": 3}
    dots = axes.scatter(*points.T, 30 + 250 * source, infected.sum(axis=1), **style)
    name, place = (
        _label(run.study.people.ids[drawing.people[source.argmax()]]),
        points[source.argmax()],
    )
    axes.annotate(
        name,
        place,
        (9, 9),
        textcoords="offset points",
        parse_math=False,
        bbox={"color": "white", "pad": 1},
    )
    figure.colorbar(dots, label="Probability of infection by the end", shrink=0.6)
    axes.set_title("Larger dots are likelier sources, and thicker lines likelier links", size=10)
    axes.set_axis_off()
    return figure


PLOTS: dict[str, Callable[["Posterior"], Figure]] = {
    "sources": plot_sources,
    "timeline": plot_timeline,
    "curve": plot_curve,
    "tree": plot_tree,
    "network": plot_network,
}


def plot_likelihood(grid: pd.DataFrame) -> Figure:
    """The best value over any parameters beyond the first two."""
    names = list(grid.columns[:-2][:2])
    drop = (
        (grid["log_likelihood"] - grid["log_likelihood"].max())
        .groupby([grid[n] for n in names])
        .max()
    )
    figure, axes = _figure(5.0)
    label = "Likelihood, relative to the best"
    if len(names) == 1:
        axes.plot(drop.index, np.exp(drop), "o-", color=BLUE)
        axes.set_ylabel(label)
    else:
        table = drop.unstack(0)
        mesh = axes.pcolormesh(table.columns, table.index, np.exp(table), cmap="viridis")
        axes.plot(*drop.idxmax(), "+", color="black", markersize=12)
        figure.colorbar(mesh, label=label)
        axes.set_ylabel(names[1], parse_math=False)
    axes.locator_params(nbins=6)
    axes.set_xlabel(names[0], parse_math=False)
    return figure
