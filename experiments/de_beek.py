"""De Vries (2026), Table 5.2: viaduct De Beek in bending, at five proof loads.

The inputs are those of appendix D, Tables 5 to 9. The risk of the next step is not in the
thesis. The load factors are over the 0.999 fractile of the traffic; between two load cycles
the ratio is interpolated. With monitoring, the reference is the published factor. For the lower
bound it is by quadrature, and a straight line between the table's rows explains the published one.
"""

from collections.abc import Iterator

import jax.numpy as jnp

import jaxrel as jr
from experiments.comparison import Comparison, sampled_beta
from jaxrel import examples
from jaxrel.assessment.monitoring import Monitor, Step

AXES = ("proof load (kNm)", "β")
COV = 0.004

# For each cycle: (published, reference) during, after, and by the lower bound.
BETAS = [
    ((4.78, 4.767), (3.58, 3.580), (-1.70, -1.691)),
    ((3.18, 3.179), (3.99, 3.989), (1.95, 1.952)),
    ((1.79, 1.786), (5.00, 4.952), (4.12, 4.119)),
    ((0.91, 0.905), (5.78, 5.746), (5.27, 5.243)),
    ((0.80, 0.802), (5.92, 5.877), (5.40, 5.402)),
]
# The reference in %, and its rounding plus three of jaxrel's standard errors.
NEXT_RISKS = [(0.15, 0.007), (4.1, 0.1), (16.9, 0.25), (5.7, 0.12)]


def indices(label: str, step: Step, expected: tuple) -> Iterator[Comparison]:
    results = {"during": step.during, "after": step.after, "lower bound": step.lower_bound}
    for (name, result), values in zip(results.items(), expected, strict=True):
        yield sampled_beta(f"{label}, {name}", *values, result.beta, (name, step.load))


def load_factors(
    monitor: Monitor, ratio: jr.Distribution, *expected: tuple[float, float]
) -> Iterator[Comparison]:
    """The loads that give a beta of 4, for a ratio that follows the load."""
    model = monitor.model.replace({"X": ratio})
    characteristic = float(model.variables["Q"].quantile(0.999))
    questions = {
        "monitored": (monitor.limit_state, monitor.given),
        "by the lower bound": (monitor.lower_bound, ()),
    }
    for (name, question), factors in zip(questions.items(), expected, strict=True):
        load = jr.solve(model, *question, name="proof_load", target_beta=4).value
        yield Comparison(f"load factor, {name}", *factors, load / characteristic, 0.01)


def comparisons() -> Iterator[Comparison]:
    monitor = jr.load(examples.path("de-beek")).monitor(cov=COV)
    steps = monitor.steps(examples.steps("de-beek"))
    for step, expected in zip(steps, BETAS, strict=True):
        yield from indices(f"{step.load:g} kNm", step, expected)
    for step, (risk, tolerance) in zip(steps, NEXT_RISKS, strict=False):
        label = f"failure at {step.next_load:g} kNm, in %"
        yield Comparison(label, None, risk, 100 * step.next_step.pf, tolerance)
    loads = jnp.array([step.load for step in steps])
    means, covs = (jnp.array([step.readings[key] for step in steps]) for key in ("X.mean", "X.cov"))
    ratio = jr.Normal(
        mean=lambda proof_load: jnp.interp(proof_load, loads, means),
        cov=lambda proof_load: jnp.interp(proof_load, loads, covs),
    )
    yield from load_factors(monitor, ratio, (1.12, 1.12), (1.55, 1.538))
