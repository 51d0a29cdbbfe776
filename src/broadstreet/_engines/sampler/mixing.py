"""Whether the chains agree with one another, and how many independent draws they are worth."""

import math
from typing import NamedTuple

import numpy as np

from broadstreet._engines.sampler.chain import SIZE, SOURCE, SOURCES, TOTAL_TIME
from broadstreet._types import Floats

MOST_R_HAT, LEAST_EFFECTIVE = 1.05, 200
_WATCHED_SOURCES, _WATCHED_SHARE = 6, 0.02
_MOST_DRAWS = 4000  # Longer traces are thinned, so the effective size is then a lower bound.


class Mixing(NamedTuple):
    """The worst values among the likeliest sources, the size and the total of infection times."""

    r_hat: float
    effective: float

    @property
    def is_good(self) -> bool:
        return self.r_hat <= MOST_R_HAT and self.effective >= LEAST_EFFECTIVE


def measure_mixing(traces: list[Floats]) -> Mixing:
    from arviz_stats.base import array_stats

    length = min(map(len, traces))
    if length < 8:
        return Mixing(math.inf, 0.0)
    draws = np.stack([trace[-length :: math.ceil(length / _MOST_DRAWS)] for trace in traces])
    source = draws[..., SOURCE].astype(int)
    shares = np.bincount(source.ravel()) / source.size
    watched = [k for k in np.argsort(-shares)[:_WATCHED_SOURCES] if shares[k] > _WATCHED_SHARE]
    series = [draws[..., column] for column in (SOURCES, SIZE, TOTAL_TIME)]
    series = [x for x in [*series, *((source == k) * 1.0 for k in watched)] if np.ptp(x) > 0]
    if not series:
        return Mixing(1.0, float(source.size))
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = array_stats.rhat(np.stack(series), method="split")
        effective = array_stats.ess(np.stack(series), method="mean")
    return Mixing(
        float(np.nan_to_num(r_hat, nan=np.inf, posinf=np.inf).max()), float(effective.min())
    )
