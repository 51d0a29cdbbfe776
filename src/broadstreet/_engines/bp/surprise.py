"""How likely each observation is, given all the others.

The messages that reach a person carry everyone else's evidence. So with those messages, Z_i over
Z_i without one of the person's rows is the chance of that row. Pruning uses the row itself, so
these messages are passed afresh without it.
"""

import math
from dataclasses import replace

import numpy as np

from broadstreet._engines.beliefs import Settings
from broadstreet._engines.bp.engine import Propagation
from broadstreet._engines.bp.sweeper import Sweeper
from broadstreet._engines.bp.update import Z_EXPONENT, Z_MANTISSA
from broadstreet._engines.bp.weights import tabulate
from broadstreet._errors import InputError
from broadstreet._problem.course import has_latency
from broadstreet._problem.evidence import RECOVERED, keep_rows, owners
from broadstreet._problem.problem import Contradiction, Problem
from broadstreet._problem.pruning import unpruned
from broadstreet._types import Floats

FALSE_ALARMS = 1e-3  # about how often correct data would have any row flagged
# The check is skipped past this many histories × contacts. A snapshot has no dates to mistype.
_MOST_WORK, _MOST_WORK_FOR_A_SNAPSHOT = 2e9, 5e4
_MOST_ROWS_EACH, _MOST_NAMED = 4, 3


def find_surprises(problem: Problem, settings: Settings) -> list[tuple[int, float]]:
    """The least likely rows of the evidence, with their chances."""
    evidence = problem.evidence
    if not _is_affordable(problem):
        return []
    try:
        chances = log_chances(problem, settings)
    except (Contradiction, InputError):  # Without pruning it may not fit in memory.
        return []
    worst = np.argsort(chances, kind="stable")[:_MOST_NAMED]
    flagged = worst[chances[worst] < math.log(FALSE_ALARMS / len(evidence.kind))]
    return [(int(row), max(math.exp(chances[row]), 1e-300)) for row in flagged]


def _is_affordable(problem: Problem) -> bool:
    evidence, steps, network = problem.evidence, problem.steps, problem.network
    work = float(len(network.first) + problem.people) * steps**2
    work *= 1 + steps / 3 * (has_latency(problem.course) or network.log_escape.shape[1] > 1)
    is_snapshot = np.ptp(evidence.first) == 0 and (evidence.kind <= RECOVERED).all()
    return bool(work <= (_MOST_WORK_FOR_A_SNAPSHOT if is_snapshot else _MOST_WORK))


def log_chances(problem: Problem, settings: Settings) -> Floats:
    """For each row, log P(it | the others); 0 where that was not found."""
    evidence = problem.evidence
    quick = replace(settings, tolerance=1e-2, max_iterations=40, progress=False, client=None)
    propagation = Propagation(problem, unpruned(problem))
    solution = propagation.solve(quick)
    sweeper, result = solution.sweeper, np.zeros(len(evidence.kind))
    assert isinstance(sweeper, Sweeper)
    if propagation.lacks_a_source(solution):
        return result
    whole = sweeper.measure_people(solution.strength).copy()
    person = owners(evidence)
    turn = np.arange(len(person)) - evidence.start[person]
    for number in range(min(turn.max() + 1, _MOST_ROWS_EACH)):
        without = replace(problem, evidence=keep_rows(evidence, turn != number))
        weights = tabulate(without, unpruned(without), propagation.layout, propagation.tail)
        sweeper.reweigh(weights, problem.course)
        part, who = sweeper.measure_people(solution.strength), person[turn == number]
        bits = whole[who, Z_EXPONENT] - part[who, Z_EXPONENT]
        ratio = np.log(whole[who, Z_MANTISSA]) - np.log(part[who, Z_MANTISSA])
        result[turn == number] = ratio + math.log(2) * bits
    # That there was an outbreak at all is no surprise.
    certain = propagation.pruned.never == 0
    return np.where(certain.sum() - certain[person] > 0, result, 0.0)
