"""A progress line on standard error, for runs that turn out to be long."""

import sys
import time
from typing import Self

QUIET_SECONDS = 5.0
_TERMINAL_PERIOD, _LOG_PERIOD = 0.2, 10.0


class Progress:
    """Called with the evaluations done and planned. A log gets whole lines, and fewer."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._due = self._start + QUIET_SECONDS
        self._width = 0

    def __call__(self, done: int, total: int) -> None:
        if (now := time.monotonic()) < self._due:
            return
        line = f"{done:,} of about {max(total, done):,} evaluations, {now - self._start:.0f} s"
        if sys.stderr.isatty():
            self._width = max(self._width, len(line))
            print(f"\r{line:{self._width}}", end="", file=sys.stderr, flush=True)
            self._due = now + _TERMINAL_PERIOD
        else:
            print(line, file=sys.stderr, flush=True)
            self._due = now + _LOG_PERIOD

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)
