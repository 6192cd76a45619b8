"""The default method, untuned. ``scripts/reproduce hard-problems`` runs all, with five seeds."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel as jr
from benchmarks import challenge
from benchmarks.hard_problems import HARD, normals, plane
from jaxrel.methods.sampling.pilots import Findings

QUICK = [
    *("plane, 2 variables, 1e-22", "sphere, 2 variables, 1e-22", "sphere, 100 variables"),
    *("60 regions, 1e-20", "polygon of 24 sides", "corner of 8 planes"),
    *("indicator, 3 variables, 1e-22", "stairs, 20 variables", "decoy, 2 variables"),
    *("islands", "stripes", "four hyperbolae, 1e-19", "rarely safe", "bowl, 50 variables"),
    "count of 5 in 20",
]


@pytest.mark.parametrize("name", challenge.names())
def test_a_benchmark_comes_within_its_error(name, agrees):
    known = challenge.load(name)
    result = jr.reliability(known.model, known.limit_state)
    agrees(result, known.pf, 0.005)
    assert result.pf == pytest.approx(known.pf, rel=0.05)


@pytest.mark.parametrize("name", QUICK)
def test_a_hard_problem_comes_within_its_error(name, agrees):
    known = HARD[name]()
    result = jr.reliability(known.model, known.limit_state)
    agrees(result, known.pf)
    assert result.pf == pytest.approx(known.pf, rel=0.05)


def test_it_says_what_it_did_and_gives_the_design_point():
    known = plane(2, 4)
    result = jr.reliability(known.model, known.limit_state)
    assert (result.method, result.message) == (
        "line",
        "conditional line sampling, checked by probes",
    )
    np.testing.assert_allclose(result.design_point["x"], 4 / 2**0.5, rtol=1e-5)
    assert "beta" in repr(result)


def test_beta_stays_finite_where_pf_underflows():
    assert jr.reliability(normals(2), lambda x: 40 - x[0]).beta == pytest.approx(40, abs=0.04 / 40)


def test_hundreds_of_variables_are_within_reach(agrees):
    known = plane(400, 3.5)
    agrees(jr.reliability(known.model, known.limit_state, cov=0.03), known.pf)


def test_failure_on_all_sides_has_no_alpha():
    result = jr.reliability(normals(2), lambda x: 16 - x @ x)
    assert np.isnan(result.alpha["x"]).all()
    assert result.design_point is None


def test_estimates_that_go_on_disagreeing_are_refused(monkeypatch):
    monkeypatch.setattr(Findings, "exceed", lambda *_: np.True_)
    known = plane(2, 4)._replace(limit_state=lambda x: jnp.minimum(4 - x.sum() / 2**0.5, 1))
    with pytest.raises(jr.ReliabilityError, match="disagree") as caught:
        jr.reliability(known.model, known.limit_state)
    assert caught.value.result.status == jr.Status.DISAGREEMENT
    assert np.isnan(caught.value.result.pf)
