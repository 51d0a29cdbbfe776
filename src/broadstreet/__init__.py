"""Reconstruct an outbreak from who met whom and a few observations."""

import importlib
from typing import TYPE_CHECKING, Any

from broadstreet._errors import ImpossibleObservations, InferenceWarning, InputError
from broadstreet._version import __version__

if TYPE_CHECKING:
    from broadstreet._evaluation import evaluate
    from broadstreet._fitting.fit import Fit, fit
    from broadstreet._inference import infer
    from broadstreet._model.model import Model
    from broadstreet._posterior import Posterior
    from broadstreet._simulation import Outbreak, simulate
    from broadstreet._tables.contacts import read_contacts
    from broadstreet._tables.groups import read_groups
    from broadstreet._tables.observations import read_observations

__all__ = [
    "Fit",
    "ImpossibleObservations",
    "InferenceWarning",
    "InputError",
    "Model",
    "Outbreak",
    "Posterior",
    "__version__",
    "evaluate",
    "fit",
    "infer",
    "read_contacts",
    "read_groups",
    "read_observations",
    "simulate",
]

# Imported on first use, so that `broadstreet --help` loads neither numba nor pandas.
_HOMES = {
    "Fit": "_fitting.fit",
    "Model": "_model.model",
    "Outbreak": "_simulation",
    "Posterior": "_posterior",
    "evaluate": "_evaluation",
    "fit": "_fitting.fit",
    "infer": "_inference",
    "read_contacts": "_tables.contacts",
    "read_groups": "_tables.groups",
    "read_observations": "_tables.observations",
    "simulate": "_simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'broadstreet' has no attribute {name!r}")
    return getattr(importlib.import_module(f"broadstreet.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
