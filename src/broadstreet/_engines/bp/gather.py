"""Lay out all that reaches a person: messages, folded contacts and the outside source."""

from typing import Any, NamedTuple

from broadstreet._compile import helper
from broadstreet._engines.bp.layout import NEITHER, Layout
from broadstreet._engines.bp.numbers import (
    LANES,
    get,
    like,
    load,
    put,
    shifted,
    spread,
    store,
    where_negative,
)
from broadstreet._engines.bp.scratch import (
    CELL,
    ESCAPE,
    EXIT,
    GAIN,
    HAZARD,
    OUT_A,
    OUT_B,
    PACKS,
    ROW,
    SEEDED,
    SPARED,
    TAIL,
    UNSEEDED,
    UNTOUCHED,
    A,
    B,
    D,
    Number,
    Person,
    S,
    Work,
    cell_of,
    run_of,
)
from broadstreet._engines.bp.weights import (
    END,
    FIRST,
    FROM,
    LAST_LOW,
    OFFSET,
    ROWS_END,
    Weights,
)
from broadstreet._hints import entry
from broadstreet._types import Array, Floats


class Prior(NamedTuple):
    """A person is infected from outside with γ = chance × 2^exponent, in steps 0 to `window`."""

    chance: Floats
    stay: Floats  # the weight of not being: 1 − γ, or 1 where γ is a price and no probability
    exponent: float  # 0, unless the numbers are wide
    window: int


@helper
def _open_cell(work: Work, cell: int, a: Number, gain: Number, h: Any, tail: Number) -> None:
    """`h` is the chance of transmitting, and of not doing so."""
    at = cell * CELL
    put(work.cells, at + A, a)
    put(work.cells, at + GAIN, gain)
    put(work.cells, at + HAZARD, h[0])
    put(work.cells, at + ESCAPE, h[1])
    put(work.cells, at + TAIL, tail)
    put(work.cells, at + EXIT, 0.0)
    store(work.packs, cell * PACKS + OUT_A, 0.0)
    store(work.packs, cell * PACKS + OUT_B, 0.0)


@helper
def gather_messages(
    layout: Layout, weights: Weights, messages: Array, work: Work, person: Person
) -> None:
    """Spread each incoming message over the grid, with zeros where its edge has no contact."""
    ages = weights.hazard.shape[1]
    for k in range(person.degree):
        slot, mine = person.slot + k, cell_of(person, k, 0)
        at, cell = entry(layout.inbox, slot + 1), mine + person.places
        tail = like(work.cells, get(messages, entry(layout.inbox, slot) + NEITHER))
        for run in range(entry(layout.run_start, slot + 1), entry(layout.run_start, slot), -1):
            place, length, arrow = run_of(layout.runs, run - 1)
            h = get(weights.hazard, arrow * ages), get(weights.escape, arrow * ages)
            while cell >= mine + place + length:
                _open_cell(work, cell, 0.0, 0.0, (0.0, 1.0), tail)
                cell -= 1
            while cell >= mine + place:
                at -= 2
                a, b = like(work.cells, get(messages, at)), get(messages, at + 1)
                tail += a
                _open_cell(work, cell, a, a + b * h[0], h, tail)
                put(work.cells, cell * CELL + B, b)
                cell -= 1
        while cell >= mine:
            _open_cell(work, cell, 0.0, 0.0, (0.0, 1.0), tail)
            cell -= 1


@helper
def _age_hazards(layout: Layout, weights: Weights, work: Work, person: Person, t: int) -> None:
    """Where h depends on the time since infection, put in its values for infection at t."""
    cells, ages = work.cells, weights.hazard.shape[1]
    for k in range(person.degree):
        for run in range(layout.run_start[person.slot + k], layout.run_start[person.slot + k + 1]):
            place, length, arrow = run_of(layout.runs, run)
            age = entry(layout.grid, person.grid + place) - t
            for step in range(length):
                cell = cell_of(person, k, place + step) * CELL
                at = arrow * ages + min(max(age + step, 0), ages - 1)
                hazard = like(cells, get(weights.hazard, at))
                put(cells, cell + HAZARD, hazard)
                put(cells, cell + ESCAPE, get(weights.escape, at))
                put(cells, cell + GAIN, get(cells, cell + A) + hazard * get(cells, cell + B))


@helper
def _gather_folds(layout: Layout, weights: Weights, work: Work, person: Person, t: int) -> None:
    """The chance of missing all folded contacts at each place, for infection at t."""
    ages = weights.hazard.shape[1]
    for place in range(person.places):
        put(work.rows, place * ROW + SPARED, 1.0)
    for fold in range(layout.fold_start[person.number], layout.fold_start[person.number + 1]):
        place, length, arrow = run_of(layout.folds, fold)
        age = entry(layout.grid, person.grid + place) - t
        for step in range(length):
            at = (place + step) * ROW + SPARED
            escape = get(weights.escape, arrow * ages + min(max(age + step, 0), ages - 1))
            put(work.rows, at, get(work.rows, at) * escape)


@helper
def gather_prior(layout: Layout, prior: Prior, work: Work, person: Person) -> Number:
    """The outside source as one more neighbour. Returns the chance that it never strikes."""
    stay = prior.stay[person.number]
    chance = shifted(like(work.rows, prior.chance[person.number]), prior.exponent)
    either = chance + stay
    seeded, unseeded = chance / either, like(work.rows, stay) / either
    untouched, t = like(work.rows, 1.0), 0
    for place in range(person.places):
        while t < min(entry(layout.grid, person.grid + place) + 1, prior.window + 1):
            untouched, t = untouched * stay, t + 1
        exposed = t <= prior.window
        put(work.rows, place * ROW + UNTOUCHED, untouched * either if exposed else untouched)
        put(work.rows, place * ROW + SEEDED, seeded * (1.0 if exposed else 0.0))
        put(work.rows, place * ROW + UNSEEDED, unseeded if exposed else like(work.rows, 1.0))
    for _ in range(t, prior.window + 1):
        untouched *= stay
    return untouched


@helper
def begin_block(layout: Layout, weights: Weights, work: Work, person: Person, block: int) -> None:
    """Start (S, D) from the outside source and the folded contacts."""
    first, rows_end = weights.blocks[block, FIRST], weights.blocks[block, ROWS_END]
    ageing = weights.hazard.shape[1] > 1
    if block == weights.block_range[person.number, 0] or (
        ageing and first != weights.blocks[block - 1, FIRST]
    ):
        t = entry(layout.grid, person.grid + first) + 1
        _gather_folds(layout, weights, work, person, t)
        if ageing:
            _age_hazards(layout, weights, work, person, t)
    offset = weights.blocks[block, OFFSET]
    # (s − o + ½)(s − e − ½) is negative exactly when o ≤ s ≤ e.
    after_first = load(weights.values, offset + FROM) * -1.0 + 0.5
    after_last = load(weights.values, offset + LAST_LOW) * -1.0 + -0.5
    spared = spread(like(work.rows, 1.0))
    for place in range(weights.blocks[block, END] - 1, first - 1, -1):
        row = place * ROW
        if place < rows_end:
            nobody = spared * get(work.rows, row + UNTOUCHED)
            store(work.packs, place * PACKS + S, nobody)
            store(work.packs, place * PACKS + D, nobody * get(work.rows, row + SEEDED))
        step = float(entry(layout.grid, person.grid + place))
        signs = (after_first + step) * (after_last + step)
        store(work.signs, place * LANES, signs)
        spared = where_negative(signs, spared * get(work.rows, row + SPARED), spared)
