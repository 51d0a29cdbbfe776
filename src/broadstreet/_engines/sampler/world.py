"""A problem as the chains see it: each person's histories, and their contacts step by step."""

from typing import NamedTuple

import numpy as np

from broadstreet._compile import kernel
from broadstreet._engines.source_count import relative_weights
from broadstreet._problem.evidence import NEVER
from broadstreet._problem.histories import list_histories
from broadstreet._problem.network import open_arrows
from broadstreet._problem.problem import Problem
from broadstreet._problem.pruning import Pruned
from broadstreet._ragged import spans
from broadstreet._types import Floats, Ints

# The log of a zero. It is finite so that a chain which starts from a contradiction can leave it.
FORBIDDEN = -1e6
OTHER, STEP, MEETING, OUTWARD, INWARD = range(5)


class World(NamedTuple):
    """People are those who can be infected, renumbered. Never being infected is t = T + 1."""

    histories_at: Ints  # (people, T + 3): where the histories with each t begin
    times: Ints  # (histories, 3): t, o, e
    log_weight: Floats  # (histories,): with the folded contacts, and with no strike from outside
    quantile: Floats  # (histories,): the running share of the weight among those with the same t
    log_total: Floats  # (people, T + 2): the weight of each t
    contacts_at: Ints  # (people, T + 2): where the contacts of each step begin
    contacts: Ints  # (contacts, 5): a meeting is a pair's step, and has a contact at either end
    log_escape: Floats  # (arrows + 1, ages): the last arrow never transmits
    hazard: Floats
    odds: Floats  # (people,): of a strike from outside in a step of the window, at a price of 1
    window: int


class Built(NamedTuple):
    world: World
    people: Ints  # their numbers in the problem
    meetings: int


def build_world(problem: Problem, pruned: Pruned, most: int) -> Built | None:
    """None if the tables would have more than about `most` entries."""
    network, steps, bounds = problem.network, problem.steps, pruned.bounds
    people = np.flatnonzero(bounds.t_low != NEVER)
    number = np.full(problem.people, -1)
    number[people] = np.arange(len(people))
    sender, receiver = network.ends.ravel(), network.ends[:, ::-1].ravel()
    first = np.maximum(np.repeat(network.first, 2), bounds.o_low[sender])
    latest = np.where(pruned.never > 0, steps, bounds.t_high)
    last = np.minimum(
        np.minimum(np.repeat(network.last, 2), bounds.e_high[sender]), latest[receiver] - 1
    )
    length = np.maximum(last - first + 1, 0) * open_arrows(network)
    ages = network.log_escape.shape[1]
    if max(length.sum(), len(people) * (steps + 3) * ages) > most:
        return None
    histories = list_histories(problem, pruned, most + problem.people)
    if histories is None:
        return None

    arrow = np.repeat(np.arange(len(length)), length)
    step = spans(first, length)
    log_escape = np.pad(np.maximum(network.log_escape, FORBIDDEN), [(0, 1), (0, 0)])
    is_folded = step + 1 < bounds.t_low[receiver[arrow]]
    folded = np.zeros((len(people), steps + 2, ages))
    at = number[sender[arrow[is_folded]]], step[is_folded]
    np.add.at(folded, at, log_escape[arrow[is_folded]])
    contacts, owner = _contacts(problem, number, arrow[~is_folded], step[~is_folded])

    history_owner = np.repeat(number, np.diff(histories.start))
    times = np.minimum(histories.times[history_owner >= 0], steps + 1)
    odds, log_stay = _outside(problem, pruned, people)
    log_weight = np.log(histories.weight[history_owner >= 0])
    history_owner = history_owner[history_owner >= 0]
    log_weight += log_stay[history_owner] * np.minimum(times[:, 0] + 1, problem.origin.window + 1)
    world = World(
        _index(history_owner, times[:, 0], len(people), steps + 3),
        times,
        log_weight,
        np.empty(len(times)),
        np.full((len(people), steps + 2), -np.inf),
        _index(owner, contacts[:, STEP], len(people), steps + 2),
        contacts,
        log_escape,
        -np.expm1(log_escape),
        odds,
        pruned.window,
    )
    _fold_and_total(world, folded)
    return Built(world, people, len(contacts) // 2)


def _contacts(problem: Problem, number: Ints, arrow: Ints, step: Ints) -> tuple[Ints, Ints]:
    """Both ends of each meeting, sorted by person and step, and whose each is."""
    keys, meeting = np.unique((arrow >> 1) * (problem.steps + 1) + step, return_inverse=True)
    spell, when = np.divmod(keys, problem.steps + 1)
    arrows = np.full((len(keys), 2), len(problem.network.log_escape))
    arrows[meeting, arrow & 1] = arrow
    ends = number[problem.network.ends[spell]]
    each = np.repeat(np.arange(len(keys)), 2)
    columns = [ends[:, ::-1].ravel(), when[each], each, arrows.ravel(), arrows[:, ::-1].ravel()]
    order = np.lexsort([when[each], ends.ravel()])
    return np.stack(columns, axis=1)[order].astype(np.int32, order="C"), ends.ravel()[order]


def _index(owner: Ints, step: Ints, people: int, width: int) -> Ints:
    return np.searchsorted(owner * width + step, np.arange(people * width)).reshape(people, width)


def _outside(problem: Problem, pruned: Pruned, people: Ints) -> tuple[Floats, Floats]:
    origin = problem.origin
    if origin.count is not None:
        return relative_weights(origin, pruned.candidates)[people], np.zeros(len(people))
    stay = np.maximum(1 - origin.weights[people], 1e-100)
    return origin.weights[people] / stay, np.log(stay)


@kernel
def _fold_and_total(world: World, folded: Floats) -> None:
    for person in range(len(folded)):
        for t in range(folded.shape[1]):
            first, end = world.histories_at[person, t], world.histories_at[person, t + 1]
            top, running = -np.inf, 0.0
            for history in range(first, end):
                for step in range(world.times[history, 1], world.times[history, 2] + 1):
                    age = min(step - t, folded.shape[2] - 1)
                    world.log_weight[history] += folded[person, step, age]
                top = max(top, world.log_weight[history])
            for history in range(first, end):
                running += np.exp(world.log_weight[history] - top)
                world.quantile[history] = running
            for history in range(first, end):
                world.quantile[history] /= running
            world.log_total[person, t] = top + np.log(running)
