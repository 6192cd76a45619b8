"""The files that a command is asked to write, checked before the work is done."""

import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from jaxrel.errors import InputError


def check_destination(
    flag: str, path: Path, suffixes: Sequence[str], inputs: Iterable[str | None]
) -> None:
    """Refuse a path that could not be written to, or that is one of the ``inputs``."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{flag} {path}: the name must end in {' or '.join(suffixes)}.")
    try:
        if path.exists():
            is_input = any(name and Path(name).exists() and path.samefile(name) for name in inputs)
            if is_input or not path.is_file():
                raise InputError(f"{flag} {path}: this is a folder or an input. Choose another.")
            # On Windows this fails while a spreadsheet has the file open.
            path.open("r+b").close()
        if not (folder := path.resolve().parent).is_dir():
            raise InputError(f"{flag} {path}: there is no folder {path.parent}. Create it first.")
        prefix = f".{path.name}.partial"
        with tempfile.NamedTemporaryFile(buffering=0, dir=folder, prefix=prefix) as trial:
            # A full disk still takes an empty file.
            trial.write(b"\0")
    except OSError as error:
        raise unwritable(flag, path, error) from None


def unwritable(flag: str, path: Path | str, error: OSError) -> InputError:
    return InputError(f"{flag} {path}: cannot be written: {error.strerror}. Choose another place.")
