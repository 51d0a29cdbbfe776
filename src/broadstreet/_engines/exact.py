"""The exact posterior of a tiny problem, by listing every joint history."""

import math
from typing import NamedTuple

import numpy as np

from broadstreet._compile import helper, kernel
from broadstreet._engines.beliefs import Beliefs, Credit, Settings, Timing, empty_timing
from broadstreet._engines.source_count import find_log_price, log_choices, relative_weights
from broadstreet._errors import InputError
from broadstreet._problem.evidence import NEVER
from broadstreet._problem.histories import Histories, list_histories
from broadstreet._problem.problem import Contradiction, Problem
from broadstreet._problem.pruning import Pruned, prune
from broadstreet._types import Floats, Ints

MAX_JOINT_HISTORIES = 500_000_000
_MAX_PEOPLE = 30  # who can be infected
_MAX_ENTRIES = 20_000_000  # in the table of what each history does to each other person


class _Tables(NamedTuple):
    """For the people who can be infected, renumbered from 0."""

    start: Ints
    t: Ints  # (histories,): T + 1 for never
    weight: Floats  # includes missing everyone who cannot be infected
    missed: Floats  # (histories, people, T + 2): P(no transmission to them before step t − 1)
    hit: Floats  # (histories, people, T + 2): P(transmission to them in step t − 1)
    spared: Floats  # 1 − hit
    ready: Ints  # (people,): the last of a person and those who can infect them


class _Sums(NamedTuple):
    z: Floats  # (1,)
    belief: Floats  # (histories,)
    seeded: Floats  # (histories,)
    infector: Floats  # (infector, infectee)


class Enumeration:
    """A problem's joint histories."""

    def __init__(self, problem: Problem, pruned: Pruned) -> None:
        self.problem, self.pruned = problem, pruned
        self.people = np.flatnonzero(pruned.bounds.t_low != NEVER)
        self.size = math.inf
        if len(self.people) <= _MAX_PEOPLE:
            most = _MAX_ENTRIES // (max(len(self.people), 1) * (problem.steps + 2))
            histories = list_histories(problem, pruned, most + problem.people)
            if histories is not None:
                self._histories = histories
                self.size = float(np.prod(np.diff(histories.start)[self.people], dtype=float))

    def beliefs(self) -> Beliefs:
        origin = self.problem.origin
        if empty := np.flatnonzero(np.diff(self._histories.start) == 0).tolist():
            raise Contradiction("together", empty)
        self._tables, self._kept, log_constant = _tabulate(
            self.problem, self._histories, self.people
        )
        if origin.count is None:
            sums = self._sum(origin.weights, 1 - origin.weights, sources=-1)
            outside = np.delete(origin.weights, self.people)
            if (outside == 1).any():
                raise Contradiction("together", np.flatnonzero(origin.weights == 1).tolist())
            log_constant += (origin.window + 1) * np.log1p(-outside).sum()
        else:
            sums, log_price = self._sum_with_count(origin.count)
            log_constant -= origin.count * log_price + log_choices(origin)
        if not sums.z[0] > 0:
            raise Contradiction("together", np.flatnonzero(self.pruned.never == 0).tolist())
        timing, credit = self._marginals(sums)
        return Beliefs(
            "exact",
            credit.seeded.sum(axis=1),
            math.log(sums.z[0]) + log_constant,
            is_exact=True,
            timing=lambda: timing,
            credit=lambda: credit,
        )

    def _sum_with_count(self, count: float) -> tuple[_Sums, float]:
        weights = relative_weights(self.problem.origin, self.pruned.candidates)
        ones = np.ones(len(weights))
        for fewest in range(count == 1, len(self.people) + 1):
            if (sums := self._sum(weights, ones, fewest)).z[0] > 0:
                break
        else:
            return sums, 0.0
        if fewest > count:
            cases = np.flatnonzero(self.pruned.never == 0).tolist()
            raise Contradiction("separate", cases, fewest)
        if fewest == count:
            return sums, 0.0

        def priced(log_price: float) -> _Sums:
            return self._sum(weights * math.exp(log_price), ones, sources=-1)

        def expected_sources(log_price: float) -> float:
            sums = priced(log_price)
            return float(sums.seeded.sum() / sums.z[0])

        log_price = find_log_price(expected_sources, count, 600 / len(self.people))
        return priced(log_price), log_price

    def _sum(self, chance: Floats, stay: Floats, sources: int) -> _Sums:
        n, histories = len(self.people), len(self._tables.t)
        sums = _Sums(np.zeros(1), np.zeros(histories), np.zeros(histories), np.zeros((n, n)))
        points, weights = np.polynomial.legendre.leggauss(n // 2 + 1)
        outside = np.stack([chance[self.people], stay[self.people]])
        quadrature = np.stack([(points + 1) / 2, weights / 2])
        if n:
            _enumerate(self._tables, outside, self.problem.origin.window, sources, quadrature, sums)
        else:
            sums.z[0] = sources <= 0
        return sums

    def _marginals(self, sums: _Sums) -> tuple[Timing, Credit]:
        problem, z = self.problem, sums.z[0]
        owner = np.repeat(self.people, np.diff(self._tables.start))
        timing = empty_timing(problem.people, problem.steps, latent=True)
        seeded = np.zeros((problem.people, problem.origin.window + 1))
        times = self._histories.times[self._kept].T
        for table, steps, values in zip(
            [*timing, seeded], [*times, times[0]], [sums.belief] * 3 + [sums.seeded], strict=True
        ):
            within = steps < table.shape[1]
            np.add.at(table, (owner[within], steps[within]), values[within] / z)
        one, other = np.nonzero(sums.infector)
        links = self.people[one], self.people[other], sums.infector[one, other] / z
        return timing, Credit(seeded, *links)


def run(problem: Problem, settings: Settings) -> Beliefs:
    enumeration = Enumeration(problem, prune(problem))
    if enumeration.size > MAX_JOINT_HISTORIES:
        raise InputError(
            f"The method 'exact' lists every joint history, and stops at {MAX_JOINT_HISTORIES:,} "
            f"of them or {_MAX_PEOPLE} people who can be infected. This problem, with "
            f"{len(enumeration.people):,} such people and {problem.steps:,} steps, is too large. "
            "Use the method 'auto', 'bp' or 'sample'."
        )
    return enumeration.beliefs()


def _tabulate(problem: Problem, histories: Histories, people: Ints) -> tuple[_Tables, Ints, float]:
    """The tables, which of all histories they keep, and the log of the factor that they omit."""
    network, steps, n = problem.network, problem.steps, len(people)
    number = np.full(problem.people, n)  # n stands for everyone who cannot be infected
    number[people] = np.arange(n)
    owner = np.repeat(number, np.diff(histories.start))
    kept = np.flatnonzero(owner < n)
    start = np.searchsorted(owner[kept], np.arange(n + 1))
    t, o, e = histories.times[kept].T[:, :, None]

    log_escape = np.zeros((len(kept), n + 1, steps))
    senders, receivers = number[network.ends.ravel()], number[network.ends[:, ::-1].ravel()]
    for arrow in np.flatnonzero(senders < n):
        mine = slice(start[senders[arrow]], start[senders[arrow] + 1])
        s = np.arange(network.first[arrow // 2], network.last[arrow // 2] + 1)
        by_age = network.log_escape[arrow].take(s - t[mine], mode="clip")
        infectious = (o[mine] <= s) & (s <= e[mine])
        log_escape[mine, receivers[arrow], s[0] : s[-1] + 1] += np.where(infectious, by_age, 0.0)

    with np.errstate(divide="ignore"):
        log_weight = np.log(histories.weight[kept]) + log_escape[:, n].sum(axis=1)
    # Each person's largest weight becomes 1, so that products stay within the range of floats.
    top = np.maximum.reduceat(log_weight, start[:-1]) if n else np.zeros(0)
    top = np.where(np.isfinite(top), top, 0.0)
    at = np.pad(log_escape[:, :n], [(0, 0), (0, 0), (1, 1)])  # indexed by the receiver's t
    before = np.pad(np.cumsum(at[:, :, :-1], axis=2), [(0, 0), (0, 0), (1, 0)])
    ready = np.arange(n)
    inside = (senders < n) & (receivers < n)
    np.maximum.at(ready, receivers[inside], senders[inside])
    tables = _Tables(
        start,
        np.minimum(t[:, 0], steps + 1),
        np.exp(log_weight - top[owner[kept]]),
        np.exp(before),
        -np.expm1(at),
        np.exp(at),
        ready,
    )
    return tables, kept, float(top.sum() + np.log(histories.weight[owner == n]).sum())


@helper
def _arrival(
    tables: _Tables, outside: Floats, window: int, chosen: Ints, depth: int, person: int
) -> tuple[float, float]:
    """P(nobody infects a person before their t), and P(some contact does at t)."""
    t = tables.t[chosen[person]]
    missed, spared, hit = outside[1, person] ** min(t, window + 1), 1.0, 0.0
    for sender in range(depth + 1):
        missed *= tables.missed[chosen[sender], person, t]
        hit += spared * tables.hit[chosen[sender], person, t]
        spared *= tables.spared[chosen[sender], person, t]
    return missed, hit


@helper
def _add_credit(
    tables: _Tables,
    chosen: Ints,
    person: int,
    outside: tuple[float, float],
    quadrature: Floats,
    scale: float,
    sums: _Sums,
) -> None:
    """E[k transmits / the number who do] = h_k ∫₀¹ ∏_{l≠k} (1 − h_l + x h_l) dx."""
    t = tables.t[chosen[person]]
    for node in range(quadrature.shape[1]):
        x = quadrature[0, node]
        product = scale * quadrature[1, node] * (outside[1] + x * outside[0])
        for history in chosen:
            product *= tables.spared[history, person, t] + x * tables.hit[history, person, t]
        sums.seeded[chosen[person]] += product * outside[0] / (outside[1] + x * outside[0])
        for sender in range(len(chosen)):
            hit = tables.hit[chosen[sender], person, t]
            if hit > 0:
                share = hit / (tables.spared[chosen[sender], person, t] + x * hit)
                sums.infector[sender, person] += product * share


@kernel
def _enumerate(
    tables: _Tables, outside: Floats, window: int, sources: int, quadrature: Floats, sums: _Sums
) -> None:
    """Depth first, leaving a branch as soon as its weight is 0.

    With `sources` ≥ 0, exactly that many people have no contact to infect them, and only they are
    infected from outside.
    """
    n, never = len(tables.ready), tables.missed.shape[2] - 1
    chosen, roots = tables.start[:-1] - 1, np.zeros(n + 1, np.int64)
    weight, caught, strike = np.ones(n + 1), np.ones(n), np.zeros((n, 2))
    depth = 0
    while depth >= 0:
        chosen[depth] += 1
        if chosen[depth] == tables.start[depth + 1]:
            chosen[depth] = tables.start[depth] - 1
            depth -= 1
            continue
        product, count = weight[depth] * tables.weight[chosen[depth]], roots[depth]
        for person in range(depth + 1):
            if tables.ready[person] == depth:
                missed, hit = _arrival(tables, outside, window, chosen, depth, person)
                t = tables.t[chosen[person]]
                struck = t <= window and (sources < 0 or hit == 0)
                strike[person, 0] = outside[0, person] if struck else 0.0
                strike[person, 1] = outside[1, person] if struck else 1.0
                either = strike[person, 0] + strike[person, 1] * hit
                caught[person] = 1.0 if t == never else either
                product *= missed * caught[person]
                count += t != never and hit == 0
        if product == 0 or 0 <= sources < count:
            continue
        if depth < n - 1:
            depth += 1
            weight[depth], roots[depth] = product, count
        elif sources < 0 or count == sources:
            sums.z[0] += product
            for person in range(n):
                sums.belief[chosen[person]] += product
                if tables.t[chosen[person]] != never:
                    mine = strike[person, 0], strike[person, 1]
                    _add_credit(
                        tables, chosen, person, mine, quadrature, product / caught[person], sums
                    )
