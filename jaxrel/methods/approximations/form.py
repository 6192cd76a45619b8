"""The first-order reliability method."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import jax

from jaxrel.methods.approximations.approximation import combine, linearise, report
from jaxrel.methods.approximations.corner_check import check_corner
from jaxrel.methods.design_points.tangent_planes import Planes, following
from jaxrel.methods.problem import Evidence, Problem
from jaxrel.methods.result import Result
from jaxrel.methods.statement import state
from jaxrel.probability.arrays import Array, is_traced
from jaxrel.probability.model import Model


def form(
    model: Model, limit_state: Any, given: Iterable[Evidence] = (), *, starts: int | None = None
) -> Result:
    """The reliability from the tangent plane at the design point (Hasofer and Lind, 1974).

    Parameters
    ----------
    model
        The random variables.
    limit_state
        A function that takes variables by name and fails where it is at most zero. Several,
        or a `System`, are linearised one by one and joined by equivalent planes. With ``&``
        or ``at_least``, a direct call warns if the planes miss the system's own design point.
    given
        Must be empty: FORM cannot take evidence.
    starts
        The number of points to search from. A direct call uses about fifty, and two more for
        each variable, or three in all for an outside model. Under ``jit``, ``vmap`` or ``grad``
        the default is the origin alone, which finds one design point, not always the nearest.
        If the limit state may have several, give a number such as 16.

    Returns
    -------
    Result
        ``beta`` is negative if the medians fail. ``alpha`` is positive for a resistance, and
        ``u* = -alpha * beta``. If further design points add 1 % or more, ``pf`` and ``beta``
        count them all, ``details["design_points"]`` lists them, and a direct call warns.
        A series system has ``details["ditlevsen_bounds"]`` on pf. Derivatives are exact.

    Raises
    ------
    InputError
        If there is evidence.
    ReliabilityError
        If no design point is found. In a batch that case alone is NaN, with its ``status``.
    """
    return state(model, limit_state, given).run(lambda problem: solve_form(problem, starts)[0])


def solve_form(problem: Problem, starts: int | None = None) -> tuple[Result, Planes]:
    """The finished result, and the design points for `form_beta_at`."""
    found = linearise(problem, starts, "FORM")
    result = report(problem, found, found.planes, "form", {}, {})
    if not is_traced(result) and (more := check_corner(problem, found.planes)):
        result = dataclasses.replace(result, evaluations=result.evaluations + more)
    return result, found.planes


@jax.jit
def form_beta_at(problem: Problem, points: Planes) -> Array:
    """The beta of `solve_form` for the same problem, with its derivatives and no search."""
    return combine(problem, following(problem, points)).beta
