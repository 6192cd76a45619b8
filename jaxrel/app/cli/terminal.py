"""What every command does alike: printing, warnings and exit codes."""

import codecs
import contextlib
import contextvars
import functools
import io
import json
import math
import os
import sys
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import typer

from jaxrel.errors import InputError, ReliabilityError, ReliabilityWarning

BAD_INPUT = 2
NO_RESULT = 3
CLOSED_PIPE = 141
"""What a shell reports for a program that SIGPIPE ended."""

_IN_ASCII = {"β": "beta", "α": "alpha", "±": "+/-", "≥": ">=", "≤": "<="}
_DIRECTION_MARKS = {*"\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"}

_owes_json = contextvars.ContextVar("owes_json", default=False)


def with_exit_codes(command: Callable[..., None]) -> Callable[..., None]:
    """Turn jaxrel's errors into one message and an exit code."""

    @functools.wraps(command)
    def guarded(**options: Any) -> None:
        _owes_json.set(bool(options.get("as_json")))
        try:
            with plain_warnings():
                command(**options)
        except InputError as error:
            tell(f"Error: {error}")
            raise typer.Exit(BAD_INPUT) from None
        except ReliabilityError as error:
            if _owes_json.get():
                show_json({"converged": False, "message": str(error)})
            tell(f"No trustworthy result: {error}")
            raise typer.Exit(NO_RESULT) from None

    return guarded


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Hold warnings until the command ends, so that they stand beside the result."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ReliabilityWarning)
        try:
            yield
        finally:
            for message in dict.fromkeys(str(warning.message) for warning in caught):
                tell(f"Warning: {message}")


def harmless(text: str) -> str:
    """Text from a file without the control characters that a terminal would obey."""
    return "".join(
        ascii(char)[1:-1]
        if char != "\n" and (unicodedata.category(char) in ("Cc", "Cs") or char in _DIRECTION_MARKS)
        else char
        for char in text.replace("\t", " ")
    )


def one_line(text: str) -> str:
    return harmless(" ".join(text.split()))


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


def show_json(record: Mapping[str, Any], on_one_line: bool = False) -> None:
    _owes_json.set(False)
    show(json.dumps(_strict(record), indent=None if on_one_line else 2, allow_nan=False))


def tell(text: str) -> None:
    """Print a message on standard error."""
    print(harmless(text), file=sys.stderr, flush=True)


def _strict(value: Any) -> Any:
    """Arrays as lists, and null for what JSON has no number for."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def tolerate_any_character(stream: Any) -> None:
    """Spell out what the stream's encoding lacks, as on a redirected Windows console."""
    codecs.register_error("spell_out", _spell_out)
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="spell_out")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    missing = error.object[error.start : error.end]
    return "".join(_IN_ASCII.get(char, ascii(char)[1:-1]) for char in missing), error.end
