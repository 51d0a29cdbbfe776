"""Limits far above real use, so that a slip in the input is refused before it fills the machine."""

import os

from broadstreet._errors import InputError

MAX_STEPS = 10_000
MAX_ROWS = 500_000_000
MAX_FILE_BYTES = 4 << 30
MAX_PEOPLE = 200_000_000
MAX_GENERATED_ROWS = 20_000_000  # contacts made from groups, stays or background mixing

_GIB = 2**30


def memory_limit() -> float:
    """Bytes that one structure may take: BROADSTREET_MEMORY_GIB, or 3/4 of the machine's."""
    if setting := os.environ.get("BROADSTREET_MEMORY_GIB"):
        try:
            return float(setting) * _GIB
        except ValueError:
            raise InputError(f"BROADSTREET_MEMORY_GIB is {setting!r}, not a number.") from None
    if not hasattr(os, "sysconf"):
        return 12 * _GIB
    return 0.75 * os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def require_memory(needed: float, what: str) -> None:
    """Refuse before allocating more than the limit."""
    if needed > (limit := memory_limit()):
        raise InputError(
            f"The {what} would take about {needed / _GIB:,.1f} GiB, and the limit here is "
            f"{limit / _GIB:,.1f} GiB. Use longer steps (--step) or a shorter period (--start, "
            "--end), or raise the limit with the environment variable BROADSTREET_MEMORY_GIB."
        )
