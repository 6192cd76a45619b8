"""``jaxrel run`` on problems with a closed form or a published answer."""

import math
import re
from statistics import NormalDist

import pytest
from scipy.stats import norm

import jaxrel as jr
from jaxrel import examples
from jaxrel.assessment.transfer import BENDING, transfer_table

MARGIN = """
[constants]
load = 2
[variables]
R = { dist = "normal", mean = 5, std = 0.8, unit = "kNm" }
S = { dist = "normal", mean = "load", std = 0.6 }
[limit_states]
g = "R - S"
"""
MEMBERS = """
[variables]
R = { dist = "normal", mean = [1, 1.5, 2], std = 1 }
[limit_states]
members = "R"
"""
MEMBER_PF = norm.sf([1, 1.5, 2])
CONTRACT = {
    *("beta", "pf", "method", "converged", "cov", "pf_interval", "evaluations", "alpha"),
    *("design_point", "components", "evidence_probability", "elasticities", "years"),
}
CRUDE = ("--method", "mc", "--samples", "2e5")


def test_form_gives_the_closed_form_under_every_key(run_json, write):
    record = run_json(write(MARGIN), "--method", "form")
    assert set(record) >= CONTRACT
    assert (record["method"], record["converged"], record["years"]) == ("form", True, None)
    assert (record["beta"], record["pf"]) == pytest.approx((3, norm.sf(3)), rel=1e-5)
    assert record["alpha"] == pytest.approx({"R": 0.8, "S": -0.6}, rel=1e-5)
    assert record["design_point"] == pytest.approx({"R": 3.08, "S": 3.08}, rel=1e-5)
    assert record["elasticities"]["R"] == pytest.approx({"mean": 5 / 3, "std": -0.64}, rel=1e-5)
    assert record["elasticities"]["S"] == pytest.approx({"mean": -2 / 3, "std": -0.36}, rel=1e-5)


def test_the_table_shows_index_verdict_and_variables(jaxrel, write):
    outcome = jaxrel("run", write(MARGIN + "[analysis]\ntarget_beta = 3.8\nmethod = 'form'"))
    assert (outcome.exit_code, outcome.stderr) == (0, "")
    for text in ("β = 3.000", "pf = 1.35e-03", "3.8: NOT met"):
        assert text in outcome.stdout
    assert re.search(r"\nR +0\.800 +3\.080 +kNm +1\.67 +-0\.64\nS +-0\.600", outcome.stdout)


def test_set_can_make_the_mean_fail(run_json, write):
    record = run_json(write(MARGIN), "--method", "form", "--set", "load=6", "--set", "R.mean=4")
    assert record["beta"] == pytest.approx(-2)


@pytest.mark.parametrize(
    "words", ["run", "solve --for R.mean --beta 4", "sweep --vary R.mean=5,6 --out"]
)
def test_a_setting_that_cannot_reach_beta_is_remarked_on(jaxrel, write, tmp_path, words):
    text = MARGIN.replace("load = 2", "load = 2\nproof_load = 3").replace(
        "[limit", 'G = { dist = "normal", mean = "proof_load", std = 1 }\n[limit'
    )
    command, *words = words.split() + [tmp_path / "out.csv"] * words.endswith("--out")
    settings = [f"--set={name}=1" for name in ("load", "S.std", "proof_load", "G.std")]
    outcome = jaxrel(command, write(text), *words, *settings, "--method", "form")
    assert outcome.exit_code == 0
    assert re.findall("'(.*)' has no effect on beta", outcome.stderr) == ["G.std", "proof_load"]


def test_the_verdict_allows_for_the_sampling_error(run_json, write):
    def record(target):
        return run_json(write(f"{MARGIN}[analysis]\ntarget_beta = {target}"), *CRUDE, "--seed", 0)

    low, high = record(0)["beta_interval"]
    targets = (low - 1e-3, low + 1e-3, high - 1e-3, high + 1e-3)
    verdicts = [record(target)["verdict"] for target in targets]
    assert verdicts == ["met", "undecided", "undecided", "not met"]


def test_one_seed_gives_one_answer(run_json, write):
    first, again, other = (run_json(write(MARGIN), *CRUDE, "--seed", n)["pf"] for n in (1, 1, 2))
    assert first == again != other


def test_options_take_the_place_of_the_files_defaults(run_json, write):
    by_options = run_json(write(MARGIN), *CRUDE, "--seed", 3)
    path = write(MARGIN + '[analysis]\nmethod = "mc"\nsamples = 200_000\nseed = 3')
    assert run_json(path) == by_options
    assert run_json(path, "--samples", 100_000)["evaluations"] == 100_000
    assert run_json(path, "--method", "form")["beta"] == pytest.approx(3)


def test_an_option_that_the_method_cannot_use_is_bad_input(jaxrel, write):
    outcome = jaxrel("run", write(MARGIN), "--method", "form", "--samples", 1000)
    assert outcome.exit_code == 2
    assert "samples" in outcome.stderr


def test_sorm_takes_a_survived_load(run_json):
    found = run_json("--example", "de-beek", "--method", "sorm")
    assert found["beta"] == pytest.approx(3.99, abs=0.02)


def test_no_failure_ends_in_exit_3_with_a_bound_and_no_beta(run_json, write):
    text = """
        [variables]
        R = { dist = "uniform", lower = 2, upper = 3 }
        S = { dist = "uniform", lower = 0, upper = 1 }
        [limit_states]
        g = "R - S"
    """
    record = run_json(write(text), *CRUDE, exit_code=3)
    assert set(record) >= CONTRACT
    assert (record["converged"], record["beta"], record["pf"]) == (False, None, None)
    assert record["message"]
    assert record["pf_interval"] == [0, pytest.approx(3 / 2e5, rel=0.3)]


def test_a_cap_on_samples_warns_on_standard_error(jaxrel, write):
    outcome = jaxrel("run", write(MARGIN), *CRUDE, "--cov", 0.001)
    assert outcome.exit_code == 0
    assert outcome.stderr.startswith("Warning: ")
    assert "Warning" not in outcome.stdout


def test_a_system_and_its_components_match_the_closed_form(run_json, jaxrel, write):
    path = write(MEMBERS + '[system]\nfails = "members[2] | (members[0] & members[1])"')
    record = run_json(path, *CRUDE)
    exact = 1 - (1 - MEMBER_PF[2]) * (1 - MEMBER_PF[0] * MEMBER_PF[1])
    assert record["pf"] == pytest.approx(exact, rel=4 * record["cov"])
    assert record["components"]["members"]["pf"] == pytest.approx(MEMBER_PF, rel=0.06)
    assert len(record["alpha"]["R"]) == len(record["elasticities"]["R"]["mean"]) == 3
    assert re.search(r"\nmembers\[1\] +1\.[45]", jaxrel("run", path, *CRUDE).stdout)


def test_a_measurement_gives_the_conjugate_posterior(run_json, write):
    text = MARGIN + '[[evidence]]\nmeasured = "R"\nvalue = "load + 1"\nstd = 0.8'
    record = run_json(write(text), *CRUDE)
    exact = NormalDist(4 - 2, math.sqrt(0.32 + 0.36)).cdf(0)
    assert record["pf"] == pytest.approx(exact, rel=4 * record["cov"])
    assert record["evidence_probability"] is None


def test_text_from_the_file_is_neither_markup_nor_terminal_code(jaxrel, write):
    path = write('title = "[bold]Span[/] :fire: \\u001b[2J"\n' + MARGIN)
    printed = jaxrel("run", path, "--method", "form").stdout
    assert printed.startswith("[bold]Span[/] :fire: \\x1b[2J\n")


def test_de_beek_has_its_published_index(run_json):
    record = run_json("--example", "de-beek")
    assert record["beta"] == pytest.approx(3.989, abs=0.01)
    assert record["evidence_probability"] == pytest.approx(norm.cdf(3.179), abs=0.002)
    assert record["alpha"]["theta_R"] > 0 > record["alpha"]["Q"]


def test_five_spans_reach_their_published_index_and_its_slope_in_the_load():
    result = jr.load(examples.path("five-spans")).run(cov=0.03, sensitivities=True)
    assert result.beta == pytest.approx(4.0, abs=0.04)
    # The same five spans by quadrature, whose loads are good to about 0.001.
    low, high = (transfer_table(BENDING, [5], [3], target_beta=x).loads.item() for x in (3.9, 4.1))
    slope, error = 0.2 / (high - low), result.sensitivities.errors["proof_load"]
    tolerance = 4 * error + slope * 0.001 / (high - low)
    assert result.sensitivities.derivatives["proof_load"] == pytest.approx(slope, abs=tolerance)


def test_derivatives_go_through_interp_whose_index_is_clipped(write):
    text = """
    constants = { s = 1.5, points = [1, 2, 3], means = [3, 5, 6] }
    variables.R = { dist = "normal", mean = "interp(s, points, means)", std = 1 }
    limit_states.g = "R"
    """
    result = jr.load(write(text)).run(method="form", sensitivities=True)
    assert (result.beta, result.sensitivities.derivatives["s"]) == pytest.approx((4, 2))
