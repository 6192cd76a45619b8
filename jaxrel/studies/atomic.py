"""Writing a file so that it is either whole or as it was before."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which becomes ``path`` if the block ends well, with its permissions."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            partial.chmod(path.stat().st_mode)
        partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
