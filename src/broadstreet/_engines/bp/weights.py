"""Each person's own weight w(t, o, e) = P(o, e | t) × P(their observations | t, o, e), in blocks.

A *lane* is a window of infectiousness: a first step o, and a range of last steps e within which
nothing happens to the person. A *block* is four lanes over a range of places in the person's grid,
with one pack of weights for each place. People with the same weights share their blocks.
"""

from typing import NamedTuple

import numpy as np

from broadstreet._compile import helper, kernel
from broadstreet._engines.bp.layout import Layout
from broadstreet._engines.bp.numbers import LANES
from broadstreet._limits import require_memory
from broadstreet._problem.course import AT_LEAST, Course, ends_between, has_latency
from broadstreet._problem.evidence import (
    Bounds,
    Evidence,
    has_delayed_onset,
    likelihood,
    mark_changes,
)
from broadstreet._problem.problem import Problem
from broadstreet._problem.pruning import Pruned
from broadstreet._types import Bools, Floats, Ints

# A block has weights at places FIRST to ROWS_END, and nobody in it is infectious from place END on.
FIRST, ROWS_END, END, OFFSET = range(4)
# Its values, from OFFSET on, are three packs that describe the lanes, and then the weights.
FROM, LAST_LOW, LAST_HIGH, ROWS = (LANES * pack for pack in range(4))
AT_ONCE = -1  # as a lane's o: infectious from t, whatever t is


class Weights(NamedTuple):
    """Everything in the kernels' input that depends on the parameters of the disease."""

    block_range: Ints  # (people, 2)
    blocks: Ints  # (blocks, 4)
    values: Floats
    never: Floats  # (people,): w(never)
    hazard: Floats  # (arrows, ages): h
    escape: Floats  # (arrows, ages): 1 − h
    peak: Floats  # (arrows,): the greatest h


class _Rules(NamedTuple):
    evidence: Evidence
    course: Course
    bounds: Bounds
    steps: int
    latent: bool
    ageing: bool  # h depends on the time since infection, so a block may hold only one t
    tail: float


class _Choices(NamedTuple):
    """One person's possible histories."""

    person: int
    grid: Ints
    cuts: Ints  # each begins a range of e
    least: float  # smaller weights are left out


class _Store(NamedTuple):
    block_range: Ints
    blocks: Ints
    values: Floats
    used: Ints  # blocks, values
    seen: Ints  # a hash table of people, by what decides their weights


def tabulate(problem: Problem, pruned: Pruned, layout: Layout, tail: float) -> Weights:
    """Tabulate the weights, without the share `tail` of each delay's longest values."""
    log_escape = problem.network.log_escape
    rules = _Rules(
        problem.evidence,
        problem.course,
        pruned.bounds,
        problem.steps,
        has_latency(problem.course),
        log_escape.shape[1] > 1,
        float(tail),
    )
    store = _Store(
        np.zeros((problem.people, 2), np.int64),
        np.empty((1 << 10, 4), np.int64),
        np.empty(1 << 16),
        np.zeros(2, np.int64),
        np.full(4093, -1),
    )
    done = 0
    while (done := _fill(rules, layout.grid_start, layout.grid, store, done)) < problem.people:
        require_memory(3 * (store.values.nbytes + store.blocks.nbytes), "possible histories")
        store = store._replace(blocks=_doubled(store.blocks), values=_doubled(store.values))
    hazard = -np.expm1(log_escape)
    peak = hazard.max(axis=1) if rules.ageing else hazard.ravel()
    return Weights(*store[:3], pruned.never, hazard, np.exp(log_escape), peak)


def _doubled(array: np.ndarray) -> np.ndarray:
    larger = np.empty((2 * len(array), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


@kernel
def _fill(rules: _Rules, grid_start: Ints, grids: Ints, store: _Store, resume: int) -> int:
    """Fill the store from person `resume` on. Returns the person for whom it was too small."""
    marks = np.zeros(rules.steps + 2, np.bool_)
    cuts = np.empty(rules.steps + 3, np.int64)
    pending = np.zeros((rules.steps + 2 + ROWS // LANES, LANES))
    for person in range(resume, len(grid_start) - 1):
        grid = grids[grid_start[person] : grid_start[person + 1]]
        if len(grid) == 0:
            continue
        twin = _find_twin(rules, grid_start, grids, store.seen, person)
        if twin >= 0:
            for side in range(2):
                store.block_range[person, side] = store.block_range[twin, side]
            continue
        blocks_before, values_before = store.used[0], store.used[1]
        ranges = _cut_ranges(rules, person, grid, marks, cuts)
        rows = _places_up_to(grid, rules.bounds.t_high[person] - 1)
        together = 1 if rules.ageing else max(rows, 1)
        choices = _Choices(person, grid, cuts[:ranges], 0.0)
        # An onset leaves every t a tiny chance, which the delays' own tails do not reveal.
        if rules.tail > 0 and has_delayed_onset(rules.evidence, rules.course, person):
            choices = _Choices(
                person, grid, cuts[:ranges], rules.tail * _largest(rules, choices, rows)
            )
        for first in range(0, rows, together):
            if not _add_lanes(rules, choices, first, together, pending, store):
                store.used[0], store.used[1] = blocks_before, values_before
                return person
        store.block_range[person, 0], store.block_range[person, 1] = blocks_before, store.used[0]
    return len(grid_start) - 1


@helper
def _places_up_to(grid: Ints, step: int) -> int:
    places = len(grid)
    while places > 0 and grid[places - 1] > step:
        places -= 1
    return places


@helper
def _cut_ranges(rules: _Rules, person: int, grid: Ints, marks: Bools, cuts: Ints) -> int:
    """Cut the person's possible e at their contacts and observations. Returns len(cuts)."""
    for step in range(len(marks)):
        marks[step] = False
    for step in grid:
        marks[max(step, 0)] = True
    mark_changes(rules.evidence, person, marks)
    low, high = rules.bounds.e_low[person], rules.bounds.e_high[person]
    count = 0
    for step in range(low, high + 2):
        if marks[step] or step == low or step == high + 1:
            cuts[count] = step
            count += 1
    return count


@helper
def _weight(rules: _Rules, person: int, t: int, o: int, low: int, high: int) -> float:
    """Σ w(t, o, e) over e in low..high."""
    course, steps = rules.course, rules.steps
    chance = 1.0
    if o == AT_ONCE:
        o = t
    elif o < t or _is_negligible(rules, course.latency, t, o, rules.bounds.o_low[person]):
        return 0.0
    else:
        chance = ends_between(course.latency, t, o, o, steps + 1)
    low = max(low, o)
    if o <= steps:
        period = course.periods[course.period_of[person]]
        if high < o or _is_negligible(rules, period, o, low, rules.bounds.e_low[person]):
            return 0.0
        chance *= ends_between(period, o, low, high, steps)
    return chance * likelihood(rules.evidence, course, person, t, o, low) if chance > 0 else 0.0


@helper
def _is_negligible(rules: _Rules, law: Floats, origin: int, step: int, earliest: int) -> bool:
    """Whether a delay from `origin` hardly ever lasts to `step`, if it lasts to `earliest`."""
    return law[AT_LEAST, step - origin] < rules.tail * law[AT_LEAST, max(earliest - origin, 0)]


@helper
def _first_steps(rules: _Rules, person: int, t: int) -> tuple[int, int]:
    """The range of o for infection at t or later."""
    if not rules.latent:
        return AT_ONCE, AT_ONCE
    return max(rules.bounds.o_low[person], t), rules.bounds.o_high[person]


@helper
def _largest(rules: _Rules, choices: _Choices, rows: int) -> float:
    person, grid, cuts, largest = choices
    for row in range(rows):
        o_low, o_high = _first_steps(rules, person, grid[row] + 1)
        for o in range(o_low, o_high + 1):
            for cut in range(len(cuts) - 1):
                weight = _weight(rules, person, grid[row] + 1, o, cuts[cut], cuts[cut + 1] - 1)
                largest = max(largest, weight)
    return largest


@helper
def _add_lanes(
    rules: _Rules, choices: _Choices, first: int, rows: int, pending: Floats, store: _Store
) -> bool:
    """Add the blocks of some places. Returns False if the store is full."""
    person, grid, cuts, least = choices
    o_low, o_high = _first_steps(rules, person, grid[first] + 1)
    lane = 0
    for o in range(o_low, o_high + 1):
        for cut in range(len(cuts) - 2, -1, -1):  # Any half-empty block is then the shortest.
            low, high = cuts[cut], cuts[cut + 1] - 1
            if high < min(o, rules.steps):
                continue
            pending[FROM // LANES, lane] = o
            pending[LAST_LOW // LANES, lane] = max(low, o)
            pending[LAST_HIGH // LANES, lane] = high
            possible = False
            for row in range(rows):
                weight = _weight(rules, person, grid[first + row] + 1, o, low, high)
                pending[ROWS // LANES + row, lane] = weight if weight > least else 0.0
                possible |= weight > least
            lane += possible
            if lane == LANES:
                if not _add_block(store, grid, first, rows, pending, lane):
                    return False
                lane = 0
    return lane == 0 or _add_block(store, grid, first, rows, pending, lane)


@helper
def _add_block(
    store: _Store, grid: Ints, first: int, rows: int, pending: Floats, used: int
) -> bool:
    header = ROWS // LANES
    low, high, latest = rows, 0, 0
    for lane in range(LANES):
        if lane < used:
            latest = max(latest, int(pending[LAST_LOW // LANES, lane]))
        for row in range(header + rows):
            if lane >= used:
                pending[row, lane] = 0.0
            elif row >= header and pending[row, lane] > 0:
                low, high = min(low, row - header), max(high, row - header + 1)
    block, offset = store.used[0], store.used[1]
    size = ROWS + LANES * (high - low)
    if block == len(store.blocks) or offset + size > len(store.values):
        return False
    for row in range(header + high - low):
        for lane in range(LANES):
            store.values[offset + LANES * row + lane] = pending[row + low * (row >= header), lane]
    store.blocks[block, FIRST], store.blocks[block, ROWS_END] = first + low, first + high
    store.blocks[block, END] = max(first + high, _places_up_to(grid, latest))
    store.blocks[block, OFFSET] = offset
    store.used[0], store.used[1] = block + 1, offset + size
    return True


@helper
def _find_twin(rules: _Rules, grid_start: Ints, grids: Ints, seen: Ints, person: int) -> int:
    """An earlier person with the same grid, bounds, law and observations, or −1."""
    evidence, digest = rules.evidence, rules.course.period_of[person]
    for bound in rules.bounds:
        digest = 31 * digest + bound[person]
    for at in range(grid_start[person], grid_start[person + 1]):
        digest = 31 * digest + grids[at]
    for row in range(evidence.start[person], evidence.start[person + 1]):
        digest = 961 * digest + 31 * evidence.kind[row] + evidence.first[row]
    other, seen[digest % len(seen)] = seen[digest % len(seen)], person
    if not 0 <= other < person or rules.course.period_of[other] != rules.course.period_of[person]:
        return -1
    same = _same_rows(grid_start, grids, person, other)
    for bound in rules.bounds:
        same &= bound[other] == bound[person]
    for column in (evidence.kind, evidence.first, evidence.last):
        same &= _same_rows(evidence.start, column, person, other)
    return other if same else -1


@helper
def _same_rows(start: Ints, values: Ints, one: int, other: int) -> bool:
    same = start[one + 1] - start[one] == start[other + 1] - start[other]
    for at in range(start[one + 1] - start[one]):
        same = same and values[start[one] + at] == values[start[other] + at]
    return bool(same)
