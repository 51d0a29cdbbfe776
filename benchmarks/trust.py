"""Calibration, what a wrong model does to it, and how far loops bias a fit."""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import broadstreet as bs
from benchmarks.accuracy import RESULTS, make_trials, records_of
from benchmarks.cases import ACCURACY, SKIPPED, Case
from broadstreet._engines.parallel import map_threads
from broadstreet._inference import make_settings


def calibration(options: argparse.Namespace) -> pd.DataFrame:
    """From the results of `benchmarks.accuracy`, which are computed here if they are missing."""
    cases = [case for case in ACCURACY.values() if case.is_available()]
    each = [
        records_of(make_trials(case), ["bp", "auto"], options.outbreaks, True) for case in cases
    ]
    records = pd.concat(each, ignore_index=True)
    bins = pd.cut(records["claimed"], [0, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95, 1.01])
    table = records.groupby(["method", bins], observed=True).agg(
        claim=("claimed", "mean"), right=("first", "mean"), se=("first", "sem"), n=("first", "size")
    )
    figure = Figure((5.5, 4.6), layout="constrained")
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], color="#aaaaaa", linewidth=1)
    for method, style, colour in [("bp", "s--", "#d55e00"), ("auto", "o-", "#0072b2")]:
        rows = table.loc[method]
        axes.errorbar(
            rows["claim"], rows["right"], rows["se"], fmt=style, color=colour, label=method
        )
    axes.set(xlabel="probability claimed for the first choice", ylabel="how often it is right")
    axes.legend()
    figure.savefig(options.plots / "calibration.png", dpi=100)
    return table


def wrong_model(options: argparse.Namespace) -> pd.DataFrame:
    tables = {name: _mistakes(ACCURACY[name], options.outbreaks) for name in ("rrg", "hospital")}
    return pd.concat(tables)


def _mistakes(case: Case, outbreaks: int) -> pd.DataFrame:
    contacts, model = case.load()
    pair = contacts.groupby(
        [contacts[["i", "j"]].min(axis=1), contacts[["i", "j"]].max(axis=1)]
    ).ngroup()

    def trial(seed: int) -> list[dict[str, object]]:
        outbreak = case.outbreak(contacts, model, seed)
        known = contacts[(np.random.default_rng(seed).random(pair.max() + 1) >= 0.2)[pair]]
        mistakes = {
            "transmission × 1.5": (contacts, replace(model, transmission=model.transmission * 1.5)),
            "20% of pairs missing": (known, model),
        }
        rows = []
        for name, (table, assumed) in mistakes.items():
            try:
                found = bs.infer(table, outbreak.observations(), assumed, start=0, threads=1)
            except bs.ImpossibleObservations:
                rows.append({"mistake": name, "refused": 1})
            else:
                members = found.source_set()
                row = {"first": members[0] in outbreak.sources, "set_size": len(members)}
                row |= {"coverage": outbreak.sources[0] in members}
                rows.append({"mistake": name, "refused": 0} | {k: float(x) for k, x in row.items()})
        return rows

    results = map_threads(trial, range(outbreaks), make_settings(progress=True), "Wrong models")
    return pd.DataFrame([row for rows in results for row in rows]).groupby("mistake").mean()


def fit_bias(options: argparse.Namespace) -> pd.DataFrame:
    """How far the exact maximum lies from the fit, in standard errors.

    By Fisher's identity the exact gradient is the mean gradient of whole sampled outbreaks, and
    the distance is about that times the standard error.
    """
    case = ACCURACY["hospital"]
    contacts, model = case.load()

    def trial(seed: int) -> dict[str, float]:
        seen = case.outbreak(contacts, model, seed).observations()
        fitted = bs.fit(contacts, seen, model, start=0, method="sample", threads=1)
        if not fitted.posterior.diagnostics.converged:
            return {}
        drawn = fitted.posterior.samples(100).groupby("sample")
        gradient = np.mean(
            [_gradient(x, contacts, fitted.model, case.steps) for _, x in drawn], axis=0
        )
        rows = fitted.estimates().set_index("parameter")
        distance = gradient * (rows["high"] - rows["low"]) / (2 * 1.96)
        return dict(distance[rows["low"] > 0])

    distances = pd.DataFrame(map_threads(trial, range(options.outbreaks // 5), make_settings()))
    return distances.agg(["count", "mean", "sem", "std"]).T


def _gradient(
    outbreak: pd.DataFrame, contacts: pd.DataFrame, model: bs.Model, steps: int
) -> list[float]:
    """Of log P(a whole outbreak), in the transmission and in the recovery."""
    times = outbreak.set_index("id")[["infection", "recovery"]].astype(float)
    rows = pd.concat([contacts, contacts.rename(columns={"i": "j", "j": "i"})], ignore_index=True)
    sender, receiver = (times.reindex(rows[end]).fillna(np.inf).to_numpy() for end in "ij")
    step = rows["time"].to_numpy()
    infectious = (sender[:, 0] <= step) & (step < sender[:, 1])
    missed = (infectious & (receiver[:, 0] > step + 1)).sum()
    tries = rows["j"][infectious & (receiver[:, 0] == step + 1)].value_counts().to_numpy()
    escape, recovered = 1 - model.transmission, times["recovery"].notna().sum()
    stayed = ((times["recovery"] - 1).fillna(steps) - times["infection"]).sum()
    return [
        ((tries * escape**tries / (1 - escape**tries)).sum() - missed) / escape,
        recovered / model.recovery - stayed / (1 - model.recovery),
    ]


def main() -> None:
    parts = {part.__name__: part for part in (calibration, wrong_model, fit_bias)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--outbreaks", type=int, default=300)
    parser.add_argument("--plots", type=Path, default=RESULTS, help="the folder for the plot")
    options = parser.parse_args()
    if not ACCURACY["hospital"].is_available():
        raise SystemExit(SKIPPED)
    warnings.simplefilter("ignore", bs.InferenceWarning)
    options.plots.mkdir(parents=True, exist_ok=True)
    for name in options.parts:
        print(f"\n{name}\n{parts[name](options).round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
