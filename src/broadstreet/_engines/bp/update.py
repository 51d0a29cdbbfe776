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
    distance,
    entry,
    get,
    keep_loops_rolled,
    like,
    load,
    parts,
    prefetch,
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
_FITS_IN_CACHE, _LOOKED_AHEAD = 500_000, 8  # numbers in all messages; neighbours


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
    sent: Array  # one outgoing message, before it is normalised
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
        aligned(2 * longest + HEADER, dtype),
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
            place, length, arrow = _run(layout.runs, run - 1)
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
def _run(runs: Ints, run: int) -> tuple[int, int, int]:
    return entry(runs, 3 * run + PLACE), entry(runs, 3 * run + LENGTH), entry(runs, 3 * run + ARROW)


@helper
def _age_hazards(layout: Layout, weights: Weights, work: Work, person: Person, t: int) -> None:
    """Where h depends on the time since infection, put in its values for infection at t."""
    cells, ages = work.cells, weights.hazard.shape[1]
    for k in range(person.degree):
        for run in range(layout.run_start[person.slot + k], layout.run_start[person.slot + k + 1]):
            place, length, arrow = _run(layout.runs, run)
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
        place, length, arrow = _run(layout.folds, fold)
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
def weights_origin(weights: Weights, block: int) -> int:
    """Where a block's weights would begin if it began at place 0."""
    return int(weights.blocks[block, OFFSET] + ROWS - weights.blocks[block, FIRST] * LANES)


@helper
def _sum_beliefs(weights: Weights, work: Work, person: Person, block: int) -> tuple[Number, Number]:
    """Σ w D over a block, and its part with a strike from outside. Starts the derivatives too."""
    infected, source = spread(like(work.rows, 0.0)), spread(like(work.rows, 0.0))
    origin = weights_origin(weights, block)
    for place in range(weights.blocks[block, FIRST], weights.blocks[block, ROWS_END]):
        weight = load(weights.values, origin + place * LANES)
        at = cell_of(person, person.degree, place) * PACKS
        infected += weight * load(work.packs, at + D)
        source += weight * load(work.packs, at + S) * get(work.rows, place * ROW + SEEDED)
        store(work.rows, place * ROW + DZ_DS, 0.0)
        store(work.rows, place * ROW + DZ_DD, weight)
    return infected, source


@helper
def _step_forward(work: Work, cell: int, place: int, waiting: Number) -> Number:
    """Of the weight that has not yet transmitted to k, add to A what does now. Returns the rest."""
    signs, at = load(work.signs, place * LANES), cell * PACKS + OUT_A
    infectious = where_negative(signs, waiting, 0.0)
    store(work.packs, at, load(work.packs, at) + infectious * get(work.cells, cell * CELL + HAZARD))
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
def _total_message(layout: Layout, weights: Weights, work: Work, person: Person, k: int) -> Number:
    """Add up the lanes of the message to k, into `work.sent`. Returns its scale."""
    cells, slot, cell = work.cells, person.slot + k, cell_of(person, k, 0)
    mine, at = cell, HEADER
    scale, passed = like(cells, 0.0), like(cells, 0.0)
    for run in range(entry(layout.run_start, slot), entry(layout.run_start, slot + 1)):
        place, length, arrow = _run(layout.runs, run)
        reply = get(weights.peak, arrow ^ 1)  # With it, the scale keeps the receiver's C below 1.
        while cell < mine + place:
            passed += get(cells, cell * CELL + EXIT)
            cell += 1
        while cell < mine + place + length:
            passed += get(cells, cell * CELL + EXIT)
            a = total(load(work.packs, cell * PACKS + OUT_A))
            b = total(load(work.packs, cell * PACKS + OUT_B)) + passed
            scale += a + b * reply
            put(work.sent, at, a)
            put(work.sent, at + 1, b)
            cell, at = cell + 1, at + 2
    while cell <= mine + person.places:
        passed += get(cells, cell * CELL + EXIT)
        cell += 1
    neither = passed + get(cells, (cell - 1) * CELL + B)
    put(work.sent, NEITHER, neither)
    return scale + neither


@helper
def _send(
    layout: Layout, messages: Array, work: Work, slot: int, scales: Any, keep: float
) -> float:
    """Normalise, damp and write a message. Returns how much that moves the edge's belief."""
    inbox, outbox = entry(layout.inbox, slot), entry(layout.outbox, slot)
    scale, z = scales
    fresh = 1.0 / scale
    moved = _blend(messages, outbox + NEITHER, get(work.sent, NEITHER) * fresh, keep)
    change = moved * get(messages, inbox + NEITHER)
    for at in range(HEADER, entry(layout.inbox, slot + 1) - inbox, 2):
        a = _blend(messages, outbox + at, get(work.sent, at) * fresh, keep)
        b = _blend(messages, outbox + at + 1, get(work.sent, at + 1) * fresh, keep)
        change += (a + b) * get(messages, inbox + at) + a * get(messages, inbox + at + 1)
    result = min(0.5 * as_float(change * (scale / z)), 1.0)
    put(messages, outbox + DRIFT, get(messages, outbox + DRIFT) + result)
    return result


@helper
def _blend(messages: Array, at: int, new: Number, keep: float) -> Number:
    """Write one entry of a message. Returns its distance from the old one."""
    old = get(messages, at)
    # A zero is a proof of impossibility, so damping does not soften it.
    soft = keep > 0 and parts(new)[0] > 0
    put(messages, at, new * (1.0 - keep) + old * keep if soft else new)
    return distance(new, old)


@helper
def _look_ahead(layout: Layout, weights: Weights, messages: Array, person: Person) -> None:
    """Fetch what the next update needs from all over the memory, while this one computes."""
    ages = weights.hazard.shape[1]
    for slot in range(person.slot, person.slot + min(person.degree, _LOOKED_AHEAD)):
        inbox, outbox = entry(layout.inbox, slot), entry(layout.outbox, slot)
        for at in range(0, min(entry(layout.inbox, slot + 1) - inbox + 7, 64), 8):
            prefetch(messages, inbox + at)
            prefetch(messages, outbox + at)
        arrow = _run(layout.runs, entry(layout.run_start, slot))[2]
        prefetch(weights.hazard, arrow * ages)
        prefetch(weights.escape, arrow * ages)
        prefetch(weights.peak, arrow)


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
    keep_loops_rolled()
    wide, is_large = work.cells.itemsize > 8, len(state.messages) > _FITS_IN_CACHE
    for position in range(len(people)):
        person = locate(layout, entry(people, position))
        report = state.reports[person.number]
        due = schedule.prior_moved and prior.chance[person.number] > 0
        due |= not schedule.send or report[Z_MANTISSA] == 0
        if not (due or _has_drifted(layout, state.messages, person, schedule.settled)):
            report[CHANGE] = 0.0
            continue
        if state.needs_wide[person.number] and not wide:
            return position

        if is_large and position + 1 < len(people):
            _look_ahead(
                layout, weights, state.messages, locate(layout, entry(people, position + 1))
            )
        gather_messages(layout, weights, state.messages, work, person)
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
            change = 0.0
            for k in range(person.degree):
                scales = _total_message(layout, weights, work, person, k), z
                moved = _send(
                    layout, state.messages, work, person.slot + k, scales, schedule.damping
                )
                change = max(change, moved)
            report[CHANGE] = change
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
