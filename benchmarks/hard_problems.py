"""Synthetic problems that defeat one method or another, each with an exact answer."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import integrate, special, stats

import jaxrel as jr

tail = stats.norm.sf


class Known(NamedTuple):
    model: jr.Model
    limit_state: Any
    pf: float
    given: tuple[Any, ...] = ()


def normals(size: int) -> jr.Model:
    return jr.Model({"x": jr.Normal(mean=0, std=1, size=size)})


def any_of(*probabilities: float) -> float:
    return -np.expm1(np.sum(np.log1p(-np.array(probabilities))))


def expected(function: Callable[[float], float], lower: float = -14, upper: float = 14) -> float:
    """The integral of a function against the standard normal density."""
    edges = np.linspace(lower, upper, 57)

    def integrand(x: float) -> float:
        return stats.norm.pdf(x) * function(x)

    cells = zip(edges[:-1], edges[1:], strict=True)  # noqa: RUF007
    return sum(integrate.quad(integrand, a, b, epsabs=0, epsrel=1e-9)[0] for a, b in cells)


def plane(size: int, beta: float) -> Known:
    return Known(normals(size), lambda x: beta - x.sum() / size**0.5, tail(beta))


def sphere(size: int, pf: float) -> Known:
    square = stats.chi2.isf(pf, size)
    return Known(normals(size), lambda x: square - jnp.sum(x**2), pf)


def box(size: int, beta: float) -> Known:
    """Two separate regions for each variable."""
    return Known(normals(size), lambda x: beta - abs(x).max(), any_of(*[2 * tail(beta)] * size))


def polygon(sides: int, beta: float) -> Known:
    angles = 2 * np.pi * np.arange(sides) / sides
    directions = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    wedge = integrate.quad(
        lambda a: np.exp(-((beta / np.cos(a)) ** 2) / 2), 0, np.pi / sides, epsabs=0
    )
    return Known(normals(2), lambda x: beta - (directions @ x).max(), wedge[0] * sides / np.pi)


def corner(size: int, beta: float) -> Known:
    return Known(normals(size), lambda x: beta - x.min(), tail(beta) ** size)


def orthants(size: int, beta: float) -> Known:
    """A region in each orthant."""
    return Known(normals(size), lambda x: beta - abs(x).min(), (2 * tail(beta)) ** size)


def indicator(size: int, beta: float) -> Known:
    """The margin says only whether it fails."""
    return Known(
        normals(size), lambda x: jnp.where(x.sum() / size**0.5 > beta, -1.0, 1.0), tail(beta)
    )


def stairs(size: int, beta: float) -> Known:
    return Known(normals(size), lambda x: jnp.ceil(beta - x.sum() / size**0.5), tail(beta))


def decoy(size: int) -> Known:
    """The slope leads to a minor region. The main one lies behind a cliff."""
    return Known(
        normals(size),
        lambda x: jnp.where(x[1] < -4.5, -1.0, 5.5 - x[0]),
        any_of(tail(4.5), tail(5.5)),
    )


def islands() -> Known:
    centres = np.array([[4.5, 0], [-3, 3.3], [0, -4.6], [-3.4, -3.2], [3.1, 3.4]])
    pf = stats.ncx2.cdf(0.25, 2, np.sum(centres**2, axis=1)).sum()
    return Known(normals(2), lambda x: jnp.sum((x - centres) ** 2, axis=1).min() - 0.25, pf)


def stripes() -> Known:
    starts = 4 + np.arange(40) * 0.5
    pf = np.sum(tail(starts) - tail(starts + 0.1))
    return Known(normals(3), lambda x: jnp.where((x[0] > 4) & (x[0] % 0.5 < 0.1), -1.0, 1.0), pf)


def bowl(size: int, beta: float, curvature: float) -> Known:
    """A paraboloid, bent towards the origin if the curvature is negative."""
    squares = np.linspace(1e-9, 900, 400_001)
    pf = np.trapezoid(stats.chi2.pdf(squares, size - 1) * tail(beta + curvature * squares), squares)
    return Known(normals(size), lambda x: beta - x[0] + curvature * jnp.sum(x[1:] ** 2), pf)


def half_bowl() -> Known:
    """Half of the variables are squeezed, and the others have no effect."""
    known = bowl(50, -1, 0.15)
    return Known(normals(100), lambda x: known.limit_state(x[:50]), known.pf)


def cliffs(size: int, beta: float) -> Known:
    """The regions of `box`, with no slope that leads to them."""
    known = box(size, beta)
    return known._replace(limit_state=lambda x: jnp.sign(known.limit_state(x)))


def product(level: float) -> Known:
    pf = 2 / np.pi * integrate.quad(special.k0, level, level + 60, epsabs=0)[0]
    return Known(normals(2), lambda x: level - abs(x[0] * x[1]), pf)


def exponentials(size: int, pf: float, upper: bool) -> Known:
    model = jr.Model({"x": jr.Exponential(mean=1, size=size)})
    level, sign = (stats.gamma.isf(pf, size), -1) if upper else (stats.gamma.ppf(pf, size), 1)
    return Known(model, lambda x: sign * (x.sum() - level), pf)


def k_out_of_n(k: int, n: int, beta: float) -> Known:
    pf = stats.binom.sf(k - 1, n, tail(beta))
    return Known(normals(n), jr.System({"g": lambda x: beta - x}, f"at_least({k}, g)"), pf)


def count(k: int, n: int, beta: float) -> Known:
    """Like `k_out_of_n`, but the margin only counts."""
    return k_out_of_n(k, n, beta)._replace(limit_state=lambda x: k - 0.5 - jnp.sum(x > beta))


def two_spheres(size: int, pf: float) -> Known:
    """Each in its own half of the variables."""
    half = sphere(size // 2, pf).limit_state
    return Known(normals(size), lambda x: jnp.minimum(*map(half, jnp.split(x, 2))), any_of(pf, pf))


def cylinder(size: int, used: int, pf: float) -> Known:
    """A sphere in some of the variables."""
    known = sphere(used, pf)
    return Known(normals(size), lambda x: known.limit_state(x[:used]), pf)


def turned(known: Known, size: int) -> Known:
    """The same event, with no variable along any of its axes."""
    axes = stats.ortho_group.rvs(size, random_state=0)
    return known._replace(limit_state=lambda x: known.limit_state(axes @ x))


def rarely_safe(beta: float) -> Known:
    return Known(normals(4), lambda x: x.sum() / 2 - beta, tail(-beta))


def after_survival(level: float, beta: float) -> Known:
    """A resistance x[0] that is known to exceed a level, under a load x[1]."""
    pf = expected(lambda r: tail(r - level + beta), level, level + 10) / tail(level)
    survival = jr.survived(lambda x: x[0] - level)
    return Known(normals(2), lambda x: x[0] - level + beta - x[1], pf, (survival,))


def after_a_test(proof_load: float) -> Known:
    """A lognormal resistance that has carried an uncertain proof load, under a Gumbel load."""
    variables = {
        "R": jr.Lognormal(log_mean=1, log_std=0.2),
        "P": jr.Normal(mean=proof_load, std=0.1),
        "S": jr.Gumbel(loc=1.2, scale=0.12),
    }

    def survives(u: float) -> float:
        return tail((proof_load - np.exp(1 + 0.2 * u)) / 0.1)

    def fails(u: float) -> float:
        return survives(u) * stats.gumbel_r.sf(np.exp(1 + 0.2 * u), 1.2, 0.12)

    pf = expected(fails) / expected(survives)
    return Known(jr.Model(variables), lambda R, S: R - S, pf, (jr.survived(lambda R, P: R - P),))


def one_span_tested(spans: int) -> Known:
    """A series system of correlated spans, of which the first has been tested."""

    def exceeds(level: float, common: float) -> float:
        return tail((level - 0.8 * common) / 0.6)

    def fails(z: float) -> float:
        return exceeds(-1, -z) * any_of(*[min(exceeds(3.5, z), 1 - 1e-16)] * (spans - 1))

    model = jr.Model({"x": jr.Normal(mean=0, std=1, size=spans, rho=0.64)})
    survival = jr.survived(lambda x: 1 - x[0])
    return Known(model, lambda x: 3.5 - x, expected(fails) / tail(-1), (survival,))


def similar_spans(spans: int, proof_load: float = 1.25) -> Known:
    """Spans with an uncertain mean. All have carried a year of traffic, and three a test."""
    variables = {
        "m": jr.Lognormal(log_mean=0.4, log_std=0.3),
        "r": jr.Lognormal(log_mean=0, log_std=0.06, size=spans),
        "Q": jr.Gumbel(loc=0.9, scale=0.04),
        "Q_past": jr.Gumbel(loc=0.9, scale=0.04),
    }
    u, traffic = np.linspace(-7, 9, 801)[:, None], stats.gumbel_r(0.9, 0.04)
    edges = np.linspace(0.6, 2.2, 3201)

    def carry(load: np.ndarray, count: int) -> np.ndarray:
        return np.exp(count * stats.norm.logcdf((0.4 + 0.3 * u - np.log(load)) / 0.06))

    # The weakest span lies in a cell, above the past year's load and below the next one's.
    above = stats.norm.pdf(u[:, 0]) @ (carry(edges, spans - 3) * carry(edges.clip(proof_load), 3))
    weakest, middles = -np.diff(above, append=0), edges + (edges[1] - edges[0]) / 2
    known = weakest * traffic.cdf(middles)
    given = (
        jr.survived(lambda m, r, Q_past: m * r - Q_past),
        jr.survived(lambda m, r: m * r[:3] - proof_load),
    )
    pf = known @ traffic.sf(middles) / known.sum()
    return Known(jr.Model(variables), lambda m, r, Q: m * r - Q, pf, given)


def in_a_crowd(known: Known, size: int) -> Known:
    """The same event, given twenty conditions on other variables."""
    survival = jr.survived(lambda x: x[size:] + 1)
    return Known(normals(size + 20), lambda x: known.limit_state(x[:size]), known.pf, (survival,))


def two_hyperbolae(level: float) -> Known:
    """Two regions of a margin that has no kink."""
    return Known(normals(2), lambda x: level - x[0] * x[1], product(level).pf / 2)


def after_failure() -> Known:
    pf = expected(lambda r: tail(r + 8), -14, -3) / tail(3)
    return Known(normals(2), lambda x: x[0] + 8 - x[1], pf, (jr.failed(lambda x: x[0] + 3),))


def after_measuring(value: float, std: float, count: int = 1) -> Known:
    """Each of several resistances is measured, and their sum carries one load."""
    mean, variance = value / (1 + std**2), std**2 / (1 + std**2)
    pf = tail((count * (mean - value) + 4.5) / np.sqrt(1 + count * variance))
    reading = jr.measured(lambda x: x[1:], value=[value] * count, std=std)
    return Known(normals(count + 1), lambda x: 4.5 + jnp.sum(x[1:] - value) - x[0], pf, (reading,))


HARD: dict[str, Callable[[], Known]] = {
    "plane, 2 variables, 1e-22": lambda: plane(2, 9.7),
    "plane, 100 variables, 1e-22": lambda: plane(100, 9.7),
    "sphere, 2 variables, 1e-22": lambda: sphere(2, 1e-22),
    "sphere, 10 variables": lambda: sphere(10, 1e-9),
    "sphere, 100 variables": lambda: sphere(100, 1e-7),
    "sphere, 100 variables, 1e-22": lambda: sphere(100, 1e-22),
    "20 regions": lambda: box(10, 5.5),
    "60 regions, 1e-20": lambda: box(30, 9.7),
    "200 regions": lambda: box(100, 5.5),
    "polygon of 24 sides": lambda: polygon(24, 6),
    "corner of 8 planes": lambda: corner(8, 2),
    "corner of 30 planes": lambda: corner(30, 0.5),
    "32 orthants": lambda: orthants(5, 2.2),
    "indicator, 3 variables, 1e-22": lambda: indicator(3, 9.7),
    "indicator, 100 variables": lambda: indicator(100, 5),
    "stairs, 20 variables": lambda: stairs(20, 6),
    "decoy, 2 variables": lambda: decoy(2),
    "decoy, 100 variables": lambda: decoy(100),
    "islands": islands,
    "stripes": stripes,
    "bowl, 50 variables": lambda: bowl(50, 3, 0.3),
    "bowl in half of 100 variables": half_bowl,
    "40 regions behind cliffs": lambda: cliffs(20, 6),
    "200 regions behind cliffs, 1e-21": lambda: cliffs(100, 10),
    "two spheres, 100 variables": lambda: two_spheres(100, 1e-7),
    "sphere in 30 of 100 variables, turned": lambda: turned(cylinder(100, 30, 1e-9), 100),
    "count of 5 in 20": lambda: count(5, 20, 2.5),
    "count of 10 in 100": lambda: count(10, 100, 2.5),
    "dome, 100 variables": lambda: bowl(100, 22, -0.1),
    "four hyperbolae, 1e-19": lambda: product(41),
    "sum of 100 exponentials, low": lambda: exponentials(100, 1e-15, False),
    "sum of 50 exponentials, high": lambda: exponentials(50, 1e-12, True),
    "3 out of 12": lambda: k_out_of_n(3, 12, 3),
    "rarely safe": lambda: rarely_safe(5),
    "likely survival, beta 6": lambda: after_survival(-3, 4.6),
    "unlikely survival, beta 6": lambda: after_survival(5, 6),
    "after a proof load": lambda: after_a_test(2.3),
    "one of six spans tested": lambda: one_span_tested(6),
    "twenty similar spans": lambda: similar_spans(20),
    "150 similar spans": lambda: similar_spans(150),
    "two hyperbolae, given 20 conditions": lambda: in_a_crowd(two_hyperbolae(12), 2),
    "after a failure": after_failure,
    "precise measurement": lambda: after_measuring(2.5, 0.002),
    "ten measurements": lambda: after_measuring(1, 0.2, 10),
}
BEYOND_THE_CAP = {"corner of 30 planes, turned": lambda: turned(corner(30, 0.5), 30)}
"""The default budget leaves these a wide error, which must still hold."""
