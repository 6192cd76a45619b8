"""Sweeps that are large enough to run in batches."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import jaxrel as jr
from jaxrel.studies.sweeps import batches
from jaxrel.studies.sweeps.study import Study


@pytest.fixture
def direct_calls(monkeypatch):
    monkeypatch.setattr(batches, "MOST_DIRECT", 500)
    monkeypatch.setattr(batches, "MOST_DIRECT_SAMPLED", 50)
    calls, solve = [], Study.solve
    monkeypatch.setattr(Study, "solve", lambda *given: calls.append(given) or solve(*given))
    return calls


def test_batches_match_the_closed_form_and_flag_invalid_values(direct_calls):
    variables = {"R": jr.Normal(mean=6, std=1), "S": jr.Normal(mean=3, std=1), "rho": 0}
    model = jr.Model(variables, {("R", "S"): "rho"})
    vary = {"R.mean": np.linspace(1, 9, 301), "R.std": [-1, 0.5, 2], "rho": [-0.5, 0, 0.9, 1.2]}
    with pytest.warns(jr.ReliabilityWarning, match="1,806 of 3,612 cases have no"):
        results = jr.sweep(model, lambda R, S: R - S, vary=vary, method="form")
    mean, std, rho = np.meshgrid(*vary.values(), indexing="ij")
    valid = (std > 0) & (rho < 1)
    exact = (mean - 3) / np.sqrt(np.where(valid, std**2 + 1 - 2 * rho * std, np.nan))
    np.testing.assert_allclose(results.beta, exact, atol=1e-6)
    np.testing.assert_allclose(results.pf, stats.norm.sf(exact), rtol=1e-5)
    np.testing.assert_array_equal(results.converged, valid)
    np.testing.assert_array_equal(results.message == "", valid)
    assert len(direct_calls) < 400


def test_sorm_in_batches_matches_hohenbichler_on_a_paraboloid(direct_calls):
    model = jr.Model({"x": jr.Normal(mean=0, std=1), "y": jr.Normal(mean=0, std=1), "kappa": 0})
    kappa = np.linspace(0, 0.3, 1001)
    paraboloid = lambda x, y, kappa: 3 - x + kappa / 2 * y**2
    results = jr.sweep(model, paraboloid, vary={"kappa": kappa}, method="sorm")
    tail = stats.norm.sf(3)
    exact = tail / np.sqrt(1 + kappa * stats.norm.pdf(3) / tail)
    np.testing.assert_allclose(results.pf, exact, rtol=1e-6)
    assert len(direct_calls) < 200


def test_a_second_design_point_in_few_cases_is_counted_and_remarked_on(direct_calls):
    # From the origin the upper side is all that shows, though the lower may be nearer.
    model = jr.Model({"x": jr.Normal(mean=0, std=1), "a": 0})
    limit_state = lambda x, a: jnp.minimum(3 - x, 5 * (x + jnp.where(abs(a) < 1, 2.5, 9)))
    a = np.concatenate([np.tile(np.arange(-32, 32), 7), np.zeros(64)])
    with pytest.warns(jr.ReliabilityWarning, match="design points"):
        results = jr.sweep(model, limit_state, cases={"a": a}, method="form")
    exact = stats.norm.sf(3) + np.where(a == 0, stats.norm.sf(2.5), 0)
    np.testing.assert_allclose(results.pf, exact, rtol=1e-4)
    np.testing.assert_array_equal(results.message != "", a == 0)
    assert len(direct_calls) < 30


def test_batches_take_evidence(direct_calls):
    model, loads = jr.Model({"R": jr.Normal(mean=5, std=1), "load": 0}), np.linspace(1, 2.9, 512)
    given = jr.survived(lambda R, load: R - load)
    results = jr.sweep(model, lambda R: R - 3, given, vary={"load": loads}, method="form")
    survival = stats.norm.sf(loads - 5)
    np.testing.assert_allclose(results.evidence_probability, survival, rtol=1e-7)
    np.testing.assert_allclose(results.pf, 1 - stats.norm.cdf(2) / survival, rtol=1e-6)
    assert not direct_calls


def test_sampled_batches_repeat_the_direct_calls_with_their_messages(direct_calls, monkeypatch):
    model = jr.Model({"R": jr.Normal(mean=5, std=1), "load": 0, "hole": 0})
    limit_state = lambda R, load, hole: R - load + 0 * jnp.sqrt(R - hole)
    # A cap that stops short, no failure, only failures, harmless NaN, and NaN that matters.
    odd = np.repeat([[2.3, -9], [-3, -9], [15, -9], [5, 1.5], [4, 4]], [20, 1, 1, 1, 1], axis=0)
    table = np.vstack([np.column_stack([np.linspace(4, 6, 50), np.full(50, -9)]), odd])
    options = {"method": "mc", "cov": 0.03, "samples": 50_000, "seed": 3}

    def sweep():
        with pytest.warns(jr.ReliabilityWarning):
            cases = dict(zip(("load", "hole"), table.T, strict=True))
            return jr.sweep(model, limit_state, cases=cases, **options)

    batched = sweep()
    assert len(direct_calls) == len(odd)
    np.testing.assert_array_equal(batched.message != "", np.arange(len(table)) >= 50)
    exact = stats.norm.cdf(table[:50, 0] - 5)
    assert (abs(batched.pf[:50] - exact) < 4 * batched["cov"][:50] * exact).all()
    monkeypatch.setattr(batches, "MOST_DIRECT_SAMPLED", len(table))
    xr.testing.assert_allclose(batched, sweep(), rtol=1e-9)
