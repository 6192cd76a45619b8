"""How beta and pf change with every number of a model, from one reverse pass."""

import dataclasses
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxrel.errors import ReliabilityError
from jaxrel.methods.devices import kernel
from jaxrel.methods.problem import Problem
from jaxrel.methods.result import Result, plain
from jaxrel.methods.sampling import derivatives, random, strategies
from jaxrel.methods.sampling.summary import Run
from jaxrel.methods.statement import Statement
from jaxrel.probability import standard_normal
from jaxrel.probability.arrays import Array, frozen, is_traced, namespace
from jaxrel.probability.distributions.parameters import is_reference
from jaxrel.probability.model import BoundModel
from jaxrel.probability.transform import with_constants

_WIDE = 2_000
"""With a longer vector, all groups at once would take too much memory."""


class Sensitivities(eqx.Module):
    """First derivatives of a result. A vector has an entry for each of its own.

    Parameters go by ``"R.mean"``, ``"R.truncate"`` (both bounds), ``"G.rho"``,
    ``"rho(R, G)"`` and the names of constants. Each derivative holds the other stated
    parameters fixed: ``cov`` if that was given, and ``std`` if that was.

    Attributes
    ----------
    derivatives, pf_derivatives
        By parameter: the derivative of beta, and of pf.
    parameter_elasticities, pf_elasticities
        By parameter: the relative change of beta, and of pf, for a relative change in it.
    errors
        By parameter: the standard error of ``derivatives``. None unless they are sampled.
    elasticities
        By variable: the elasticity of beta to its ``"mean"`` and to its ``"std"``, each with
        the other fixed, however it was stated. They are the moments before truncation, and
        given the parents. NaN where they do not exist or cannot vary on their own.
    elasticity_errors
        Their standard errors. None unless they are sampled.
    omission_factors
        By variable: the factor on beta if it were fixed at its median, ``1 / sqrt(1 - α²)``
        (Madsen, 1988). It holds to first order, for an independent variable.
    """

    derivatives: Mapping[str, Array]
    pf_derivatives: Mapping[str, Array]
    parameter_elasticities: Mapping[str, Array]
    pf_elasticities: Mapping[str, Array]
    errors: Mapping[str, Array] | None
    elasticities: Mapping[str, Mapping[str, Array]]
    elasticity_errors: Mapping[str, Mapping[str, Array]] | None
    omission_factors: Mapping[str, Array]


def at_design_points(
    statement: Statement, result: Result, beta_at: Callable[..., Array], points: Any
) -> Sensitivities:
    """For FORM and SORM. ``beta_at(problem, points)`` has the derivatives of beta."""
    slopes = _slopes(statement, _nudges(statement), None, frozen(points), function=beta_at)
    return _collect(statement, result, slopes, None)


def of_run(statement: Statement, result: Result, run: Run, key: random.Key) -> Sensitivities:
    """For a sampled result."""
    xp = namespace(run.estimate, statement)
    log_sides, own_key = run.estimate.log_sides, random.fold(key, strategies.DERIVATIVES)
    if xp is np and not np.isfinite(log_sides).all():
        raise ReliabilityError("There are no sensitivities, as every sample failed.")
    # Whoever asks for a finer result gets finer derivatives.
    # Their error should fall with that of the probability.
    effort = int(np.clip(3e-4 / max(run.estimate.cov, 1e-3) ** 2 - 2, 1, 24)) if xp is np else 1
    found = derivatives.boundary(
        run.events, run.estimate.kept, log_sides, run.lead, own_key, effort
    )
    if xp is np and np.isnan(found.coefficients).any():
        raise ReliabilityError(derivatives.JUMPS)
    groups = derivatives.in_groups(found)
    slopes = _slopes(statement, _nudges(statement), run.events, groups, function=_log_odds)
    log_spread = log_sides.sum() - 2 * xp.logaddexp(*log_sides)
    factor = xp.exp(log_spread - standard_normal.log_pdf(result.beta))
    means = jax.tree.map(lambda x: -factor * x.mean(axis=0), slopes)
    scale = factor / np.sqrt(derivatives.GROUPS)
    errors = jax.tree.map(lambda x: scale * x.std(axis=0, ddof=1), slopes)
    return _collect(statement, result, means, errors)


def _log_odds(problem: Problem, known: Any) -> Array:
    events, found = known
    failure, safety = derivatives.linearised(derivatives.with_problem(events, problem), found)
    return failure - safety


def _nudges(statement: Statement) -> dict[str, tuple[Array, Array]]:
    """A factor of one on the mean and std of each variable that has both."""
    model, shapes = statement.model, dict(statement.model.shapes)
    return {
        name: (np.ones(shapes[name]), np.ones(shapes[name]))
        for name, variable in model.variables.items()
        if with_constants(name, variable, model.constants)._has_elasticities()
    }


@kernel("function", quick=True)
def _slopes(statement: Statement, nudges: Any, events: Any, known: Any, function: Any) -> Any:
    """Derivatives by parameter and by nudge. With ``events``, one set for each group."""

    def stated(model: BoundModel, nudges: Any) -> Problem:
        return dataclasses.replace(statement, model=model).problem(nudges)

    problem, pull_back = eqx.filter_vjp(stated, statement.model, nudges)

    def gradient(known: Any) -> Any:
        slope = eqx.filter_grad(function)(problem, known if events is None else (events, known))
        model, by_nudge = pull_back(slope)
        return _parameters(model), by_nudge

    if events is None:
        return gradient(known)
    is_wide = max(max(shape, default=1) for _, shape in statement.model.shapes) > _WIDE
    return jax.lax.map(gradient, known) if is_wide else jax.vmap(gradient)(known)


def _parameters(model: BoundModel) -> Mapping[str, Array]:
    """The numbers that a model is stated with, by name."""
    named = OrderedDict(model.constants)
    for name, variable in model.variables.items():
        named |= {f"{name}.{key}": value for key, value in variable.parameters.items()}
        named[f"{name}.rho"] = variable.rho
        if variable.truncate is not None and not any(map(is_reference, variable.truncate)):
            xp = namespace(variable.truncate)
            named[f"{name}.truncate"] = xp.stack(xp.broadcast_arrays(*variable.truncate))
    named |= {f"rho({first}, {second})": rho for (first, second), rho in model.correlation.items()}
    return OrderedDict((k, v) for k, v in named.items() if v is not None and not is_reference(v))


def _collect(statement: Statement, result: Result, slopes: Any, errors: Any) -> Sensitivities:
    xp = namespace(result, slopes)
    beta, values = xp.asarray(result.beta), _parameters(statement.model)
    shapes = dict(statement.model.shapes)
    pf_slope = -xp.exp(standard_normal.log_pdf(beta))

    def by_parameter(found: Mapping[str, Array], factor: Array, relative: bool = False) -> Any:
        # An open end of a truncation has no effect.
        sizes = {k: xp.where(xp.isinf(v), 0, v) if relative else 1 for k, v in values.items()}
        return OrderedDict((key, found[key] * sizes[key] * factor) for key in values)

    def by_variable(found: Mapping[str, Any], divisor: Array) -> Any:
        return OrderedDict(
            (name, {"mean": mean / divisor, "std": std / divisor})
            for name in statement.model.variables
            for mean, std in [found.get(name, [np.full(shapes[name], np.nan)] * 2)]
        )

    valid = xp.where(xp.isnan(beta), np.nan, 1)
    with np.errstate(all="ignore"):
        sensitivities = Sensitivities(
            by_parameter(slopes[0], valid),
            by_parameter(slopes[0], pf_slope),
            by_parameter(slopes[0], 1 / beta, relative=True),
            by_parameter(slopes[0], pf_slope / result.pf, relative=True),
            errors and by_parameter(errors[0], valid),
            by_variable(slopes[1], beta),
            errors and by_variable(errors[1], abs(beta)),
            jax.tree.map(lambda alpha: 1 / xp.sqrt(1 - xp.minimum(alpha**2, 1)), result.alpha),
        )
    return sensitivities if is_traced(sensitivities) else jax.tree.map(plain, sensitivities)
