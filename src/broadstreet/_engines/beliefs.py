"""What every engine is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from broadstreet._limits import require_memory
from broadstreet._types import Floats, Ints


@dataclass(frozen=True)
class Settings:
    """How hard an engine tries, and on what. Only the first three can change an answer."""

    tolerance: float = 1e-4
    max_iterations: int | None = None
    seed: int = 0
    threads: int = 1
    progress: bool = False
    client: Any = None


class Timing(NamedTuple):
    """The distributions of t, o and e, each of shape (people, T + 1). Rows add up to at most 1."""

    infected: Floats
    infectious: Floats  # the very same array where there is no latency
    last: Floats


def empty_timing(people: int, steps: int, latent: bool) -> Timing:
    require_memory(24 * people * (steps + 1), "infection times of everyone")
    infected, last = np.zeros((people, steps + 1)), np.zeros((people, steps + 1))
    return Timing(infected, np.zeros((people, steps + 1)) if latent else infected, last)


class Credit(NamedTuple):
    """Who infected whom. Simultaneous transmitters, the outside among them, share equally."""

    seeded: Floats  # (people, window + 1): P(infected from outside at t)
    infector: Ints
    infectee: Ints
    probability: Floats


def pooled_credit(seeded: Floats, infector: Ints, infectee: Ints, probability: Floats) -> Credit:
    """Credit in which a pair may be listed several times, added up."""
    pairs, pair = np.unique(infector.astype(np.int64) * len(seeded) + infectee, return_inverse=True)
    total = np.bincount(pair, probability).astype(float)
    return Credit(seeded, pairs // len(seeded), pairs % len(seeded), total)


class Draws(NamedTuple):
    """Whole outbreaks, each array of shape (outbreaks, people)."""

    t: Ints  # NEVER for those who were not infected
    o: Ints
    e: Ints
    infector: Ints  # −1 for a source


@dataclass
class Beliefs:
    """An engine's answer. What is costly is a function, and None where the engine cannot say."""

    method: str
    source: Floats
    log_likelihood: float | None = None
    converged: bool = True
    iterations: int = 0
    warnings: list[str] = field(default_factory=list)
    reason: str = ""  # why `auto` chose this method
    figures: dict[str, float] = field(default_factory=dict)  # the engine's own diagnostics
    is_score: bool = False  # `source` only ranks people
    is_exact: bool = False
    timing: Callable[[], Timing] | None = None
    credit: Callable[[], Credit] | None = None
    draws: Callable[[int], Draws] | None = None
