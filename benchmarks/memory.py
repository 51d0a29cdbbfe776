"""Peak memory, as Linux reports it."""

import ctypes
import gc
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any


def _status(field: str) -> int:
    found = re.search(rf"{field}:\s+(\d+) kB", Path("/proc/self/status").read_text())
    assert found
    return 1024 * int(found[1])


def peak() -> int:
    """The most bytes that this process has held."""
    return _status("VmHWM")


def peak_growth(run: Callable[..., Any], *arguments: Any) -> int:
    """The most bytes that a call adds to the process."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _status("VmRSS")
    run(*arguments)
    return peak() - before
