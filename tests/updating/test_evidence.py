"""Conditional probabilities against quadrature and conjugate closed forms."""

import functools

import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from benchmarks.hard_problems import HARD, after_measuring, expected, normals, tail

METHODS = ("mc", "is", "ce", "subset", "line", "auto")
SURVIVED = jr.survived(lambda x: x[0] + 0.5)
FAILED = jr.failed(lambda x: x[0] - 1)
MEASURED = jr.measured(lambda x: x[0], value=0.4, std=0.5)
CASES = {
    "survived": ([SURVIVED], (-0.5, 14), lambda r: 1),
    "failed": ([FAILED], (-14, 1), lambda r: 1),
    "measured": ([MEASURED], (-14, 14), lambda r: stats.norm.pdf(0.4, r, 0.5)),
    "all": ([SURVIVED, FAILED, MEASURED], (-0.5, 1), lambda r: stats.norm.pdf(0.4, r, 0.5)),
}


def margin(x):
    return x[0] + 2 - x[1]


@functools.cache
def exact(kind):
    """The probability of the evidence, and that of failure given it."""
    _, bounds, likelihood = CASES[kind]
    evidence = expected(likelihood, *bounds)
    return evidence, expected(lambda r: likelihood(r) * tail(r + 2), *bounds) / evidence


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", CASES)
def test_every_sampler_takes_every_kind_of_evidence(kind, method, agrees):
    evidence, pf = exact(kind)
    result = jr.reliability(normals(2), margin, CASES[kind][0], method=method, cov=0.03)
    agrees(result, pf)
    if kind in ("survived", "failed"):
        assert result.evidence_probability == pytest.approx(evidence, rel=0.05)
    else:
        assert np.isnan(result.evidence_probability)


@pytest.mark.parametrize(
    "name",
    [
        "likely survival, beta 6",
        "unlikely survival, beta 6",
        "after a failure",
        "precise measurement",
        "ten measurements",
    ],
)
def test_rare_failure_and_unlikely_evidence_stay_cheap(name, agrees):
    known = HARD[name]()
    result = jr.reliability(known.model, known.limit_state, known.given)
    agrees(result, known.pf)
    assert result.cov <= 0.01
    assert result.evaluations < 5e6
    if name.startswith("unlikely survival"):
        assert result.evidence_probability == pytest.approx(tail(5), rel=0.04)


def test_repeated_readings_count_as_their_mean(agrees):
    known = after_measuring(1, 0.2)
    readings = jr.measured(lambda x: x[1], value=[0.7, 1.3, 0.9, 1.1], std=0.4)
    agrees(jr.reliability(known.model, known.limit_state, [readings]), known.pf)


def test_a_survived_vector_holds_in_every_entry_and_a_failed_one_in_any():
    survived, failed = (
        jr.monte_carlo(normals(2), margin, [kind(lambda x: x)], samples=10**5)
        for kind in (jr.survived, jr.failed)
    )
    error = (0.25 * 0.75 / 1e5) ** 0.5
    assert survived.evidence_probability == pytest.approx(0.25, abs=4 * error)
    assert failed.evidence_probability == pytest.approx(0.75, abs=4 * error)


@pytest.mark.parametrize("method", METHODS)
def test_impossible_evidence_is_named(method):
    model = jr.Model({"R": jr.Uniform(lower=2, upper=3), "S": jr.Normal(mean=1, std=1)})
    given = [jr.survived(lambda R: R - 2.1), jr.survived(lambda R: R - 4, name="second test")]
    with pytest.raises(jr.ReliabilityError, match=r"evidence 2 \(survived: second test\) is imp"):
        jr.reliability(model, lambda R, S: R - S, given, method=method, samples=10_000)


def test_contradicting_evidence_is_named():
    given = [jr.survived(lambda x: x[0] - 1), jr.failed(lambda x: x[0])]
    with pytest.raises(jr.ReliabilityError, match=r"evidence 2 .* impossible with evidence 1"):
        jr.reliability(normals(2), margin, given, cov=0.01, samples=10**5)


def test_a_measurement_far_outside_the_support_is_not_taken_at_face_value():
    model = jr.Model({"R": jr.Uniform(lower=2, upper=3), "S": jr.Normal(mean=1, std=1)})
    given = [jr.measured(lambda R: R, value=30, std=0.1)]
    with pytest.raises(jr.ReliabilityError, match=r"evidence 1 \(measured\)"):
        jr.reliability(model, lambda R, S: R - S, given, cov=0.01, samples=10**5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (lambda: [lambda x: x[0]], "Wrap it in jr.survived"),
        (lambda: [jr.survived(lambda x: x[0] > 0)], "returns true or false"),
        (lambda: [jr.survived(lambda y: y)], "asks for 'y'"),
        (lambda: [jr.measured(lambda x: x[0], value=1, std=0)], "std must be positive"),
        (lambda: [jr.measured(lambda x: x, value=[1, 2, 3], std=1)], "3 values"),
    ],
)
def test_bad_evidence_is_refused(given, message):
    with pytest.raises(jr.InputError, match=message):
        jr.reliability(normals(2), margin, given())
