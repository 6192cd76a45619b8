"""FORM and SORM under every transformation, with the optimisations that users get."""

import functools
import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxrel as jr

UNIT = jr.Normal(mean=0, std=1)
SPACE = jr.Model({"a": UNIT, "b": UNIT, "c": UNIT})
LEVELS = np.array([2.0, 3.0, 3.5])
tail, density = stats.norm.sf, stats.norm.pdf


def problem(kind, d):
    def curved(a, c):
        return d - a + 0.1 * c * c

    if kind == "component":
        return SPACE, curved
    if kind == "given survival":
        return SPACE, curved, jr.survived(lambda a, b: 4 - a - b)
    parts = {"p": curved, "q": lambda b: 3.2 - b}
    return SPACE, jr.System(parts, "p & q" if kind == "parallel" else None)


def exact(method, kind, d):
    """By the formula itself. The surface has the curvature 0.2, across every other limit."""

    def corrected(probability, slope):
        return probability / math.sqrt(1 + 0.2 * slope / probability * (method == "sorm"))

    def survives(a):
        return density(a) * tail(a - 4)

    if kind in ("component", "series"):
        own = corrected(tail(d), density(d))
        return stats.norm.isf(own if kind == "component" else own + (1 - own) * tail(3.2))
    if kind == "parallel":
        fails = corrected(tail(d), density(d))
        # The paths to safety are "p holds", and "p fails and q holds".
        safe = corrected(tail(-d), -density(d)) + fails * tail(-3.2)
        fails *= tail(3.2)
    else:
        parts = [
            integrate.quad(survives, *x, epsabs=0, epsrel=1e-12)[0] for x in ((d, 12), (-12, d))
        ]
        fails, safe = corrected(parts[0], survives(d)), corrected(parts[1], -survives(d))
    return stats.norm.isf(fails / (fails + safe))


def expected(method, kind, order):
    step = 2e-3
    rows = [[exact(method, kind, d + shift) for d in LEVELS] for shift in (-step, 0, step)]
    return (
        np.diff(rows, 2, axis=0)[0] / step**2
        if order == 2
        else np.gradient(rows, step, axis=0)[1]
        if order
        else rows[1]
    )


def beta(method, kind, d, starts=None):
    return getattr(jr, method)(*problem(kind, d), starts=starts).beta


def matrix(test):
    kinds = ["component", "series", "parallel", "given survival"]
    return pytest.mark.parametrize("method", ["form", "sorm"])(
        pytest.mark.parametrize("kind", kinds)(test)
    )


@matrix
def test_a_direct_call_and_a_compiled_batch_agree(method, kind):
    direct = [beta(method, kind, d) for d in LEVELS]
    np.testing.assert_allclose(direct, expected(method, kind, 0), atol=1e-6)
    batch = jax.jit(jax.vmap(functools.partial(beta, method, kind)))
    np.testing.assert_allclose(batch(LEVELS), direct, atol=1e-8)
    exported = jax.export.export(batch, platforms=["cuda", "tpu"])(LEVELS)
    assert not re.search(r"custom_call @\w*callback", exported.mlir_module())


@matrix
def test_the_value_the_slope_and_the_hessian_hold_under_jit(method, kind):
    # One program gives all three, and one start keeps it small.
    def slope(d):
        value, rise = jax.value_and_grad(functools.partial(beta, method, kind, starts=1))(d)
        return rise, (value, rise)

    compiled = jax.jit(jax.jacfwd(slope, has_aux=True))
    found = np.array([(*lower, second) for second, lower in map(compiled, LEVELS)])
    for order, tolerance in enumerate((1e-6, 1e-5, 1e-4)):
        np.testing.assert_allclose(found[:, order], expected(method, kind, order), atol=tolerance)


def test_the_reverse_second_derivative_of_a_series_system_is_exact():
    second = jax.jit(jax.grad(jax.grad(functools.partial(beta, "form", "series", starts=1))))
    np.testing.assert_allclose([*map(second, LEVELS)], expected("form", "series", 2), atol=1e-4)


def test_a_nearer_failure_mode_is_found_under_grad():
    def two_modes(d):
        return jr.form(SPACE, lambda a, b: jnp.minimum(d + 2 - a, 10 * (d - b))).beta

    exact = stats.norm.isf(1 - tail(-4) * tail(-2))
    slope = (density(4) * tail(-2) + density(2) * tail(-4)) / density(exact)
    assert two_modes(2.0) == pytest.approx(exact, abs=1e-7)
    np.testing.assert_allclose(jax.value_and_grad(two_modes)(2.0), [exact, slope], atol=1e-6)
