"""The arguments of every command that reads a model file."""

import sys
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxrel import examples
from jaxrel.app import values
from jaxrel.app.options import METHODS, SAMPLINGS
from jaxrel.errors import InputError

if TYPE_CHECKING:
    from jaxrel.app.model_file import ModelFile


def option(flag: str, metavar: str, text: str) -> Any:
    """One that takes a value. It stays text, so that a bad one gets a message of ours."""
    return typer.Option(flag, metavar=metavar, help=text)


File = Annotated[str | None, typer.Argument(metavar="FILE", help="The model file.")]
Example = Annotated[str | None, option("--example", "NAME", "Use an example instead of a file.")]
Settings = Annotated[
    list[str] | None,
    option(
        "--set",
        "NAME=VALUE",
        "Change a constant, or a parameter such as R.mean. May be repeated.",
    ),
]
Seed = Annotated[str | None, option("--seed", "N", "One seed always gives one answer.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of a table.")]
Method = Annotated[
    str | None,
    option("--method", "NAME", f"{', '.join(METHODS)}. The default is auto."),
]
Cov = Annotated[
    str | None,
    option("--cov", "C", "Sample until pf has this CoV. The default is 0.01."),
]
Samples = Annotated[
    str | None,
    option("--samples", "N", "Draw this many samples; with --cov, at most."),
]
Sampling = Annotated[
    str | None,
    option("--sampling", "NAME", f"The points: {', '.join(SAMPLINGS)}."),
]
Target = Annotated[
    str | None,
    option(
        "--beta",
        "B",
        "The target, or a name such as CC3-disapproval, if not the file's.",
    ),
]
DecimalMark = Annotated[
    str | None,
    option("--decimal", "MARK", "point or comma, if the table does not show it."),
]
Sheet = Annotated[str | None, option("--sheet", "NAME", "The table's sheet in a workbook.")]


def read_option(flag: str, text: str | None, read: Callable[[Any], Any]) -> Any:
    """An option's value, read as the same key in a model file would be."""
    try:
        return None if text is None else read(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def method_options(
    method: str | None, cov: str | None, samples: str | None, sampling: str | None, seed: str | None
) -> dict[str, Any]:
    """The options of ``reliability``, with None for those that are not given."""
    return {
        "method": read_option("--method", method, values.one_of(METHODS, "method")),
        "cov": read_option("--cov", cov, values.positive_number),
        "samples": read_option("--samples", samples, values.whole_number(1)),
        "sampling": read_option("--sampling", sampling, values.one_of(SAMPLINGS, "sampling")),
        "seed": read_option("--seed", seed, values.whole_number(0)),
    }


def load_problem(file: str | None, example: str | None, settings: list[str] | None) -> "ModelFile":
    """The problem that FILE or --example names, after --set. This starts JAX."""
    path, changes = (
        _path(file, example),
        assignments("--set", settings, "NAME=VALUE, as in --set R.mean=3000"),
    )

    from jaxrel import runtime
    from jaxrel.methods import executables

    runtime.use_compilation_cache()
    executables.load_ahead(*sys.argv[1:2], str(path.absolute()))

    from jaxrel.app.model_file import load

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


def assignments(flag: str, texts: list[str] | None, form: str) -> dict[str, str]:
    """What a repeated option of the form NAME=... gives for each name."""
    changes: dict[str, str] = {}
    for text in texts or []:
        name, _, value = (
            part.strip() for part in unicodedata.normalize("NFC", text).partition("=")
        )
        if not name or not value:
            raise InputError(f"{flag} {text:.60}: write {form}.")
        if name in changes:
            raise InputError(f"{flag} {name:.60} is given twice. Keep one of them.")
        changes[name] = value
    return changes
