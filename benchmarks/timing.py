"""Clocks, and the row in which a ratio is reported."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax

_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Timed(NamedTuple):
    seconds: float
    """The best of the warm runs."""
    compiling: float
    """What the first run took beyond that."""
    value: Any


def timed(work: Callable[[], Any], repeats: int = 3) -> Timed:
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        value = jax.block_until_ready(work())
        times.append(time.perf_counter() - start)
    return Timed(min(times[1:]), max(times[0] - min(times[1:]), 0), value)


def process(command: list[str], **environment: str) -> tuple[float, float]:
    """The seconds and the peak gigabytes of a whole process."""
    # A child starts with its parent's peak memory, so a small process stands between them.
    launcher = [sys.executable, "-S", "-c", _LAUNCHER, *command]
    done = subprocess.run(launcher, env=os.environ | environment, capture_output=True, check=True)
    seconds, kilobytes = map(float, done.stdout.split())
    return seconds, kilobytes / 1e6


def peak_memory() -> None:
    """A row with the most that this process has held so far."""
    row("peak memory", f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


def duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def row(*cells: Any) -> None:
    first, *rest = cells
    print(f"{first:<46}" + "".join(f"{cell:>12}" for cell in rest), flush=True)


def compare(label: str, peer: float, own: Timed, count: float = 1) -> None:
    """``peer`` is the seconds for one unit of work, of which ``own`` has done ``count``."""
    ratio = peer * count / own.seconds
    shown = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"
    row(label, duration(own.seconds / count), f"{shown} x", duration(own.compiling))
