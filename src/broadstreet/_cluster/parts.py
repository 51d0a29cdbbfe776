"""Cut one inference into parts, each with its own people and only their messages.

A message to someone in another part is written to a spare area after the part's own inboxes, and is
carried over from there.
"""

from dataclasses import dataclass

import numpy as np

from broadstreet._engines.bp.layout import ARROW, Layout
from broadstreet._engines.bp.numbers import LANES
from broadstreet._engines.bp.sweeper import Share
from broadstreet._engines.bp.weights import FIRST, OFFSET, ROWS, ROWS_END, Weights
from broadstreet._errors import InputError
from broadstreet._problem.network import both_arrows
from broadstreet._ragged import spans, starts
from broadstreet._types import Ints

Route = tuple[Ints, Ints]  # where some messages begin, and their lengths


@dataclass
class Part:
    share: Share
    # By the sender's colour and the other part. Both ends list their messages in the same order.
    outgoing: dict[tuple[int, int], Route]
    incoming: dict[tuple[int, int], Route]


def assign(layout: Layout, parts: int) -> Ints:
    """Each person's part, by METIS: parts of about equal work, with few edges between them."""
    try:
        import pymetis
    except ImportError:
        raise InputError('A cluster needs the extra "cluster": pip install ".[cluster]".') from None
    if parts == 1:
        return np.zeros(len(layout.slot_start) - 1, int)
    graph = pymetis.CSRAdjacency(layout.slot_start, layout.neighbour.astype(np.int64))
    work = 1 + np.diff(layout.slot_start)
    return np.asarray(pymetis.part_graph(parts, graph, vweights=work)[1])


def _take(start: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """For some rows of a ragged array: their new starts, and their entries' old positions."""
    length = start[rows + 1] - start[rows]
    return starts(length), spans(start[rows], length)


def cut(share: Share, part_of: Ints, number: int) -> tuple[Part, Ints, Ints]:
    """One part, with its people and its slots in the whole."""
    whole, people = share.layout, np.flatnonzero(part_of == number)
    grid_start, grid = _take(whole.grid_start, people)
    slot_start, slots = _take(whole.slot_start, people)
    fold_start, folds = _take(whole.fold_start, people)
    run_start, runs = _take(whole.run_start, slots)
    length, neighbour = np.diff(whole.inbox)[slots], whole.neighbour[slots]
    inbox, is_remote = starts(length), part_of[neighbour] != number
    outbox = inbox[np.searchsorted(whole.inbox[slots], whole.outbox[slots])]
    outbox[is_remote] = inbox[-1] + starts(length[is_remote])[:-1]

    own_runs, own_folds = whole.runs[runs], whole.folds[folds]
    spells = np.unique(np.concatenate([own_runs[:, ARROW], own_folds[:, ARROW]]) >> 1)
    for table in (own_runs, own_folds):
        table[:, ARROW] = 2 * np.searchsorted(spells, table[:, ARROW] >> 1) + (table[:, ARROW] & 1)
    layout = Layout(
        grid_start, whole.grid[grid], slot_start, neighbour, inbox, outbox, run_start, own_runs,
        fold_start, own_folds,
    )  # fmt: skip

    colour = np.empty(len(part_of), int)
    for group, members in enumerate(share.groups):
        colour[members] = group
    own = Share(
        layout,
        _cut_weights(share.weights, people, both_arrows(spells)),
        share.course._replace(period_of=share.course.period_of[people]),
        share.source_weights[people],
        share.window,
        [np.searchsorted(people, group[part_of[group] == number]) for group in share.groups],
        share.independent,
        int(inbox[-1] + length[is_remote].sum()),
    )

    def routes(sender: Ints, order: Ints, place: Ints) -> dict[tuple[int, int], Route]:
        edge = np.flatnonzero(is_remote)
        edge = edge[np.argsort(order[edge])]
        keys = np.stack([colour[sender[edge]], part_of[neighbour[edge]]], axis=1)
        chosen = {
            tuple(key): edge[(keys == key).all(axis=1)] for key in np.unique(keys, axis=0).tolist()
        }
        return {key: (place[some], length[some]) for key, some in chosen.items()}

    outgoing = routes(np.repeat(people, np.diff(slot_start)), whole.outbox[slots], outbox)
    return Part(own, outgoing, routes(neighbour, whole.inbox[slots], inbox)), people, slots


def _cut_weights(weights: Weights, people: Ints, arrows: Ints) -> Weights:
    ranges = np.unique(weights.block_range[people], axis=0)
    used = np.unique(spans(ranges[:, 0], ranges[:, 1] - ranges[:, 0]))
    blocks = weights.blocks[used]
    size = ROWS + LANES * (blocks[:, ROWS_END] - blocks[:, FIRST])
    values = weights.values[spans(blocks[:, OFFSET], size)]
    blocks[:, OFFSET] = starts(size)[:-1]
    block_range = np.searchsorted(used, weights.block_range[people])
    by_arrow = weights.hazard[arrows], weights.escape[arrows], weights.peak[arrows]
    return Weights(block_range, blocks, values, weights.never[people], *by_arrow)
