"""The networks and the settings that the benchmarks share."""

import os
import platform
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import broadstreet as bs

MIN_SIZE = 10
# Each real network's file, its chance per row, and its recovery per unit of the file's time.
_REAL = {
    "gallery": ("listcontacts_2009_07_15.txt", 0.2, 1 - (1 - 0.0014) ** (1 / 20)),
    "sexual": ("sexual_contacts.dat", 0.2, 1 - 0.5 ** (1 / 365)),
    "hospital": ("Contacts_Hospital.csv", 0.005, None),
}


@dataclass(frozen=True)
class Case:
    network: str
    steps: int
    transmission: float | None = None
    recovery: float | None = None
    hidden: float = 0.0
    days: int = 730  # how much of the end of the sexual network is kept

    def is_available(self) -> bool:
        return self.network not in _REAL or "BROADSTREET_DATA" in os.environ

    def load(self) -> tuple[pd.DataFrame, bs.Model]:
        """The contacts, with times in steps, and the true model."""
        if self.network not in _REAL:
            return edges(_graph(self.network)), bs.Model(self.transmission, self.recovery)
        name, transmission, recovery = _REAL[self.network]
        contacts = bs.read_contacts(Path(os.environ["BROADSTREET_DATA"]) / name)
        if self.network == "sexual":
            contacts = contacts[contacts["time"] > contacts["time"].max() - self.days]
        elapsed = contacts["time"] - contacts["time"].min()
        step = (elapsed.max() + 1) / self.steps
        contacts = pd.DataFrame({**contacts[["i", "j"]], "time": (elapsed // step).astype(int)})
        per_step = 1 / self.steps if recovery is None else 1 - (1 - recovery) ** step
        return contacts.reset_index(drop=True), bs.Model(transmission, per_step)

    def outbreak(self, contacts: pd.DataFrame, model: bs.Model, seed: int) -> bs.Outbreak:
        return bs.simulate(contacts, model, start=0, end=self.steps, min_size=MIN_SIZE, seed=seed)


SKIPPED = "skipped: set BROADSTREET_DATA to the folder of public data"

ACCURACY = {
    "rrg": Case("rrg", 10, 0.5, 0.5),
    "rrg-hidden": Case("rrg", 10, 0.5, 1.0, hidden=0.6),
    "rrg-saturated": Case("rrg", 10, 0.7, 0.5),
    "scale-free": Case("scale-free", 5, 0.3, 0.5),
    "karate": Case("karate", 4, 0.25, 0.2),
    "sexual": Case("sexual", 10),
    "gallery": Case("gallery", 20),
    "hospital": Case("hospital", 20),
}


def _graph(name: str) -> nx.Graph:
    if name == "rrg":
        return nx.random_regular_graph(4, 1000, seed=1)
    if name == "scale-free":
        return nx.barabasi_albert_graph(1000, 2, seed=1)
    return nx.karate_club_graph()


def edges(graph: nx.Graph) -> pd.DataFrame:
    return pd.DataFrame(list(graph.edges), columns=["i", "j"])


def random_graph(people: int, degree: int, seed: int = 1) -> pd.DataFrame:
    """A configuration model, which is quick to draw for a million people."""
    stubs = np.random.default_rng(seed).permutation(np.repeat(np.arange(people), degree))
    i, j = stubs.reshape(2, -1)
    return pd.DataFrame({"i": i[i != j], "j": j[i != j]})


def machine() -> str:
    name = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        lines = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        name = lines[0].partition(":")[2].strip() if lines else name
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"
