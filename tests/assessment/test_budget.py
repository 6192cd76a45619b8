import math

import GTC
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel.assessment.budget import budget, type_a, type_b

INF = math.inf
# Inputs as (value, u, dof), their correlations, and measurands written for either library.
MODELS = {
    "gauge block": (
        {"s": (5e7, 25, 18), "d": (215, 9.7, 25.6), "a": (11.5e-6, 1.2e-6, INF)}
        | {"t": (-0.1, 0.41, INF), "da": (0, 0.58e-6, 50), "dt": (0, 0.029, 2)},
        {},
        lambda m: {"l": lambda s, d, a, t, da, dt: s + d - s * (da * t + a * dt)},
    ),
    "impedance": (
        {"V": (4.999, 3.2e-3, 4), "i": (0.019661, 9.5e-6, 4), "p": (1.04446, 7.5e-4, 4)},
        {("V", "i"): -0.36, ("V", "p"): 0.86, ("i", "p"): -0.65},
        lambda m: {
            "R": lambda V, i, p: V / i * m.cos(p),
            "X": lambda V, i, p: V / i * m.sin(p),
            "Z": lambda V, i: V / i,
        },
    ),
    "core strength": (
        {"F": (412, 6, 5), "d": (0.1, 4e-4, INF), "h": (0.2, 9e-4, INF)},
        {("d", "h"): 0.7},
        lambda m: {"f": lambda F, d, h: F / d**2 * 2.5 / (1.5 + d / h), "s": lambda d, h: h / d},
    ),
    "radar": (
        {"t": (3.1, 0.05, 9), "t0": (0.4, 0.04, 9), "e": (6.5, 0.6, 12), "a": (4, 0.1, INF)},
        {("t", "t0"): 0.8},
        lambda m: {"d": lambda t, t0, e, a: m.sqrt((30 * (t - t0) / 2) ** 2 / e - a**2)},
    ),
    "two series": (
        {"a": (2, 0.1, 5), "b": (3, 0.2, 5), "c": (1.5, 0.1, 7), "d": (0.4, 0.03, 7)},
        {("a", "b"): -0.9, ("c", "d"): 0.4},
        lambda m: {
            "y": lambda a, b, c, d: m.log(a * b) * m.exp(-d) + c**d,
            "z": lambda a, d: a / d,
        },
    ),
    "tiny beside large": (
        {"h": (6.6e-34, 2.1e-35, 8), "n": (50, 1, INF), "m": (20, 1, INF)},
        {("n", "m"): 0.5},
        lambda m: {"E": lambda h, n: h * n, "same": lambda h: 1 * h, "sum": lambda n, m: n + m},
    ),
}


def close(value):
    return pytest.approx(value, rel=1e-9, abs=0)


def in_gtc(inputs, correlation):
    numbers = {}
    for dof in {each[2] for each in inputs.values()}:
        names = [name for name, each in inputs.items() if each[2] == dof]
        values, us, _ = zip(*(inputs[name] for name in names), strict=True)
        numbers |= zip(names, GTC.multiple_ureal(values, us, dof), strict=True)
    for (first, second), rho in correlation.items():
        GTC.set_correlation(rho, numbers[first], numbers[second])
    return numbers


@pytest.mark.parametrize("name", MODELS)
def test_a_budget_agrees_with_gtc(name):
    inputs, correlation, measurands = MODELS[name]
    model = jr.Model({k: type_b(x, u=u, dof=n) for k, (x, u, n) in inputs.items()}, correlation)
    found, numbers = budget(model, measurands(jnp), samples=0), in_gtc(inputs, correlation)
    peers = {
        key: f(*(numbers[each] for each in f.__code__.co_varnames))
        for key, f in measurands(GTC).items()
    }
    for key, peer in peers.items():
        own = found[key]
        assert (own.value, own.u, own.dof) == close((peer.x, peer.u, peer.df))
        assert own.expanded == close(GTC.reporting.k_factor(peer.df) * peer.u)
        assert sum(own.shares.values()) == close(1)
        for source, number in numbers.items():
            assert own.coefficients[source] == close(GTC.reporting.sensitivity(peer, number))
    expected = [[GTC.get_correlation(a, b) for a in peers.values()] for b in peers.values()]
    assert found.correlation == close(np.array(expected))


def test_type_a_and_b_inputs_follow_the_gum():
    readings = [10.2, 10.5, 10.1, 10.4, 10.3]
    peer = GTC.type_a.estimate(readings)
    assert type_a(readings, bias=0.25).parameters == close(
        {"loc": peer.x - 0.25, "scale": peer.u, "dof": 4}
    )
    assert type_b(5, half_width=0.3).std == close(GTC.type_b.uniform(0.3))
    assert type_b(5, half_width=0.3, dist="triangular").std == close(GTC.type_b.triangular(0.3))
    assert type_b(5, expanded=0.3, k=2).std == close(0.15)
    scale = type_b(5, expanded=0.3, coverage=0.99, dof=5).parameters["scale"]
    assert scale == close(0.3 / stats.t.ppf(0.995, 5))


def test_too_few_readings_say_what_to_do():
    with pytest.raises(jr.InputError, match=r"one reading.*Take more, or state it as type B"):
        type_a([3.2])
    with pytest.warns(jr.ReliabilityWarning, match="resolution"):
        type_a([0.1, 0.1, 0.1])


def test_an_uncertainty_whose_square_underflows_keeps_its_digits():
    model = jr.Model({"a": jr.Normal(mean=0, std=3e-200), "b": jr.Normal(mean=0, std=4e-200)})
    found = budget(model, {"y": lambda a, b: a + b}, samples=20_000)["y"]
    assert (found.u, found.shares["a"]) == close((5e-200, 0.36))
    assert found.check.validated


def test_vectors_have_an_entry_each_and_keep_their_correlation():
    model = jr.Model({"x": jr.Normal(mean=[1, 2, 3], std=0.1, rho=0.5), "c": 2.0})
    found = budget(model, {"mean": lambda x: x.mean(), "y": lambda x, c: c * x}, samples=0)
    assert found["mean"].u == close(0.1 * math.sqrt(2 / 3))
    assert found["mean"].shares["x"] == close([1 / 3] * 3)
    assert found["y"].shares["x"] == pytest.approx(np.eye(3))
    variable = found["y"].variable(factor=-10, added_std=2)
    assert variable.mean == close([-20, -40, -60])
    assert variable.std == close([math.sqrt(8)] * 3)
    assert variable.rho[0, 1] == close(0.25)


def test_a_parent_passes_its_uncertainty_on():
    model = jr.Model({"x": jr.Normal(mean=lambda m: 2 * m, std=4), "m": jr.Normal(mean=5, std=1.5)})
    found = budget(model, {"y": lambda x: x}, samples=20_000)["y"]
    assert (found.value, found.u, found.shares["m"]) == close((10, 5, 0.36))
    assert found.check.validated


def test_a_random_field_is_refused_even_as_a_parent():
    field = jr.Normal(mean=1, std=1, at=[0, 1], kernel="exponential", length=9)
    model = jr.Model({"f": field, "x": jr.Normal(mean=lambda f: f.sum(), std=1)})
    for measurand in (lambda f: f.mean(), lambda x: x):
        with pytest.raises(jr.InputError, match="'f' is a random field"):
            budget(model, {"y": measurand})


def test_a_common_error_cancels_in_a_difference():
    model = jr.Model({"x": jr.Normal(mean=[1, 2], std=0.1, rho=1)})
    found = budget(model, {"y": lambda x: x[1] - x[0]}, samples=20_000)["y"]
    assert (found.u, found.check.validated) == (0, True)


def test_the_check_finds_what_the_tangent_misses():
    model = jr.Model({"x": jr.Normal(mean=0, std=1)})
    with pytest.warns(jr.ReliabilityWarning, match="linear result for 'y' does not hold"):
        found = budget(model, {"y": lambda x: x**2}, samples=100_000)["y"]
    assert (found.u, found.check.linear) == (0, False)
    assert found.check.value == pytest.approx(1, abs=4 * math.sqrt(2 / 100_000))
    end = stats.chi2.ppf(0.975, 1)
    error = math.sqrt(0.975 * 0.025 / 100_000) / stats.chi2.pdf(end, 1)
    assert found.check.upper == pytest.approx(end, abs=4 * error)


def test_the_check_tells_another_shape_from_curvature():
    with pytest.warns(jr.ReliabilityWarning, match="the value and u stand"):
        found = budget(jr.Model({"x": type_b(half_width=1)}), {"y": lambda x: x}, samples=100_000)
    assert found["y"].check.linear
    assert not found["y"].check.validated


def test_undefined_samples_are_counted_and_an_undefined_estimate_is_refused():
    model, root = jr.Model({"x": jr.Normal(mean=1, std=1)}), {"y": lambda x: jnp.sqrt(x)}
    with pytest.warns(jr.ReliabilityWarning) as caught:
        check = budget(model, root, samples=10_000)["y"].check
    assert "no finite value" in str(caught[0].message)
    assert check.undefined == pytest.approx(10_000 * stats.norm.cdf(-1), abs=4 * 37)
    with pytest.raises(jr.ReliabilityError, match="no finite value"):
        budget(model.replace({"x.mean": -1}), root)


def test_correlated_inputs_with_unlike_degrees_of_freedom_take_the_fewest():
    model = jr.Model({"a": type_b(u=1, dof=5), "b": type_b(u=1)}, {("a", "b"): 0.5})
    with pytest.warns(jr.ReliabilityWarning, match="fewest"):
        assert budget(model, {"y": lambda a, b: a + b}, samples=0)["y"].dof == close(5)


def test_a_budget_batches_and_differentiates():
    def u(std):
        model = jr.Model({"a": jr.Normal(mean=2, std=std), "b": jr.Normal(mean=3, std=2)})
        return budget(model, {"y": lambda a, b: a * b})["y"].u

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(u)))(np.array([1.0, 2.5]))
    assert np.asarray(values) == close([5, 8.5])
    assert np.asarray(slopes) == close([9 / 5, 22.5 / 8.5])
