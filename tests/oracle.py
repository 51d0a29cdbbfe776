"""The posterior by brute force, in plain Python. It shares no code with the package.

A history is (t, o, e): infected at step t, and infectious from o to e. Any o or e beyond the last
step is kept as T + 1. None is never infected.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, field


@dataclass
class Case:
    """A small problem. Delays are lists of the chances of 0, 1, 2, … steps."""

    people: int
    steps: int
    contacts: list  # (i, j, first, last, probability, weight)
    observations: list  # (person, state, first, last)
    timed: bool = True
    directed: bool = False
    recovery: list | None = None  # by person
    period: list | None = None
    latency: list | None = None
    incubation: list | None = None
    infectiousness: list | None = None
    sensitivity: float = 1.0
    specificity: float = 1.0
    unknown_start: bool = False
    prior: list | None = None  # by person; None means exactly one source
    weights: list | None = None


@dataclass
class Answer:
    likelihood: float = 0.0
    source: dict = field(default_factory=lambda: defaultdict(float))  # person
    start: dict = field(default_factory=lambda: defaultdict(float))  # step
    infected: dict = field(default_factory=lambda: defaultdict(float))  # person, step
    state: dict = field(default_factory=lambda: defaultdict(float))  # person, step, state
    transmission: dict = field(default_factory=lambda: defaultdict(float))  # infector, infectee


def state_at(history, step):
    if history is None or step < history[0]:
        return "S"
    return "E" if step < history[1] else "I" if step <= history[2] else "R"


def courses(case, person):
    """Each history, with the chance of its o and e given its t."""
    late = case.steps + 1
    period = case.period
    if period is None:
        recovery = case.recovery[person]
        period = [0] + [recovery * (1 - recovery) ** k for k in range(late)]
        period.append((1 - recovery) ** late)
    result = defaultdict(float)
    for t in range(late):
        for wait, p in enumerate(case.latency or [1.0]):
            for length, q in enumerate(period):
                if p * q > 0:
                    result[t, min(t + wait, late), min(t + wait + length - 1, late)] += p * q
    return {None: 1.0, **result}


def chance_of_row(case, history, state, first, last):
    seen = [state_at(history, step) for step in range(first, last + 1)]
    if state in ("positive", "negative"):
        says_yes = [case.sensitivity if s == "I" else 1 - case.specificity for s in seen]
        return sum(p if state == "positive" else 1 - p for p in says_yes) / len(seen)
    if state == "case":
        return sum(s != "S" for s in seen) / len(seen)
    if state == "infection":
        return history is not None and first <= history[0] <= last
    if state == "recovery":
        return history is not None and first <= history[2] + 1 <= last
    return seen.count(state) / len(seen)


def chance_of_rows(case, person, history):
    rows = [row[1:] for row in case.observations if row[0] == person]
    result = math.prod(chance_of_row(case, history, *row) for row in rows if row[0] != "onset")
    onsets = [(first, last) for state, first, last in rows if state == "onset"]
    if not onsets:
        return result
    if history is None:
        return 0.0
    law = {history[1]: 1.0}
    if case.incubation:
        law = {history[0] + wait: p for wait, p in enumerate(case.incubation)}
    return result * sum(p for at, p in law.items() if all(a <= at <= b for a, b in onsets))


def hazard(case, sender, history, receiver, step):
    if state_at(history, step) != "I":
        return 0.0
    factors = case.infectiousness or [1.0]
    factor = factors[min(step - history[0], len(factors) - 1)]
    escape = 1.0
    for i, j, first, last, probability, weight in case.contacts:
        along = (i, j) == (sender, receiver) or (not case.directed and (j, i) == (sender, receiver))
        if along and first <= step <= last:
            escape *= (1 - min(factor * probability, 1.0)) ** weight
    return 1 - escape


def arrival(case, histories, person, outside, forced):
    """P(the person is first reached at their t), and its split among infectors (None: outside)."""
    mine = histories[person]
    others = [k for k in range(case.people) if k != person]
    t = case.steps + 1 if mine is None else mine[0]
    spared = math.prod(1 - outside(step) for step in range(t))
    for k in others:
        spared *= math.prod(1 - hazard(case, k, histories[k], person, s) for s in range(t - 1))
    if mine is None:
        return spared, {}
    chances = {k: hazard(case, k, histories[k], person, t - 1) for k in others}
    chances = {k: p for k, p in {**chances, None: 1.0 if forced else outside(t)}.items() if p > 0}
    credit = defaultdict(float)
    for size in range(1, len(chances) + 1):
        for hits in itertools.combinations(chances, size):
            chance = math.prod(p if k in hits else 1 - p for k, p in chances.items())
            for k in hits:
                credit[k] += spared * chance / size
    return sum(credit.values()), credit


def solve(case):
    everyone = range(case.people)
    window = max(row[3] for row in case.observations) if case.unknown_start else 0
    options = []
    for person in everyone:
        weights = {h: p * chance_of_rows(case, person, h) for h, p in courses(case, person).items()}
        options.append([(h, weight) for h, weight in weights.items() if weight > 0])
    shares = case.weights or [1.0] * case.people
    answer = Answer()
    for choice in itertools.product(*options):
        histories = [history for history, _ in choice]
        weight, first = math.prod(w for _, w in choice), None
        if case.prior is None:
            infected = [k for k in everyone if histories[k]]
            first = min(infected, key=lambda k: histories[k][0], default=None)
            if first is None or histories[first][0] > window:
                continue
            weight *= shares[first] / sum(shares) / (window + 1)
        credits = []
        for person in everyone:
            prior = case.prior[person] if case.prior else 0.0
            outside = lambda step, prior=prior: prior * (step <= window)  # noqa: E731
            chance, credit = arrival(case, histories, person, outside, person == first)
            weight *= chance
            if weight == 0:
                break
            credits.append({k: share / chance for k, share in credit.items()})
        else:
            add(answer, case, histories, credits, weight)
    for table in (answer.source, answer.start, answer.infected, answer.state, answer.transmission):
        for key in table:
            table[key] /= answer.likelihood
    return answer


def add(answer, case, histories, credits, weight):
    answer.likelihood += weight
    for person, history in enumerate(histories):
        for step in range(case.steps + 1):
            answer.state[person, step, state_at(history, step)] += weight
        if history:
            answer.infected[person, history[0]] += weight
        for infector, share in credits[person].items():
            if infector is None:
                answer.source[person] += weight * share
                answer.start[history[0]] += weight * share
            else:
                answer.transmission[infector, person] += weight * share
