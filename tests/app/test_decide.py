"""``jaxrel decide``."""

import json

import pytest

import jaxrel as jr
from jaxrel import examples

SLAB = examples.path("slab-decision").read_text()


def test_a_test_wins_where_a_collapse_is_dear_and_loses_where_it_is_not(jaxrel, tmp_path):
    def decided(*options):
        outcome = jaxrel(
            "decide", "--example", "slab-decision", "--json", "--cov", "0.05", *options
        )
        assert outcome.exit_code == 0, outcome.stderr
        return json.loads(outcome.stdout)

    dear = decided("--report", tmp_path / "report.html")
    assert dear["best"]["load"] is not None
    assert dear["best"]["cost"] == min(option["cost"] for option in dear["options"])
    assert dear["best"]["cost"] < dear["cost_without_test"]
    assert dear["message"] in (tmp_path / "report.html").read_text()
    cheap = decided("--set", "failure_cost=2e6")
    assert cheap["best"]["description"] == "do nothing"
    ratio = dear["cost_without_test"] / cheap["cost_without_test"]
    assert ratio == pytest.approx(25, rel=0.25)


def test_a_target_that_no_option_keeps_ends_in_exit_3_with_the_nearest(jaxrel, write):
    lasting = write(SLAB[: SLAB.index("[[decision.monitoring]]")])
    outcome = jaxrel("decide", lasting, "--beta", "6", "--cov", "0.1", "--json")
    record = json.loads(outcome.stdout)
    assert (outcome.exit_code, record["converged"], record["best"]) == (3, False, None)
    assert record["nearest"]["load"] == 2000
    assert "nearest is to test at 2000" in outcome.stderr


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("test_cost = 30e3", "test_cost = -1", "decision.costs: The cost 'test' is -1.0"),
        ("cost = 600e3", "cost = -600e3", "decision.actions[0]: The cost of 'strengthen'"),
        ("year = 2020", "year = 2050", "decision.year: the year is 2050, outside"),
        ("loads = [1300", "loads = [] # [1300", "decision.loads: this list is empty"),
        ("thresholds = [1.2", "thresholds = [] # [1.2", "this list is empty"),
        ("discount_rate", "discount", "Did you mean 'discount_rate'?"),
        ("{ gain = 1.4 }", "{ gian = 1.4 }", "Did you mean 'gain'?"),
        ('load = "proof_load"', 'load = "proofload"', "Did you mean 'proof_load'?"),
        ('test = "test_cost"', 'test = "20 * proof_load"', "cannot depend on 'proof_load'"),
        ('test = "test_cost"', 'test = "500 * t"', "cannot depend on t"),
        (SLAB[SLAB.index("[decision]") :], "", "there is no [decision]"),
    ],
    ids=range(11),
)
def test_a_faulty_decision_ends_in_exit_2(jaxrel, write, old, new, words):
    outcome = jaxrel("decide", write(SLAB.replace(old, new)))
    assert outcome.exit_code == 2
    assert words in outcome.stderr


@pytest.mark.parametrize(("loads", "warns"), [("[1300", True), ('["proof_load"', False)])
def test_what_a_decision_has_no_use_for_is_said(jaxrel, write, monkeypatch, loads, warns):
    def refuse(*arguments, **options):
        raise jr.ReliabilityError("Nothing was sampled.")

    monkeypatch.setattr("jaxrel.assessment.decisions.decide", refuse)
    path = write(SLAB.replace("[1300", loads) + 'method = "mc"')
    told = jaxrel("decide", path, "--set", "proof_load=1250").stderr
    assert "does not use method in [analysis]" in told
    assert ("The value set for 'proof_load' is not used" in told) == warns
