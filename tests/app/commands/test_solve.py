import pytest
from scipy import optimize, stats

import jaxrel as jr

BEAM = """
[constants]
traffic = 5
error = 1
[variables]
R = { dist = "normal", mean = 10, std = 2, unit = "kN" }
S = { dist = "normal", mean = "traffic", std = 1 }
[define]
double = "2 * traffic"
[limit_states]
g = "R - S"
"""
TARGET = '[analysis]\ntarget_beta = "CC2-new"\n'


def test_the_target_is_the_files_unless_one_is_given(json_of, write):
    path = write(BEAM + TARGET)
    found = json_of("solve", path, "--for", "R.mean")
    assert abs(found["value"] - 5 - 4.3 * 5**0.5) < 4 * found["value_error"] < 0.03
    assert (found["converged"], found["target_beta"], found["test_pf"]) == (True, 4.3, None)
    assert found["beta"] == jr.load(path, set={"R.mean": found["value"]}).run().beta
    found = json_of("solve", path, "--for", "S.mean", "--beta", "-1", "--method", "form")
    assert found["value"] == pytest.approx(10 + 5**0.5)


def test_the_table_has_the_value_with_its_unit_and_the_risk_of_the_test(jaxrel, write):
    path = write(BEAM + '[[evidence]]\nsurvived = "R - 4"\nname = "the crane"')
    text = jaxrel("solve", path, "--for", "R.mean", "--beta", "2", "--cov", "0.05").stdout
    assert " kN (95 %: " in text
    assert "Failing in the test  pf = " in text
    assert "the crane" in text


def test_a_constant_that_is_fixed_as_the_file_is_read_is_solved_for(json_of, write):
    path = write(BEAM + '[[evidence]]\nmeasured = "R"\nvalue = 10\nstd = "error"')
    found = json_of("solve", path, "--for", "error", "--beta", "3", "--cov", "0.03")
    exact = optimize.brentq(lambda e: 5 / (1 + 1 / (1 / 4 + e**-2)) ** 0.5 - 3, 0.1, 9)
    assert abs(found["value"] - exact) < 4 * found["value_error"]
    assert found["pf"] == pytest.approx(stats.norm.sf(found["beta"]))


def test_an_unreachable_target_is_exit_3_with_the_best_attainable(json_of, write):
    words = write(BEAM), "--for", "R.std", "--method", "form"
    found = json_of("solve", *words, "--beta", "6", exit_code=3)
    assert (found["value"], found["beta"], found["converged"]) == (None, None, False)
    assert found["best"]["beta"] == pytest.approx(5)
    assert "best attainable is beta = 5.00" in found["message"]
    limited = json_of("solve", *words, "--beta", "4", "--between", "1:", exit_code=3)
    assert limited["best"] == pytest.approx({"value": 1, "beta": 5 / 2**0.5})
    assert found.keys() == json_of("solve", *words, "--beta", "4").keys()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--beta 3", "Say what to solve for"),
        ("--for traffic", "there is no target"),
        ("--for trafic --beta 3", "Did you mean 'traffic'"),
        ("--for double --beta 3", "computed in [define]"),
        ("--for R --beta 3", "R.mean, R.std"),
        ("--for traffic --beta CC4-new", "--beta: 'CC4-new' is neither"),
        ("--for traffic --beta 3,8", "decimal comma"),
        ("--for traffic --beta 3 --between 5:1", "--between: the first"),
        ("--for traffic --beta 3 --method form --seed 1", "draws no samples"),
    ],
)
def test_bad_input_is_exit_2(jaxrel, write, words, message):
    outcome = jaxrel("solve", write(BEAM), *words.split())
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert message in outcome.stderr
