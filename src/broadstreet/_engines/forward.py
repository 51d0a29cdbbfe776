"""Run an outbreak forwards from its sources."""

import numpy as np

from broadstreet._compile import helper, kernel
from broadstreet._engines.beliefs import Draws
from broadstreet._problem.course import BELOW, Course
from broadstreet._problem.evidence import NEVER
from broadstreet._problem.network import Network, arrows_by_person
from broadstreet._problem.problem import Problem
from broadstreet._types import Floats, Ints


class Simulator:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._arrows = arrows_by_person(problem.network, problem.people)

    def run(self, sources: Ints, random: np.random.Generator) -> tuple[Draws, Ints]:
        """One outbreak from step 0, and each person's onset. Times may lie past the last step."""
        problem = self.problem
        t, o, e, onset = np.full((4, problem.people), NEVER)
        t[sources] = 0
        outbreak = Draws(t, o, e, np.full(problem.people, -1))
        _spread(problem.network, problem.course, *self._arrows, outbreak, onset, random)
        return outbreak, onset


@helper
def _draw(law: Floats, uniform: float) -> int:
    delay = 0
    while delay + 1 < law.shape[1] and law[BELOW, delay + 1] <= uniform:
        delay += 1
    return delay


@kernel
def _spread(
    network: Network,
    course: Course,
    start: Ints,
    arrows: Ints,
    out: Draws,
    onset: Ints,
    random: np.random.Generator,
) -> None:
    ties, oldest = np.zeros(len(onset), np.int64), network.log_escape.shape[1] - 1
    for t in range(course.latency.shape[1] - 2):
        for person in range(len(onset)):
            if out.t[person] != t:
                continue
            o = t + _draw(course.latency, random.random())
            e = o + _draw(course.periods[course.period_of[person]], random.random())
            ill = t + _draw(course.incubation, random.random())
            out.o[person], out.e[person] = o, e
            onset[person] = o if course.onset_when_infectious else ill
            for arrow in arrows[start[person] : start[person + 1]]:
                other, spell = network.ends[arrow >> 1, 1 - (arrow & 1)], arrow >> 1
                last = min(e, network.last[spell], out.t[other] - 1)
                for step in range(max(o, network.first[spell]), last + 1):
                    if random.random() < -np.expm1(
                        network.log_escape[arrow, min(step - t, oldest)]
                    ):
                        ties[other] = ties[other] + 1 if out.t[other] == step + 1 else 1
                        out.t[other] = step + 1
                        if random.random() * ties[other] < 1:  # Each of them is equally likely.
                            out.infector[other] = person
                        break
