"""``jaxrel sweep``, and sweeps of model files."""

import csv
import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import jaxrel as jr
from jaxrel.app import result_files
from jaxrel.app.commands.shared.progress import CaseProgress

MODEL = """
title = "Beam"
[constants]
load = 3
[variables]
R = { dist = "normal", mean = 6, std = 0.8, unit = "kNm" }
S = { dist = "normal", mean = "load", std = 0.6 }
[limit_states]
g = "R - S"
[analysis]
method = "form"
"""


@pytest.fixture
def sweep(jaxrel, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(words, table=None, exit_code=0):
        if table is not None:
            (tmp_path / "stock.csv").write_text(table, encoding="utf-8")
        out = [] if "--out" in words else ["--out", "out.csv"]
        outcome = jaxrel("sweep", write(MODEL).name, *words.split(), *out)
        assert outcome.exit_code == exit_code, outcome.stderr
        return outcome

    return run


@pytest.fixture
def written(tmp_path):
    def columns():
        with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
            return {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}

    return columns


def numbers(cells):
    return pytest.approx(list(map(float, cells)), abs=1e-6)


def test_the_csv_has_the_varied_names_and_then_the_results(sweep, written, tmp_path):
    outcome = sweep("--vary R.mean=5.1:5.4:4 --vary load=1,2")
    columns = written()
    assert list(columns)[:5] == ["R.mean", "load", "beta", "pf", "converged"]
    assert columns["R.mean"][::2] == ["5.1", "5.2", "5.3", "5.4"]
    assert numbers(columns["beta"]) == [4.1, 3.1, 4.2, 3.2, 4.3, 3.3, 4.4, 3.4]
    assert (set(columns["converged"]), set(columns["status"])) == ({"true"}, {"OK"})
    assert "   5.4     2  3.400  3.37e-04" in outcome.stdout
    assert outcome.stderr == ""
    assert {path.name for path in tmp_path.iterdir()} == {"model.toml", "out.csv"}


def test_netcdf_keeps_labels_units_and_messages(sweep, tmp_path):
    table = "road/km,R.mean,R.std\nA1 Brücke,5,0.8\nN2,7,-1\n"
    sweep("--cases stock.csv --vary load=1:2:2 --out out.nc", table)
    results = xr.load_dataset(tmp_path / "out.nc")
    np.testing.assert_allclose(results.beta, [[4, 3], [np.nan, np.nan]], atol=1e-6)
    assert results.converged.values.tolist() == [[True, True], [False, False]]
    assert results["road_km"].values.tolist() == ["A1 Brücke", "N2"]
    assert "std cannot be negative" in results.message[1, 0].item()
    assert (results["R.mean"].units, results.title, results.method) == ("kNm", "Beam", "form")


def test_json_sums_up_a_hypercube(sweep, written):
    record = json.loads(sweep("--vary load=1:2 --hypercube 30 --set R.mean=7 --json").stdout)
    loads = list(map(float, written()["load"]))
    assert sorted(int(30 * (load - 1)) for load in loads) == list(range(30))
    assert (record["cases"], record["flagged"], record["converged"]) == (30, 0, True)
    assert record["lowest"]["beta"] == pytest.approx(7 - max(loads))


def test_a_flagged_case_has_no_number_and_only_all_flagged_is_exit_3(sweep, written):
    assert "1 of 2 cases has no trustworthy result" in sweep("--vary R.std=-1,0.8").stderr
    assert (written()["beta"][0], written()["converged"]) == ("", ["false", "true"])
    record = json.loads(sweep("--vary R.std=-1,-2 --json", exit_code=3).stdout)
    assert (record["converged"], record["flagged"], record["lowest"]) == (False, 2, None)


def test_a_table_as_saved_in_german_excel_gives_a_row_for_each_bridge(sweep, written):
    table = "Bestand;;;\nName;Baujahr;r.Mean [kNm]; Load\nBeek;1963;5,5;1,125\n"
    assert "'Baujahr' change nothing" in sweep("--cases stock.csv", table).stderr
    assert (written()["Name"], written()["Baujahr"]) == (["Beek"], ["1963"])
    assert numbers(written()["beta"]) == [4.375]


def test_a_setting_that_the_cases_displace_is_remarked_on(sweep, written):
    told = sweep("--cases stock.csv --set R.cov=0.5", "R.std\n0.8\n").stderr
    assert "The value set for 'R.cov' is not used" in told
    assert numbers(written()["beta"]) == [3]


def test_text_cannot_become_a_formula(sweep, written):
    labels = ["=1+1", "+A1", "-A1", "@SUM(1)", "a;=1", "-5", "plain"]
    sweep("--cases stock.csv", "=name,load\n" + "".join(f"{label},1\n" for label in labels))
    assert written()["'=name"] == ["'=1+1", "'+A1", "'-A1", "'@SUM(1)", "a;'=1", "-5", "plain"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("name;load\na;1,875\n", "--decimal point or --decimal comma"),
        ("name,load\na,1\nb,x\n", "stock.csv, row 3, column B (load)"),
        ("R.mean,laod_,lod\n5,a,1\n", "column C (lod): the column 'lod' would change nothing"),
        ("R,load\n5,1\n", "parameters: R.mean"),
        ("name,height\na,1\n", "no column is named after"),
        ("R.cov [%]\n10\n", "the header says %"),
        ("R.mean [MNm]\n5\n", "says MNm, the model has kNm"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(sweep, table, message):
    assert message in sweep("--cases stock.csv", table, exit_code=2).stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "Nothing is varied"),
        ("--vary load", "write NAME=FIRST:LAST:COUNT"),
        ("--vary load=1:2", "goes with --hypercube"),
        ("--vary load=1:2:3 --hypercube 5", "NAME=LOWER:UPPER"),
        ("--vary load=1:2:0.1", "is not a step"),
        ("--vary load=0,05:1:3", "decimal comma"),
        ("--vary load=0,05", "commas separate the values"),
        ("--vary load=1:inf:3", "infinite"),
        ("--vary load=1 --vary load=2", "twice"),
        ("--vary load=1 --set load=2", "both --set and --vary"),
        ("--vary lode=1", "Did you mean 'load'?"),
        ("--vary load=1:2:1e12", "limit of 10,000,000"),
        ("--vary load=1:2:1e4 --vary R.mean=1:2:1e4", "100,000,000 cases"),
        ("--vary load=1 --cov 0.1", "FORM draws no samples"),
        ("--vary load=1 --decimal comma", "for a file of cases"),
        ("--vary load=1 --out out.txt", "must end in .csv"),
        ("--vary load=1 --out absent/out.csv", "no folder absent"),
        ("--cases stock.csv --out ./stock.csv", "a folder or an input"),
    ],
)
def test_bad_usage_is_refused_before_anything_is_written(sweep, tmp_path, words, message):
    assert message in sweep(words, "load\n1\n", exit_code=2).stderr
    assert {path.name for path in tmp_path.iterdir()} == {"model.toml", "stock.csv"}


def test_a_failed_write_keeps_the_earlier_file_and_the_finished_cases(sweep, written, monkeypatch):
    def fail(results, path):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    sweep("--vary load=1")
    with monkeypatch.context() as patch:
        patch.setattr(result_files, "_write_csv", fail)
        assert "No space left" in sweep("--vary load=2", exit_code=2).stderr
    assert written()["load"] == ["1.0"]
    assert "is from other cases" in sweep("--vary load=3", exit_code=2).stderr
    monkeypatch.setattr("jaxrel.studies.sweeps.schedule.solve_chunk", None)
    sweep("--vary load=2")
    assert numbers(written()["beta"]) == [4]


def test_a_sweep_imports_no_cluster_code_and_spells_out_greek_where_it_must(write, tmp_path):
    """Both need a process of their own, which takes seconds to start."""
    command = [sys.executable, "-X", "importtime", "-m", "jaxrel", "sweep", write(MODEL)]
    outcome = subprocess.run(
        [*command, "--vary", "load=1,2", "--out", tmp_path / "out.csv"],
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in outcome.stderr.splitlines()}
    assert "jax" in imported and not imported & {"distributed", "tornado"}
    assert "beta" in outcome.stdout and "\\u" not in outcome.stdout


def test_a_varied_name_that_nothing_uses_is_remarked_on(write):
    problem = jr.load(write(MODEL.replace('"load"', "3")))
    with pytest.warns(jr.ReliabilityWarning, match="'load' has no effect on beta"):
        problem.sweep(vary={"load": [1, 2]})


@pytest.mark.filterwarnings("error:.*no effect")
@pytest.mark.parametrize("count", [3, 2100], ids=["direct", "batched"])
def test_a_constant_in_a_truncation_and_one_in_a_correlation_are_honoured(write, count):
    text = """
        [constants]
        cut = 0
        rho = 0
        [variables]
        X = { dist = "normal", mean = 0, std = 1, truncate = ["cut", inf] }
        A = { dist = "normal", mean = 0, std = 1 }
        B = { dist = "normal", mean = 0, std = 1 }
        [[correlations]]
        between = ["A", "B"]
        rho = "rho"
        [limit_states]
        g = "6 - X - A - B"
    """
    cut, rho = np.linspace(-1, 2, count), np.linspace(0.9, -0.5, count)
    results = jr.load(write(text)).sweep(cases={"cut": cut, "rho": rho}, method="form")
    # Once the standard normal of X is chosen, what is left of the limit state is a plane.
    u = np.linspace(0, 5, 5001)[:, None]
    x = stats.norm.isf(stats.norm.sf(u) * stats.norm.sf(cut))
    beta = np.sqrt(u**2 + (6 - x) ** 2 / (2 + 2 * rho)).min(axis=0)
    np.testing.assert_allclose(results.pf, stats.norm.sf(beta), rtol=1e-5)


def test_a_constant_that_sets_a_size_is_honoured(write):
    text = MODEL.replace("load = 3", "n = 1").replace('"load"', '1, size = "n"')
    with pytest.warns(jr.ReliabilityWarning, match="whole number"):
        results = jr.load(write(text.replace("- S", "- sum(S)"))).sweep(vary={"n": [1, 3, 1.5]})
    np.testing.assert_allclose(results.beta, [5, 3 / math.sqrt(0.64 + 3 * 0.36), np.nan])


def test_a_constant_that_is_a_measured_value_is_honoured_as_with_set(write):
    text = MODEL.replace("load = 3", "load = 4\nreading = 6")
    path = write(text + '[[evidence]]\nmeasured = "R"\nvalue = "reading"\nstd = 0.8\n')
    options = {"method": "mc", "samples": 200_000}
    results = jr.load(path).sweep(vary={"reading": [4, 5]}, **options)
    exact = stats.norm.sf(((6 + results.reading) / 2 - 4) / math.sqrt(0.32 + 0.36))
    assert (abs(results.pf - exact) < 4 * results["cov"] * exact).all()
    assert results.pf[1] == jr.load(path, set={"reading": 5}).run(**options).pf


def test_the_time_that_remains_leaves_out_compilation_and_restored_cases():
    progress = CaseProgress(iter([50, 60]).__next__)
    for done in (400, 410, 430):
        progress(done, 1030)
    assert progress.state == "430 of 1,030 cases (about 5 min to go)"
