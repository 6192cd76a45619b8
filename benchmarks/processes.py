"""Whole processes: how soon the command answers, and how time and memory grow with the work."""

import sys
import tempfile
from pathlib import Path

from benchmarks.timing import duration, process, row

_COMMAND = [sys.executable, "-m", "jaxrel"]
_RUN = [*_COMMAND, "run", "--example", "de-beek"]


def start() -> None:
    """jaxrel run --example de-beek, over importing JAX and Equinox."""
    rounds = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            commands = [sys.executable, "-c", "import jax, equinox"], _RUN, _RUN, [*_COMMAND, "-h"]
            rounds.append([process(command, JAXREL_CACHE=cache)[0] for command in commands])
    best = [min(times) for times in zip(*rounds, strict=True)]
    labels = ("import jax, equinox", "run, empty cache", "run, warm cache", "--help")
    for label, seconds in zip(labels, best, strict=True):
        row(label, duration(seconds), f"{seconds / best[0]:.2f} x")


def scale() -> None:
    """Ten times the work, as whole commands with an empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        sweep = [*_COMMAND, "sweep", "--example", "prestressed-deck", "--method", "form"]
        sweep += ["--out", str(Path(folder) / "sweep.nc"), "--vary"]
        for label, commands in {
            "1e8 and 1e9 samples": [
                [*_RUN, "--method", "mc", "--samples", n] for n in ("1e8", "1e9")
            ],
            "1e5 and 1e6 FORM cases": [[*sweep, f"h.mean=0.3:0.35:{10**n}"] for n in (5, 6)],
        }.items():
            (short, _), (long, memory) = (process(x, JAXREL_CACHE="") for x in commands)
            row(label, duration(short), duration(long), f"{long / short:.2g} x", f"{memory:.2f} GB")
