import re

import pytest
from scipy import stats

import jaxrel as jr
from jaxrel import examples
from jaxrel.bridges.sections import bending_resistance

ROLES = """
[variables]
R = { dist = "normal", mean = 100, std = 8, role = "resistance" }
S = { dist = "normal", mean = 55, std = 6, role = "load" }
"""
CHECK = ROLES + '[limit_states]\ng = "R - S"\n'
QUICK = ("--beta", 3.8, "--method", "form")


def test_roles_alone_give_factors_and_vectors_give_lists(json_of, write):
    text = ROLES + 'G = { dist = "normal", mean = [1, 2], cov = 0.1, role = "load" }'
    found = json_of("factors", write(text), "--beta", 3.8, "--set", "R.cov=0.1")
    assert found["factors"]["R"]["gamma"] == pytest.approx(1.2004, abs=1e-4)
    assert found["factors"]["G"]["gamma"] == pytest.approx([1.266, 1.266])
    assert found["factors"]["G"]["design"] == pytest.approx([1.266, 2.532])
    assert (found["factors"]["G"]["form"], found["beta"], found["converged"]) == (None, None, True)


def test_the_standard_factors_stand_where_form_cannot_be_had(json_of, write):
    found = json_of(
        "factors", write(CHECK + '[[evidence]]\nsurvived = "R - 70"'), "--beta", 3.8, "--cov", 0.1
    )
    assert "evidence" in found["missing"]["form"]
    assert found["factors"]["S"]["design"] == pytest.approx(55 + 0.7 * 3.8 * 6)
    assert found["beta"] > 4.5


def test_a_target_keeps_its_meaning_in_another_period(json_of, write):
    text = ROLES + "[factors]\nreference_period = 50\nperiods = { S = 1 }\n"
    path = write(text + "[analysis]\ntarget_beta = 3.8")
    annual = stats.norm.ppf(stats.norm.cdf(3.8) ** (1 / 50))
    assert json_of("factors", path, "--reference-period", 1)["target_beta"] == pytest.approx(annual)
    assert json_of("factors", path, "--reference-period", 1, "--beta", 4)["target_beta"] == 4
    named = json_of("factors", path, "--beta", "CC2-new")
    assert (named["target_beta"], named["reference_period"]) == (4.3, 1)


def test_effects_of_a_parameter_and_of_the_target(json_of, write):
    path = write(CHECK + "[factors.vary]\nR.std = [6, 10]\ntarget_beta = [3, 4]")
    found = json_of("factors", path, *QUICK)
    effects = {tuple(x["term"]): x["effect"] for x in found["factorial"]["effects"]}
    assert effects == pytest.approx(
        {("R.std",): -0.8 * 3.5 * 4, ("target_beta",): -10.6, ("R.std", "target_beta"): -1.6}
    )
    assert found["one_at_a_time"]["R.std"]["swing"] == pytest.approx(0.8 * 3.8 * 4)
    screened = json_of("factors", path, *QUICK, "--screen", "--vary", "S.mean=50:60")
    assert (list(screened["one_at_a_time"]), screened["factorial"]) == (["S.mean"], None)


MANY = [word for at in range(30) for word in ("--vary", f"x{at}=0:1")]


@pytest.mark.parametrize(
    ("text", "words", "message"),
    [
        (CHECK, ["--set", "R.cov=0.35"], "'R'.*not positive.*lognormal"),
        (CHECK, MANY, r"2\^30 runs.*--screen"),
        (CHECK, ["--vary", "R.cov=0.1:0.5"], "at the level R.cov = 0.5.*not positive"),
        (CHECK, ["--vary", "R.men=1:2"], "Did you mean 'R.mean'"),
        (CHECK, ["--vary", "R.std=2:1"], "must be below"),
        (ROLES, ["--vary", "R.std=1:2"], "limit_states"),
        (re.sub(r', role = "\w+"', "", CHECK), [], "no variable has a role"),
        (CHECK + "[factors.eurocode]\nR = 1.15", [], "'S'.*no Eurocode factor"),
        (CHECK + '[factors.eurocode]\nR = "concret"', [], "line 8.*'concrete'"),
        (CHECK + "[factors]\nalpha = { S = 0.7 }", [], "from -1 to 0"),
        (CHECK + "[factors]\nperiods = { Q = 1 }", [], "'Q' is no variable"),
        (CHECK, ["--nominal", 20], "no file"),
    ],
)
def test_bad_input_gets_its_cause_and_its_fix(jaxrel, write, text, words, message):
    outcome = jaxrel("factors", write(text), *QUICK, *words)
    assert outcome.exit_code == 2
    assert re.search(message, outcome.stderr), outcome.stderr


def test_a_converted_strength_has_the_stated_fractile(json_of, jaxrel, write):
    lines = jaxrel("factors", "--nominal", 18, "--cement", 325, "--known-cov", 0.1).stdout
    lines += jaxrel("factors", "--guaranteed", 225, "--known-cov", 0.05).stdout
    assert json_of("factors", "--guaranteed", 225, "--known-cov", 0.05)["variable"]["cov"] == 0.05
    found = json_of("factors", write(f"[variables]\n{lines}"), "--beta", 3.8)["factors"]
    assert found["f_c"]["characteristic"] == pytest.approx(0.85 * 1.2 * 18, rel=1e-5)
    assert found["f_y"]["characteristic"] == pytest.approx(stats.norm.ppf(0.05, 250, 12.5))


@pytest.mark.parametrize("flange", [180, 40])
def test_the_girders_formula_is_the_resistance_of_a_tee(flange):
    girder = jr.load(examples.path("girder"), set={"h_f": flange})
    section = {"width": 400, "depth": 1000, "flange_width": 2000, "flange_thickness": flange}
    resistance = bending_resistance(**section, area=8042, f_c=18 / 1.5, f_y=235 / 1.15) / 1e6
    weight = 25 * (2 * flange + 0.4 * (1100 - flange)) / 1000
    margin = girder.factors(vary={}, method="form").check.margins["eurocode"]
    assert margin == pytest.approx(resistance - 1.35 * (18 * (weight + 8) + 776), abs=1e-3)


def test_the_report_draws_any_family_with_no_limit_state(jaxrel, write, tmp_path):
    text = ROLES + 'T = { dist = "triangular", lower = 1, mode = 2, upper = 4, role = "load" }\n'
    text += (
        'f = { dist = "log_t", dof = 3, log_loc = [3, 4], log_scale = 0.1, role = "resistance" }'
    )
    assert (
        jaxrel("factors", write(text), "--beta", 3, "--report", tmp_path / "r.html").exit_code == 0
    )
    page = (tmp_path / "r.html").read_text()
    assert (page.count("<img"), "no free CoV" in page) == (2, True)
