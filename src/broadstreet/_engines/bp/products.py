"""The product over a person's neighbours, and its derivatives.

docs/method.md derives the equations. For a neighbour k, with h the chance of transmitting to k in
step s (0 outside the lane's window), and t = s + 1:

    δ(t) = A(s)                                   k infects the person exactly at t
    C(s) = A(s) + h B(s) + (1 − h) C(s + 1)       k does not reach the person before step s
    (S, D) ← (S (C + δ),  D C + S δ)              S: nobody did before t. D: and somebody does at t

Then Z = Σ w D + the weight of never. The outgoing messages are the derivatives of Z in the incoming
ones, so one pass through the neighbours multiplies, and one pass back sends. Nothing is subtracted.
"""

from broadstreet._compile import helper
from broadstreet._engines.bp.numbers import (
    LANES,
    get,
    like,
    load,
    put,
    spread,
    store,
    total,
    where_negative,
)
from broadstreet._engines.bp.scratch import (
    CELL,
    DZ_DD,
    DZ_DS,
    ESCAPE,
    EXIT,
    GAIN,
    HAZARD,
    OUT_A,
    OUT_B,
    PACKS,
    ROW,
    SEEDED,
    TAIL,
    A,
    B,
    C,
    D,
    Number,
    Person,
    S,
    Work,
    cell_of,
)
from broadstreet._engines.bp.weights import (
    END,
    FIRST,
    OFFSET,
    ROWS,
    ROWS_END,
    Weights,
)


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
def sum_beliefs(weights: Weights, work: Work, person: Person, block: int) -> tuple[Number, Number]:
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
def differentiate(weights: Weights, work: Work, person: Person, block: int) -> None:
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
def add_never(work: Work, person: Person, weight: Number) -> Number:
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
