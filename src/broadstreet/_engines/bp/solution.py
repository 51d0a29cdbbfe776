"""Messages that have settled, or failed to, and the beliefs that they give."""

import functools
from dataclasses import dataclass, field

import numpy as np

from broadstreet._engines.beliefs import Timing
from broadstreet._engines.bp.sweeper import Reading, Strength, Sweeps
from broadstreet._engines.bp.update import Schedule
from broadstreet._types import Floats

_AVERAGED_READINGS, _SWEEPS_BETWEEN = 8, 3


@dataclass
class Solution:
    sweeper: Sweeps
    strength: Strength
    source: Floats  # P(struck from outside), which counts a tie with a contact in full
    log_likelihood: float
    iterations: int
    change: float = 0.0
    converged: bool = True
    damping: float = 0.0
    boost: Strength = field(default_factory=Strength)

    @functools.cached_property
    def timing(self) -> Timing:
        if self.converged and "reading" not in self.__dict__:
            return self.sweeper.read(self.strength, False, self.boost).timing
        return self.reading.timing

    @functools.cached_property
    def reading(self) -> Reading:
        """Everything. Where the messages keep moving, the average over some more sweeps."""
        total = self.sweeper.read(self.strength, True, self.boost)
        if self.converged:
            return total
        schedule = Schedule(True, self.damping, -1.0, False)
        for _ in range(_AVERAGED_READINGS - 1):
            for _ in range(_SWEEPS_BETWEEN):
                self.sweeper.sweep(self.strength, schedule)
            reading = self.sweeper.read(self.strength, True, self.boost)
            for running, more in zip(_arrays(total), _arrays(reading), strict=True):
                running += more
        for running in _arrays(total):
            running /= _AVERAGED_READINGS
        return total


def _arrays(reading: Reading) -> list[np.ndarray]:
    infected, infectious, last = reading.timing
    distinct = [] if infectious is infected else [infectious]
    return [infected, last, reading.seeded, reading.infector, *distinct]
