"""Random small problems, how to put them to the package, and how to compare the answers."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st
from oracle import Case, state_at

import broadstreet as bs

CHANCES = st.sampled_from([0.3, 0.05, 0.6, 0.9, 0.45, 1.0, 0.0])
KINDS = ["state"] * 3 + ["case", "positive", "negative", "infection", "onset", "recovery"]


def laws(shortest):
    counts = st.lists(st.integers(0, 3), min_size=1, max_size=3).filter(any)
    return counts.map(lambda counts: [0.0] * shortest + [c / sum(counts) for c in counts])


def maybe(strategy):
    return st.one_of(st.none(), strategy)


@st.composite
def cases(draw, most_people=4, most_steps=3, loops=False, plain=False):
    """Observations follow a loose made-up outbreak, so that most but not all are possible."""
    latency = None if plain else draw(maybe(laws(0)))
    people = draw(st.integers(3 if loops else 2, most_people - bool(latency)))
    steps = draw(st.integers(1, most_steps))

    def each(strategy):
        return st.lists(strategy, min_size=people, max_size=people)

    case = Case(people, steps, [], [], timed=draw(st.booleans()), latency=latency)
    pairs = [(draw(st.integers(0, k - 1)), k) for k in range(1, people)]
    if loops:
        free = [(a, b) for b in range(people) for a in range(b) if (a, b) not in pairs]
        pairs += draw(st.lists(st.sampled_from(free), min_size=1, max_size=3, unique=True))
    case.directed = draw(st.sampled_from([False, False, True]))
    for i, j in pairs:
        for ends in [(i, j), (j, i)][: 1 + (case.directed or case.timed)]:
            for _ in range(draw(st.integers(ends == (i, j), 2)) if case.timed else 1):
                first = draw(st.integers(0, steps - 1)) if case.timed else 0
                last = draw(st.integers(first, steps)) if case.timed else steps
                weight = draw(st.sampled_from([1, 1, 2.5]))
                case.contacts.append((*ends, first, last, draw(CHANCES), weight))
    case.recovery = draw(each(CHANCES))
    case.prior = draw(maybe(each(st.sampled_from([0.02, 0.2, 1e-6, 0.0]))))
    if not plain:
        case.period = draw(maybe(laws(1)))
        case.incubation = draw(maybe(laws(0)))
        factors = st.lists(st.sampled_from([1.0, 0.5, 2.0, 0.0]), min_size=1, max_size=3)
        case.infectiousness = draw(maybe(factors))
        case.sensitivity = draw(st.sampled_from([0.8, 1.0]))
        case.specificity = draw(st.sampled_from([0.9, 1.0]))
        case.unknown_start = draw(st.booleans())
        case.weights = None if case.prior else draw(maybe(each(st.sampled_from([1.0, 5.0, 0.2]))))
    _observe(draw, case, pairs, ["state"] if plain else KINDS)
    return case


def _observe(draw, case, pairs, kinds):
    histories = {}
    for person in range(case.people):
        parent = histories[pairs[person - 1][0]] if person else (0, -1, 0)
        t = parent[1] + draw(st.integers(bool(person), 2 * bool(person))) + (not person)
        o = t + (draw(st.integers(0, 1)) if case.latency else 0)
        histories[person] = (t, o, o + draw(st.integers(0, 2)))
    case.observations.append((0, "case", case.steps, case.steps))
    for person, (t, o, e) in histories.items():
        for kind in draw(st.lists(st.sampled_from(kinds), max_size=2)):
            at = {"infection": t, "case": t, "onset": o, "recovery": e + 1}.get(kind)
            at = draw(st.integers(0, case.steps)) if at is None else at
            first, last = max(at - draw(st.integers(0, 1)), 0), at + draw(st.integers(0, 1))
            if at <= case.steps:
                state = state_at((t, o, e), at) if kind == "state" else kind
                case.observations.append((person, state, first, min(last, case.steps)))


def arguments(case):
    """The tables, the model and the keywords that state a case."""
    contacts = pd.DataFrame(
        case.contacts, columns=["i", "j", "time", "until", "probability", "weight"]
    )
    observations = pd.DataFrame(case.observations, columns=["id", "state", "time", "until"])
    model = bs.Model(
        recovery=None if case.period else dict(enumerate(case.recovery)),
        infectious_period=case.period,
        latent_period=case.latency,
        incubation_period=case.incubation,
        infectiousness=case.infectiousness,
        sensitivity=case.sensitivity,
        specificity=case.specificity,
    )
    keywords = {"max_age": case.steps} if case.unknown_start else {"start": 0}
    keywords["directed"] = case.directed
    keywords["source_prior"] = case.prior and dict(enumerate(case.prior))
    keywords["source_weights"] = case.weights and dict(enumerate(case.weights))
    tables = contacts if case.timed else contacts.drop(columns=["time", "until"]), observations
    return (*tables, model), keywords


def infer(case, **options):
    inputs, keywords = arguments(case)
    return bs.infer(*inputs, **keywords, **options)


def assert_matches(posterior, case, answer, tolerance):
    def close(value):
        return pytest.approx(value, abs=tolerance)

    everyone = range(case.people)
    sources = posterior.sources().set_index("id")["probability"]
    assert [sources[k] for k in everyone] == close([answer.source[k] for k in everyone])
    for step in range(case.steps + 1):
        for name, column in posterior.states(step).set_index("id").items():
            assert list(column) == close([answer.state[k, step, name] for k in everyone])
    times = posterior.infection_times().set_index("id")
    for k in everyone:
        chances = np.array([answer.infected[k, step] for step in range(case.steps + 1)])
        assert times["infected"][k] == close(chances.sum())
        if chances.sum() > 0.2:
            mean = chances @ np.arange(case.steps + 1) / chances.sum()
            assert times["mean"][k] == pytest.approx(mean, abs=5 * case.steps * tolerance)
    links = {(a, b): p for a, b, p in posterior.transmissions().itertuples(index=False)}
    for pair in {*links, *answer.transmission}:
        assert links.get(pair, 0.0) == close(answer.transmission[pair])
    if case.prior is None:
        starts = posterior.start_times()
        assert list(starts["probability"]) == close([answer.start[t] for t in starts["time"]])
    if posterior.diagnostics.method != "sample":
        assert posterior.log_likelihood == close(math.log(answer.likelihood))
