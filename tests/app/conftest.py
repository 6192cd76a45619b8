import json

import pytest
from typer.testing import CliRunner

from jaxrel.app.cli import app, progress


@pytest.fixture(autouse=True)
def no_compilation_cache(monkeypatch):
    """The cache is a setting of the whole process, and would outlast the test."""
    monkeypatch.setenv("JAXREL_CACHE", "")


@pytest.fixture(autouse=True)
def no_progress(monkeypatch):
    """Standard error should not depend on how busy the machine is."""
    monkeypatch.setattr(progress, "QUIET_SECONDS", 3600)


@pytest.fixture
def write(tmp_path):
    def model_file(content):
        path = tmp_path / "model.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return model_file


@pytest.fixture
def jaxrel():
    """Runs the command line in this process. An exception that escapes fails the test."""
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.fixture
def run_json(jaxrel):
    def run(*words, exit_code=0):
        outcome = jaxrel("run", *words, "--json")
        assert outcome.exit_code == exit_code, outcome.stderr
        return json.loads(outcome.stdout, parse_constant=lambda name: pytest.fail(name))

    return run
