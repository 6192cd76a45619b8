"""From one reference period to another, for maxima that are independent from period to period."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax

from jaxrel.errors import InputError
from jaxrel.methods.statement import Statement
from jaxrel.methods.systems import System
from jaxrel.probability import standard_normal
from jaxrel.probability.arrays import Array, is_traced, to_host
from jaxrel.probability.distributions import Distribution
from jaxrel.probability.functions import Function


@jax.jit
def raised(u: Array, power: Array) -> Array:
    """The standard normal value whose CDF is ``Φ(u) ** power``."""
    return standard_normal.ppf_of_log(power * standard_normal.log_cdf(u))


def beta_over(beta: Array, periods: Array) -> Array:
    """The reliability index over so many periods, from that for one: ``Φ(β_n) = Φ(β)^n``.

    This is the relation of EN 1990, by which 4.7 in a year is 3.8 in 50 years. It takes the
    periods to be independent. A resistance that lasts makes them dependent, and the true index
    over more periods is then higher.
    """
    if not is_traced(periods) and not 0 < periods < float("inf"):
        raise InputError(f"The number of periods must be above 0, not {periods}.")
    return to_host(raised(beta * 1.0, periods * 1.0))[()]


@dataclasses.dataclass(frozen=True, eq=False)
class _OnMaxima:
    """A margin that takes, for a load, the same fractile of its maximum over more periods."""

    margin: Function
    loads: Mapping[str, tuple[Distribution, float]]

    @property
    def arguments(self) -> tuple[str, ...]:
        return self.margin.arguments

    def __call__(self, /, **values: Array) -> Array:
        for name, (load, periods) in self.loads.items():
            if name in values:
                values[name] = load.from_u(raised(load.to_u(values[name]), 1 / periods))
        return self.margin(values)


def on_maxima(
    statement: Statement, limit_state: Any, loads: Mapping[str, tuple[Distribution, float]]
) -> Any:
    """The limit state for the reference period. ``loads`` has each one's number of periods."""
    if not loads:
        return limit_state
    users = [item.function for item in statement.evidence]
    users += [f for each in statement.model.variables.values() for f in each._references()]
    for name in loads:
        if any(name in function.arguments for function in users):
            raise InputError(
                f"'{name}' cannot be taken to another period, as evidence or another variable "
                "depends on it. State its distribution for the reference period."
            )
    margins = {name: _OnMaxima(margin, loads) for name, margin in statement.limit_states.items()}
    return System(margins, getattr(limit_state, "fails", None))
