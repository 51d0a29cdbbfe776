"""Rerun the experiments of Altarelli et al. (2014) on simulated outbreaks."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import broadstreet as bs
from benchmarks.accuracy import RESULTS, make_trials, records_of
from benchmarks.cases import SKIPPED, Case
from broadstreet._engines.parallel import map_threads
from broadstreet._evaluation import Trials, summarise
from broadstreet._inference import make_settings

METHODS = {"bp": "o-", "dmpr": "s--", "dmp": "^:", "jordan": "x-."}
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#777777"]
TRANSMISSIONS = (0.3, 0.5, 0.7, 0.9)
MAX_AGE = 12  # The paper gives no bound on the age; this one is half as long again as the truth.
# Edges, states from person 1 on, transmission, recovery and steps.
_CHAIN = [(1, 2), (2, 3), (3, 4), (4, 5)]
TREES = {
    "a": ([*_CHAIN, *((5, k) for k in range(6, 11))], "IRRRSSSSSS", 0.5, 0.3, 8),
    "b": ([*_CHAIN[:2], (3, 4), (3, 5)], "IIRSS", 0.4, 0.1, 5),
    "c": ([(1, 2), *((2, k) for k in range(3, 11))], "RIIIIIIIII", 0.2, 0.2, 8),
}


class Experiments:
    """Each public method is one experiment, which returns its table and saves any plot."""

    def __init__(self, outbreaks: int, folder: Path, resume: bool) -> None:
        self._outbreaks, self._folder, self._resume = outbreaks, folder, resume

    def _scores(self, trials: Trials, methods: list[str]) -> pd.DataFrame:
        records = records_of(trials, methods, self._outbreaks, self._resume)
        return summarise(records).assign(size=records["size"].mean())

    def _over(self, cases: dict[float, Case], name: str) -> pd.DataFrame:
        tables = {x: self._scores(make_trials(case), list(METHODS)) for x, case in cases.items()}
        return pd.concat(tables, names=[name]).reset_index(level=0)

    def _repeat(self, trial: Callable[[int], dict[str, float]]) -> pd.DataFrame:
        return pd.DataFrame(map_threads(trial, range(self._outbreaks), make_settings()))

    def _save(self, figure: Figure, name: str) -> None:
        figure.savefig(self._folder / f"paper-{name}.png", dpi=90)

    def transmission(self) -> pd.DataFrame:
        settings = [("scale-free", 5, 0.5), ("rrg", 10, 0.5), ("rrg", 10, 1.0), ("rrg", 5, 1.0)]
        figure, tables = Figure((12, 6), layout="constrained"), {}
        for (top, bottom), (network, steps, recovery) in zip(
            figure.subplots(2, 4).T, settings, strict=True
        ):
            name = f"{network}, T = {steps}, recovery {recovery:g}"
            cases = {x: Case(network, steps, x, recovery) for x in TRANSMISSIONS}
            tables[name] = self._over(cases, "transmission")
            _lines(top, tables[name], "transmission", "first").set(title=name, ylim=(0, 1))
            _lines(bottom, tables[name], "transmission", "normalised_rank")
        figure.axes[0].legend()
        self._save(figure, "transmission")
        table = pd.concat(tables, names=["network"]).reset_index(level=0)
        return _wide(table, ["network", "transmission"])

    def hidden(self) -> pd.DataFrame:
        table = self._over(
            {x: Case("rrg", 10, 0.5, 1.0, x) for x in (0.0, 0.3, 0.6, 0.9)}, "hidden"
        )
        figure = Figure((9, 3.4), layout="constrained")
        left, right = figure.subplots(1, 2)
        _lines(left, table, "hidden", "first").legend()
        _lines(right, table, "hidden", "rank")
        self._save(figure, "hidden")
        return _wide(table, ["hidden"])

    def age(self) -> pd.DataFrame:
        case = Case("rrg", 8, 0.7, 0.6, hidden=0.4)
        contacts, model = case.load()

        def reconstruct(seed: int) -> pd.DataFrame:
            outbreak = case.outbreak(contacts, model, seed)
            seen = outbreak.observations(case.hidden)
            posterior = bs.infer(contacts, seen, model, max_age=MAX_AGE, method="bp", threads=1)
            times = outbreak.history().merge(posterior.infection_times()).merge(posterior.sources())
            return times.assign(converged=posterior.diagnostics.converged)

        def trial(seed: int) -> dict[str, float]:
            times = reconstruct(seed)
            return {
                "coverage of 90% intervals": times["infection"]
                .between(times["low"], times["high"])
                .mean(),
                "correlation with the truth": times["infection"].corr(times["mean"]),
                "source first": float(times["probability"].argmax() == 0),
                "converged": float(times["converged"].all()),
            }

        times = reconstruct(0).sort_values(["infection", "mean"], ignore_index=True)
        figure = Figure((9, 3.4), layout="constrained")
        axes = figure.subplots()
        style = {"fmt": ".", "color": COLOURS[0], "ecolor": "#b9d8ea", "markersize": 3}
        axes.errorbar(times.index, times["mean"], times["sd"], label="inferred mean ± sd", **style)
        axes.step(times.index, times["infection"], color=COLOURS[1], label="truth", zorder=5)
        axes.set(xlabel="infected people, in true order", ylabel="step of infection")
        axes.legend()
        self._save(figure, "age")
        return self._repeat(trial).agg(["mean", "sem"]).T

    def likelihood(self) -> pd.DataFrame:
        figure, rows = Figure((9, 7), layout="constrained"), []
        cases = [Case("rrg", 8, 0.7, 0.6), Case("rrg", 10, 0.5, 0.5)]
        for column, case in zip(figure.subplots(2, 2).T, cases, strict=True):
            contacts, model = case.load()
            outbreak = bs.simulate(contacts, model, end=case.steps, min_size=400, seed=0)
            fitted = bs.fit(contacts, outbreak.observations(), bs.Model(0.2, 0.2), method="bp")
            around = np.linspace(-0.15, 0.15, 21 if self._outbreaks >= 300 else 5)
            values = {
                "transmission": model.transmission + around,
                "recovery": model.recovery + around,
            }
            for axes, method in zip(column, ["bp", "dmp"], strict=True):
                grid = fitted.likelihood_grid(values, method=method).set_index(list(values))
                height = grid["log_likelihood"] - grid["log_likelihood"].max()
                axes.pcolormesh(*values.values(), np.exp(height).unstack(0))
                axes.plot(model.transmission, model.recovery, "r+", markersize=14)
                title = f"{method}, {outbreak.size} infected (+ is the truth)"
                axes.set(xlabel="transmission", ylabel="recovery", title=title)
                rows.append([str(model), outbreak.size, method, *height.idxmax()])
        self._save(figure, "likelihood")
        return pd.DataFrame(rows, columns=["truth", "infected", "method", *values])

    def sources(self) -> pd.DataFrame:
        contacts, model = Case("rrg", 8, 0.5, 1.0).load()

        def area(count: int, seed: int) -> dict[str, float]:
            outbreak = bs.simulate(
                contacts, model, end=8, sources=count, min_size=10 + count, seed=seed
            )
            options = {"max_age": MAX_AGE, "method": "bp", "threads": 1}
            found = bs.infer(contacts, outbreak.observations(), model, sources=count, **options)
            chances = outbreak.history().merge(found.sources())
            ranks = chances["probability"].rank()[chances["infection"] == 0]
            return {"auc": (ranks.mean() - (count + 1) / 2) / (len(chances) - count)}

        areas = {n: self._repeat(lambda seed, n=n: area(n, seed))["auc"] for n in (2, 5, 10)}
        return pd.DataFrame(areas).rename_axis("sources", axis=1).agg(["mean", "sem"]).T

    def real(self) -> pd.DataFrame:
        cases = [Case("gallery", t) for t in (20, 30)] + [
            Case("sexual", t) for t in (5, 10, 15, 20)
        ]
        if not cases[0].is_available():
            return pd.DataFrame([SKIPPED])
        trials = {f"{case.network}, T = {case.steps}": make_trials(case) for case in cases}
        tables = {name: self._scores(each, ["bp", "dmpr", "dmp"]) for name, each in trials.items()}
        table = pd.concat(tables, names=["network"]).reset_index(level=0)
        return table.pivot_table(["first", "rank"], "network", "method", sort=False)

    def reshuffled(self) -> pd.DataFrame:
        """The last 800 days in 80 steps, 0.7 a contact, and infectious for a fixed 90 days."""
        case = Case("sexual", 80, days=800)
        if not case.is_available():
            return pd.DataFrame([SKIPPED])
        contacts, model = case.load()[0], bs.Model(0.7, infectious_period=9)
        # The bipartite configuration model keeps everyone's number of contacts, and nothing else.
        random = np.random.default_rng(0)
        shuffled = pd.DataFrame({name: random.permutation(x) for name, x in contacts.items()})
        tables = {
            name: self._scores(make_trials(case, setting=(table, model)), ["bp"])
            for name, table in {"original": contacts, "reshuffled": shuffled}.items()
        }
        return pd.concat(tables).droplevel(1)[["first", "first_se", "size", "converged"]]

    def trees(self) -> pd.DataFrame:
        rows = {}
        for name, (edges, states, *disease, steps) in TREES.items():
            seen = pd.DataFrame(
                {"id": range(1, len(states) + 1), "state": [*states], "time": steps}
            )
            for method in ("bp", "dmpr", "dmp"):
                contacts = pd.DataFrame(edges, columns=["i", "j"])
                best = bs.infer(contacts, seen, bs.Model(*disease), method=method).sources()
                rows[name, method] = f"{best['id'][0]} ({best['probability'][0]:.2f})"
        return pd.Series(rows).unstack()


def _lines(axes: object, table: pd.DataFrame, x: str, y: str) -> object:
    for (method, style), colour in zip(METHODS.items(), COLOURS, strict=True):
        rows = table[table["method"] == method]
        axes.errorbar(rows[x], rows[y], rows[f"{y}_se"], fmt=style, color=colour, label=method)
    axes.set(xlabel=x, ylabel={"first": "source first"}.get(y, y.replace("_", " ")))
    return axes


def _wide(table: pd.DataFrame, index: list[str]) -> pd.DataFrame:
    ours = table[table["method"] == "bp"].set_index(index)[["size", "converged"]]
    return table.pivot_table("first", index, "method", sort=False).join(ours)


def main() -> None:
    names = [name for name in vars(Experiments) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiments", nargs="*", default=names, help=", ".join(names))
    parser.add_argument("--full", action="store_true", help="300 outbreaks a point, not 10")
    parser.add_argument("--resume", action="store_true", help="keep the last run's results")
    parser.add_argument("--plots", type=Path, default=RESULTS, help="the folder for the plots")
    options = parser.parse_args()
    warnings.simplefilter("ignore", bs.InferenceWarning)
    options.plots.mkdir(parents=True, exist_ok=True)
    experiments = Experiments(300 if options.full else 10, options.plots, options.resume)
    for name in options.experiments:
        print(f"\n{name}\n{getattr(experiments, name)().round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
