"""How kernels are compiled: on first use, with a message, and cached on disk where possible."""

import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    return _cached(function)


def tight_kernel(function: F) -> F:
    """Like `kernel`, for a function that allocates nothing and so needs no reference counts."""
    return _cached(function, _nrt=False)


def helper(function: F) -> F:
    """Compile a function that only kernels call. It allocates nothing, and is inlined."""
    options = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True}
    return cast(F, numba.njit(function, **_OPTIONS, **options))


def _cached(function: F, **options: bool) -> F:
    # numba notices a change to a kernel's own file only, not to the helpers that it inlines.
    function.__qualname__ += "_" + _fingerprint(Path(function.__code__.co_filename).parent)
    try:
        return cast(F, numba.njit(function, cache=True, **_OPTIONS, **options))
    except RuntimeError:  # No folder is writable: compile in every run.
        return cast(F, numba.njit(function, **_OPTIONS, **options))


@functools.cache
def _fingerprint(folder: Path) -> str:
    """A digest of the compiled code in a folder and in `_problem`, whose helpers engines share."""
    digest = hashlib.sha256()
    root = Path(__file__).parent
    for path in sorted({*folder.glob("*.py"), *root.glob("_problem/*.py"), root / "_hints.py"}):
        source = path.read_bytes()
        if b"_compile import" in source or b"from numba" in source:
            digest.update(source)
    return digest.hexdigest()[:8]


class _Announcer(event.Listener):
    """Says once why the first run is slow."""

    said = False

    def on_start(self, compiling: Any) -> None:
        module = compiling.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("broadstreet."):
            self.said = True
            print("Compiling for this machine; later runs reuse the result.", file=sys.stderr)

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
