"""Where messages live, and which contacts they cover.

A contact step at which neither person can still infect the other carries no message. If one of
them is certainly susceptible after it, the other just has to miss them: the step is *folded* into
that one's weight. Otherwise it is dropped.
"""

from typing import NamedTuple

import numpy as np

from broadstreet._compile import helper, kernel
from broadstreet._problem.evidence import NEVER, Bounds
from broadstreet._problem.network import Network, arrows_by_person, open_arrows
from broadstreet._problem.problem import Problem
from broadstreet._problem.pruning import Pruned, live_steps
from broadstreet._types import Bools, Ints

# A message is [drift, N, A(s₀), B(s₀), A(s₁), B(s₁), ...] over its edge's steps. The drift is how
# much it has changed since its receiver last read it.
DRIFT, NEITHER, HEADER = 0, 1, 2
# A run is a stretch of a person's grid that one arrow covers.
PLACE, LENGTH, ARROW = 0, 1, 2


class Layout(NamedTuple):
    """Ragged arrays: `x[x_start[i]:x_start[i + 1]]` belongs to person i (for runs, to slot i).

    A person's *grid* lists the steps at which something can happen to them. Place j in it stands
    for the contacts of step grid[j], and for being infected at t = grid[j] + 1. A *slot* is one
    person's end of an edge.
    """

    grid_start: Ints
    grid: Ints
    slot_start: Ints
    neighbour: Ints  # (slots,)
    inbox: Ints  # (slots + 1,): where the neighbour's message begins
    outbox: Ints  # (slots,): where the message to the neighbour begins
    run_start: Ints
    runs: Ints  # (runs, 3)
    fold_start: Ints
    folds: Ints  # (folded runs, 3)


def lay_out(problem: Problem, pruned: Pruned) -> Layout:
    """Decide each contact's fate, and give every remaining edge its two messages."""
    network, people = problem.network, problem.people
    start, arrows = arrows_by_person(network, people)
    spans = np.empty((len(arrows), 4), np.int32)
    # Someone who may escape altogether has to be missed after their last possible t as well.
    t_high = np.where(pruned.never > 0, problem.steps, pruned.bounds.t_high)
    _sort_out(network, open_arrows(network), pruned.bounds._replace(t_high=t_high), spans)
    kept, folded = spans[:, 0] <= spans[:, 1], spans[:, 2] <= spans[:, 3]

    # Each candidate needs a place for every step at which it could be infected from outside.
    latest = np.minimum(pruned.bounds.t_high, pruned.window)
    source_last = np.where(pruned.candidates, latest - 1, -NEVER)
    covered = np.maximum(spans[:, 1::2] - spans[:, ::2] + 1, 0).sum(axis=1)
    room = np.bincount(network.ends.ravel(), covered, people)
    room = room + np.maximum(source_last - pruned.bounds.t_low + 2, 0)
    runs = int(kept.sum())
    layout = Layout(
        grid_start=np.zeros(people + 1, np.int64),
        grid=np.empty(int(np.minimum(room, problem.steps + 1).sum()), np.int16),
        slot_start=np.zeros(people + 1, np.int64),
        neighbour=np.empty(runs, np.int32),
        inbox=np.zeros(runs + 1, np.int64),
        outbox=np.empty(runs, np.int64),
        run_start=np.zeros(runs + 1, np.int64),
        runs=np.empty((runs, 3), np.int32),
        fold_start=np.zeros(people + 1, np.int64),
        folds=np.empty((int(folded.sum()), 3), np.int32),
    )
    place_of = np.full(problem.steps + 2, -1)
    _fill_grids(layout, start, arrows, spans, pruned.bounds.t_low, source_last, place_of)
    _fill_slots(layout, network, start, arrows, spans, place_of, np.full(len(arrows), -1))
    slots = layout.slot_start[-1]
    return layout._replace(
        neighbour=layout.neighbour[:slots],
        inbox=layout.inbox[: slots + 1],
        outbox=layout.outbox[:slots],
        run_start=layout.run_start[: slots + 1],
    )


@kernel
def _sort_out(network: Network, is_open: Bools, bounds: Bounds, spans: Ints) -> None:
    """For each arrow, the first and last step that is kept, and the same for those folded."""
    for spell in range(len(network.first)):
        kept_first, kept_last = NEVER, -1
        for arrow in range(2 * spell, 2 * spell + 2):
            first, last = live_steps(network, bounds, arrow)
            if is_open[arrow] and first <= last:
                kept_first, kept_last = min(kept_first, first), max(kept_last, last)
        for arrow in range(2 * spell, 2 * spell + 2):
            sender = network.ends[spell, arrow & 1]
            receiver = network.ends[spell, 1 - (arrow & 1)]
            last = min(network.last[spell], bounds.e_high[sender], bounds.t_low[receiver] - 2)
            spans[arrow, 0], spans[arrow, 1] = kept_first, kept_last
            spans[arrow, 2] = max(network.first[spell], bounds.o_low[sender])
            spans[arrow, 3] = min(last, kept_first - 1) if is_open[arrow] else -1


@helper
def _mark(place_of: Ints, first: int, last: int) -> None:
    for step in range(first, last + 1):
        place_of[step + 1] = 0


@kernel
def _fill_grids(
    layout: Layout,
    start: Ints,
    arrows: Ints,
    spans: Ints,
    t_low: Ints,
    source_last: Ints,
    place_of: Ints,
) -> None:
    at = 0
    for person in range(len(t_low)):
        if t_low[person] != NEVER:
            _mark(place_of, t_low[person] - 1, source_last[person])
            for arrow in arrows[start[person] : start[person + 1]]:
                _mark(place_of, spans[arrow, 0], spans[arrow, 1])
                _mark(place_of, spans[arrow, 2], spans[arrow, 3])
            for step in range(-1, len(place_of) - 1):
                if place_of[step + 1] == 0:
                    layout.grid[at], place_of[step + 1] = step, -1
                    at += 1
        layout.grid_start[person + 1] = at


@helper
def _set_run(runs: Ints, run: int, place_of: Ints, first: int, last: int, arrow: int) -> None:
    runs[run, PLACE] = place_of[first + 1]
    runs[run, LENGTH] = last - first + 1
    runs[run, ARROW] = arrow


@kernel
def _fill_slots(
    layout: Layout,
    network: Network,
    start: Ints,
    arrows: Ints,
    spans: Ints,
    place_of: Ints,
    slot_of: Ints,
) -> None:
    slot, run, fold = -1, 0, 0
    for person in range(len(start) - 1):
        origin = layout.grid_start[person]
        for place in range(layout.grid_start[person + 1] - origin):
            place_of[layout.grid[origin + place] + 1] = place
        previous = -1
        for arrow in arrows[start[person] : start[person + 1]]:
            if spans[arrow, 2] <= spans[arrow, 3]:
                _set_run(layout.folds, fold, place_of, spans[arrow, 2], spans[arrow, 3], arrow)
                fold += 1
            if spans[arrow, 0] > spans[arrow, 1]:
                continue
            other = network.ends[arrow >> 1, 1 - (arrow & 1)]
            if other != previous:
                slot, previous = slot + 1, other
                layout.neighbour[slot], slot_of[arrow] = other, slot
                layout.inbox[slot + 1] = layout.inbox[slot] + HEADER
                facing = slot_of[arrow ^ 1]
                if facing >= 0:
                    layout.outbox[slot] = layout.inbox[facing]
                    layout.outbox[facing] = layout.inbox[slot]
            _set_run(layout.runs, run, place_of, spans[arrow, 0], spans[arrow, 1], arrow)
            layout.inbox[slot + 1] += 2 * layout.runs[run, LENGTH]
            run += 1
            layout.run_start[slot + 1] = run
        layout.slot_start[person + 1], layout.fold_start[person + 1] = slot + 1, fold
