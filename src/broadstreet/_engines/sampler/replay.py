"""Replay the outbreak with the same luck, from another source or with a little of the luck redrawn.

An outbreak follows from its sources and its *luck*: a uniform number for each meeting, which
transmits if that is below h, and one for each person, which picks their course among those that fit
their observations. Both directions of a meeting share their number, since at most one is ever
tried. So a replay from another source keeps the same links open, and whole branches move at once,
which is what redrawing one person cannot do where transmission is strong.
"""

import math
from typing import NamedTuple

import numpy as np

from broadstreet._compile import helper
from broadstreet._engines.sampler.gibbs import Outbreak, Prices, incoming, odds_at, set_history
from broadstreet._engines.sampler.world import FORBIDDEN, MEETING, OTHER, OUTWARD, STEP, World
from broadstreet._types import Floats, Ints

Random = np.random.Generator
_SIZES = 5  # Luck is redrawn for 1, 2, 4, 8 or 16 people at once.


class Luck(NamedTuple):
    meetings: Floats
    people: Floats
    strike: Ints  # (people,): the step of the strike from outside, or T + 1


class ReplayWork(NamedTuple):
    t: Ints  # (people,)
    history: Ints  # (people,)
    head: Ints  # (T + 2,): the start of each step's list of people who may be infected in it
    queue: Ints  # (entries, 2): a person, and the next entry
    saved: Luck  # the luck that a rejected move puts back


@helper
def draw_luck(world: World, outbreak: Outbreak, prices: Prices, luck: Luck, random: Random) -> bool:
    """Draw luck that leads to the present outbreak. Returns False if there is none."""
    never, possible = world.log_total.shape[1] - 1, True
    for meeting in range(len(luck.meetings)):
        luck.meetings[meeting] = random.random()
    for person in range(len(luck.people)):
        t, history = outbreak.times[person, 0], outbreak.history[person]
        below = world.quantile[history - 1] if history > world.histories_at[person, t] else 0.0
        luck.people[person] = below + (world.quantile[history] - below) * random.random()
        possible &= world.log_weight[history] > FORBIDDEN
        decisive = world.contacts_at[person, max(t - 1, 0)]
        for contact in range(world.contacts_at[person, 0], decisive):
            h = incoming(world.hazard, world, outbreak.times, contact)
            at = world.contacts[contact, MEETING]
            luck.meetings[at] += h * (1 - luck.meetings[at])
            possible &= h < 1
        outbreak.seeded[person] = False
        if t < never:
            possible &= _draw_cause(world, outbreak, prices, luck, person, random)
        luck.strike[person] = t if outbreak.seeded[person] else never
    return possible


@helper
def _draw_cause(
    world: World, outbreak: Outbreak, prices: Prices, luck: Luck, person: int, random: Random
) -> bool:
    """The outside strikes at t, or else at least one contact transmits."""
    t = outbreak.times[person, 0]
    first, end = world.contacts_at[person, max(t - 1, 0)], world.contacts_at[person, t]
    hit, odds = 0.0, odds_at(world, prices, person, t)
    for contact in range(first, end):
        hit += (1 - hit) * incoming(world.hazard, world, outbreak.times, contact)
    if odds + hit == 0:
        return False
    outbreak.seeded[person] = random.random() * (odds + hit) < odds
    if not outbreak.seeded[person]:
        left, spared = hit * random.random(), 1.0
        for contact in range(first, end):  # All before the first one to transmit do not.
            h, at = (
                incoming(world.hazard, world, outbreak.times, contact),
                world.contacts[contact, MEETING],
            )
            left, spared = left - spared * h, spared * (1 - h)
            if left < 0:
                luck.meetings[at] *= h
                break
            luck.meetings[at] += h * (1 - luck.meetings[at])
    return True


@helper
def _enqueue(work: ReplayWork, entry: int, person: int, t: int) -> int:
    work.queue[entry, 0], work.queue[entry, 1] = person, work.head[t]
    work.t[person], work.head[t] = t, entry
    return entry + 1


@helper
def replay(world: World, luck: Luck, work: ReplayWork, insist: bool) -> float:
    """Fill `work.history`, and return the log weight of the outbreak that follows from the luck.

    To `insist` is to pass over infections that the observations rule out.
    """
    never, oldest, queued = len(work.head) - 1, world.hazard.shape[1] - 1, 0
    for t in range(never + 1):
        work.head[t] = -1
    for person in range(len(work.t)):
        work.t[person] = never
        if luck.strike[person] < never:
            queued = _enqueue(work, queued, person, luck.strike[person])
    result = 0.0
    for t in range(never):
        entry = work.head[t]
        while entry >= 0:
            person, entry = work.queue[entry, 0], work.queue[entry, 1]
            if work.t[person] != t:
                continue
            if world.log_total[person, t] == -np.inf or t < luck.strike[person] < never:
                return -np.inf
            result += world.log_total[person, t]
            history = world.histories_at[person, t]
            while world.quantile[history] < luck.people[person]:
                history += 1
            work.history[person] = history
            o, after = world.times[history, 1], min(world.times[history, 2] + 1, never)
            for contact in range(world.contacts_at[person, o], world.contacts_at[person, after]):
                other, step = world.contacts[contact, OTHER], world.contacts[contact, STEP]
                h = world.hazard[world.contacts[contact, OUTWARD], min(step - t, oldest)]
                is_open = luck.meetings[world.contacts[contact, MEETING]] < h
                infects = is_open & (work.t[other] > step + 1)
                if infects and not (insist and world.log_total[other, step + 1] == -np.inf):
                    queued = _enqueue(work, queued, other, step + 1)
    for person in range(len(work.t)):
        if work.t[person] == never:
            result += world.log_total[person, never]
            work.history[person] = world.histories_at[person, never + 1] - 1
    return result


@helper
def adopt(world: World, outbreak: Outbreak, luck: Luck, work: ReplayWork) -> None:
    for person in range(len(work.t)):
        set_history(world, outbreak, person, work.history[person])
        outbreak.seeded[person] = luck.strike[person] < len(work.head) - 1


@helper
def _redraw_luck(world: World, luck: Luck, first: int, end: int, random: Random) -> None:
    """Draw again the luck of the people from `first` up to `end`, and of their meetings."""
    for person in range(first, end):
        luck.people[person] = random.random()
    for contact in range(world.contacts_at[first, 0], world.contacts_at[end - 1, -1]):
        luck.meetings[world.contacts[contact, MEETING]] = random.random()


@helper
def _copy_luck(world: World, source: Luck, target: Luck, first: int, end: int) -> None:
    for person in range(first, end):
        target.people[person] = source.people[person]
    for contact in range(world.contacts_at[first, 0], world.contacts_at[end - 1, -1]):
        meeting = world.contacts[contact, MEETING]
        target.meetings[meeting] = source.meetings[meeting]


@helper
def _pick(running: Floats, uniform: float) -> int:
    """An index, with the chances whose running total from 0 is given."""
    low, high = 0, len(running) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if running[middle] <= uniform * running[-1] else (low, middle)
    return low


@helper
def _some_source(luck: Luck, never: int, uniform: float) -> int:
    sources = 0
    for step in luck.strike:
        sources += step < never
    left = int(uniform * sources)
    for person in range(len(luck.strike)):
        left -= luck.strike[person] < never
        if left < 0:
            return person
    return -1


@helper
def try_other_source(
    world: World, luck: Luck, work: ReplayWork, guide: Floats, current: float, random: Random
) -> float:
    """Move a source to a person picked by the guide. Returns the new log weight, or NaN."""
    never = len(work.head) - 1
    old, new = _some_source(luck, never, random.random()), _pick(guide, random.random())
    if old < 0 or (new != old and luck.strike[new] < never):
        return np.nan
    before = after = luck.strike[old]
    if world.window > 0 and random.random() < 0.7:
        reach = 2 if random.random() < 0.7 else world.window
        after += int(random.random() * (2 * reach + 1)) - reach
    if not 0 <= after <= world.window or (new == old and after == before):
        return np.nan
    luck.strike[old], luck.strike[new] = never, after
    for person in (old, new):
        _copy_luck(world, luck, work.saved, person, person + 1)
    if random.random() < 0.5:
        for person in (old, new):
            _redraw_luck(world, luck, person, person + 1, random)
    proposed = replay(world, luck, work, False)
    ratio = (guide[old + 1] - guide[old]) / (guide[new + 1] - guide[new])
    if math.log(random.random() / (ratio * world.odds[new] / world.odds[old])) < proposed - current:
        return proposed
    for person in (old, new):
        _copy_luck(world, work.saved, luck, person, person + 1)
    luck.strike[new], luck.strike[old] = never, before
    return np.nan


@helper
def try_other_luck(
    world: World, luck: Luck, work: ReplayWork, current: float, random: Random
) -> float:
    """Redraw the luck of a few people. Returns the new log weight, or NaN."""
    people = len(luck.people)
    size = 1 << int(random.random() * _SIZES)
    first = int(random.random() * (people + size - 1)) - size + 1
    first, end = max(first, 0), min(first + size, people)
    _copy_luck(world, luck, work.saved, first, end)
    _redraw_luck(world, luck, first, end, random)
    proposed = replay(world, luck, work, False)
    if math.log(random.random()) < proposed - current:
        return proposed
    _copy_luck(world, work.saved, luck, first, end)
    return np.nan
