"""The update of one person: read the neighbours' messages, and send new ones.

docs/method.md derives the equations. For a neighbour k, with h the chance of transmitting to k in
step s (0 outside the lane's window), and t = s + 1:

    δ(t) = A(s)                                   k infects the person exactly at t
    C(s) = A(s) + h B(s) + (1 − h) C(s + 1)       k does not reach the person before step s
    (S, D) ← (S (C + δ),  D C + S δ)              S: nobody did before t. D: and somebody does at t

Then Z = Σ w D + the weight of never. The outgoing messages are the derivatives of Z in the incoming
ones, so one pass through the neighbours multiplies, and one pass back sends. Nothing is subtracted.
"""

from typing import Any, NamedTuple

import numpy as np

from broadstreet._compile import helper, tight_kernel
from broadstreet._engines.bp.layout import ARROW, DRIFT, HEADER, LENGTH, NEITHER, PLACE, Layout
from broadstreet._engines.bp.numbers import (
    LANES,
    as_float,
    get,
    like,
    load,
    parts,
    put,
    shifted,
    spread,
    store,
    total,
    where_negative,
)
from broadstreet._engines.bp.weights import (
    END,
    FIRST,
    FROM,
    LAST_LOW,
    OFFSET,
    ROWS,
    ROWS_END,
    Weights,
)
from broadstreet._limits import require_memory
from broadstreet._types import Array, Bools, Floats, Ints

Number = Any  # a float, a pack or a wide number

# A cell is one neighbour at one place. These are its single numbers:
A, B, HAZARD, ESCAPE, GAIN, TAIL, EXIT = range(7)  # GAIN is A + h B, and TAIL is N + Σ A from here
CELL = 8
# and these its packs: C, the (S, D) before this neighbour, and the sums that become A and B.
C, S, D, OUT_A, OUT_B = (LANES * pack for pack in range(5))
PACKS = 5 * LANES
# A place has two packs, the derivatives of Z in S and in D; the chance of missing its folded
# contacts; the outside source's S; and the share of that S in which it strikes, and does not.
DZ_DS, DZ_DD, SPARED, UNTOUCHED, SEEDED, UNSEEDED = 0, LANES, *range(2 * LANES, 2 * LANES + 4)
ROW = 3 * LANES
# What an update reports. Z and P(source) are each a mantissa and a power of two.
Z_MANTISSA, Z_EXPONENT, SOURCE_MANTISSA, SOURCE_EXPONENT, CHANGE = range(5)

# Below this, floats may have lost terms that matter, and the update is redone in wide numbers.
_SMALLEST_SAFE_Z = 1e-200


class Prior(NamedTuple):
    """A person is infected from outside with γ = chance × 2^exponent, in steps 0 to `window`."""

    chance: Floats
    stay: Floats  # the weight of not being: 1 − γ, or 1 where γ is a price and no probability
    exponent: float  # 0, unless the numbers are wide
    window: int


class State(NamedTuple):
    """What a sweep changes."""

    messages: Array
    reports: Floats  # (people, 5)
    needs_wide: Bools


class Schedule(NamedTuple):
    """How a sweep treats its people."""

    send: bool  # False only measures Z
    damping: float  # the share of the old message that is kept
    settled: float  # skip whoever's messages drifted less than this; negative skips nobody
    prior_moved: bool


class Work(NamedTuple):
    """One thread's scratch space. Its type, float or wide, is the type that the update uses."""

    cells: Array
    packs: Array
    rows: Array
    signs: Floats  # for each place, a pack that is negative in the lanes that are infectious then


class Person(NamedTuple):
    """Where one person's data begins, and its size."""

    number: int
    grid: int
    places: int
    slot: int
    degree: int


def allocate_work(layout: Layout, wide: bool) -> Work:
    """Scratch space for the largest person. Pages that are never touched cost nothing."""
    places = np.diff(layout.grid_start) + 1
    cells = int(((np.diff(layout.slot_start) + 1) * places).max(initial=1))
    dtype = np.dtype(np.complex128 if wide else np.float64)
    require_memory(cells * (CELL + PACKS) * dtype.itemsize, "contacts of the busiest person")

    def aligned(size: int, dtype: np.dtype) -> Array:
        memory = np.empty(size * dtype.itemsize + 64, np.uint8)
        return memory[-memory.ctypes.data % 64 :][: size * dtype.itemsize].view(dtype)

    longest = int(places.max(initial=1))
    return Work(
        aligned(cells * CELL, dtype),
        aligned(cells * PACKS, dtype),
        aligned(longest * ROW, dtype),
        aligned(longest * LANES, np.dtype(np.float64)),
    )


@helper
def locate(layout: Layout, number: int) -> Person:
    grid, slot = layout.grid_start[number], layout.slot_start[number]
    places, degree = layout.grid_start[number + 1] - grid, layout.slot_start[number + 1] - slot
    return Person(number, grid, places, slot, degree)


@helper
def cell_of(person: Person, k: int, place: int) -> int:
    return k * (person.places + 1) + place


@helper
def gather_messages(layout: Layout, messages: Array, work: Work, person: Person) -> None:
    """Spread each incoming message over the grid, with zeros where its edge has no contact."""
    cells = work.cells
    for k in range(person.degree):
        slot = person.slot + k
        for place in range(person.places + 1):
            cell = cell_of(person, k, place)
            store(work.packs, cell * PACKS + OUT_A, 0.0)
            store(work.packs, cell * PACKS + OUT_B, 0.0)
            put(cells, cell * CELL + A, 0.0)
            put(cells, cell * CELL + GAIN, 0.0)
            put(cells, cell * CELL + HAZARD, 0.0)
            put(cells, cell * CELL + ESCAPE, 1.0)
            put(cells, cell * CELL + EXIT, 0.0)
        at = layout.inbox[slot] + HEADER
        for run in range(layout.run_start[slot], layout.run_start[slot + 1]):
            first = cell_of(person, k, layout.runs[run, PLACE])
            for cell in range(first, first + layout.runs[run, LENGTH]):
                put(cells, cell * CELL + A, get(messages, at))
                put(cells, cell * CELL + B, get(messages, at + 1))
                at += 2
        tail = like(cells, get(messages, layout.inbox[slot] + NEITHER))
        for place in range(person.places, -1, -1):
            cell = cell_of(person, k, place)
            tail += get(cells, cell * CELL + A)
            put(cells, cell * CELL + TAIL, tail)


@helper
def gather_hazards(layout: Layout, weights: Weights, work: Work, person: Person, t: int) -> None:
    """Fill in h at each contact, and the chance of missing all folded ones, for infection at t."""
    cells, ages = work.cells, weights.hazard.shape[1]
    for k in range(person.degree):
        for run in range(layout.run_start[person.slot + k], layout.run_start[person.slot + k + 1]):
            place, arrow = layout.runs[run, PLACE], np.int64(layout.runs[run, ARROW])
            age = layout.grid[person.grid + place] - t
            for step in range(layout.runs[run, LENGTH]):
                cell = cell_of(person, k, place + step) * CELL
                entry = arrow * ages + min(max(age + step, 0), ages - 1)
                hazard = like(cells, get(weights.hazard, entry))
                put(cells, cell + HAZARD, hazard)
                put(cells, cell + ESCAPE, get(weights.escape, entry))
                put(cells, cell + GAIN, get(cells, cell + A) + hazard * get(cells, cell + B))
    for place in range(person.places):
        put(work.rows, place * ROW + SPARED, 1.0)
    for fold in range(layout.fold_start[person.number], layout.fold_start[person.number + 1]):
        place, arrow = layout.folds[fold, PLACE], np.int64(layout.folds[fold, ARROW])
        age = layout.grid[person.grid + place] - t
        for step in range(layout.folds[fold, LENGTH]):
            at = (place + step) * ROW + SPARED
            entry = arrow * ages + min(max(age + step, 0), ages - 1)
            put(work.rows, at, get(work.rows, at) * get(weights.escape, entry))


@helper
def gather_prior(layout: Layout, prior: Prior, work: Work, person: Person) -> Number:
    """The outside source as one more neighbour. Returns the chance that it never strikes."""
    stay = prior.stay[person.number]
    chance = shifted(like(work.rows, prior.chance[person.number]), prior.exponent)
    either = chance + stay
    seeded, unseeded = chance / either, like(work.rows, stay) / either
    untouched, t = like(work.rows, 1.0), 0
    for place in range(person.places):
        while t < min(layout.grid[person.grid + place] + 1, prior.window + 1):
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
        gather_hazards(layout, weights, work, person, layout.grid[person.grid + first] + 1)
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
        step = float(layout.grid[person.grid + place])
        signs = (after_first + step) * (after_last + step)
        store(work.signs, place * LANES, signs)
        spared = where_negative(signs, spared * get(work.rows, row + SPARED), spared)


@helper
def _step_back(work: Work, cell: int, place: int, later: Number) -> Number:
    """C(s) from C(s + 1)."""
    cells, at = work.cells, cell * CELL
    infectious = get(cells, at + GAIN) + get(cells, at + ESCAPE) * later
    return where_negative(load(work.signs, place * LANES), infectious, get(cells, at + A) + later)


@helper
def multiply_in(weights: Weights, work: Work, person: Person, block: int) -> None:
    """Take in the neighbours one by one. Cell (k, place) keeps (S, D) from before neighbour k."""
    first, rows_end = weights.blocks[block, FIRST], weights.blocks[block, ROWS_END]
    end, packs = weights.blocks[block, END], work.packs
    for k in range(person.degree):
        mine, following = cell_of(person, k, 0), cell_of(person, k + 1, 0)
        c = spread(get(work.cells, (mine + end) * CELL + TAIL))
        for place in range(end - 1, rows_end - 1, -1):
            c = _step_back(work, mine + place, place, c)
        for place in range(rows_end - 1, first - 1, -1):
            at, to = (mine + place) * PACKS, (following + place) * PACKS
            delta = get(work.cells, (mine + place) * CELL + A)
            nobody, somebody = load(packs, at + S), load(packs, at + D)
            earlier = _step_back(work, mine + place, place, c)
            store(packs, at + C, c)
            store(packs, to + S, nobody * (c + delta))
            store(packs, to + D, somebody * c + nobody * delta)
            c = earlier


@helper
def weight_at(weights: Weights, block: int, place: int) -> Number:
    row = place - weights.blocks[block, FIRST]
    return load(weights.values, weights.blocks[block, OFFSET] + ROWS + row * LANES)


@helper
def _sum_beliefs(weights: Weights, work: Work, person: Person, block: int) -> tuple[Number, Number]:
    """Σ w D over a block, and its part with a strike from outside. Starts the derivatives too."""
    infected, source = spread(like(work.rows, 0.0)), spread(like(work.rows, 0.0))
    for place in range(weights.blocks[block, FIRST], weights.blocks[block, ROWS_END]):
        weight, at = weight_at(weights, block, place), cell_of(person, person.degree, place) * PACKS
        infected += weight * load(work.packs, at + D)
        source += weight * load(work.packs, at + S) * get(work.rows, place * ROW + SEEDED)
        store(work.rows, place * ROW + DZ_DS, 0.0)
        store(work.rows, place * ROW + DZ_DD, weight)
    return infected, source


@helper
def _step_forward(work: Work, cell: int, place: int, waiting: Number) -> Number:
    """Of the weight that has not yet transmitted to k, add to A what does now. Returns the rest."""
    signs, at = load(work.signs, place * LANES), cell * PACKS + OUT_A
    sent = load(work.packs, at)
    more = sent + waiting * get(work.cells, cell * CELL + HAZARD)
    store(work.packs, at, where_negative(signs, more, sent))
    return where_negative(signs, waiting * get(work.cells, cell * CELL + ESCAPE), waiting)


@helper
def _differentiate(weights: Weights, work: Work, person: Person, block: int) -> None:
    """Go back through the neighbours, adding to each one's A and B."""
    first, rows_end = weights.blocks[block, FIRST], weights.blocks[block, ROWS_END]
    end, packs, rows = weights.blocks[block, END], work.packs, work.rows
    for k in range(person.degree - 1, -1, -1):
        mine = cell_of(person, k, 0)
        waiting = spread(like(rows, 0.0))
        for place in range(first, rows_end):
            at, row = (mine + place) * PACKS, place * ROW
            c, delta = load(packs, at + C), get(work.cells, (mine + place) * CELL + A)
            nobody, somebody = load(packs, at + S), load(packs, at + D)
            dz_ds, dz_dd = load(rows, row + DZ_DS), load(rows, row + DZ_DD)
            waiting = _step_forward(work, mine + place, place, waiting)
            store(packs, at + OUT_B, load(packs, at + OUT_B) + waiting + (dz_ds + dz_dd) * nobody)
            waiting += dz_ds * nobody + dz_dd * somebody
            store(rows, row + DZ_DS, dz_ds * (c + delta) + dz_dd * delta)
            store(rows, row + DZ_DD, dz_dd * c)
        for place in range(rows_end, end):
            at = (mine + place) * PACKS
            waiting = _step_forward(work, mine + place, place, waiting)
            store(packs, at + OUT_B, load(packs, at + OUT_B) + waiting)
        at = (mine + end) * CELL + EXIT
        put(work.cells, at, get(work.cells, at) + total(waiting))


@helper
def _add_never(work: Work, person: Person, weight: Number) -> Number:
    """Add the weight of never, without k, to each N. Returns it with every k."""
    cells = work.cells
    for k in range(person.degree):
        at = cell_of(person, k, person.places) * CELL
        put(cells, at + B, weight)
        weight *= get(cells, at + TAIL)
    after = like(cells, 1.0)
    for k in range(person.degree - 1, -1, -1):
        at = cell_of(person, k, person.places) * CELL
        put(cells, at + B, get(cells, at + B) * after)
        after *= get(cells, at + TAIL)
    return weight


@helper
def _send(
    layout: Layout,
    weights: Weights,
    state: State,
    work: Work,
    person: Person,
    z: Number,
    keep: float,
) -> float:
    """Normalise, damp and write the messages. Returns the most that an edge's belief changed."""
    cells, messages, largest = work.cells, state.messages, 0.0
    for k in range(person.degree):
        slot, mine = person.slot + k, cell_of(person, k, 0)
        outbox, last = layout.outbox[slot], (mine + person.places) * CELL
        # The new A and B go where HAZARD and ESCAPE were. The scale keeps the receiver's C below 1.
        scale, passed, z_old = like(cells, 0.0), like(cells, 0.0), like(cells, 0.0)
        at, reached = outbox + HEADER, mine
        for run in range(layout.run_start[slot], layout.run_start[slot + 1]):
            reply = weights.peak[layout.runs[run, ARROW] ^ 1]
            first = mine + layout.runs[run, PLACE]
            for cell in range(reached, first):
                passed += get(cells, cell * CELL + EXIT)
            reached = first + layout.runs[run, LENGTH]
            for cell in range(first, reached):
                passed += get(cells, cell * CELL + EXIT)
                a = total(load(work.packs, cell * PACKS + OUT_A))
                b = total(load(work.packs, cell * PACKS + OUT_B)) + passed
                theirs = get(cells, cell * CELL + A)
                either = theirs + get(cells, cell * CELL + B)
                scale += a + b * reply
                z_old += get(messages, at) * either + get(messages, at + 1) * theirs
                put(cells, cell * CELL + HAZARD, a)
                put(cells, cell * CELL + ESCAPE, b)
                at += 2
        for cell in range(reached, mine + person.places + 1):
            passed += get(cells, cell * CELL + EXIT)
        neither, their_neither = passed + get(cells, last + B), get(cells, last + TAIL)
        z_old += get(messages, outbox + NEITHER) * their_neither
        scale += neither

        fresh = (1.0 - keep) / scale if parts(scale)[0] > 0 else like(cells, 1.0)
        mix = (fresh, keep, 1.0 / z, 1.0 / z_old if parts(z_old)[0] > 0 else z_old)
        change = _blend(messages, outbox + NEITHER, neither, their_neither, mix)
        at = outbox + HEADER
        for run in range(layout.run_start[slot], layout.run_start[slot + 1]):
            first = mine + layout.runs[run, PLACE]
            for cell in range(first, first + layout.runs[run, LENGTH]):
                theirs = get(cells, cell * CELL + A)
                either = theirs + get(cells, cell * CELL + B)
                a, b = get(cells, cell * CELL + HAZARD), get(cells, cell * CELL + ESCAPE)
                change += _blend(messages, at, a, either, mix) + _blend(
                    messages, at + 1, b, theirs, mix
                )
                at += 2
        put(messages, outbox + DRIFT, get(messages, outbox + DRIFT) + 0.5 * change)
        largest = max(largest, 0.5 * change)
    return largest


@helper
def _blend(messages: Array, at: int, new: Number, partner: Number, mix: Any) -> float:
    """Write one entry of a message. Returns the change in the edge's belief in that entry."""
    fresh, keep, per_z, per_z_old = mix
    old = get(messages, at)
    # A zero is a proof of impossibility, so damping does not soften it.
    put(messages, at, new * fresh + old * (keep if parts(new)[0] > 0 else 0.0))
    return abs(as_float(new * partner * per_z) - as_float(old * partner * per_z_old))


@helper
def _has_drifted(layout: Layout, messages: Array, person: Person, settled: float) -> bool:
    drift = 0.0
    for slot in range(person.slot, person.slot + person.degree):
        drift += as_float(get(messages, layout.inbox[slot] + DRIFT))
    return person.degree > 0 and drift > settled


@tight_kernel
def update_people(
    layout: Layout,
    weights: Weights,
    prior: Prior,
    state: State,
    work: Work,
    schedule: Schedule,
    people: Ints,
) -> int:
    """Update people in order. Returns how many were done before one whose Z was too small."""
    wide = work.cells.itemsize > 8
    for position in range(len(people)):
        person = locate(layout, np.int64(people[position]))  # type: ignore[arg-type]
        report = state.reports[person.number]
        due = schedule.prior_moved and prior.chance[person.number] > 0
        due |= not schedule.send or report[Z_MANTISSA] == 0
        if not (due or _has_drifted(layout, state.messages, person, schedule.settled)):
            report[CHANGE] = 0.0
            continue
        if state.needs_wide[person.number] and not wide:
            return position

        gather_messages(layout, state.messages, work, person)
        untouched = gather_prior(layout, prior, work, person)
        infected, source = spread(like(work.rows, 0.0)), spread(like(work.rows, 0.0))
        first_block, end_block = weights.block_range[person.number]
        for block in range(first_block, end_block):
            begin_block(layout, weights, work, person, block)
            multiply_in(weights, work, person, block)
            sums = _sum_beliefs(weights, work, person, block)
            infected, source = infected + sums[0], source + sums[1]
            if schedule.send:
                _differentiate(weights, work, person, block)
        z = total(infected) + _add_never(work, person, untouched * weights.never[person.number])
        if not _SMALLEST_SAFE_Z < parts(z)[0] < 1 / _SMALLEST_SAFE_Z:
            return position

        report[Z_MANTISSA], report[Z_EXPONENT] = parts(z)
        report[SOURCE_MANTISSA], report[SOURCE_EXPONENT] = parts(total(source) / z)
        if schedule.send:
            report[CHANGE] = _send(layout, weights, state, work, person, z, schedule.damping)
            # A damped message has further to go, so its sender stays due until it has arrived.
            for slot in range(person.slot, person.slot + person.degree):
                left = schedule.damping * report[CHANGE] if slot == person.slot else 0.0
                put(state.messages, layout.inbox[slot] + DRIFT, left)
    return len(people)


@tight_kernel
def start_messages(layout: Layout, weights: Weights, messages: Array) -> None:
    """Fill every message with a guess that rules nothing out and keeps C below 1."""
    for slot in range(len(layout.outbox)):
        at = layout.inbox[slot] + HEADER
        share = 1.0 / (layout.inbox[slot + 1] - at)
        put(messages, at - HEADER + DRIFT, 1.0)
        put(messages, at - HEADER + NEITHER, 0.5)
        for run in range(layout.run_start[slot], layout.run_start[slot + 1]):
            for _ in range(layout.runs[run, LENGTH]):
                put(messages, at, share * weights.peak[layout.runs[run, ARROW] ^ 1])
                put(messages, at + 1, 0.5)
                at += 2
