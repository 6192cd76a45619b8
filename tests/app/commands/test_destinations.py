"""The files that commands write, and those that a model file draws on."""

import hashlib
import sys

import pytest

import jaxrel as jr

MODEL = """
[variables]
R = { readings = "cores.csv" }
S = { dist = "normal", mean = 30, std = 3 }
[limit_states]
g = "40 - S"
"""
CORES = b"R\n41\n38\n44\n40\n39\n42\n"
SWEEP = ("--method", "form", "--vary", "S.mean=28,30")


@pytest.fixture
def model(write, tmp_path):
    (tmp_path / "cores.csv").write_bytes(CORES)
    return write(MODEL)


def test_a_report_has_the_checksum_of_the_readings(jaxrel, model, tmp_path):
    assert jaxrel("run", model, "--method", "form", "--report", tmp_path / "r.html").exit_code == 0
    assert hashlib.sha256(CORES).hexdigest() in (tmp_path / "r.html").read_text()


def test_results_do_not_take_the_place_of_the_readings(jaxrel, model, tmp_path):
    assert "an input" in jaxrel("sweep", model, *SWEEP, "--out", tmp_path / "cores.csv").stderr
    assert (tmp_path / "cores.csv").read_bytes() == CORES


@pytest.mark.parametrize(
    "words",
    [
        "sweep absent.toml --vary a=1,2 --out old.csv",
        "run absent.toml --report old.html",
        "traffic absent.csv --spans 10 --rejected old.csv",
    ],
)
def test_a_full_disk_is_found_before_any_input_is_read(jaxrel, tmp_path, words):
    resource = pytest.importorskip("resource")
    *words, name = words.split()
    (tmp_path / name).write_text("Earlier")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        outcome = jaxrel(*words, tmp_path / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert (outcome.exit_code, "cannot be written" in outcome.stderr) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["Earlier"]


def test_without_dask_the_message_installs_it(jaxrel, model, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "jaxrel.studies.sweeps.cluster", raising=False)
    outcome = jaxrel("sweep", model, *SWEEP, "--workers", 1, "--out", tmp_path / "out.csv")
    assert (outcome.exit_code, "pip install 'dask[distributed]'" in outcome.stderr) == (2, True)


def test_influence_lines_come_from_the_folder_of_the_model(model, write):
    plan = '[plan]\ninfluence_lines = "../lines.csv"\nsections = "M"\ncapacity = "R"'
    with pytest.raises(jr.InputError, match="outside the folder"):
        jr.load(write(MODEL + plan)).plan()
