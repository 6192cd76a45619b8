"""Fixtures. Every JSON result that a command prints in a test is held against the stored keys.

``JAXREL_RECORD=1 pytest tests/app`` records the keys of a form of output that has none yet. To
pin a further key, add it to ``tests/stored/json-keys.json``.
"""

import functools
import json
import os
from pathlib import Path

import pytest
from typer.testing import CliRunner

from jaxrel.app.commands import app
from jaxrel.app.commands.shared import progress

STORED = Path(__file__).parent.parent / "stored" / "json-keys.json"
BY_NAME = ("effects", "factors", "measurands", "requirements", "sections")
NESTED = ("best", "failure_in_test", "options", "steps", "tests", "trials", "years")
# A command prints other keys if one of these is there.
FORMS = {
    "budget": ("measurands", "ranking"),
    "factors": ("factors", "variable"),
    "fit": ("fit", "specimens", "sample_mean"),
    "monitor": ("look_up", "steps"),
}
_recorded = {}


def _objects(command, record):
    form = next((key for key in FORMS.get(command, ()) if record.get(key) is not None), None)
    place = f"{command} with {form}" if form else command
    yield place, record
    for key in (*BY_NAME, *NESTED):
        inner = record.get(key)
        inner = list(inner.values()) if key in BY_NAME and isinstance(inner, dict) else inner
        for each in inner if isinstance(inner, list) else [inner]:
            if isinstance(each, dict):
                yield f"{place}: {key}", each


def _check_keys(command, record):
    stored = json.loads(STORED.read_text())
    assert set(stored["every command"]) <= set(record)
    for place, found in _objects(command, record):
        if os.environ.get("JAXREL_RECORD") and (place not in stored or place in _recorded):
            _recorded[place] = _recorded.get(place, set(found)) & set(found)
            stored[place] = sorted(_recorded[place])
            lines = [f"  {json.dumps(key)}: {json.dumps(stored[key])}" for key in sorted(stored)]
            STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
        assert place in stored, f"No keys are stored for '{place}'. See {__file__}."
        assert not (lost := set(stored[place]) - set(found)), f"'{place}' has lost the keys {lost}."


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

    def run(*words):
        outcome = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
        if outcome.exit_code == 0 and "--json" in words and "--follow" not in words:
            _check_keys(words[0], json.loads(outcome.stdout))
        return outcome

    return run


@pytest.fixture
def json_of(jaxrel):
    """What a command prints with ``--json``, which must be strict."""

    def run(*words, exit_code=0):
        outcome = jaxrel(*words, "--json")
        assert outcome.exit_code == exit_code, outcome.stderr
        record = json.loads(outcome.stdout, parse_constant=pytest.fail)
        assert all(f"Warning: {text}" in outcome.stderr for text in record["warnings"])
        return record

    return run


@pytest.fixture
def run_json(json_of):
    return functools.partial(json_of, "run")
