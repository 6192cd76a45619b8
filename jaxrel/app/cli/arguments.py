"""The arguments of every command that reads a model file."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxrel import examples
from jaxrel.errors import InputError

if TYPE_CHECKING:
    from jaxrel.app.model_file import Problem

File = Annotated[str | None, typer.Argument(metavar="FILE", help="The model file.")]
Example = Annotated[
    str | None, typer.Option("--example", metavar="NAME", help="Use an example instead of a file.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a constant, or a parameter such as R.mean. May be repeated.",
    ),
]
Seed = Annotated[
    str | None, typer.Option("--seed", metavar="N", help="One seed always gives one answer.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of a table.")]


def read_option(flag: str, text: str | None, read: Callable[[Any], Any]) -> Any:
    """An option's value, read as the same key in a model file would be."""
    try:
        return None if text is None else read(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def load_problem(file: str | None, example: str | None, settings: list[str] | None) -> "Problem":
    """The problem that FILE or --example names, after --set. This starts JAX."""
    path, changes = _path(file, example), _changes(settings or [])

    from jaxrel import runtime
    from jaxrel.app.model_file import load

    runtime.use_compilation_cache()
    return load(path, set=changes)


def _path(file: str | None, example: str | None) -> Path:
    if file is not None and example is not None:
        raise InputError("Both a file and --example are given. Keep one of them.")
    if example is not None:
        return examples.path(example)
    if file is None:
        names = ", ".join(examples.names())
        raise InputError(f"No model is given. Name a file, or use --example with one of: {names}.")
    if file in examples.names() and not Path(file).exists():
        raise InputError(f"{file}: there is no such file. For the example, use --example {file}.")
    return Path(file)


def _changes(settings: list[str]) -> dict[str, str]:
    changes: dict[str, str] = {}
    for setting in settings:
        name, _, value = (part.strip() for part in setting.partition("="))
        if not name or not value:
            raise InputError(f"--set {setting:.60}: write NAME=VALUE, as in --set R.mean=3000.")
        if name in changes:
            raise InputError(f"--set {name:.60} is given twice. Keep one of them.")
        changes[name] = value
    return changes
