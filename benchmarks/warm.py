"""``python warm.py HOME ARGUMENT...`` times a command of the jaxrel in HOME, within one process.

It prints the best warm time, what the first call took beyond that, and the command's JSON. It
imports nothing else of this repository, since HOME may hold another version.
"""

import contextlib
import csv
import importlib
import io
import json
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import typer

_REPEATS, _ENOUGH_SECONDS = 3, 10


def _record(app: Callable[..., int | None], arguments: list[str]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as text:
        table = Path(folder) / "cases.csv"
        output = ["--out", str(table)] if arguments[0] == "sweep" else ["--json"]
        if code := app([*arguments, *output], standalone_mode=False):
            sys.exit(code)
        if not table.exists():
            return json.loads(text.getvalue())
        rows = csv.DictReader(table.read_text(encoding="utf-8-sig").splitlines())
        return {
            f"at {float(row['proof_load']):g}": {key: float(row[key]) for key in ("pf", "cov")}
            for row in rows
        }


def main() -> None:
    sys.path.insert(0, sys.argv[1])
    # The first release has its commands in app/cli/.
    is_current = Path(sys.argv[1], "jaxrel/app/commands/__init__.py").exists()
    app = importlib.import_module(f"jaxrel.app.{'commands' if is_current else 'cli'}").app
    command = typer.main.get_command(app)
    times: list[float] = []
    while len(times) <= _REPEATS and sum(times[1:]) < _ENOUGH_SECONDS:
        start = time.perf_counter()
        record = _record(command, sys.argv[2:])
        times.append(time.perf_counter() - start)
    assert Path(sys.argv[1]) in Path(str(sys.modules["jaxrel"].__file__)).parents
    best = min(times[1:])
    print(json.dumps({"seconds": best, "compiling": max(times[0] - best, 0), "record": record}))


if __name__ == "__main__":
    main()
