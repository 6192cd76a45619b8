import math

import pytest
from scipy import stats

import jaxrel as jr
from jaxrel.assessment.measurements import reassess, what_to_measure

MODEL = jr.Model({"S": jr.Normal(mean=80, std=3), "R": jr.Normal(mean=100, std=5)})


def margin(R, S):
    return R - S


@pytest.mark.parametrize("in_batches", [True, False])
def test_the_robust_limit_is_where_beta_changes_by_five_per_cent_a_point(in_batches, monkeypatch):
    if not in_batches:
        monkeypatch.setattr("jaxrel.assessment.measurements.permissible._MOST_BATCHED", 0)
    survey = what_to_measure(MODEL, margin, name="R")
    found = survey.requirements["R"]
    # With s = 100 V, the slope of log beta is -s / (9 + s**2) for a point of V.
    assert found.permissible_std == pytest.approx(10 - math.sqrt(91), rel=1e-5)
    assert found.permissible == pytest.approx(found.permissible_std / 100)
    assert (survey.ranking, found.governs, found.prior) == (("R", "S"), "robustness", 0.05)
    means, betas = found.curves["mean"]
    assert betas == pytest.approx((means - 80) / math.sqrt(34), rel=1e-6)
    stds, betas = found.curves["std"]
    assert betas == pytest.approx(20 / (9 + stds**2) ** 0.5, rel=1e-6)


def test_a_curve_counts_both_design_points_where_there_are_two():
    model = jr.Model({"X": jr.Normal(mean=0, std=1)})
    with pytest.warns(jr.ReliabilityWarning, match="2 design points"):
        survey = what_to_measure(model, lambda X: 16 - X * X, name="X")
    means, betas = survey.requirements["X"].curves["mean"]
    pf = stats.norm.sf(4 - means) + stats.norm.sf(4 + means)
    assert betas == pytest.approx(stats.norm.isf(pf), abs=1e-3)


def test_the_prior_governs_where_beta_is_robust_throughout():
    found = what_to_measure(MODEL, margin, name="R", robustness=0.2).requirements["R"]
    assert (found.governs, found.robust, found.permissible) == ("prior", math.inf, 0.05)


def test_nothing_is_robust_for_the_only_uncertain_variable():
    with pytest.warns(jr.ReliabilityWarning, match="no measurement counts as robust"):
        survey = what_to_measure(MODEL.replace({"S.std": 0}), margin, name="R")
    assert survey.requirements["R"].permissible == 0


def test_competing_measurements_give_a_range_and_a_verdict_each():
    rivals = {"fine": jr.Normal(mean=96, std=0.96), "coarse": jr.Normal(mean=105, std=4)}
    found = reassess(MODEL, margin, name="R", measurements=rivals, permissible=0.02)
    assert found.beta_range == pytest.approx((5, 16 / math.hypot(3, 0.96)), rel=1e-6)
    assert found.outcomes["fine"].capability == pytest.approx(0.5)
    assert [each.passes for each in found.outcomes.values()] == [True, False]


def test_a_mean_of_zero_is_held_against_the_std_of_the_prior():
    model = MODEL.replace({"S.mean": 0, "R.mean": 20})
    rivals = {"fine": jr.Normal(mean=0, std=1), "coarse": jr.Normal(mean=1, std=4)}
    outcomes = reassess(model, margin, name="S", measurements=rivals).outcomes.values()
    assert [(x.capability, x.passes) for x in outcomes] == [(0.75, True), (3 / 16, False)]


def test_an_update_gives_the_conjugate_posterior():
    reading = {"test": jr.Normal(mean=96, std=5)}
    found = reassess(MODEL, margin, name="R", measurements=reading, update=True, permissible=0.05)
    result = found.outcomes["test"].result
    low, high = result.beta_interval
    assert result.beta == pytest.approx(18 / math.sqrt(9 + 12.5), abs=high - low)


def test_a_measurement_in_another_unit_is_remarked_on():
    with pytest.warns(jr.ReliabilityWarning, match="Check its unit"):
        reassess(
            MODEL, margin, name="R", measurements={"x": jr.Normal(mean=60, std=1)}, permissible=0.02
        )


def test_what_cannot_be_studied_is_refused():
    with pytest.raises(jr.InputError, match="Did you mean 'R'"):
        what_to_measure(MODEL, margin, name="r")
    with pytest.raises(jr.InputError, match="vector"):
        what_to_measure(MODEL.replace({"R": jr.Normal(mean=100, std=5, size=2)}), margin, name="R")


def test_a_slope_is_taken_only_where_the_curve_may_be_too_steep(monkeypatch):
    derived = []

    def spy(*arguments, sensitivities, **options):
        derived.append(sensitivities)
        return jr.reliability(*arguments, sensitivities=sensitivities, **options)

    monkeypatch.setattr("jaxrel.assessment.measurements.permissible.reliability", spy)
    monkeypatch.setattr("jaxrel.assessment.measurements.permissible._MOST_BATCHED", 0)
    found = what_to_measure(MODEL, margin, name="R", robustness=0.9).requirements["R"]
    assert found.robust == math.inf
    assert derived and not any(derived)
