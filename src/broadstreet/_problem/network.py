"""Contact rows become spells: runs of steps in which a pair's chances of transmission hold still.

A static edge is one spell, and a timed contact is a spell of one step, so nothing is ever stored
for a step in which a pair does not meet.
"""

from typing import NamedTuple

import numpy as np

from broadstreet._limits import require_memory
from broadstreet._ragged import spans, starts
from broadstreet._types import Bools, Floats, Ints

# A certain transmission has −inf. Anything else stays above this, so its exp stays positive.
_LEAST_LOG_ESCAPE = -600.0


class Network(NamedTuple):
    """Spells, sorted by pair and then by time. Those of one pair never overlap.

    Spell s has two *arrows*: 2s from `ends[s, 0]` to `ends[s, 1]`, and 2s + 1 back.
    """

    ends: Ints  # (spells, 2)
    first: Ints  # (spells,)
    last: Ints
    # (arrows, ages): log P(no transmission in one step), by steps since the sender's infection.
    # The last age stands for all later ones.
    log_escape: Floats


class Rows(NamedTuple):
    """Contact rows between numbered people, each over the steps first..last."""

    i: Ints
    j: Ints
    first: Ints
    last: Ints
    weight: Floats
    directed: Bools


class Spells(NamedTuple):
    """The part of a network that no parameter changes: which rows act in which spell."""

    ends: Ints
    first: Ints
    last: Ints
    row: Ints  # (exposures,)
    spell: Ints  # (exposures,)
    rows: Rows


def find_spells(rows: Rows, people: int, steps: int) -> Spells:
    """Cut each pair's time wherever one of its rows begins or ends."""
    pair = np.minimum(rows.i, rows.j).astype(np.int64) * people + np.maximum(rows.i, rows.j)
    span = steps + 1
    begins, length = pair * span + rows.first, rows.last - rows.first + 1
    row = np.arange(len(pair))
    if not len(pair) or length.max() == 1 or length.min() == steps:  # Spells coincide or are apart.
        keys, spell = np.unique(begins, return_inverse=True)
        lengths = np.full(len(keys), length[0] if len(pair) else 0)
    else:
        cuts = np.unique(np.concatenate([begins, begins + length]))
        low, high = np.searchsorted(cuts, begins), np.searchsorted(cuts, begins + length)
        require_memory(64 * int((high - low).sum()), "overlapping contacts")
        row = np.repeat(row, high - low)
        used, spell = np.unique(spans(low, high - low), return_inverse=True)
        keys, lengths = cuts[used], cuts[used + 1] - cuts[used]
    pairs, first = np.divmod(keys, span)
    ends = np.stack(np.divmod(pairs, people), axis=1).astype(np.int32)
    last = first + lengths - 1
    return Spells(ends, first.astype(np.int32), last.astype(np.int32), row, spell, rows)


def weigh(spells: Spells, probability: Floats, infectiousness: Floats) -> Network:
    """Combine the rows of each spell as independent exposures: Σ weight × log(1 − factor × p)."""
    rows, count = spells.rows, len(spells.first)
    require_memory(48 * count * len(infectiousness), "contacts and their infectiousness")
    log_escape = np.empty((count, 2, len(infectiousness)))
    directed = rows.directed.any()
    for age, factor in enumerate(infectiousness):
        with np.errstate(divide="ignore", invalid="ignore"):
            each = rows.weight * np.log1p(-np.minimum(factor * probability, 1.0))
        each = np.where(rows.weight > 0, each, 0.0)[spells.row]
        if directed:
            for side, along in enumerate([rows.i < rows.j, rows.i > rows.j]):
                acts = (along | ~rows.directed)[spells.row]
                log_escape[:, side, age] = np.bincount(spells.spell[acts], each[acts], count)
        else:
            log_escape[:, :, age] = np.bincount(spells.spell, each, count)[:, None]
    np.maximum(log_escape, _LEAST_LOG_ESCAPE, out=log_escape, where=np.isfinite(log_escape))
    by_arrow = log_escape.reshape(2 * count, len(infectiousness))
    return Network(spells.ends, spells.first, spells.last, by_arrow)


def both_arrows(spells: Ints) -> Ints:
    return np.stack([2 * spells, 2 * spells + 1], axis=1).ravel()


def open_arrows(network: Network) -> Bools:
    """Which arrows can transmit at all."""
    return np.asarray((network.log_escape < 0).any(axis=1))


def arrows_by_person(network: Network, people: int) -> tuple[Ints, Ints]:
    """Each person's outgoing arrows, by neighbour and time: `arrows[start[i]:start[i + 1]]`."""
    senders = network.ends.ravel()
    return starts(np.bincount(senders, minlength=people)), np.argsort(senders, kind="stable")
