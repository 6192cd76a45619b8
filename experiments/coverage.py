"""How often each sampler's 95 % interval holds the exact pf, over 200 seeds: 90 to 99 % is due."""

from collections.abc import Iterator

import jaxrel as jr
from benchmarks import hard_problems
from experiments.comparison import Comparison

SEEDS = 200
PROBLEMS = {
    "paraboloid": lambda: hard_problems.bowl(4, 2, 0.2),
    "four regions": lambda: hard_problems.product(4),
    "sphere": lambda: hard_problems.sphere(8, 3e-3),
    "exponentials": lambda: hard_problems.exponentials(6, 2e-3, upper=False),
    "survival": lambda: hard_problems.after_survival(0, 2),
}


def comparisons() -> Iterator[Comparison]:
    for name, build in PROBLEMS.items():
        model, limit_state, pf, given = build()
        for method in ("mc", "is", "ce", "line", "subset", "auto"):
            covered = 0
            for seed in range(SEEDS):
                result = jr.reliability(
                    model, limit_state, given, method=method, cov=0.05, seed=seed
                )
                covered += result.pf_interval[0] <= pf <= result.pf_interval[1]
            yield Comparison(f"{name}, {method}", None, 0.945, covered / SEEDS, 0.0451)
