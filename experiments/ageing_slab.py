"""De Vries (2026), chapter 2 and appendix C, 5.4: the annual beta of an ageing slab.

The thesis has these as figures, from FORM with equivalent planes, and its text gives two values.
The references are good to 0.03.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import jax.numpy as jnp

import jaxrel as jr
from experiments.comparison import Comparison
from jaxrel import examples

AXES = ("year", "annual β")
TESTED = {
    **{1961: 5.25, 2000: 4.63, 2019: 4.09, 2020: 2.62, 2021: 4.31},
    **{2029: 4.01, 2030: 1.91, 2031: 4.35, 2040: 3.96},
}
UNTESTED = {1961: 5.25, 2000: 4.63, 2020: 4.06, 2030: 3.78, 2040: 3.51}
WEAK_PRIOR = {2019: 2.47, 2020: 0.27, 2021: 3.67, 2031: 3.99, 2040: 3.66}
PUBLISHED = {("weak prior", 2019): 2.5, ("weak prior", 2021): 3.67}
YEARS: dict[str, Any] = {"first_year": 1961, "last_year": 2040, "annual": ["Q"]}


def _rows(name: str, result: jr.Result, references: Mapping[int, float]) -> Iterator[Comparison]:
    for year, reference in references.items():
        beta = result.years.beta[year - 1961]
        published = PUBLISHED.get((name, year))
        yield Comparison(f"{name}, {year}", published, reference, beta, 0.05, (name, year))


def _left(R: Any, dc_R: Any, t_R0: Any, t: Any) -> Any:
    return (1 - dc_R * jnp.maximum(t - t_R0, 0)) * R


def _weak_prior(model: jr.Model) -> jr.Result:
    """Equation 18 of appendix C, in which R is what is left for variable loads."""

    def in_service(
        R: Any, dc_R: Any, t_R0: Any, t: Any, c_Q0: Any, dc_Q: Any, C_0Q: Any, Q: Any
    ) -> Any:
        return _left(R, dc_R, t_R0, t) - (c_Q0 + dc_Q * t) * C_0Q * Q

    tests = {
        year: lambda R, dc_R, t_R0, t, load, level=level: _left(R, dc_R, t_R0, t) - level * load
        for year, level in ((2020, 1800.0), (2030, 2000.0))
    }
    weak = model.replace({"R": jr.Normal(mean=1725, cov=0.5)})
    return jr.reliability(weak, jr.Timeline(in_service, tests=tests, **YEARS), cov=0.02)


def comparisons() -> Iterator[Comparison]:
    problem = jr.load(examples.path("ageing-slab"))
    yield from _rows("two tests", problem.run(cov=0.02), TESTED)
    untested = jr.Timeline(problem.limit_state.limit_state, **YEARS)
    yield from _rows("no test", jr.reliability(problem.model, untested, cov=0.02), UNTESTED)
    yield from _rows("weak prior", _weak_prior(problem.model), WEAK_PRIOR)
