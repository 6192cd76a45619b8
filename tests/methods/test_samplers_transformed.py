"""Every sampler directly and under jit, vmap, grad and export, against quadrature.

These run with the optimisations of XLA that users get.
"""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from benchmarks.hard_problems import after_a_test, expected, normals, tail

LOAD, OTHER_LOAD = 2.3, 2.1
SAMPLERS = {
    "auto": jr.reliability,
    "mc": functools.partial(jr.monte_carlo, cov=0.05),
    "is": functools.partial(jr.importance_sampling, cov=0.02),
    "unchecked": functools.partial(jr.importance_sampling, cov=0.02, check=False),
    "ce": functools.partial(jr.cross_entropy, cov=0.02),
    "subset": functools.partial(jr.subset_simulation, cov=0.03),
    "line": jr.line_sampling,
}
TESTED = after_a_test(LOAD)
exact_pf = functools.cache(lambda load: after_a_test(load).pf)


def slope_of_beta(pf, at, step=1e-3):
    return (stats.norm.isf(pf(at + step)) - stats.norm.isf(pf(at - step))) / (2 * step)


def analysis(method, **options):
    def run(load):
        model = TESTED.model.replace({"P.mean": load})
        return SAMPLERS[method](model, TESTED.limit_state, TESTED.given, **options)

    return run


def beta_and_result(run):
    def both(load):
        result = run(load)
        return result.beta, result

    return both


@functools.cache
def direct(method, load=LOAD):
    return analysis(method)(load)


@pytest.mark.parametrize("method", SAMPLERS)
def test_a_direct_call_is_right(method, agrees):
    agrees(direct(method), exact_pf(LOAD))


@pytest.mark.parametrize("method", SAMPLERS)
def test_grad_keeps_the_value_and_gives_the_slope(method):
    beta, slope = jax.value_and_grad(lambda load: analysis(method)(load).beta)(LOAD)
    assert beta == pytest.approx(direct(method).beta, abs=1e-9)
    # Lines have 3 % at the default CoV. The other samplers' slopes are rougher.
    allowed = 0.03 if method in ("auto", "line") else 0.2
    assert slope == pytest.approx(slope_of_beta(exact_pf, LOAD), rel=allowed)


@pytest.mark.parametrize("method", [name for name in SAMPLERS if name != "line"])
def test_a_compiled_batch_repeats_the_direct_calls_and_their_slopes(method):
    batch = jax.jit(jax.vmap(jax.grad(beta_and_result(analysis(method)), has_aux=True)))
    slopes, results = batch(np.array([LOAD, OTHER_LOAD, np.nan]))
    for case, load in enumerate((LOAD, OTHER_LOAD)):
        alone = direct(method, load)
        assert (results.pf[case], results.cov[case]) == pytest.approx((alone.pf, alone.cov), 1e-7)
        assert results.evaluations[case] == alone.evaluations
    alone = jax.grad(lambda load: analysis(method)(load).beta)(LOAD)
    assert slopes[0] == pytest.approx(float(alone), rel=1e-6)
    assert not results.converged[2]
    assert np.isnan(results.beta[2])


@pytest.mark.parametrize("method", SAMPLERS)
def test_a_batch_lowers_for_accelerators_and_stays_on_them(method):
    batch = jax.jit(jax.vmap(lambda load: analysis(method)(load).beta))
    module = jax.export.export(batch, platforms=["cuda", "tpu"])(np.ones(4)).mlir_module()
    assert not re.search(r"custom_call @\w*callback", module)
    assert not re.search(r"bitcast_convert.*f64", module)


def test_within_one_batch_some_cases_take_lines_and_others_fall_back(agrees):
    def run(cliff):
        return jr.reliability(normals(3), lambda x: jnp.where(x[1] < -cliff, -1.0, 4 - x[0]))

    cliffs = np.array([30.0, 3.5, 4.5])
    batch = jax.jit(jax.vmap(run))(cliffs)
    agrees(batch, tail(4) + tail(cliffs) - tail(4) * tail(cliffs))
    alone = [run(cliff) for cliff in cliffs]
    assert [result.method for result in alone] == ["line", "is", "is"]
    np.testing.assert_allclose(batch.pf, [result.pf for result in alone], rtol=1e-7)


@pytest.mark.parametrize("level", [-1.5, 0.0, 1.0])
def test_a_slope_given_survival_is_within_three_per_cent(level):
    """At zero, the way to the joint design point runs along the limit of the evidence."""

    def pf(level):
        return expected(lambda r: tail(r + 3), level) / tail(level)

    def beta(level):
        survival = jr.survived(lambda x: x[0] - level)
        return jr.reliability(normals(2), lambda x: x[0] + 3 - x[1], [survival]).beta

    assert jax.grad(beta)(level) == pytest.approx(slope_of_beta(pf, level), rel=0.03)


def test_evidence_that_has_no_bearing_has_no_slope():
    def beta(level):
        return jr.reliability(
            normals(2), lambda x: 3 - x[0], jr.survived(lambda x: x[1] - level)
        ).beta

    # Either event alone would give 0.24.
    assert jax.grad(beta)(0.0) == pytest.approx(0, abs=0.005)


@pytest.mark.parametrize("method", ["auto", "mc"])
@pytest.mark.parametrize("rule", [None, "a & b"])
def test_a_component_has_its_slope(rule, method):
    def betas(d):
        system = jr.System({"a": lambda x: d - x[0], "b": lambda x: 2 * (0.5 * d - x[1])}, rule)
        found = jr.reliability(normals(2), system, method=method, cov=0.02).components
        return jnp.stack([found["a"]["beta"], found["b"]["beta"]])

    assert jax.jacfwd(betas)(2.0) == pytest.approx([1, 0.5], rel=0.03)


def test_under_grad_alone_a_result_that_cannot_be_trusted_still_raises():
    def beta(level):
        return jr.monte_carlo(normals(2), lambda x: level - x[0], samples=1000).beta

    with pytest.raises(jr.ReliabilityError, match="No failure was found"):
        jax.grad(beta)(9.0)


def test_a_second_derivative_is_refused():
    with pytest.raises(jr.ReliabilityError, match="first derivatives only"):
        jax.grad(jax.grad(lambda load: analysis("auto")(load).beta))(LOAD)
