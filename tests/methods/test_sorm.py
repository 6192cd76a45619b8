"""FORM and SORM against OpenTURNS, and SORM on paraboloids and where it does not hold."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import openturns as ot
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel.methods.approximations.sorm import solve_sorm, sorm_beta_at
from jaxrel.methods.case import bind_case

UNIT = jr.Normal(mean=0, std=1)
SPACE = jr.Model({"x": UNIT, "y": UNIT, "z": UNIT})


def normal(mean, std):
    return jr.Normal(mean=mean, std=std), ot.Normal(mean, std)


def lognormal(mean, std):
    return jr.Lognormal(mean=mean, std=std), ot.LogNormalMuSigma(mean, std, 0).getDistribution()


def gumbel(mean, std):
    return jr.Gumbel(mean=mean, std=std), ot.GumbelMuSigma(mean, std).getDistribution()


def weibull(scale, shape):
    return jr.Weibull(scale=scale, shape=shape), ot.WeibullMin(scale, shape)


def gamma(shape, scale):
    return jr.Gamma(shape=shape, scale=scale), ot.Gamma(shape, 1 / scale)


def uniform(lower, upper):
    return jr.Uniform(lower=lower, upper=upper), ot.Uniform(lower, upper)


def difference(a, b, c):
    return a - b - c


def product(a, b, c):
    return a * b - c


def interaction(a, b, c):
    return 1 - b / a - (c / a) ** 2


FORMULAE = {difference: "a - b - c", product: "a * b - c", interaction: "1 - b / a - (c / a)^2"}
# The last entry has the Pearson correlation of a and b, and that of their copula.
PROBLEMS = {
    "slab": (difference, lognormal(3300, 330), normal(822, 41), gumbel(1150, 28.75), None),
    "heavy load": (difference, lognormal(10, 1), normal(2, 0.5), gumbel(3, 0.8), None),
    "mean fails": (difference, lognormal(4, 0.6), normal(3, 0.5), gumbel(3, 0.8), None),
    "far tail": (difference, lognormal(30, 2), normal(2, 0.5), gumbel(3, 0.4), None),
    "bounded": (difference, weibull(10, 8), uniform(0, 2), gamma(4, 0.5), None),
    "beam": (product, lognormal(40, 5), lognormal(50, 2.5), gumbel(1000, 200), None),
    "correlated beam": (
        *(product, lognormal(40, 8), lognormal(50, 15), gumbel(600, 100)),
        (0.5, math.log1p(0.5 * 0.2 * 0.3) / math.sqrt(math.log(1.04) * math.log(1.09))),
    ),
    "opposed beam": (
        *(product, lognormal(40, 8), lognormal(50, 15), gumbel(600, 100)),
        (-0.6, math.log1p(-0.6 * 0.2 * 0.3) / math.sqrt(math.log(1.04) * math.log(1.09))),
    ),
    "correlated normals": (interaction, normal(10, 1), normal(3, 1), normal(4, 1), (0.4, 0.4)),
    "opposed normals": (interaction, normal(12, 1), normal(3, 1), normal(4, 2), (-0.7, -0.7)),
    "normal and uniform": (
        *(interaction, normal(10, 1), uniform(1, 4), weibull(4, 3)),
        (0.3, 0.3 * math.sqrt(math.pi / 3)),
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_form_and_sorm_agree_with_openturns(name):
    margin, *variables, rho = PROBLEMS[name]
    own, theirs = zip(*variables, strict=True)
    copula = ot.CorrelationMatrix(3)
    copula[0, 1] = rho[1] if rho else 0
    joint = ot.JointDistribution(list(theirs), ot.NormalCopula(copula))
    function = ot.SymbolicFunction(list("abc"), [FORMULAE[margin]])
    output = ot.CompositeRandomVector(function, ot.RandomVector(joint))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(joint.getMean())
    for kind in ("Absolute", "Relative", "Residual", "Constraint"):
        getattr(solver, f"setMaximum{kind}Error")(1e-12)
    analysis = ot.SORM(solver, ot.ThresholdEvent(output, ot.Less(), 0))
    analysis.run()
    reference = analysis.getResult()
    sign = -1 if reference.getIsStandardPointOriginInFailureSpace() else 1

    model = jr.Model(dict(zip("abc", own, strict=True)), {("a", "b"): rho[0]} if rho else None)
    first, second = jr.form(model, margin), jr.sorm(model, margin)
    assert first.beta == pytest.approx(sign * reference.getHasoferReliabilityIndex(), abs=1e-7)
    point = list(reference.getPhysicalSpaceDesignPoint())
    assert list(first.design_point.values()) == pytest.approx(point, rel=1e-5)
    assert second.beta == second.details["hohenbichler"]["beta"]
    for formula in ("Breitung", "Hohenbichler", "Tvedt"):
        pf = getattr(reference, f"getEventProbability{formula}")()
        assert second.details[formula.lower()]["pf"] == pytest.approx(pf, rel=1e-5, abs=0)


def paraboloid(distance, first, second):
    return lambda x, y, z: distance - x + (first * y * y + second * z * z) / 2


def hohenbichler(distance, *curvatures):
    tail = jax.scipy.stats.norm.sf(distance)
    hazard = jax.scipy.stats.norm.pdf(distance) / tail
    return -jax.scipy.stats.norm.ppf(tail / jnp.sqrt(jnp.prod(1 + hazard * jnp.array(curvatures))))


def test_a_paraboloid_has_its_curvatures_and_formulae():
    result = jr.sorm(SPACE, paraboloid(3.0, 0.4, -0.1))
    assert result.details["curvatures"] == pytest.approx([-0.1, 0.4], abs=1e-7)
    assert result.details["form"]["beta"] == pytest.approx(3)
    assert result.details["breitung"]["pf"] == pytest.approx(stats.norm.sf(3) / (2.2 * 0.7) ** 0.5)
    assert result.beta == pytest.approx(float(jax.jit(hohenbichler)(3.0, 0.4, -0.1)), abs=1e-8)


def test_a_failed_mean_gives_the_mirror_image():
    safe, failed = (jr.sorm(SPACE, paraboloid(3.0 * s, 0.4 * s, -0.1 * s)) for s in (1, -1))
    assert failed.beta == pytest.approx(-safe.beta, abs=1e-8)
    model = jr.Model({"R": jr.Normal(mean=2, std=1), "S": jr.Normal(mean=5, std=1)})
    assert jr.sorm(model, lambda R, S: R - S).beta == pytest.approx(-2.12132, abs=1e-5)


def test_one_variable_has_no_curvature():
    result = jr.sorm(SPACE, lambda x: 20 - jnp.exp(x))
    assert result.beta == pytest.approx(math.log(20))
    assert len(result.details["curvatures"]) == 0


def test_formulae_that_disagree_give_a_warning():
    with pytest.warns(jr.ReliabilityWarning, match="disagree"):
        jr.sorm(SPACE, paraboloid(1.0, 5.0, 5.0))


@pytest.mark.parametrize(
    ("margin", "cause"),
    [
        (lambda x, y: jnp.maximum(3 - x, 3 - y), "did not converge"),
        (paraboloid(3.0, -0.32, 0.0), r"1 \+ beta \* kappa"),
        (lambda x, y: 3 - x + jnp.maximum(jnp.abs(y), 0.005), "kink"),
    ],
)
def test_a_refusal_names_its_cause(margin, cause):
    with pytest.raises(jr.ReliabilityError, match=cause):
        jr.sorm(SPACE, margin)


def test_curvatures_along_the_edge_of_a_parallel_system_add_up():
    parts = {"a": lambda x, z: 3 - x + 0.1 * z * z, "b": lambda y, z: 2 - y + 0.05 * z * z}
    result = jr.sorm(SPACE, jr.System(parts, "a & b"))
    tails = stats.norm.sf([3, 2])
    factor = 1 + (stats.norm.pdf([3, 2]) / tails) @ [0.2, 0.1]
    assert result.pf == pytest.approx(tails.prod() / math.sqrt(factor), rel=0.01)
    assert result.details["form"]["pf"] == pytest.approx(tails.prod(), rel=1e-7)


def test_each_design_point_has_its_own_curvature():
    def problem(c):
        return bind_case(SPACE, lambda x, y: c - x * y).problem()

    def exact(c):
        one = hohenbichler(jnp.sqrt(2 * c), 1 / jnp.sqrt(2 * c))
        return -jax.scipy.stats.norm.ppf(2 * jax.scipy.stats.norm.sf(one))

    with pytest.warns(jr.ReliabilityWarning, match="2 design points"):
        result, points = solve_sorm(problem(3.0))
    beta, slope = jax.jit(jax.value_and_grad(exact))(3.0)
    assert result.beta == pytest.approx(float(beta), abs=1e-7)
    again = jax.jit(jax.value_and_grad(lambda c: sorm_beta_at(problem(c), points)))(3.0)
    np.testing.assert_allclose(again, [beta, slope], rtol=1e-6)


def test_a_series_system_joins_second_order_components():
    result = jr.sorm(SPACE, {"a": lambda x, z: 3 - x + 0.2 * z * z, "b": lambda y: 3.2 - y})
    curved = float(jax.jit(hohenbichler)(3.0, 0.4, 0.0))
    assert result.components["a"]["beta"] == pytest.approx(curved, abs=1e-7)
    assert result.pf == pytest.approx(1 - stats.norm.cdf(curved) * stats.norm.cdf(3.2), rel=1e-6)


def test_a_batch_has_exact_derivatives_at_equal_curvatures_and_flags_one_case():
    def beta(parameters):
        result = jr.sorm(SPACE, paraboloid(*parameters))
        return result.beta, result.status

    cases = np.array([[3.0, 0.2, 0.2], [3.0, -0.32, 0.0], [4.0, 0.0, 0.0]])
    (betas, status), slopes = jax.jit(jax.vmap(jax.value_and_grad(beta, has_aux=True)))(cases)
    exact = jax.jit(jax.vmap(jax.value_and_grad(lambda case: hohenbichler(*case))))(cases)
    assert list(status) == [0, jr.Status.CURVATURE, 0]
    np.testing.assert_allclose(betas, exact[0], rtol=1e-7)
    np.testing.assert_allclose(slopes, exact[1], rtol=1e-6)
