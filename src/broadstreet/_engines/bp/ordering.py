"""The order in which people are updated."""

import numpy as np

from broadstreet._compile import kernel
from broadstreet._engines.bp.layout import Layout
from broadstreet._types import Ints


def forest_order(layout: Layout) -> Ints | None:
    """People from the leaves to the roots, or None if the layout has a loop."""
    degree = np.diff(layout.slot_start)
    if len(layout.neighbour) >= max(2 * int(np.count_nonzero(degree)), 1):
        return None
    order = np.empty(len(degree), np.int64)
    peeled = _peel(layout.slot_start, layout.neighbour, degree, order)
    return order if peeled == len(order) else None


@kernel
def _peel(slot_start: Ints, neighbour: Ints, degree: Ints, order: Ints) -> int:
    queued = 0
    for person in range(len(degree)):
        if degree[person] <= 1:
            order[queued] = person
            queued += 1
    done = 0
    while done < queued:
        for other in neighbour[slot_start[order[done]] : slot_start[order[done] + 1]]:
            degree[other] -= 1
            if degree[other] == 1:
                order[queued] = other
                queued += 1
        done += 1
    return done


def colour_classes(layout: Layout, kind: Ints) -> list[Ints]:
    """Groups with no edge inside, so their people can be updated at once and in any order.

    Nearby people of one `kind` and degree are put in a row, which makes branches predictable.
    """
    people = len(layout.slot_start) - 1
    colour = np.full(people, -1)
    _colour(layout.slot_start, layout.neighbour, colour, np.full(people + 1, -1))
    order = np.lexsort([np.diff(layout.slot_start), kind, np.arange(people) // 4096, colour])
    return np.split(order, np.cumsum(np.bincount(colour))[:-1])


@kernel
def _colour(slot_start: Ints, neighbour: Ints, colour: Ints, taken_by: Ints) -> None:
    for person in range(len(colour)):
        for other in neighbour[slot_start[person] : slot_start[person + 1]]:
            if colour[other] >= 0:
                taken_by[colour[other]] = person
        colour[person] = 0
        while taken_by[colour[person]] == person:
            colour[person] += 1


def share_in_triangles(layout: Layout) -> float:
    """The share of edges whose ends have a neighbour in common, from a few thousand of them."""
    slots = np.unique(np.linspace(0, len(layout.neighbour) - 1, 2000).astype(int))
    owners = np.searchsorted(layout.slot_start, slots, side="right") - 1

    def neighbours(person: int) -> list[int]:
        return list(layout.neighbour[slice(*layout.slot_start[person : person + 2])].tolist())

    known = {k: set(neighbours(k)) for k in {*owners, *layout.neighbour[slots]}}
    pairs = zip(owners, layout.neighbour[slots], strict=True)
    return float(np.mean([not known[one].isdisjoint(known[other]) for one, other in pairs]))
