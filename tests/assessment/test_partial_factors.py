import jax
import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel.assessment import historic_strengths as historic
from jaxrel.assessment.code_check import code_check, design_margin
from jaxrel.assessment.partial_factors import Role, partial_factor, partial_factors
from jaxrel.assessment.partial_factors.reference_period import beta_over

PHI = stats.norm.cdf
ROLES = {"R": Role("resistance", eurocode="reinforcement"), "S": Role("load", eurocode=1.35)}
NORMALS = {"R": jr.Normal(mean=100, std=8), "S": jr.Normal(mean=55, std=6)}
difference = lambda R, S: R - S


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (jr.Weibull(shape=9, scale=30), stats.weibull_min(9, scale=30)),
        (jr.GEV(xi=0.1, loc=9, scale=1), stats.genextreme(-0.1, 9, 1)),
        (jr.Lognormal(log_mean=2, log_std=0.2), stats.lognorm(0.2, scale=np.exp(2))),
    ],
)
def test_design_values_are_scipys_fractiles(ours, theirs):
    design, characteristic = theirs.ppf([PHI(-0.8 * 3.8), 0.05])
    assert partial_factor(ours, "resistance", target_beta=3.8) == pytest.approx(
        (characteristic / design, design, characteristic, 0.8)
    )
    role = Role("load", dominant=False, period=2)
    design = theirs.ppf(PHI(0.28 * 3.8) ** (2 / 50))
    assert partial_factor(ours, role, target_beta=3.8, reference_period=50) == pytest.approx(
        (design / theirs.mean(), design, theirs.mean(), -0.28)
    )


def test_a_factor_goes_through_vmap_and_grad_and_is_nan_where_there_is_none():
    gamma = lambda cov: (
        (
            partial_factor(
                jr.Normal(mean=1, cov=cov), Role("resistance", fractile=0.5), target_beta=4
            )
        ).gamma
    )
    assert jax.grad(gamma)(0.1) == pytest.approx(3.2 / 0.68**2)
    assert jax.vmap(gamma)(np.array([0.1, 0.4])) == pytest.approx([1 / 0.68, np.nan], nan_ok=True)


def test_a_named_target_is_annual():
    assert beta_over(4.7, 50) == pytest.approx(stats.norm.ppf(PHI(4.7) ** 50))
    load, role = jr.Normal(mean=1, std=0.1), Role("load", period=15)
    with pytest.warns(jr.ReliabilityWarning, match="taken as 3.30"):
        found = partial_factor(load, role, target_beta="CC3-disapproval", reference_period=15)
    assert found.gamma == pytest.approx(1 + 0.07 * stats.norm.ppf(PHI(4.0) ** 15))
    annual = partial_factor(load, role, target_beta="CC3-disapproval")
    assert annual.gamma == pytest.approx(1 + 0.1 * stats.norm.ppf(PHI(2.8) ** 15))


@pytest.mark.parametrize(
    ("variable", "role", "options", "words"),
    [
        (jr.Normal(mean=30, cov=0.4), "resistance", {}, "'X'.*-6.48.*Use a lognormal"),
        (jr.Normal(mean=-30, cov=0.1), "load", {}, "by its magnitude"),
        (jr.LogT(dof=3, log_loc=0, log_scale=0.1), "load", {}, "Give a fractile"),
        (jr.Normal(mean="m", std=1), "load", {}, "overall distribution"),
        (jr.Gumbel(mean=9, std=1), "load", {"reference_period": 50}, "Give its period"),
        (jr.Gumbel(mean=9, std=1), Role("load", period=1), {}, "no reference period"),
        (jr.Gumbel(mean=9, std=1), "action", {}, "'resistance' or 'load'"),
        (jr.Gumbel(mean=9, std=1), "load", {"target_beta": 38}, "at most 15"),
    ],
)
def test_what_has_no_factor_is_refused(variable, role, options, words):
    model = jr.Model({"X": variable, "m": jr.Normal(mean=9, std=1)})
    with pytest.raises(jr.InputError, match=words):
        partial_factors(model, {"X": role}, **{"target_beta": 3.8} | options)


def test_the_three_margins_of_two_normals():
    check = code_check(jr.Model(NORMALS), difference, roles=ROLES, target_beta=3.8, method="form")
    adjusted = 45 - 3.8 * (0.8 * 8 + 0.7 * 6)
    eurocode = stats.norm.ppf(0.05, 100, 8) / 1.15 - 1.35 * 55
    assert check.margins == pytest.approx({"eurocode": eurocode, "adjusted": adjusted, "form": 7})
    assert check.factors["form"]["S"].alpha == pytest.approx(-0.6)
    assert check.result.beta == pytest.approx(4.5)
    margin = lambda beta: design_margin(
        jr.Model(NORMALS), difference, roles=ROLES, target_beta=beta
    )
    assert jax.value_and_grad(margin)(3.8) == pytest.approx((adjusted, -10.6))


def test_correlated_design_values_lie_at_the_distance_of_the_target():
    model = jr.Model(NORMALS, {("R", "S"): -0.5})
    check = code_check(model, difference, roles=ROLES, target_beta=3.0, method="form")
    assert check.margins["form"] == pytest.approx(45 - 3 * np.sqrt(64 + 36 + 48))


def test_each_span_of_a_series_system_takes_its_own_alpha():
    model = jr.Model(NORMALS | {"R": jr.Normal(mean=[100, 105], std=8)})
    check = code_check(model, difference, roles=ROLES, target_beta=3.8, method="form")
    assert check.factors["form"]["R"].alpha == pytest.approx([0.8, 0.8])
    assert check.components["form"]["g"] == pytest.approx([7, 12])


def test_beta_and_form_are_for_the_reference_period():
    def check(loc, period):
        model = jr.Model(NORMALS | {"S": jr.Gumbel(loc=loc, scale=2)})
        roles = {"R": "resistance", "S": Role("load", period=period)}
        options = {"target_beta": 3.3, "reference_period": 50, "method": "form"}
        return code_check(model, difference, roles=roles, **options)

    annual, stated = check(50, 1), check(50 + 2 * np.log(50), 50)
    assert annual.result.beta == pytest.approx(stated.result.beta)
    assert annual.margins == pytest.approx(stated.margins, rel=1e-5)


def test_a_pass_that_beta_does_not_bear_out_is_flagged():
    model = jr.Model({"R": jr.Normal(mean=100, std=0.1), "S": jr.Normal(mean=70, std=10)})
    with pytest.warns(jr.ReliabilityWarning, match="beta is 3.000, below the target"):
        code_check(
            model,
            difference,
            roles={"R": "resistance", "S": "load"},
            target_beta=3.8,
            method="form",
        )


def test_a_wrong_role_and_a_missing_one_are_flagged():
    with pytest.warns(jr.ReliabilityWarning) as caught:
        code_check(
            jr.Model(NORMALS), difference, roles={"R": "load"}, target_beta=3.8, method="form"
        )
    text = " ".join(str(warning.message) for warning in caught)
    assert "low values unfavourable" in text
    assert "takes S at the median" in text


def test_historic_strengths():
    assert historic.concrete_at_90_days(18) == pytest.approx(21.6)
    assert historic.concrete_at_90_days(18, "stronger") == pytest.approx(19.8)
    assert historic.concrete_from_nominal(20) == pytest.approx((17, 18))
    mean, std, characteristic = historic.steel_from_guaranteed(235, cov=0.05)
    assert (mean - 2 * std, std / mean) == pytest.approx((235, 0.05))
    assert characteristic == pytest.approx(stats.norm.ppf(0.05, mean, std))
    bars = [250, 260, 270, 280, 290]
    assert historic.guaranteed_from_tests(bars) == pytest.approx(270 - 1.8 * 250**0.5)
    with pytest.raises(jr.InputError, match="five results"):
        historic.guaranteed_from_tests(bars[:2])
    with pytest.raises(jr.InputError, match=r"below 0\.5"):
        historic.steel_from_guaranteed(235, cov=5)


def test_a_load_that_is_taken_to_another_period_is_shown_as_its_maximum():
    model = jr.Model(NORMALS)
    roles = {"R": "resistance", "S": Role("load", period=1)}
    arguments = {"roles": roles, "target_beta": 3.8, "reference_period": 50, "method": "form"}
    check = code_check(model, difference, **arguments)
    # A design point lies on the limit state.
    for point in (check.form.design_point, check.result.details["design_points"]["values"]):
        assert point["S"] == pytest.approx(point["R"])
    with pytest.raises(jr.InputError, match="'S' is taken to another period"):
        code_check(model, difference, **arguments, sensitivities=True)
