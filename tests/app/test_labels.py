"""Units and descriptions of constants, and a CoV that was typed as a percentage."""

import pytest

import jaxrel as jr

MODEL = """
[constants]
load = {load}

[variables]
R = {{ dist = "normal", mean = 10, cov = {cov}, unit = "kN" }}

[limit_states]
g = "R - load"
"""


@pytest.fixture
def model(write):
    def file(load='{ Value = 6, unit = "kN", description = "<A truck>" }', cov="0.1"):
        return write(MODEL.format(load=load, cov=cov))

    return file


def test_a_constant_keeps_its_labels_when_it_is_set(model):
    problem = jr.load(model(), set={"load": 7})
    assert problem.units == {"load": "kN", "R": "kN"}
    assert problem.descriptions == {"load": "<A truck>"}
    assert problem.run(method="form").beta == pytest.approx(3)


def test_a_solved_constant_has_its_unit(model, jaxrel, tmp_path):
    report = tmp_path / "report.html"
    words = ("--for", "load", "--beta", "2", "--method", "form", "--report", report)
    assert "8 kN" in jaxrel("solve", model(), *words).stdout
    page = report.read_text(encoding="utf-8")
    assert "load = 8 kN" in page and "&lt;A truck&gt;" in page


def test_a_column_in_another_unit_than_its_constant_is_refused(model, tmp_path):
    (cases := tmp_path / "cases.csv").write_text("load [t]\n1\n")
    with pytest.raises(jr.InputError, match="the header says t, the model has kN"):
        jr.load(model()).sweep(cases=cases, method="form")


@pytest.mark.parametrize(
    ("load", "message"),
    [
        ('{ unit = "kN" }', "'value' is missing"),
        ('{ value = 6, units = "kN" }', "unknown key 'units'. Did you mean 'unit'"),
        ("{ value = 6, unit = 1 }", "double quotes"),
        ('{ value = "six" }', "not a number"),
        ('{ dist = "normal", mean = 6, std = 1 }', r"belongs in \[variables\]"),
    ],
)
def test_a_faulty_constant_is_placed(model, load, message):
    with pytest.raises(jr.InputError, match=f"line 3, constants.load.*{message}"):
        jr.load(model(load))


@pytest.mark.parametrize("cov", ["10", "[0.1, 10]"])
def test_a_cov_in_percent_gets_a_warning(model, cov):
    with pytest.warns(jr.ReliabilityWarning, match=r"line 6.*10 means 1000%. For 10%, write 0.1\."):
        jr.load(model(cov=cov))
