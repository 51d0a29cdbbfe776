"""The scratch space of one update, and where each number lies in it."""

from typing import Any, NamedTuple

import numpy as np

from broadstreet._compile import helper
from broadstreet._engines.bp.layout import ARROW, HEADER, LENGTH, PLACE, Layout
from broadstreet._engines.bp.numbers import (
    LANES,
)
from broadstreet._hints import entry
from broadstreet._limits import require_memory
from broadstreet._types import Array, Floats, Ints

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
def run_of(runs: Ints, run: int) -> tuple[int, int, int]:
    """Its place, length and arrow."""
    return entry(runs, 3 * run + PLACE), entry(runs, 3 * run + LENGTH), entry(runs, 3 * run + ARROW)
