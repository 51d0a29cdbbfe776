"""Redraw one person's history, given everyone else's.

This mixes well where transmission is weak, because a person can move without moving anyone else.
"""

import math
from typing import NamedTuple

import numpy as np

from broadstreet._compile import helper
from broadstreet._engines.sampler.world import INWARD, OTHER, OUTWARD, STEP, World
from broadstreet._types import Bools, Floats, Ints

_NEGLIGIBLE = -37.0  # e to this is below a float's precision


class Outbreak(NamedTuple):
    """The state of a chain."""

    history: Ints  # (people,)
    times: Ints  # (people, 3): the t, o and e of that history
    seeded: Bools  # struck from outside at t


class Prices(NamedTuple):
    source: float  # multiplies the odds of a strike from outside
    orphan: float  # the log weight of an infection that has no cause at all


class GibbsWork(NamedTuple):
    arrival: Floats  # (T + 2,): the log chance of being first reached at each t
    pressure: Floats  # (T + 2,): the log chance that no contact transmits at each t
    onward: Floats  # (T + 3,): the running log factor on others of being infectious in each step
    weights: Floats  # one for each history of a person


@helper
def set_history(world: World, outbreak: Outbreak, person: int, history: int) -> None:
    outbreak.history[person] = history
    for column in range(3):
        outbreak.times[person, column] = world.times[history, column]


@helper
def incoming(table: Floats, world: World, times: Ints, contact: int) -> float:
    """The entry of `log_escape` or `hazard` for a contact's other person; 0 if not infectious."""
    other, step = world.contacts[contact, OTHER], world.contacts[contact, STEP]
    if not times[other, 1] <= step <= times[other, 2]:
        return 0.0
    return float(
        table[world.contacts[contact, INWARD], min(step - times[other, 0], table.shape[1] - 1)]
    )


@helper
def odds_at(world: World, prices: Prices, person: int, t: int) -> float:
    return world.odds[person] * prices.source if t <= world.window else 0.0


@helper
def _log_reached(log_escape: float, odds: float, prices: Prices) -> float:
    if log_escape == 0 and odds == 0:
        return prices.orphan
    return math.log(odds - math.expm1(log_escape))


@helper
def _weigh_onward(
    world: World, outbreak: Outbreak, prices: Prices, work: GibbsWork, person: int, t: int
) -> None:
    """How being infectious in each step changes the chances of the others' infection times."""
    running, oldest = 0.0, world.log_escape.shape[1] - 1
    for step in range(t, len(work.onward) - 2):
        work.onward[step] = running
        for contact in range(world.contacts_at[person, step], world.contacts_at[person, step + 1]):
            other = world.contacts[contact, OTHER]
            mine = world.log_escape[world.contacts[contact, OUTWARD], min(step - t, oldest)]
            if outbreak.times[other, 0] > step + 1:
                running += mine
            elif outbreak.times[other, 0] == step + 1 and mine < 0:
                rest, odds = 0.0, odds_at(world, prices, other, step + 1)
                for theirs in range(
                    world.contacts_at[other, step], world.contacts_at[other, step + 1]
                ):
                    if world.contacts[theirs, OTHER] != person:
                        rest += incoming(world.log_escape, world, outbreak.times, theirs)
                running += _log_reached(rest + mine, odds, prices) - _log_reached(
                    rest, odds, prices
                )
    work.onward[len(work.onward) - 2] = work.onward[len(work.onward) - 1] = running


@helper
def _weigh_arrivals(
    world: World, outbreak: Outbreak, prices: Prices, work: GibbsWork, person: int
) -> None:
    never = len(work.arrival) - 1
    for t in range(never + 1):
        work.pressure[t] = 0.0
    for contact in range(world.contacts_at[person, 0], world.contacts_at[person, never]):
        t = world.contacts[contact, STEP] + 1
        work.pressure[t] += incoming(world.log_escape, world, outbreak.times, contact)
    spared = 0.0
    for t in range(never):
        work.arrival[t] = -np.inf
        if world.log_total[person, t] > -np.inf:
            odds = odds_at(world, prices, person, t)
            work.arrival[t] = spared + _log_reached(work.pressure[t], odds, prices)
        spared += work.pressure[t]
    work.arrival[never] = spared


@helper
def redraw(
    world: World, outbreak: Outbreak, prices: Prices, work: GibbsWork, person: int, uniform: float
) -> None:
    _weigh_arrivals(world, outbreak, prices, work, person)
    first, ageing = world.histories_at[person, 0], world.log_escape.shape[1] > 1
    end, top, is_weighed = world.histories_at[person, len(work.arrival)], -np.inf, False
    for t in range(len(work.arrival)):
        if work.arrival[t] > -np.inf and (ageing or not is_weighed):
            _weigh_onward(world, outbreak, prices, work, person, t)
            is_weighed = True
        for history in range(world.histories_at[person, t], world.histories_at[person, t + 1]):
            onward = work.onward[world.times[history, 2] + 1] - work.onward[world.times[history, 1]]
            weight = world.log_weight[history] + work.arrival[t] + onward
            work.weights[history - first], top = weight, max(top, weight)
    total = 0.0
    for at in range(end - first):
        if work.weights[at] - top > _NEGLIGIBLE:
            total += math.exp(work.weights[at] - top)
        work.weights[at] = total
    chosen = 0
    while work.weights[chosen] <= uniform * total and chosen < end - first - 1:
        chosen += 1
    set_history(world, outbreak, person, first + chosen)
