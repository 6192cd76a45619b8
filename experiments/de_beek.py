"""De Vries (2026), Table 5.2: viaduct De Beek in bending, at five proof loads.

The inputs are those of appendix D, Tables 5 to 9.
"""

from collections.abc import Iterator

import jaxrel as jr
from experiments.comparison import Comparison, sampled_beta
from jaxrel import examples

# Load in kNm; mean and CoV of X; (published, reference) during, after, and by the lower bound.
STEPS = [
    (1125, 2.42, 0.090, (4.78, 4.767), (3.58, 3.580), (-1.70, -1.691)),
    (1875, 1.76, 0.082, (3.18, 3.179), (3.99, 3.989), (1.95, 1.952)),
    (2625, 1.36, 0.068, (1.79, 1.786), (5.00, 4.952), (4.12, 4.119)),
    (3188, 1.17, 0.056, (0.91, 0.905), (5.78, 5.746), (5.27, 5.243)),
    (3281, 1.15, 0.054, (0.80, 0.802), (5.92, 5.877), (5.40, 5.402)),
]


def load_step(label: str, model: jr.Model, *expected: tuple[float, float]) -> Iterator[Comparison]:
    """The three indices of one load step, for any model with the variables of De Beek."""
    problem = jr.load(examples.path("de-beek"))
    questions = {
        "during": (lambda theta_R, X: theta_R * X - 1, ()),
        "after": (problem.limit_state, problem.given),
        "lower bound": (
            lambda theta_PL, Q_PL, theta_E, C_0Q, Q: theta_PL * Q_PL - theta_E * C_0Q * Q,
            (),
        ),
    }
    for (name, (margin, given)), values in zip(questions.items(), expected, strict=True):
        result = jr.reliability(model, margin, given=given, cov=0.004, seed=0)
        yield sampled_beta(f"{label}, {name}", *values, result.beta)


def comparisons() -> Iterator[Comparison]:
    bridge = jr.load(examples.path("de-beek")).model
    for load, mean, cov, *expected in STEPS:
        model = bridge.replace({"proof_load": load, "X.mean": mean, "X.cov": cov})
        yield from load_step(f"{load} kNm", model, *expected)
