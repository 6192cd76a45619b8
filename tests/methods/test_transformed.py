"""Analyses under jit, vmap and grad, lowered for accelerators, on several devices, in float32."""

import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel.methods.devices import compiler_options


def pair(mean_R, std_R=1.0):
    return jr.Model({"R": jr.Normal(mean=mean_R, std=std_R), "S": jr.Normal(mean=2, std=1)})


def difference(R, S):
    return R - S


def quick_jit(function):
    return jax.jit(function, compiler_options=compiler_options(quick=True))


def in_new_process(program, **environment):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "PJRT_"))}
    start = "import json, jax, jaxrel as jr\n"
    command = [sys.executable, "-c", start + program]
    done = subprocess.run(
        command, env=inherited | environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_batch_of_crude_runs_repeats_the_direct_ones_and_flags_its_bad_cases():
    run = lambda mean, std: jr.monte_carlo(pair(mean, std), difference, samples=50_000)
    batch = jax.jit(jax.vmap(run))(np.array([4.0, 5, 50, 5]), np.array([1.0, 1, 1, -1]))
    assert batch.status.tolist() == [0, 0, jr.Status.NO_FAILURE, jr.Status.NOT_A_NUMBER]
    np.testing.assert_allclose(batch.pf[:2], [run(4, 1).pf, run(5, 1).pf], rtol=1e-12)
    assert np.isnan(batch.beta[2:]).all()


def test_a_seed_may_be_traced():
    run = lambda seed: jr.importance_sampling(pair(7), difference, check=False, seed=seed).pf
    assert quick_jit(run)(jax.random.key(1)) == pytest.approx(run(1), rel=1e-9)


def test_new_numbers_and_new_lambdas_compile_nothing_again(caplog):
    def run(mean, factor):
        g = lambda R, S: R - factor * S
        jr.form(pair(mean), g)
        jr.monte_carlo(pair(mean), g, samples=10**7)
        jr.reliability(pair(mean), g, sensitivities=True)

    run(8.0, 1.1)
    with jax.log_compiles():
        run(8.5, 1.2)
    assert not [record for record in caplog.records if "Compiling" in record.getMessage()]


def test_one_seed_gives_one_answer_on_one_device_or_four():
    program = """
model = jr.Model({"R": jr.Normal(mean=6, std=1), "S": jr.Gumbel(mean=2, std=0.6)})
runs = [jr.monte_carlo(model, lambda R, S: R - S, samples=3_000_001)]
runs.append(jr.subset_simulation(model, lambda R, S: R - S, samples=1_000_000))
print(json.dumps([jax.device_count(), *(x for r in runs for x in (r.pf, r.cov))]))
"""
    one, four = (in_new_process(program, JAX_NUM_CPU_DEVICES=count) for count in "14")
    assert (one[0], four[0]) == (1, 4)
    assert one[1:] == pytest.approx(four[1:], rel=1e-9)


def test_linear_algebra_on_every_device_does_not_wait_for_itself():
    program = """
import jax.numpy as jnp
model = jr.Model({"k": jr.Normal(mean=1, std=0.1, size=12)})

def margin(k):
    root = jnp.linalg.cholesky(jnp.diag(k))
    return 1.1 - jnp.linalg.solve(jnp.diag(k), jnp.ones(12))[0] + 0 * root.sum()

result = jr.monte_carlo(model, margin, samples=200_000)
print(json.dumps([result.pf, result.cov]))
"""
    pf, cov = in_new_process(program)
    assert abs(pf - stats.norm.cdf(1 / 1.1, 1, 0.1)) < 4 * cov * pf


def test_the_path_for_accelerators_gives_right_answers_too():
    program = """
jax.default_backend = lambda: "gpu"
pair = lambda mean: jr.Model({"R": jr.Normal(mean=mean, std=0.6), "S": jr.Normal(mean=0, std=0.8)})
g = lambda R, S: R - S
run = jr.reliability(pair(4.0), g, sensitivities=True)
slope, error = (x["R.mean"] for x in (run.sensitivities.derivatives, run.sensitivities.errors))
batch = jax.jit(jax.vmap(lambda mean: jr.form(pair(mean), g).beta))(jax.numpy.arange(1000) / 100)
sampled = jax.vmap(lambda mean: jr.reliability(pair(mean), g).beta)
options = {"xla_disable_hlo_passes": "while-loop-invariant-code-motion,simplify-while-loops"}
betas = jax.jit(sampled, compiler_options=options)(jax.numpy.array([-2.0, 4.0])).tolist()
print(json.dumps([run.pf, run.cov, run.details["samples"], slope, error, batch.tolist(), betas]))
"""
    pf, cov, samples, slope, error, batch, betas = in_new_process(program)
    assert abs(pf - stats.norm.sf(4)) < 4 * cov * pf
    assert samples >= 4096
    assert betas == pytest.approx([-2, stats.norm.isf(pf)], abs=2e-3)
    assert abs(slope - 1) < 4 * error
    np.testing.assert_allclose(batch, np.arange(1000) / 100, atol=1e-9)


def test_float32_answers_what_it_can_resolve_and_refuses_the_rest():
    program = """
def run(mean_R, mean_S, method, **options):
    model = jr.Model({"R": jr.Normal(mean=mean_R, std=0.6), "S": jr.Normal(mean=mean_S, std=0.8)})
    try:
        result = jr.reliability(model, lambda R, S: R - S, method=method, **options)
    except jr.ReliabilityError as error:
        return error.result.status.name
    return [result.pf, result.cov, result.precision, result.device]

print(json.dumps([
    run(7, 0, "auto"), run(3, 0, "mc", samples=10**8), run(5, 0, "form"),
    run(15, 0, "auto"), run(15, 0, "form"), run(1e7 + 3, 1e7, "auto"), run(1e7 + 3, 1e7, "form"),
]))
"""
    rare, crude, first_order, *refused = in_new_process(program, JAX_ENABLE_X64="0")
    for (pf, cov, *named), beta in ((rare, 7), (crude, 3)):
        assert abs(pf - stats.norm.sf(beta)) < 4 * cov * pf
        assert named == ["float32", jax.default_backend()]
    assert first_order[0] == pytest.approx(stats.norm.sf(5), rel=1e-3)
    assert refused == ["PRECISION"] * 4
