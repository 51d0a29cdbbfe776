"""A progress bar on standard error, which appears only once the work proves long."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_PATIENCE = 0.7  # seconds
_QUIET_INTERVAL = 15.0  # seconds between lines, where standard error is no terminal


class Bar:
    def __init__(self, title: str, total: int, enabled: bool) -> None:
        self._title, self._total, self._enabled = title, total, enabled
        self._done, self._due = 0, time.monotonic() + _PATIENCE
        self._display: Any = None

    def advance(self, note: str = "", steps: int = 1) -> None:
        self._done += steps
        if not self._enabled or time.monotonic() < self._due:
            return
        if not sys.stderr.isatty():
            print(f"{self._title}: {self._done}/{self._total} {note}".rstrip(), file=sys.stderr)
            self._due = time.monotonic() + _QUIET_INTERVAL
            return
        if self._display is None:
            from rich.console import Console
            from rich.progress import Progress

            self._display = Progress(console=Console(stderr=True), transient=True)
            self._display.add_task(self._title, total=self._total)
            self._display.start()
        description = f"{self._title} {note}".rstrip()
        self._display.update(0, completed=self._done, description=description)

    def close(self) -> None:
        if self._display is not None:
            self._display.stop()


@contextmanager
def progress(title: str, total: int, enabled: bool) -> Iterator[Bar]:
    bar = Bar(title, total, enabled)
    try:
        yield bar
    finally:
        bar.close()
