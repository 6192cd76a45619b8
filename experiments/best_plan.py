"""De Vries (2026), 6.5.2: three tests at least as good as those found there by trial.

That plan needs a load factor of 1.55, and leaves its weakest section at a beta of 4.03
(recomputed). The search is given those two figures, and none of the positions.
"""

from collections.abc import Iterator

import jaxrel as jr
from experiments.comparison import Comparison
from jaxrel import examples
from jaxrel.assessment.plans import Tandems

WEAKEST, FACTOR = 4.03, 1.55


def comparisons() -> Iterator[Comparison]:
    planner = jr.load(examples.path("two-span-slab")).plan(target_beta=WEAKEST, cov=0.05)
    plan = planner.optimise(Tandems(tests=3, tandems=2, max_factor=FACTOR))
    lowest, highest = min(plan.betas.values()), max(test.factor for test in plan.tests)
    yield Comparison(f"lowest beta {lowest:.2f}, short by", None, 0, max(WEAKEST - lowest, 0), 0)
    yield Comparison(f"highest factor {highest:g}, over by", None, 0, max(highest - FACTOR, 0), 0)
    yield Comparison(f"{len(plan.tests)} tests, over by", None, 0, max(len(plan.tests) - 3, 0), 0)
