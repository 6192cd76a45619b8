"""Runs a module in the repository's ``.venv``, which is made or updated first if need be.

This file uses the standard library only, and syntax that an old Python can still read.
"""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def launch(*arguments: str, dev: bool = False) -> NoReturn:
    """Become the environment's Python. ``dev`` asks for the test and lint tools too."""
    if not _installed(dev):
        try:
            with _lock():
                # Another launcher may have done the work while this one waited.
                if not _installed(dev):
                    _install(dev)
        except KeyboardInterrupt:
            sys.exit(130)
        except OSError as error:
            sys.exit(f"Cannot set up {VENV}: {error}")
    command = [str(PYTHON), *arguments]
    if os.name == "nt":
        # Windows has no exec: its imitation returns before the program ends.
        import subprocess

        sys.exit(subprocess.call(command))
    os.execv(PYTHON, command)


def _stamp(dev: bool) -> Path:
    return VENV / ("installed-dev" if dev else "installed")


def _wanted() -> bytes:
    """What an installation depends on. An editable one holds the repository's path."""
    return os.fsencode(ROOT) + b"\n" + (ROOT / "pyproject.toml").read_bytes()


def _installed(dev: bool) -> bool:
    return PYTHON.exists() and _stamp(dev).exists() and _stamp(dev).read_bytes() == _wanted()


@contextlib.contextmanager
def _lock() -> Iterator[None]:
    VENV.mkdir(exist_ok=True)
    with (VENV / "install.lock").open("w") as file:
        if os.name != "nt":
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _install(dev: bool) -> None:
    wanted = _wanted()
    print(f"Installing jaxrel into {VENV}. The first time takes a minute or two.", file=sys.stderr)
    if not PYTHON.exists() or not any(PYTHON.parent.glob("pip*")):
        if sys.version_info < (3, 11):  # noqa: UP036
            sys.exit(f"jaxrel needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
        for stamp in (_stamp(False), _stamp(True)):
            stamp.unlink(missing_ok=True)
        _call(
            [sys.executable, "-m", "venv", str(VENV)],
            "Python could not make an environment. On Debian and Ubuntu, install python3-venv.",
        )
    options = ["-qq", "--compile", "--no-input", "--disable-pip-version-check"]
    _call(
        [str(PYTHON), "-m", "pip", "install", *options, "--editable", ".[dev]" if dev else "."],
        "The installation failed; pip's reason is above. Check the network and run this again.",
    )
    # pip compiles the dependencies, but not an editable package.
    _call([str(PYTHON), "-m", "compileall", "-q", "jaxrel"], "jaxrel's source has an error.")
    for stamp in {_stamp(False), _stamp(dev)}:
        stamp.write_bytes(wanted)


def _call(command: "list[str]", failure: str) -> None:
    import subprocess

    # Standard input and output belong to the command that the user asked for.
    if subprocess.call(command, cwd=ROOT, stdin=subprocess.DEVNULL, stdout=sys.stderr):
        sys.exit(failure)
