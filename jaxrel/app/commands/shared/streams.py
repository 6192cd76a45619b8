"""Printing on standard output and standard error, as text or as JSON."""

import codecs
import dataclasses
import io
import json
import math
import os
import sys
from collections.abc import Mapping
from typing import Any, TextIO

import typer

from jaxrel.app.documents.wording import harmless

BAD_INPUT = 2
NO_RESULT = 3
CLOSED_PIPE = 141
"""What a shell reports for a program that SIGPIPE ended."""

Record = dict[str, Any]
"""A JSON object, which may hold result objects. Scripts rely on its keys: add, but never rename."""
OF_A_RESULT = "beta pf converged cov beta_interval pf_interval method message"

_IN_ASCII = {"β": "beta", "α": "alpha", "±": "+/-", "≥": ">=", "≤": "<="}


def show(text: str) -> None:
    """Print a result on standard output."""
    try:
        print(harmless(text), flush=True)
    except OSError as error:
        # Python flushes once more as it exits, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise typer.Exit(CLOSED_PIPE) from None
        tell(f"Error: standard output cannot be written: {error.strerror}. Send it elsewhere.")
        raise typer.Exit(BAD_INPUT) from None


def tell(text: str) -> None:
    """Print a message on standard error."""
    print(harmless(text), file=sys.stderr, flush=True)


def show_json(record: Record, on_one_line: bool = False) -> None:
    show(json.dumps(_plain(record), indent=None if on_one_line else 2, allow_nan=False))


def attributes(owner: object, names: str) -> Record:
    """Some attributes of an object, by their names with spaces between. All are null for None."""
    return {name: None if owner is None else getattr(owner, name) for name in names.split()}


def fields(owner: Any) -> Record:
    """All that a dataclass or a named tuple holds."""
    if dataclasses.is_dataclass(owner):
        return {field.name: getattr(owner, field.name) for field in dataclasses.fields(owner)}
    return owner._asdict()


def _plain(value: object) -> object:
    """Results as objects, arrays as lists, and null for what JSON has no number for."""
    if hasattr(value, "pf_interval"):
        value = attributes(value, OF_A_RESULT)
    elif hasattr(value, "_asdict") or dataclasses.is_dataclass(value):
        value = fields(value)
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def tolerate_any_character(stream: TextIO) -> None:
    """Spell out what the stream's encoding lacks, as on a redirected Windows console."""
    codecs.register_error("spell_out", _spell_out)
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="spell_out")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    missing = error.object[error.start : error.end]
    return "".join(_IN_ASCII.get(char, ascii(char)[1:-1]) for char in missing), error.end
