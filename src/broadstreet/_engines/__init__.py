"""Arrays in, beliefs out. An engine never sees an id, a date, a file or pandas."""

import importlib

from broadstreet._engines.beliefs import Beliefs, Settings
from broadstreet._problem.problem import Problem

# Each method's module and function. They are imported on use, so a run loads only its own kernels.
METHODS = {
    "auto": ("auto", "run"),
    "bp": ("bp.engine", "run"),
    "sample": ("sampler.engine", "run"),
    "exact": ("exact", "run"),
    "fixed-source": ("bp.fixed_source", "run"),
    "dmp": ("dmp", "run"),
    "dmpr": ("dmp", "run_restricted"),
    "jordan": ("jordan", "run"),
}


def solve(method: str, problem: Problem, settings: Settings) -> Beliefs:
    """Answer a problem by the named method."""
    module, function = METHODS[method]
    engine = getattr(importlib.import_module(f"{__name__}.{module}"), function)
    beliefs: Beliefs = engine(problem, settings)
    return beliefs
