"""Update people one by one: gather their messages, multiply, differentiate and send."""

from typing import NamedTuple

from broadstreet._compile import helper, tight_kernel
from broadstreet._engines.bp.gather import Prior, begin_block, gather_messages, gather_prior
from broadstreet._engines.bp.layout import ARROW, DRIFT, HEADER, LENGTH, NEITHER, Layout
from broadstreet._engines.bp.numbers import (
    as_float,
    get,
    like,
    parts,
    put,
    spread,
    total,
)
from broadstreet._engines.bp.products import add_never, differentiate, multiply_in, sum_beliefs
from broadstreet._engines.bp.scratch import Person, Work, locate, run_of
from broadstreet._engines.bp.send import send, total_message
from broadstreet._engines.bp.weights import (
    Weights,
)
from broadstreet._hints import entry, keep_loops_rolled, prefetch
from broadstreet._types import Array, Bools, Floats, Ints

# What an update reports. Z and P(source) are each a mantissa and a power of two.
Z_MANTISSA, Z_EXPONENT, SOURCE_MANTISSA, SOURCE_EXPONENT, CHANGE = range(5)

# Below this, floats may have lost terms that matter, and the update is redone in wide numbers.
_SMALLEST_SAFE_Z = 1e-200
_FITS_IN_CACHE, _LOOKED_AHEAD = 500_000, 8  # numbers in all messages; neighbours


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


@helper
def _look_ahead(layout: Layout, weights: Weights, messages: Array, person: Person) -> None:
    """Fetch what the next update needs from all over the memory, while this one computes."""
    ages = weights.hazard.shape[1]
    for slot in range(person.slot, person.slot + min(person.degree, _LOOKED_AHEAD)):
        inbox, outbox = entry(layout.inbox, slot), entry(layout.outbox, slot)
        for at in range(0, min(entry(layout.inbox, slot + 1) - inbox + 7, 64), 8):
            prefetch(messages, inbox + at)
            prefetch(messages, outbox + at)
        arrow = run_of(layout.runs, entry(layout.run_start, slot))[2]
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
            sums = sum_beliefs(weights, work, person, block)
            infected, source = infected + sums[0], source + sums[1]
            if schedule.send:
                differentiate(weights, work, person, block)
        z = total(infected) + add_never(work, person, untouched * weights.never[person.number])
        if not _SMALLEST_SAFE_Z < parts(z)[0] < 1 / _SMALLEST_SAFE_Z:
            return position

        report[Z_MANTISSA], report[Z_EXPONENT] = parts(z)
        report[SOURCE_MANTISSA], report[SOURCE_EXPONENT] = parts(total(source) / z)
        if schedule.send:
            change = 0.0
            for k in range(person.degree):
                scales = total_message(layout, weights, work, person, k), z
                moved = send(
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
