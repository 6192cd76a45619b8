"""``jaxrel example``."""

import io
import sys
import tomllib
from typing import Annotated

import typer

from jaxrel import examples
from jaxrel.app.cli import terminal
from jaxrel.app.cli.table import table

Name = Annotated[
    str | None, typer.Argument(metavar="NAME", help="The example, or NAME.csv for its steps.")
]
_COMMANDS = {
    "monitor": "monitor",
    "plan": "plan",
    "measurands": "budget",
    "factors": "factors",
    "decision": "decide",
}


def example(name: Name = None) -> None:
    """List the examples, or print one to start from."""
    if name is None:
        rows = [["Example", "Command", "Title"], *map(_row, examples.names())]
        rows.append(["motorway", "traffic", "Synthetic motorway traffic (it has no model file)"])
        advice = "Run one:   jaxrel run --example slab\nSave one:  jaxrel example slab > slab.toml"
        terminal.show(f"{table(rows, '<<<', header=True)}\n\n{advice}")
        return
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        # This is being saved, and TOML is UTF-8 whatever the locale.
        sys.stdout.reconfigure(encoding="utf-8")
    terminal.show(_text(name).rstrip())


def _row(name: str) -> list[str]:
    tables = tomllib.loads(_text(name))
    commands = [command for section, command in _COMMANDS.items() if section in tables]
    return [name, ", ".join(["run"] * ("limit_states" in tables) + commands), tables["title"]]


def _text(name: str) -> str:
    path = (
        examples.steps(name.removesuffix(".csv")) if name.endswith(".csv") else examples.path(name)
    )
    return path.read_text(encoding="utf-8")
