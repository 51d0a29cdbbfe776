"""Holds the messages of one process, and runs the kernels over them on its threads."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Protocol

import numpy as np

from broadstreet._engines.beliefs import Timing, empty_timing
from broadstreet._engines.bp import readout, update
from broadstreet._engines.bp.gather import Prior
from broadstreet._engines.bp.layout import Layout
from broadstreet._engines.bp.scratch import Work, allocate_work
from broadstreet._engines.bp.update import Schedule, State
from broadstreet._engines.bp.weights import END, FIRST, Weights
from broadstreet._limits import require_memory
from broadstreet._problem.course import Course, has_latency
from broadstreet._problem.problem import Contradiction
from broadstreet._ragged import starts
from broadstreet._types import Floats, Ints

# In packs updated. A chunk is a few milliseconds: long enough to pay for handing it to a thread.
_CHUNK = 150_000
_MEASURE = Schedule(send=False, damping=0.0, settled=-1.0, prior_moved=False)


class Strength(NamedTuple):
    """Turns each person's weight into a `Prior`: γ = weight × scale × 2^exponent."""

    scale: float = 1.0
    exponent: float = 0.0
    is_price: bool = False  # as opposed to a probability


class Measurement(NamedTuple):
    """log Z = log_z + z_exponent × log 2, and P(source) = source × 2^source_exponent."""

    log_z: float
    z_exponent: float
    source: Floats
    source_exponent: Floats


class Reading(NamedTuple):
    timing: Timing
    seeded: Floats
    infector: Floats


class Sweeps(Protocol):
    """What a solver needs, whether the messages are here or on a cluster."""

    def sweep(self, strength: Strength, schedule: Schedule) -> tuple[float, Floats]: ...

    def measure(self, strength: Strength) -> Measurement: ...

    def read(self, strength: Strength, with_credit: bool, boost: Strength) -> Reading: ...


class Share(NamedTuple):
    """The people that one process updates, and all that it needs to do so."""

    layout: Layout
    weights: Weights
    course: Course
    source_weights: Floats
    window: int
    groups: list[Ints]  # people, in the order of a sweep
    independent: bool  # no edge joins two people of one group
    size: int  # of all messages


class Sweeper:
    """The messages of a `Share`, in floats or in wide numbers."""

    def __init__(self, share: Share, wide: bool, threads: int) -> None:
        self.share, self.wide, self.threads = share, wide, threads
        self.people = len(share.source_weights)
        require_memory(share.size * (16 if wide else 8), "messages")
        self.state = State(
            np.zeros(share.size, np.complex128 if wide else np.float64),
            np.zeros((self.people, 5)),
            np.zeros(self.people, bool),
        )
        update.start_messages(share.layout, share.weights, self.state.messages)
        self._cost = _costs(share.layout, share.weights)
        self._chunks = [self._cut(group) for group in share.groups]
        self._everyone = self._cut(np.arange(self.people))
        self._in_order = np.concatenate(share.groups)
        self._is_parallel = share.independent and threads > 1
        self._is_parallel &= any(len(chunks) > 1 for chunks in self._chunks)
        self._spare_work: dict[bool, list[Work]] = {False: [], True: []}
        self._last_prior: tuple[Strength, Prior] | None = None

    def sweep(self, strength: Strength, schedule: Schedule) -> tuple[float, Floats]:
        """Update everyone once. Returns the largest change, and each person's P(source)."""
        if self._is_parallel:
            for group in range(len(self._chunks)):
                self.sweep_group(group, strength, schedule)
        else:
            self.update(self._in_order, strength, schedule)
        return self.outcome()

    def sweep_group(self, group: int, strength: Strength, schedule: Schedule) -> None:
        self._each(self._chunks[group], lambda people: self.update(people, strength, schedule))

    def outcome(self) -> tuple[float, Floats]:
        reports = self.state.reports
        source = reports[:, update.SOURCE_MANTISSA]
        if self.wide or self.state.needs_wide.any():
            source = source * np.exp2(reports[:, update.SOURCE_EXPONENT])
        return float(reports[:, update.CHANGE].max(initial=0.0)), source.copy()

    def update(self, people: Ints, strength: Strength, schedule: Schedule) -> None:
        """Update people in order, each in wide numbers if floats cannot hold their product."""
        while len(people):
            people = people[self._run(people, strength, schedule, self.wide) :]
            if len(people):
                self.state.needs_wide[people[0]] = True
                if self.wide or not self._run(people[:1], strength, schedule, wide=True):
                    raise Contradiction("together", [int(people[0])])
                people = people[1:]

    def measure_people(self, strength: Strength) -> Floats:
        """Each person's Z and P(source) under the present messages, as the kernel reports them."""
        self._each(self._everyone, lambda people: self.update(people, strength, _MEASURE))
        return self.state.reports

    def measure(self, strength: Strength) -> Measurement:
        """The Bethe estimate: log Z = Σ log Z_i − Σ log Z_ik."""
        reports = self.measure_people(strength)
        edges = np.empty((self.people, 2))
        everyone = np.arange(self.people)
        lost = readout.measure_edges(self.share.layout, self.state.messages, everyone, edges)
        if lost >= 0:
            raise Contradiction("together", [int(lost)])
        return Measurement(
            float((np.log(reports[:, update.Z_MANTISSA]) - edges[:, 0] / 2).sum()),
            math.fsum(reports[:, update.Z_EXPONENT] - edges[:, 1] / 2),
            reports[:, update.SOURCE_MANTISSA].copy(),
            reports[:, update.SOURCE_EXPONENT].copy(),
        )

    def read(self, strength: Strength, with_credit: bool, boost: Strength) -> Reading:
        """Everyone's beliefs, times `boost`."""
        share = self.share
        self.measure_people(strength)
        steps = share.course.latency.shape[1] - 3
        timing = empty_timing(self.people, steps, has_latency(share.course))
        seeded = np.zeros((self.people if with_credit else 0, share.window + 1))
        infector = np.zeros(len(share.layout.neighbour) if with_credit else 0)
        table = readout.quadrature_table() if with_credit else np.zeros((0, 2, 0))
        inputs = share.layout, share.weights, self._prior(strength), self.state

        def read_chunk(people: Ints) -> None:
            out = readout.Readings(
                timing, seeded, infector, with_credit, *boost[:2], table, np.empty(4)
            )
            needs_wide = self.state.needs_wide[people] | self.wide
            for wide in (False, True):
                if len(some := people[needs_wide == wide]):
                    work = self._take_work(wide)
                    readout.read_people(*inputs, work, share.course, out, some)
                    self._spare_work[wide].append(work)

        self._each(self._everyone, read_chunk)
        return Reading(timing, seeded, infector)

    def _run(self, people: Ints, strength: Strength, schedule: Schedule, wide: bool) -> int:
        work = self._take_work(wide)
        inputs = self.share.layout, self.share.weights, self._prior(strength), self.state
        done = update.update_people(*inputs, work, schedule, people)
        self._spare_work[wide].append(work)
        return done

    def _take_work(self, wide: bool) -> Work:
        try:
            return self._spare_work[wide].pop()
        except IndexError:
            return allocate_work(self.share.layout, wide)

    def _prior(self, strength: Strength) -> Prior:
        last = self._last_prior
        if last is None or last[0] != strength:
            chance = self.share.source_weights * strength.scale
            stay = np.ones(self.people) if strength.is_price else 1 - chance
            last = strength, Prior(chance, stay, float(strength.exponent), self.share.window)
            self._last_prior = last
        return last[1]

    def reweigh(self, weights: Weights, course: Course) -> None:
        """Change the parameters and keep the messages, as a warm start."""
        self.share = self.share._replace(weights=weights, course=course)
        self.state.reports[:] = 0.0

    def _cut(self, people: Ints) -> list[Ints]:
        """Chunks of about equal cost; for a large group, a few dozen to a thread."""
        running = np.cumsum(self._cost[people])
        if not len(people) or running[-1] < 2 * _CHUNK:
            return [people]
        pieces = min(int(running[-1] // _CHUNK), 32 * self.threads)
        marks = np.searchsorted(running, np.linspace(0, running[-1], pieces + 1)[1:-1])
        return [chunk for chunk in np.split(people, marks) if len(chunk)]

    def _each(self, chunks: list[Ints], action: Callable[[Ints], None]) -> None:
        """Run `action` on every chunk. On Ctrl-C, threads stop after the chunk that they hold."""
        if self.threads == 1 or len(chunks) == 1:
            for chunk in chunks:
                action(chunk)
            return
        waiting, stop = iter(chunks), threading.Event()

        def drain() -> None:
            for chunk in waiting:
                if not stop.is_set():
                    action(chunk)

        with ThreadPoolExecutor(self.threads - 1) as pool:
            helpers = [pool.submit(drain) for _ in range(min(self.threads, len(chunks)) - 1)]
            try:
                drain()
                for helper in helpers:
                    helper.result()
            finally:
                stop.set()


def _costs(layout: Layout, weights: Weights) -> Floats:
    """About how many packs each person's update touches."""
    used = int(weights.block_range.max(initial=0))
    rows = starts(weights.blocks[:used, END] - weights.blocks[:used, FIRST])
    places = rows[weights.block_range[:, 1]] - rows[weights.block_range[:, 0]]
    return (np.diff(layout.slot_start) + 1.0) * (places + 2 * np.diff(layout.grid_start) + 2)
