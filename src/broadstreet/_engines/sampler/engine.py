"""Run several chains until they agree, within a budget of work, and pool what they saw."""

import copy
import math
from dataclasses import replace

import numpy as np

from broadstreet._engines.beliefs import (
    Beliefs,
    Credit,
    Draws,
    Settings,
    Timing,
    empty_timing,
    pooled_credit,
)
from broadstreet._engines.bp.engine import Propagation
from broadstreet._engines.parallel import map_threads
from broadstreet._engines.sampler.chain import SOURCES, Chain, Plan
from broadstreet._engines.sampler.gibbs import Prices
from broadstreet._engines.sampler.mixing import LEAST_EFFECTIVE, Mixing, measure_mixing
from broadstreet._engines.sampler.world import OTHER, Built, build_world
from broadstreet._errors import InputError
from broadstreet._problem.evidence import NEVER
from broadstreet._problem.problem import Problem
from broadstreet._problem.pruning import Pruned, prune
from broadstreet._progress import progress
from broadstreet._types import Floats

CHAINS = 4
# Work is counted in table entries read, so that an answer never depends on a machine's speed.
BUDGET = 6e9
MOST_ENTRIES = 30_000_000
_LEAST_WORK = 4e7  # Where sweeps are cheap, take more of them than mixing alone asks for.
_FIRST_SWEEPS, _MOST_FIRST_SWEEPS = 400, 40_000
_WORK_BETWEEN_CHECKS = 2e7  # for Ctrl-C
_WARM_UP_ROUNDS = 12
_SOURCE_MOVES, _LUCK_MOVES = 6, 6  # replays in each sweep
_SPARE_SOURCES, _ORPHANS = 0.3, 0.25  # how many of each the prices aim at, on average
_USUAL_ODDS = 0.02  # of being a source, where the search for a price starts
_PATIENCE = 3  # Give up early if mixing looks this many times the budget away.


def run(problem: Problem, settings: Settings) -> Beliefs:
    pruned = prune(problem)
    guide = Propagation(problem, pruned).beliefs(replace(settings, max_iterations=None))
    return require_sampler(problem, pruned, guide, settings).beliefs(BUDGET)


def require_sampler(
    problem: Problem, pruned: Pruned, guide: Beliefs, settings: Settings
) -> "Sampler":
    built = build_world(problem, pruned, MOST_ENTRIES)
    if built is None:
        raise InputError(
            f"The sampler lists each person's possible histories and contacts, and stops at "
            f"{MOST_ENTRIES:,}. Use longer steps (--step), or the method 'bp'."
        )
    return Sampler(problem, built, guide, settings)


class Sampler:
    """Chains for one problem. Belief propagation is their `guide`, which biases nothing."""

    def __init__(self, problem: Problem, built: Built, guide: Beliefs, settings: Settings) -> None:
        self.problem, self.built, self.guide, self.settings = problem, built, guide, settings
        world, origin = built.world, problem.origin
        replays = (_SOURCE_MOVES + _LUCK_MOVES) * (len(world.contacts) / 8 + len(built.people))
        ages = problem.steps / 2 if world.log_escape.shape[1] > 1 else 1
        gibbs = len(world.times) + (1 + ages) * len(world.contacts) + 4 * world.log_total.size
        self.sweep_cost = gibbs + replays + 50
        self.first_sweeps = int(
            np.clip(_LEAST_WORK / CHAINS / self.sweep_cost, _FIRST_SWEEPS, _MOST_FIRST_SWEEPS)
        )
        is_candidate = world.odds > 0
        chances = np.sqrt(guide.source[built.people]) * is_candidate
        chances = chances / max(chances.sum(), 1e-300) + 0.2 * is_candidate / is_candidate.sum()
        # Under a prior the price is 1. It may be raised only if no outbreak lacks a source.
        self._may_raise = bool((world.log_total[:, -1] == -np.inf).any())
        price = max(_USUAL_ODDS / world.odds.max(), 1.0) if self._may_raise else 1.0
        if origin.count is not None:
            price = math.exp(guide.figures.get("log_source_price", math.log(_USUAL_ODDS)))
        running = np.concatenate([[0.0], np.cumsum(chances)])
        self.plan = Plan(Prices(0.0, 0.0), running, _SOURCE_MOVES, _LUCK_MOVES, 0.0)
        self._set_prices(price, math.log(0.1 / len(built.people)))
        seeds = np.random.SeedSequence(settings.seed).spawn(CHAINS)
        self.chains = [Chain(built, np.random.default_rng(seed)) for seed in seeds]
        self.sweeps, self.mixing = 0, Mixing(math.inf, 0.0)

    def _set_prices(self, price: float, orphan: float) -> None:
        count = self.problem.origin.count
        extra = 1 / price if count is None else float(count != 1)
        # An infection with no cause must not be a cheap way to do without a source.
        orphan = min(orphan, math.log(price * self.built.world.odds.max()), -3.0)
        self.plan = self.plan._replace(prices=Prices(float(price), float(orphan)), extra=extra)

    def fits(self, budget: float) -> bool:
        """Whether a budget buys enough sweeps to be worth starting."""
        return bool(budget >= 1.5 * CHAINS * self.sweep_cost * self.first_sweeps)

    def beliefs(self, budget: float) -> Beliefs:
        """Double the chains' length until they mix, or until that would exceed the budget."""
        most = self.settings.max_iterations or int(budget / CHAINS / self.sweep_cost)
        limit = self.settings.max_iterations or 4 * most + 24  # Not every sweep counts.
        self._start()
        self._warm_up(max(min(self.first_sweeps, most) // 2, _WARM_UP_ROUNDS))
        wanted = max(min(self.first_sweeps, most), 8)
        with progress("Sampling", most, self.settings.progress) as bar:
            while True:
                before = self.sweeps
                self._advance(self.plan, min(3 * wanted, limit - self.sweeps), wanted)
                self.mixing = measure_mixing([chain.trace for chain in self.chains])
                bar.advance(f"R-hat {self.mixing.r_hat:.2f}", self.sweeps - before)
                wanted = min(wanted if before < wanted else 2 * wanted, most - self.sweeps)
                needed = self.sweeps * LEAST_EFFECTIVE / max(self.mixing.effective, 1)
                if self.mixing.is_good or wanted < self.sweeps / 8 or needed > _PATIENCE * most:
                    return self._pooled()

    def _start(self) -> None:
        """With one source, each chain starts from another of the likely ones."""
        chances = self.guide.source[self.built.people]
        order = np.argsort(-chances, kind="stable")
        likely = order[: max(np.count_nonzero(chances > 0.02 * chances.max()), 1)]
        for number, chain in enumerate(self.chains):
            if self.problem.origin.count == 1:
                chain.start_from(likely[[number % len(likely)]])
            else:
                drawn = np.flatnonzero(chain.random.random(len(chances)) < chances)
                chain.start_from(np.union1d(drawn, order[:1]))

    def _advance(self, plan: Plan, sweeps: int, wanted: int | None = None) -> None:
        """Sweep each chain so many times, or until it has `wanted` more outbreaks."""
        goals = [len(chain.trace) + (wanted or sweeps) for chain in self.chains]
        piece = max(int(_WORK_BETWEEN_CHECKS / self.sweep_cost), 1)
        while sweeps > 0:
            now = min(piece, sweeps)
            pairs = [(c, g - len(c.trace)) for c, g in zip(self.chains, goals, strict=True)]
            swept = max(map_threads(lambda x, n=now: x[0].run(plan, n, x[1]), pairs, self.settings))  # type: ignore[misc]
            self.sweeps, sweeps = self.sweeps + swept, sweeps - swept if swept else 0

    def _warm_up(self, sweeps: int) -> None:
        """Tune the prices, and leave the starting points behind.

        The chains may pass through outbreaks with an infection that has no cause or, where one
        source is asked for, with more. That lets them cross barriers. Those are never counted.
        """
        count, each = self.problem.origin.count, sweeps // _WARM_UP_ROUNDS
        for round_ in range(_WARM_UP_ROUNDS):
            self._advance(self.plan._replace(extra=1.0), each)
            sources = [chain.trace[:, SOURCES] for chain in self.chains]
            pooled, (price, orphan) = np.concatenate(sources), self.plan.prices
            gain = 1 / max(round_ - 6, 1)
            orphans = -math.log((len(pooled) + 0.1) / (CHAINS * each + 1))
            orphan += gain * np.clip(math.log(_ORPHANS / orphans), -2, 0.5)
            if len(pooled) and (count is not None or self._may_raise):
                aim = count if count not in (1, None) else 1 + _SPARE_SOURCES
                error = (aim - pooled.mean()) / max(pooled.var(), 0.05)
                price *= math.exp(gain * np.clip(error, -2, 1))
                if count is None and (price < 1 or (round_ >= 6 and pooled.min() > 1)):
                    price = 1.0
            self._set_prices(price, orphan)
            for chain in self.chains:
                chain.forget()
        fits = [(seen == 1).any() if count == 1 else len(seen) > 0 for seen in sources]
        for chain, does_fit in zip(self.chains, fits, strict=True):
            if any(fits) and not does_fit:  # It is stuck where nothing counts.
                chain.state = copy.deepcopy(self.chains[fits.index(True)].state)
        self.sweeps = 0

    def _pooled(self) -> Beliefs:
        mixing, drawn = self.mixing, sum(len(chain.trace) for chain in self.chains)
        if not drawn:
            raise InputError(
                "The sampler found no outbreak that fits the observations, so they may be "
                "impossible. Allow more sources (--sources), or try the method 'bp'."
            )
        histories, seeded, contacts = (
            np.sum([chain.tally[part] for chain in self.chains], axis=0) / drawn
            for part in range(3)
        )
        credit = self._credit(seeded, contacts)
        warning = (
            f"The chains did not mix in {self.sweeps:,} sweeps (R-hat {mixing.r_hat:.2f}, "
            f"{mixing.effective:.0f} effective samples), so these probabilities are not to be "
            "trusted. Allow more sweeps (--max-iterations), or use the method 'auto'."
        )
        return Beliefs(
            "sample",
            credit.seeded.sum(axis=1),
            self.guide.log_likelihood,
            mixing.is_good,
            self.sweeps,
            [] if mixing.is_good else [warning],
            figures={"r_hat": mixing.r_hat, "effective_samples": mixing.effective, "draws": drawn},
            timing=lambda: self._timing(histories),
            credit=lambda: credit,
            draws=self.draws,
        )

    def _timing(self, histories: Floats) -> Timing:
        world, steps = self.built.world, self.problem.steps
        owner = np.repeat(self.built.people, world.histories_at[:, -1] - world.histories_at[:, 0])
        timing = empty_timing(self.problem.people, steps, latent=True)
        for table, times in zip(timing, world.times.T, strict=True):
            within = times <= steps
            np.add.at(table, (owner[within], times[within]), histories[within])
        return timing

    def _credit(self, seeded: Floats, contacts: Floats) -> Credit:
        world, people, everyone = self.built.world, self.built.people, self.problem.people
        owner = np.repeat(people, world.contacts_at[:, -1] - world.contacts_at[:, 0])
        used = contacts > 0
        by_person = np.zeros((everyone, seeded.shape[1]))
        by_person[people] = seeded
        infector = people[world.contacts[used, OTHER]]
        return pooled_credit(by_person, infector, owner[used], contacts[used])

    def draws(self, count: int) -> Draws:
        """More outbreaks from copies of the chains, far enough apart to be about independent."""
        people, steps = self.built.people, self.problem.steps
        apart = math.ceil(min(CHAINS * self.sweeps / max(self.mixing.effective, 1), self.sweeps))
        t, o, e = np.full((3, count, self.problem.people), NEVER, np.int32)
        infector = np.full((count, self.problem.people), -1, np.int32)
        chains = [chain for chain in self.chains if len(chain.trace)]

        def fill(number: int) -> None:
            chain = copy.deepcopy(chains[number], {id(self.built.world): self.built.world})
            for row in range(number, count, len(chains)):
                chain.forget()
                chain.run(self.plan, 1000 * apart, apart)
                times = chain.state.outbreak.times
                for table, column in zip((t, o, e), times.T, strict=True):
                    table[row, people] = np.where(column > steps, NEVER, column)
                by = chain.tally.infector
                infector[row, people] = np.where((by < 0) | (times[:, 0] > steps), -1, people[by])

        map_threads(fill, range(len(chains)), self.settings)
        return Draws(t, o, e, infector)
