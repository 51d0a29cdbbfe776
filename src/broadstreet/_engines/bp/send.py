"""Turn the derivatives into messages."""

from typing import Any

from broadstreet._compile import helper
from broadstreet._engines.bp.layout import DRIFT, HEADER, NEITHER, Layout
from broadstreet._engines.bp.numbers import (
    as_float,
    distance,
    get,
    like,
    load,
    parts,
    put,
    total,
)
from broadstreet._engines.bp.scratch import (
    CELL,
    EXIT,
    OUT_A,
    OUT_B,
    PACKS,
    B,
    Number,
    Person,
    Work,
    cell_of,
    run_of,
)
from broadstreet._engines.bp.weights import (
    Weights,
)
from broadstreet._hints import entry
from broadstreet._types import Array


@helper
def total_message(layout: Layout, weights: Weights, work: Work, person: Person, k: int) -> Number:
    """Add up the lanes of the message to k, into `work.sent`. Returns its scale."""
    cells, slot, cell = work.cells, person.slot + k, cell_of(person, k, 0)
    mine, at = cell, HEADER
    scale, passed = like(cells, 0.0), like(cells, 0.0)
    for run in range(entry(layout.run_start, slot), entry(layout.run_start, slot + 1)):
        place, length, arrow = run_of(layout.runs, run)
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
def send(layout: Layout, messages: Array, work: Work, slot: int, scales: Any, keep: float) -> float:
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
