"""The reliability of N similar components of which n were tested, for every N, n and load.

Divided by ``theta_E``, a component's reserve is ``x = strength * scatter - G``. It must exceed
``C_0Q * Q`` in a year, and ``level * Q_PL / proof_load`` in the test. The shared variables are
``strength = theta_R * m_R / theta_E``, ``V_R``, the common part of ``G``, the traffic and
``level = proof_load * theta_PL / theta_E``. Given those, components are independent: if an
untested one survives with the chance d and a tested one with c, all do with ``c**n * d**(N-n)``.

The proof load enters only the density of ``level``, so one integral serves every load. It is
done in NumPy, as it needs float64 and takes less time than it would to compile. Floors far
below any chance that matters keep it out of denormal numbers, which are slow.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrel.methods.devices import light_algebra
from jaxrel.probability.model import Model
from jaxrel.probability.standard_normal import log_pdf, plain_cdf

_LOWEST_LOAD = 0.6
_LOADS = 200


class _Traffic(NamedTuple):
    """States of the traffic. Sums over them give the chances of the evidence, and of failure."""

    survival: np.ndarray
    """By (state, cell of the reserve)."""
    weights: np.ndarray
    """By (evidence or failure with it, state)."""


def required_loads(
    model: Model, shared: bool, cells: Sequence[tuple[int, int]], target: float, step: float
) -> np.ndarray:
    """The proof load for each (N, n): 0 if none is needed, and infinite if none is enough.

    ``model`` is that of ``Components.case`` for one component. ``step`` scales every grid.
    """
    laws: dict[str, Any] = {
        name: model.variables[name]._law()
        for name in ("m_R", "V_R", "theta_R", "theta_E", "theta_PL", "G", "C_0Q", "Q")
    }
    mean, covariance = _joint_logarithms(laws, model.correlation["theta_E", "theta_PL"])
    wide, narrow = np.sqrt(covariance.diagonal())
    # Fewer than one structure in ten thousand would survive more.
    highest = mean[0] + 4 * wide
    strengths = np.arange(mean[0] - 5 * wide, highest + 3 * wide, step * _strength_step(laws))
    levels = np.arange(np.log(_LOWEST_LOAD) - 6 * narrow, highest + 5 * narrow, step * narrow / 2)
    # Shared traffic enters only after C_0Q has blurred it.
    cell = step * (0.02 if shared else min(0.02, laws["Q"].scale.item()))
    edges = np.exp(np.arange(-1.2, levels[-1] + 0.15, cell))
    reserves = np.append(np.sqrt(edges[1:] * edges[:-1]), np.inf)
    traffic = (_shared_traffic if shared else _own_traffic)(laws, edges, reserves, step)
    test_cov = model.variables["Q_PL"].parameters["cov"]
    passes = plain_cdf(np.maximum((reserves[:, None] / np.exp(levels) - 1) / test_cov, -15))

    loads = np.linspace(np.log(_LOWEST_LOAD), highest, _LOADS)
    slope = covariance[0, 1] / wide**2
    rest = np.sqrt(narrow**2 - slope * covariance[0, 1])
    sums = np.zeros((len(cells), 2, _LOADS))
    with light_algebra():
        for strength in strengths:
            chances, weights = _reserve(laws, np.exp(strength), edges, model.variables["G"].rho)
            centre = loads + mean[1] + slope * (strength - mean[0])
            density = log_pdf((levels[:, None] - centre) / rest) + log_pdf(
                (strength - mean[0]) / wide
            )
            sums += _all_survive(chances, weights, traffic, passes, cells) @ np.exp(density)
        pf = np.maximum(sums[:, 1] / sums[:, 0], 1e-300)
    return np.array([_crossing(loads, np.log(each / plain_cdf(-target))) for each in pf])


def _joint_logarithms(laws: dict[str, Any], rho: float) -> tuple[np.ndarray, np.ndarray]:
    """The normal law of the logarithms of ``strength`` and of ``level / proof_load``."""
    factors = [laws[name] for name in ("m_R", "theta_R", "theta_E", "theta_PL")]
    variances = np.array([law.log_std**2 for law in factors])
    covariance = np.diag(variances)
    covariance[2, 3] = covariance[3, 2] = np.log1p(rho * np.sqrt(np.expm1(variances[2:]).prod()))
    powers = np.array([[1, 1, -1, 0], [0, 0, -1, 1]])
    return powers @ np.log([law.median for law in factors]), powers @ covariance @ powers.T


def _strength_step(laws: dict[str, Any]) -> float:
    """About the scatter of a component's margin, relative to its strength."""
    permanent = laws["G"].std.item() / (1.5 + laws["G"].mean.item())
    return float(np.clip(np.hypot(laws["V_R"].median, permanent / 2), 0.015, 0.1))


def _hermite(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def _reserve(
    laws: dict[str, Any], strength: float, edges: np.ndarray, rho: Any
) -> tuple[np.ndarray, np.ndarray]:
    """For each node of ``V_R`` and the common ``G``: the chance of each cell, and its weight."""
    (scatter, first), (common, second), (own, weights) = _hermite(9), _hermite(3), _hermite(15)
    log_std = np.sqrt(np.log1p(laws["V_R"].median ** 2 * np.exp(2 * laws["V_R"].log_std * scatter)))
    log_std = log_std[:, None, None, None]
    median, G = strength * np.exp(-(log_std**2) / 2), laws["G"]
    needed = (edges + G.mean + G.std * np.sqrt(rho) * common[:, None])[..., None]
    own_std = G.std * np.sqrt(1 - rho)
    # The wider of the two is taken in closed form, which leaves the nodes a smooth function.
    if strength * laws["V_R"].median >= own_std:
        margins = np.log(median / np.maximum(needed + own_std * own, 1e-9)) / log_std
    else:
        margins = (median * np.exp(log_std * own) - needed) / own_std
    exceeds = (plain_cdf(np.maximum(margins, -15)) @ weights).reshape(-1, len(edges))
    return -np.diff(exceeds, append=0), np.outer(first, second).ravel()


def _log_traffic_cdf(laws: dict[str, Any], x: np.ndarray, step: float) -> tuple[Any, Any]:
    """Of a year's load effect, by (node of ``C_0Q``, x), and the weights of those nodes."""
    nodes = np.arange(-6, 8, step)
    factors = laws["C_0Q"].median * np.exp(laws["C_0Q"].log_std * nodes)
    reduced = (x / factors[:, None] - laws["Q"].loc) / laws["Q"].scale
    return -np.exp(-np.maximum(reduced, -4.5)), step * np.exp(log_pdf(nodes))


def _shared_traffic(laws: dict[str, Any], edges: Any, reserves: Any, step: float) -> _Traffic:
    """A state is the largest load effect so far, which lies on an edge."""
    log_cdf, weights = _log_traffic_cdf(laws, reserves, 0.02)
    # Failure takes a weakest reserve that is above last year's load, and below next year's.
    below, between = weights @ np.exp(log_cdf), weights @ (-np.exp(log_cdf) * np.expm1(log_cdf))
    count = np.flatnonzero(between > 1e-13)[-1] + 1
    states = np.diff([below[:count], between[:count]], prepend=0)
    return _Traffic((reserves > edges[:count, None]).astype(float), states)


def _own_traffic(laws: dict[str, Any], edges: Any, reserves: Any, step: float) -> _Traffic:
    """A state is a value of ``C_0Q``, with one year to survive or with two."""
    log_cdf, weights = _log_traffic_cdf(laws, reserves, 0.5 * step)
    states = np.kron([[1, 0], [1, -1]], weights)
    return _Traffic(np.exp(np.vstack([log_cdf, 2 * log_cdf])), states)


def _all_survive(
    chances: Any, weights: Any, traffic: _Traffic, passes: Any, cells: Sequence[tuple[int, int]]
) -> np.ndarray:
    """By (cell of the table, evidence or failure with it, level)."""
    each = (chances[:, None] * traffic.survival).reshape(-1, chances.shape[1])
    states = np.kron(weights, traffic.weights)
    untested = np.log(np.maximum(each.sum(axis=1), 1e-300))
    tested = np.log(np.maximum(each @ passes, 1e-300))
    sums = np.empty((len(cells), 2, passes.shape[1]))
    total, count = np.transpose(cells)
    for n in np.unique(count):
        others = np.exp(np.maximum(np.outer(total[count == n] - n, untested), -200))
        sums[count == n] = (others[:, None] * states) @ np.exp(np.maximum(n * tested, -200))
    return sums


def _crossing(log_loads: np.ndarray, excess: np.ndarray) -> float:
    """The lowest load at which ``excess`` falls to zero."""
    if not (enough := excess <= 0).any():
        return np.inf
    if (at := int(enough.argmax())) == 0:
        return 0.0
    return float(np.exp(np.interp(0, excess[[at, at - 1]], log_loads[[at, at - 1]])))
