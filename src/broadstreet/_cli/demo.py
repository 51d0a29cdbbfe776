"""`broadstreet demo`"""

from typing import Annotated, Any

from broadstreet._cli import options as o
from broadstreet._cli.infer import say_diagnostics
from broadstreet._cli.output import say, show_table

_BAYS, _BEDS, _NURSES_PER_BAY, _DOCTORS, _DAYS = 10, 4, 2, 4, 14
_FIRST_DAY = "2024-03-01"


def demo(
    seed: Annotated[int, o.flag("Another seed gives another outbreak.")] = 0,
    out: o.Out = None,
) -> None:
    """Simulate an outbreak on a hospital ward, and find its source."""
    import pandas as pd

    import broadstreet as bs
    from broadstreet._checks import whole
    from broadstreet._report.folder import save
    from broadstreet._report.text import answer_lines, csv_text, percent, when

    contacts = ward_contacts(whole(seed, "--seed", 0))
    model = bs.Model(
        transmission=0.15, recovery=0.15, incubation_period=[0, 0, 0.1, 0.2, 0.3, 0.2, 0.1, 0.1]
    )
    end = pd.Timestamp(_FIRST_DAY) + pd.Timedelta(days=_DAYS)
    outbreak = bs.simulate(contacts, model, end=end, min_size=15, seed=seed)
    seen = [outbreak.observations(hidden=0.3, kind=kind) for kind in ("onset", "state")]
    observations = pd.concat(seen, ignore_index=True)
    print(
        f"A simulated outbreak on a ward infected {outbreak.size} people in {_DAYS} days.\n"
        "Broadstreet sees the contacts and, for 70% of the people, any onset and their last state."
    )
    posterior = bs.infer(contacts, observations, model, method="bp")
    say_diagnostics(posterior)

    truth = outbreak.history().set_index("id")["infection"]
    times = posterior.infection_times().set_index("id")
    rows = []
    for name, chance in (
        posterior.sources().head(len(posterior.source_set(0.999)))[:6].itertuples(index=False)
    ):
        really = when(truth[name], truth[name]) if name in truth else "never"
        mark = "the source" if name in outbreak.sources else ""
        rows.append([name, percent(chance), when(*times.loc[name, ["low", "high"]]), really, mark])
    header = ["id", "probability", "infected (90% interval)", "truly infected", ""]
    show_table("Most likely sources, beside the truth", header, rows)
    print("", *answer_lines(posterior), f"The true source is {outbreak.sources[0]}.", sep="\n")

    states = outbreak.states().set_index("id")["state"].map({"I": "yes"}).fillna("no")
    now = posterior.undetected().head(4).itertuples(index=False)
    show_table(
        "Most likely to be infectious now, and not known to be",
        ["id", "probability", "truly infectious"],
        ([name, percent(chance), states[name]] for name, chance in now),
    )
    if out is not None:
        tables = {"contacts.csv": contacts, "observations.csv": observations}
        save(posterior, out, {name: csv_text(table).encode() for name, table in tables.items()})
        say(f"Wrote {out / 'report.html'}, with the simulated tables beside it.")


def ward_contacts(seed: int) -> Any:
    """Each day patients meet a bay mate and a nurse, nurses hand over, and doctors do rounds."""
    import numpy as np
    import pandas as pd

    random, rows = np.random.default_rng(seed), []
    beds, nurses = _BAYS * _BEDS, _BAYS * _NURSES_PER_BAY
    for day in pd.date_range(_FIRST_DAY, periods=_DAYS):
        pairs = []
        for bed in range(beds):
            bay = bed // _BEDS
            nurse = bay * _NURSES_PER_BAY + random.integers(_NURSES_PER_BAY)
            mate = bay * _BEDS + (bed + random.integers(1, _BEDS)) % _BEDS
            pairs += [(f"Bed-{bed + 1:02}", f"Nurse-{nurse + 1:02}")]
            pairs += [(f"Bed-{bed + 1:02}", f"Bed-{mate + 1:02}")] * (random.random() < 0.5)
        for one, other in random.permutation(nurses).reshape(-1, 2) + 1:
            pairs.append((f"Nurse-{one:02}", f"Nurse-{other:02}"))
        for doctor in range(1, _DOCTORS + 1):
            visited = random.choice(beds, 3, replace=False) + 1
            pairs += [(f"Doctor-{doctor}", f"Bed-{bed:02}") for bed in visited]
        rows += [(*pair, day) for pair in pairs]
    return pd.DataFrame(rows, columns=["i", "j", "time"])
