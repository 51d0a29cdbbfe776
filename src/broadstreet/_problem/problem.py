"""The question that an engine answers, as arrays."""

from dataclasses import dataclass
from typing import Literal

from broadstreet._problem.course import Course
from broadstreet._problem.evidence import Evidence
from broadstreet._problem.network import Network
from broadstreet._types import Floats


@dataclass(frozen=True)
class Origin:
    """How the infection enters from outside, in steps 0 to `window`.

    With a `count`, that many people are sources, and `weights` says how likely each is relative to
    the others. Without one, `weights` is each person's independent chance in each of those steps.
    """

    weights: Floats
    count: float | None
    window: int


@dataclass(frozen=True)
class Problem:
    """People are numbered from 0, and steps run from 0 to `steps`."""

    people: int
    steps: int
    network: Network
    course: Course
    evidence: Evidence
    origin: Origin


Cause = Literal["own rows", "unreached", "separate", "too few candidates", "together"]


class Contradiction(Exception):
    """Nothing explains the evidence on these people. `explain` puts it in the user's terms."""

    def __init__(self, cause: Cause, people: list[int], needed: int = 0) -> None:
        super().__init__(cause, people, needed)
        self.cause = cause
        self.people = people
        self.needed = needed  # with "separate": at least this many sources
