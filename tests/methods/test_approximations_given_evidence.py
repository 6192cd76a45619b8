"""FORM and SORM given survived and failed evidence, and the multinormal integral behind them."""

import math

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxrel as jr
from jaxrel.methods.approximations.multinormal import log_probability

UNIT = jr.Normal(mean=0, std=1)
PLANE = jr.Model({"x": UNIT, "y": UNIT})
tail, density = stats.norm.sf, stats.norm.pdf


def integral(function, low, high):
    return integrate.quad(function, low, high, epsabs=0, epsrel=1e-10)[0]


@pytest.mark.parametrize(
    ("a", "b", "rho"), [(2, 3, 0.5), (9, 10, 0.3), (3, -2.9, -0.9999), (1, 1, -0.95), (-2, 6, 0.99)]
)
def test_two_planes_keep_their_accuracy_in_far_tails_and_thin_wedges(a, b, rho):
    spread = math.sqrt(1 - rho**2)
    normals = -np.array([[1, 0], [rho, spread]])
    found, _ = log_probability(np.array([a, b], float), normals, np.ones(2, bool), 2)
    a, b = max(a, b), min(a, b)
    exact = integral(lambda x: density(x) * tail((b - rho * x) / spread), a, a + 6)
    assert found == pytest.approx(math.log(exact), abs=1e-4)


def test_ten_correlated_planes_are_within_a_thousandth():
    normals = -np.hstack([np.eye(10), np.ones((10, 1))]) / math.sqrt(2)
    found, _ = log_probability(np.full(10, 3.0), normals, np.ones(10, bool), 10)
    exact = integral(lambda z: density(z) * tail(3 * math.sqrt(2) - z) ** 10, 0, 12)
    assert found == pytest.approx(math.log(exact), abs=1e-3)


def on_one_variable(proof, load=4.0):
    return (
        jr.Model({"R": jr.Normal(mean=6, std=1)}),
        lambda R: R - load,
        jr.survived(lambda R: R - proof),
    )


@pytest.mark.parametrize("proof", [3.0, 3.999, -20.0])
def test_a_survived_load_cuts_off_the_tail_of_the_resistance(proof):
    result = jr.form(*on_one_variable(proof))
    assert result.evidence_probability == pytest.approx(tail(proof - 6), rel=1e-9)
    assert result.pf == pytest.approx((tail(2) - tail(6 - proof)) / tail(proof - 6), rel=1e-7)
    assert result.design_point["R"] == pytest.approx(4)
    assert result.alpha["R"] == pytest.approx(1)


def test_an_unlikely_survival_and_a_likely_failure_are_exact():
    result = jr.form(*on_one_variable(12.0, 12.5))
    assert result.beta == pytest.approx(stats.norm.ppf(tail(6.5) / tail(6)), abs=1e-7)


def test_a_survived_load_above_the_demand_leaves_no_failure():
    with pytest.raises(jr.ReliabilityError, match="No failure was found"):
        jr.form(*on_one_variable(4.01))


def test_evidence_that_contradicts_itself_is_refused():
    given = [jr.survived(lambda x: x - 1), jr.failed(lambda x: x)]
    with pytest.raises(jr.ReliabilityError, match="agrees with the evidence") as error:
        jr.form(PLANE, lambda y: 3 - y, given)
    assert error.value.result.status == jr.Status.IMPOSSIBLE_EVIDENCE


def test_a_failed_vector_fails_in_any_entry_and_components_are_given_it():
    model = jr.Model({"x": jr.Normal(mean=0, std=1, size=2)})
    result = jr.form(model, lambda x: np.array([3, 2.5]) - x, jr.failed(lambda x: 2 - x))
    evidence = 1 - tail(-2) ** 2
    assert result.evidence_probability == pytest.approx(evidence, rel=1e-7)
    assert result.pf == pytest.approx((1 - tail(-3) * tail(-2.5)) / evidence, rel=1e-7)
    assert result.components["g"]["pf"] == pytest.approx(tail([3, 2.5]) / evidence, rel=1e-7)


def test_several_joint_design_points_are_counted_and_warned_of():
    model = jr.Model({"x": UNIT, "y": UNIT, "z": UNIT})
    with pytest.warns(jr.ReliabilityWarning, match="2 design points"):
        result = jr.form(model, lambda x, y: 6 - x * y, jr.survived(lambda z: z + 1))
    assert result.pf == pytest.approx(2 * tail(math.sqrt(12)), rel=1e-3)
    assert result.details["design_points"]["beta"] == pytest.approx([math.sqrt(12)] * 2)


def test_sorm_given_evidence_that_says_nothing_is_hohenbichlers():
    result = jr.sorm(PLANE, lambda x, y: 3 - x + 0.2 * y * y, jr.survived(lambda x: x + 9))
    assert result.pf == pytest.approx(tail(3) / math.sqrt(1 + 0.4 * density(3) / tail(3)), rel=1e-3)


def cut_plane(proof):
    return integral(lambda x: density(x) * tail(4 - x), -9, proof) / tail(-proof)


def test_sensitivities_and_outside_models_work_given_evidence():
    model = jr.Model({"x": UNIT, "y": UNIT, "proof": 1.5})
    given = jr.survived(jr.external(lambda x, proof: proof - x))
    result = jr.reliability(model, lambda x, y: 4 - x - y, given, method="form", sensitivities=True)
    assert result.pf == pytest.approx(cut_plane(1.5), rel=1e-5)
    assert result.evaluations < 1000
    slope = (cut_plane(1.501) - cut_plane(1.499)) / 0.002
    assert result.sensitivities.pf_derivatives["proof"] == pytest.approx(slope, rel=1e-4)


def test_float32_takes_evidence():
    with jax.enable_x64(False):
        result = jr.form(PLANE, lambda x, y: 4 - x - y, jr.survived(lambda x: 1.5 - x))
    assert result.pf == pytest.approx(cut_plane(1.5), rel=1e-3)
