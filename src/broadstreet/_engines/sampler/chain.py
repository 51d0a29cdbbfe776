"""One chain: its state, its sweeps, and the tally of what it has seen."""

from typing import NamedTuple

import numpy as np

from broadstreet._compile import helper, kernel
from broadstreet._engines.sampler.gibbs import GibbsWork, Outbreak, Prices, incoming, redraw
from broadstreet._engines.sampler.replay import (
    Luck,
    Random,
    ReplayWork,
    adopt,
    draw_luck,
    replay,
    try_other_luck,
    try_other_source,
)
from broadstreet._engines.sampler.world import MEETING, OTHER, Built, World
from broadstreet._hints import keep_loops_rolled
from broadstreet._types import Floats, Ints

SOURCES, SOURCE, SIZE, TOTAL_TIME = range(4)  # the columns of a trace


class Plan(NamedTuple):
    """What each sweep does."""

    prices: Prices
    guide: Floats  # running chances, from 0, of proposing each person as a source
    source_moves: int
    luck_moves: int
    # An outbreak with n sources counts with the chance `extra` to the power n − 1, which undoes a
    # price that was raised to help the chain move. At 0, only those with exactly one count.
    extra: float


class Tally(NamedTuple):
    histories: Floats
    seeded: Floats  # (people, window + 1)
    contacts: Floats  # how often the other person infected this one
    infector: Ints  # (people,): in the last outbreak counted; −1 for a source


class _State(NamedTuple):
    outbreak: Outbreak
    luck: Luck
    gibbs: GibbsWork
    replay: ReplayWork


class Chain:
    def __init__(self, built: Built, random: Random) -> None:
        self.world, self.random = built.world, random
        world, people = built.world, len(built.people)
        width = world.log_total.shape[1]
        histories = world.histories_at[:, -1] - world.histories_at[:, 0]
        self.state = _State(
            Outbreak(np.zeros(people, int), np.zeros((people, 3), int), np.zeros(people, bool)),
            Luck(np.zeros(built.meetings), np.ones(people), np.full(people, width - 1)),
            GibbsWork(*map(np.zeros, [width, width, width + 1, histories.max()])),
            ReplayWork(
                np.zeros(people, int),
                np.zeros(people, int),
                np.zeros(width, int),
                np.zeros((len(world.contacts) + people, 2), int),
                Luck(np.zeros(built.meetings), np.zeros(people), np.zeros(0, int)),
            ),
        )
        self.forget()

    def forget(self) -> None:
        world, people = self.world, len(self.world.odds)
        seeded = np.zeros((people, world.window + 1))
        counts = np.zeros(len(world.times)), seeded, np.zeros(len(world.contacts))
        self.tally, self.trace = Tally(*counts, np.zeros(people, int)), np.zeros((0, 4))

    def start_from(self, sources: Ints) -> None:
        """Begin where every meeting transmits that can, and everyone is infectious for longest."""
        luck = self.state.luck
        luck.meetings[:], luck.people[:], luck.strike[:] = (
            0.0,
            1.0,
            self.world.log_total.shape[1] - 1,
        )
        luck.strike[sources] = np.argmax(self.world.log_total[sources] > -np.inf, axis=1)
        _start(self.world, self.state)

    def run(self, plan: Plan, sweeps: int, wanted: int) -> int:
        """Sweep so many times, or until `wanted` outbreaks have counted. Returns the sweeps."""
        trace = np.zeros((min(wanted, sweeps), 4))
        counted, swept = _run(self.world, self.state, plan, sweeps, self.tally, trace, self.random)
        self.trace = np.concatenate([self.trace, trace[:counted]])
        return swept


@kernel
def _start(world: World, state: _State) -> None:
    replay(world, state.luck, state.replay, True)
    adopt(world, state.outbreak, state.luck, state.replay)


@kernel
def _run(
    world: World,
    state: _State,
    plan: Plan,
    sweeps: int,
    tally: Tally,
    trace: Floats,
    random: Random,
) -> tuple[int, int]:
    keep_loops_rolled()
    outbreak, luck, counted, swept = state.outbreak, state.luck, 0, 0
    while swept < sweeps and counted < len(trace):
        swept += 1
        for person in range(len(luck.people)):
            redraw(world, outbreak, plan.prices, state.gibbs, person, random.random())
        if draw_luck(world, outbreak, plan.prices, luck, random):
            _replay_moves(world, state, plan, random)
            if random.random() < plan.extra ** abs(np.count_nonzero(outbreak.seeded) - 1):
                _count(world, outbreak, luck, tally, trace[counted], random)
                counted += 1
    return counted, swept


@helper
def _replay_moves(world: World, state: _State, plan: Plan, random: Random) -> None:
    outbreak, luck, current = state.outbreak, state.luck, 0.0
    for person in range(len(luck.people)):
        current += world.log_total[person, outbreak.times[person, 0]]
    for move in range(plan.source_moves + plan.luck_moves):
        if move < plan.source_moves:
            result = try_other_source(world, luck, state.replay, plan.guide, current, random)
        else:
            result = try_other_luck(world, luck, state.replay, current, random)
        if not np.isnan(result):
            current = result
            adopt(world, outbreak, luck, state.replay)


@helper
def _count(
    world: World, outbreak: Outbreak, luck: Luck, tally: Tally, trace: Floats, random: Random
) -> None:
    for person in range(len(luck.people)):
        t = outbreak.times[person, 0]
        tally.histories[outbreak.history[person]] += 1
        if t == world.log_total.shape[1] - 1:
            continue
        first, end = world.contacts_at[person, max(t - 1, 0)], world.contacts_at[person, t]
        causes, chosen = int(outbreak.seeded[person]), -1
        for contact in range(first, end):
            h = incoming(world.hazard, world, outbreak.times, contact)
            if luck.meetings[world.contacts[contact, MEETING]] < h:
                causes += 1
                chosen = contact if random.random() * causes < 1 else chosen
        if chosen < 0:
            tally.seeded[person, min(t, world.window)] += 1
            trace[SOURCES] += 1
            if random.random() * trace[SOURCES] < 1:
                trace[SOURCE] = person
        else:
            tally.contacts[chosen] += 1
        tally.infector[person] = -1 if chosen < 0 else world.contacts[chosen, OTHER]
        trace[SIZE] += 1
        trace[TOTAL_TIME] += t
