"""What the user assumes about an outbreak, apart from the disease."""

from dataclasses import dataclass
from typing import Any

from broadstreet import _checks
from broadstreet._errors import InputError


@dataclass(frozen=True)
class Assumptions:
    """The keywords of `infer` that shape the problem. `infer` documents them."""

    start: Any = None
    max_age: Any = None
    end: Any = None
    step: Any = None
    time_unit: Any = None
    sources: float | None = 1
    source_prior: Any = None
    source_weights: Any = None
    unlisted: str = "unobserved"
    directed: bool | None = None
    background: bool | float = False

    def __post_init__(self) -> None:
        if self.start is not None and self.max_age is not None:
            raise InputError("Give start or max_age, not both.")
        if self.source_prior is not None and self.sources not in (1, None):
            raise InputError("Give sources or source_prior, not both.")
        if self.source_prior is not None and self.source_weights is not None:
            raise InputError("Give source_weights with sources, or else a source_prior by id.")
        if self.sources is not None:
            _checks.number(self.sources, "sources", "a number, 1 or more", 1)
        if not isinstance(self.background, bool):
            _checks.probability(self.background, "background")
        _checks.choice(self.unlisted, "unlisted", ["unobserved", "susceptible"])
