"""Answers from settled messages: the edges' share of the likelihood, timings and infectors."""

import math
from typing import NamedTuple

import numpy as np

from broadstreet._compile import helper, tight_kernel
from broadstreet._engines.beliefs import Timing
from broadstreet._engines.bp.gather import Prior, begin_block, gather_messages, gather_prior
from broadstreet._engines.bp.layout import HEADER, NEITHER, Layout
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
)
from broadstreet._engines.bp.products import multiply_in, weights_origin
from broadstreet._engines.bp.scratch import (
    CELL,
    EXIT,
    OUT_A,
    PACKS,
    ROW,
    SEEDED,
    UNSEEDED,
    A,
    C,
    D,
    Number,
    Person,
    S,
    Work,
    cell_of,
    locate,
)
from broadstreet._engines.bp.update import Z_EXPONENT, Z_MANTISSA, State
from broadstreet._engines.bp.weights import (
    AT_ONCE,
    FIRST,
    FROM,
    LAST_HIGH,
    LAST_LOW,
    OFFSET,
    ROWS_END,
    Weights,
)
from broadstreet._hints import keep_loops_rolled
from broadstreet._problem.course import Course, ends_between
from broadstreet._types import Array, Floats, Ints

# n people who may transmit in one step need n / 2 nodes, so this is exact up to 24 at once.
_MOST_NODES = 12


class Readings(NamedTuple):
    """What `read_people` adds to. Beliefs are multiplied by mantissa × 2^exponent."""

    timing: Timing
    seeded: Floats  # (people, window + 1): P(infected from outside at t)
    infector: Floats  # (slots,): P(the neighbour infected this person)
    with_credit: bool  # False leaves `seeded` and `infector` alone, and is much faster
    mantissa: float
    exponent: float
    quadrature: Floats  # (nodes − 1, 2, nodes): Gauss-Legendre points and weights on [0, 1]
    lanes: Floats  # scratch for one pack


def quadrature_table() -> Floats:
    table = np.zeros((_MOST_NODES, 2, _MOST_NODES))
    for nodes in range(1, _MOST_NODES + 1):
        points, weights = np.polynomial.legendre.leggauss(nodes)
        table[nodes - 1, :, :nodes] = (points + 1) / 2, weights / 2
    return table


@tight_kernel
def measure_edges(layout: Layout, messages: Array, people: Ints, out: Floats) -> int:
    """For each person, Σ log m and Σ x over their edges' Z = m × 2^x. Returns one whose Z is 0."""
    for person in people:
        out[person, 0] = out[person, 1] = 0.0
        for slot in range(layout.slot_start[person], layout.slot_start[person + 1]):
            theirs, mine = layout.inbox[slot], layout.outbox[slot]
            z = get(messages, theirs + NEITHER) * get(messages, mine + NEITHER)
            for at in range(HEADER, layout.inbox[slot + 1] - theirs, 2):
                a = get(messages, theirs + at)
                z += get(messages, mine + at) * (a + get(messages, theirs + at + 1))
                z += get(messages, mine + at + 1) * a
            mantissa, exponent = parts(z)
            if mantissa == 0:
                return person
            out[person, 0] += math.log(mantissa)
            out[person, 1] += exponent
    return -1


@helper
def _add_last_steps(
    course: Course, last: Floats, person: int, o: int, lane: Floats, p: float
) -> None:
    """Share a lane's belief among its e, as the infectious period does."""
    law, steps = course.periods[course.period_of[person]], len(last) - 1
    low, high = max(int(lane[LAST_LOW]), o), int(lane[LAST_HIGH])
    if low == high:
        last[low] += p
    else:
        whole = ends_between(law, o, low, high, steps)
        for e in range(low, high + 1):
            last[e] += p * (ends_between(law, o, e, e, steps) / whole)


@helper
def _weight_at(weights: Weights, block: int, place: int) -> Number:
    return load(weights.values, weights_origin(weights, block) + place * LANES)


@helper
def _read_timing(
    layout: Layout,
    weights: Weights,
    course: Course,
    work: Work,
    person: Person,
    block: int,
    scale: Number,
    out: Readings,
) -> Number:
    infected, infectious, last = out.timing
    result = spread(like(work.rows, 0.0))
    for place in range(weights.blocks[block, FIRST], weights.blocks[block, ROWS_END]):
        somebody = load(work.packs, cell_of(person, person.degree, place) * PACKS + D)
        belief = _weight_at(weights, block, place) * somebody * scale
        result += belief
        store(out.lanes, 0, belief)
        t = layout.grid[person.grid + place] + 1
        for lane in range(LANES):
            p = out.lanes[lane]
            if p > 0:
                header = weights.values[weights.blocks[block, OFFSET] + lane :]
                o = int(header[FROM])
                infected[person.number, t] += p
                if o == AT_ONCE:
                    o = t
                elif o < infectious.shape[1]:
                    infectious[person.number, o] += p
                if o < last.shape[1]:
                    _add_last_steps(course, last[person.number], person.number, o, header, p)
    return result


@helper
def _read_credit(
    layout: Layout,
    weights: Weights,
    work: Work,
    person: Person,
    block: int,
    scale: Number,
    out: Readings,
) -> None:
    """P(k infected the person) = Σ w δ_k ∫₀¹ ∏_{l≠k} (C_l + x δ_l) dx, the outside being one l."""
    cells, packs = work.cells, work.packs
    for place in range(weights.blocks[block, FIRST], weights.blocks[block, ROWS_END]):
        seeded, unseeded = (get(work.rows, place * ROW + SEEDED), place * ROW + UNSEEDED)
        senders = int(parts(seeded)[0] > 0)
        for k in range(person.degree):
            senders += parts(get(cells, cell_of(person, k, place) * CELL + A))[0] > 0
        nodes = min((senders + 1) // 2, len(out.quadrature))
        base = _weight_at(weights, block, place) * load(packs, place * PACKS + S) * scale
        for node in range(nodes):
            x = out.quadrature[nodes - 1, 0, node]
            after = base * out.quadrature[nodes - 1, 1, node]
            before = spread(get(work.rows, unseeded) + seeded * x)
            for k in range(person.degree):
                cell = cell_of(person, k, place)
                store(packs, cell * PACKS + OUT_A, before)
                before *= load(packs, cell * PACKS + C) + get(cells, cell * CELL + A) * x
            for k in range(person.degree - 1, -1, -1):
                cell = cell_of(person, k, place)
                delta, at = get(cells, cell * CELL + A), cell_of(person, k, 0) * CELL + EXIT
                others = total(load(packs, cell * PACKS + OUT_A) * after)
                put(cells, at, get(cells, at) + others * delta)
                after *= load(packs, cell * PACKS + C) + delta * x
            t = layout.grid[person.grid + place] + 1
            if t < out.seeded.shape[1]:
                out.seeded[person.number, t] += as_float(total(after) * seeded)


@helper
def _close_credit(work: Work, person: Person, infected: float, out: Readings) -> None:
    """Make the credit add up to P(infected), which a quadrature of too few nodes does not."""
    credit = 0.0
    for share in out.seeded[person.number]:
        credit += share
    for k in range(person.degree):
        out.infector[person.slot + k] = as_float(
            get(work.cells, cell_of(person, k, 0) * CELL + EXIT)
        )
        credit += out.infector[person.slot + k]
    if credit > 0:
        for t in range(out.seeded.shape[1]):
            out.seeded[person.number, t] = out.seeded[person.number, t] / credit * infected
        for slot in range(person.slot, person.slot + person.degree):
            out.infector[slot] = out.infector[slot] / credit * infected


@tight_kernel
def read_people(
    layout: Layout,
    weights: Weights,
    prior: Prior,
    state: State,
    work: Work,
    course: Course,
    out: Readings,
    people: Ints,
) -> None:
    """Read out people whose reported Z is that of the present messages."""
    keep_loops_rolled()
    for number in people:
        person = locate(layout, np.int64(number))  # type: ignore[arg-type]
        gather_messages(layout, weights, state.messages, work, person)
        gather_prior(layout, prior, work, person)
        scale = like(work.rows, out.mantissa) / state.reports[number, Z_MANTISSA]
        scale = shifted(scale, out.exponent - state.reports[number, Z_EXPONENT])
        infected = spread(like(work.rows, 0.0))
        for block in range(weights.block_range[number, 0], weights.block_range[number, 1]):
            begin_block(layout, weights, work, person, block)
            multiply_in(weights, work, person, block)
            infected += _read_timing(layout, weights, course, work, person, block, scale, out)
            if out.with_credit:
                _read_credit(layout, weights, work, person, block, scale, out)
        if out.with_credit:
            _close_credit(work, person, as_float(total(infected)), out)
