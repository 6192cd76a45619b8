import pytest

from jaxrel.app.influence_table import read_influence_lines
from jaxrel.errors import InputError, ReliabilityWarning

MODEL = """
[constants]
load = 1.0
[variables]
R = { dist = "normal", mean = [1500, 600], cov = 0.2 }
Q = { dist = "normal", mean = [1000, 400], cov = 0.1 }
[limit_states]
sections = "R - Q"
[analysis]
target_beta = 3.5
[plan]
spans = 10
sections = ["M@5", "V@1"]
capacity = "R"
"""
TEST = '[[plan.tests]]\nname = "<b>$x$"\nat = 3.8\nfactor = "load"\n'
LIMITS = "[plan.optimise]\ntests = 2\nmax_factor = {}\n"
LINES = "x [m];mid;end\n0;0;0\n1;0,5;-0,1\n1;0,5;0,9\n5;2,5;0,5\n10;0;0\n"


def test_own_lines_give_what_the_beam_does(json_of, write, tmp_path):
    of_beam = json_of("plan", write(MODEL + TEST), "--set", "load=1.1")
    assert of_beam["tests"][0]["effects"] == pytest.approx({"M@5": 330 * 4.4, "V@1": 330 * 1.12})
    assert of_beam["verdict"] == "not met" and of_beam["weakest"]["name"] == "V@1"
    (tmp_path / "lines.csv").write_text(LINES)
    text = MODEL.replace("spans = 10", 'influence_lines = "lines.csv"')
    path = write(text.replace('"M@5", "V@1"', '"mid", "end"') + TEST)
    page = tmp_path / "own.html"
    of_table = json_of("plan", path, "--set", "load=1.1", "--report", page)
    assert of_table["beta"] == pytest.approx(of_beam["beta"])
    assert "<b>$x$" not in page.read_text() and page.read_text().count("<img") == 2


def test_the_plan_found_can_be_pasted_back(jaxrel, json_of, write):
    found = jaxrel("plan", write(MODEL + LIMITS.format(1.5)))
    assert found.exit_code == 0, found.stderr
    pasted = found.stdout[found.stdout.index("[[plan.tests]]") :]
    assert json_of("plan", write(MODEL + pasted), "--seed", 1)["meets_target"]


def test_an_unreachable_target_exits_3_with_the_nearest_plan(json_of, write, tmp_path):
    path, page = write(MODEL + TEST + LIMITS.format(0.8)), tmp_path / "plan.html"
    nearest = json_of("plan", path, "--optimise", "--report", page, exit_code=3)
    assert nearest["converged"] is False and nearest["tests"][0]["factor"] == 0.8
    assert "The tests in the model file were not used" in page.read_text()
    assert "No plan reaches the target" in page.read_text() and page.read_text().count("<img") == 3


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"V@1"', '"V@11"', "off the bridge"),
        (', "V@1"', "", "1 sections, but 2 limit states"),
        ("spans = 10", "", "give the spans"),
        ("spans = 10", "span = 10", "Did you mean 'spans'"),
        ("at = 3.8", "", "moving = true"),
        ("at = 3.8", "at = 30", "onto the bridge"),
        ('"load"', '"Q"', "random variable"),
        ('"R"', '"R > 5"', "comparison"),
        ("tests = 2", "axles = 2", "does not go with"),
        ("tests = 2", "", "'tests' is missing"),
    ],
)
def test_a_fault_is_named_with_its_line(jaxrel, write, old, new, words):
    outcome = jaxrel("plan", write((MODEL + TEST + LIMITS.format(1)).replace(old, new)))
    assert outcome.exit_code == 2
    assert words in outcome.stderr and "line" in outcome.stderr


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [("[m]", "[mm]", "in metres"), ("x [m]", "y", "position"), ("end", "mid", "name of its own")],
)
def test_a_doubtful_table_of_lines_is_refused(tmp_path, old, new, words):
    (path := tmp_path / "lines.csv").write_text(LINES.replace(old, new))
    with pytest.raises(InputError, match=words):
        read_influence_lines(path)


def test_a_column_of_remarks_is_no_line(tmp_path):
    (path := tmp_path / "lines.csv").write_text("x,M@5,note\n0,0,pier\n5,2.5,\n10,0,\n")
    with pytest.warns(ReliabilityWarning, match="remarks"):
        assert list(read_influence_lines(path)) == ["M@5"]
