"""Sampled systems against closed forms."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from benchmarks.hard_problems import expected, normals, tail
from jaxrel.methods.systems import brittle_capacity, ductile_capacity
from jaxrel.methods.systems.rules import Gate, system_margin

BETAS = np.array([3.5, 2.0, 2.5])
P = tail(BETAS)
PARTS = {name: lambda x, at=at: BETAS[at] - x[at] for at, name in enumerate("abc")}


@pytest.mark.parametrize(
    ("rule", "fails"),
    [
        (None, lambda a, b, c: a or b or c),
        ("a & b & c", lambda a, b, c: a and b and c),
        ("a | (b & c)", lambda a, b, c: a or (b and c)),
        ("(a | b) & c", lambda a, b, c: (a or b) and c),
        ("at_least(2, a, b, c)", lambda a, b, c: a + b + c >= 2),
    ],
)
def test_one_run_gives_the_system_and_each_component(rule, fails, agrees):
    states = itertools.product((0, 1), repeat=3)
    truth = sum(np.prod(np.where(state, P, 1 - P)) for state in states if fails(*state))
    result = jr.reliability(normals(3), jr.System(PARTS, rule))
    agrees(result, truth)
    for own, pf in zip(result.components.values(), P, strict=True):
        assert abs(own["pf"] - pf) < 4 * own["cov"] * own["pf"]


def test_a_correlated_vector_is_a_series_system_and_its_components_heed_the_evidence(agrees):
    model = jr.Model({"x": jr.Normal(mean=0, std=1, size=4, rho=0.64)})
    result = jr.reliability(model, lambda x: 3.5 - x, [jr.survived(lambda x: 1 - x[0])])

    def conditional(pf):
        """Given the common part of the entries they are independent."""
        survives = lambda z: stats.norm.cdf((1 - 0.8 * z) / 0.6)
        return expected(lambda z: survives(z) * pf(tail((3.5 - 0.8 * z) / 0.6))) / tail(-1)

    agrees(result, conditional(lambda p: p * (3 - 3 * p + p**2)))
    own = result.components["g"]
    assert np.all(abs(own["pf"][1:] - conditional(lambda p: p)) < 4 * (own["cov"] * own["pf"])[1:])


def test_a_ductile_bundle_has_the_sum_of_its_strengths(agrees):
    model = jr.Model({"R": jr.Normal(mean=1, std=0.2, size=9)})
    agrees(jr.reliability(model, lambda R: ductile_capacity(R) - 6.6), tail(4))


def test_a_brittle_bundle_follows_the_recursion_of_daniels(agrees):
    strength, load = stats.weibull_min(5), 1.8

    def fails(n):
        terms = (
            (-1) ** (k + 1) * math.comb(n, k) * strength.cdf(load / n) ** k * fails(n - k)
            for k in range(1, n + 1)
        )
        return sum(terms) if n else 1

    model = jr.Model({"R": jr.Weibull(shape=5, scale=1, size=5)})
    agrees(jr.reliability(model, lambda R: brittle_capacity(R) - load), fails(5))


@pytest.mark.parametrize("size", [5, 40])
def test_k_out_of_n_is_the_kth_smallest_margin(size):
    margins = np.random.default_rng(0).normal(size=(size, 50))
    for count in range(1, size + 1):
        found = system_margin(Gate(count, tuple(range(size))), margins)
        np.testing.assert_array_equal(found, np.sort(margins, axis=0)[count - 1])


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("a | d", "no limit state 'd'"),
        ("a & (b", "expected '\\)'"),
        ("a and b", "expected '\\|' or '&'"),
        ("at_least(4, a, b, c)", "from 1 to its 3"),
        ("a[2]", "out of range"),
        ("(" * 99 + "a" + ")" * 99, "nest deeper"),
    ],
)
def test_a_bad_rule_is_refused(rule, message):
    with pytest.raises(jr.InputError, match=message):
        jr.reliability(normals(3), jr.System(PARTS, rule))
