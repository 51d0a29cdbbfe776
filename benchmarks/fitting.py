"""The error, the coverage and the cost of fits that start far from the truth."""

import argparse
import time
import warnings

import pandas as pd

import broadstreet as bs
from benchmarks.cases import ACCURACY, SKIPPED, Case

# Each case, the least size of an outbreak, and where its fit starts.
CASES = {
    "rrg-0.7": (Case("rrg", 8, 0.7, 0.6), 300, bs.Model(0.2, 0.2)),
    "rrg-0.5": (Case("rrg", 10, 0.5, 0.5), 300, bs.Model(0.2, 0.2)),
    "hospital": (ACCURACY["hospital"], 10, bs.Model(0.02, 0.2)),
}


def measure(name: str, outbreaks: int) -> pd.DataFrame:
    case, min_size, guess = CASES[name]
    contacts, model = case.load()
    rows = []
    for seed in range(-1, outbreaks):  # The first is a warm-up.
        outbreak = bs.simulate(
            contacts, model, start=0, end=case.steps, min_size=min_size, seed=abs(seed)
        )
        tables, options = (contacts, outbreak.observations()), {"start": 0, "method": "bp"}
        began = time.perf_counter()
        bs.infer(*tables, model, **options, threads=1)
        between = time.perf_counter()
        fitted = bs.fit(*tables, guess, **options, threads=1)
        times = {"infer": between - began, "fit": time.perf_counter() - between}
        for parameter, estimate, low, high in fitted.estimates().values if seed >= 0 else ():
            truth = getattr(model, parameter)
            row = {"parameter": parameter, "truth": truth, "bias": estimate - truth}
            row |= {"error": abs(estimate - truth), "coverage": low <= truth <= high}
            rows.append(row | {"converged": fitted.converged} | times)
    table = pd.DataFrame(rows).groupby("parameter").mean()
    return table.assign(inferences=table["fit"] / table["infer"]).rename_axis(name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--outbreaks", type=int, default=100)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bs.InferenceWarning)
    for name in options.cases:
        if CASES[name][0].is_available():
            print(measure(name, options.outbreaks).round(4).to_string(), flush=True)
        else:
            print(f"{name}: {SKIPPED}")


if __name__ == "__main__":
    main()
