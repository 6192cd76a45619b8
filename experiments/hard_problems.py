"""The default method on hard problems: the worst of five seeds, against the exact pf.

Each must come within 5 %, and within four standard errors. A benchmark's reference has an
error of its own, for which 0.5 % is allowed. A problem that needs more than the default cap on
samples is held to its standard error alone, and may be refused.
"""

from collections.abc import Iterator

import jaxrel as jr
from benchmarks import challenge
from benchmarks.hard_problems import BEYOND_THE_CAP, HARD, Known
from experiments.comparison import Comparison


def five_seeds(name: str, known: Known, allowance: float = 0) -> Iterator[Comparison]:
    runs = []
    for seed in range(5):
        try:
            runs.append(jr.reliability(known.model, known.limit_state, known.given, seed=seed))
        except jr.ReliabilityError:
            if name not in BEYOND_THE_CAP:
                raise
    misses = [max(abs(run.pf - known.pf) - allowance * known.pf, 0) for run in runs]
    errors = max(
        (miss / (run.cov * run.pf) for miss, run in zip(misses, runs, strict=True)), default=0
    )
    if name in BEYOND_THE_CAP:
        yield Comparison(f"{name} (errors, {5 - len(runs)} of 5 refused)", None, 0, errors, 4)
        return
    worst = max((run.pf / known.pf for run in runs), key=lambda ratio: abs(ratio - 1))
    yield Comparison(name, None, 1, worst, 0.05)
    yield Comparison("  in standard errors", None, 0, errors, 4)


def comparisons() -> Iterator[Comparison]:
    for name in challenge.names():
        yield from five_seeds(name, challenge.load(name), 0.005)
    for name, build in (HARD | BEYOND_THE_CAP).items():
        yield from five_seeds(name, build())
