"""Process-wide JAX settings. None of them imports JAX, and the user's own come first."""

import contextlib
import os
import stat
import sys
import warnings
from pathlib import Path
from typing import Any

_CACHE_BYTES = 500_000_000


def _default(option: str, value: Any) -> None:
    """Set an option of JAX, which reads the environment when it is imported."""
    if option.upper() in os.environ:
        return
    if "jax" in sys.modules:
        sys.modules["jax"].config.update(option, value)
    else:
        os.environ[option.upper()] = str(value)


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def configure() -> None:
    """Turn on float64, and give each core a device so that sampling uses them all."""
    _default("jax_enable_x64", True)
    # In JAX 0.10 a batch of matrix factorisations holds one of XLA's threads while it waits for
    # others. With no more threads than cores, a kernel on every device then waits for ever.
    os.environ.setdefault("PJRT_NPROC", str(4 * cores()))
    chosen = "jax" in sys.modules and sys.modules["jax"].config.jax_num_cpu_devices > 0
    if not chosen and "device_count" not in os.environ.get("XLA_FLAGS", ""):
        # The number is fixed once JAX has computed anything.
        with contextlib.suppress(RuntimeError):
            _default("jax_num_cpu_devices", cores())


def use_compilation_cache() -> None:
    """Keep compiled kernels between runs, in a folder that only this user can write to.

    Whoever can write there can run code. So if the folder is not private, it is not used.
    ``JAXREL_CACHE`` names another folder, or turns the cache off if it is empty.
    """
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        if not (named := os.environ.get("JAXREL_CACHE", str(home / "jaxrel"))):
            return
        folder = Path(named) / "kernels"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.lstat()
        if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o077):
            return
        if not stat.S_ISDIR(status.st_mode):
            return
        _trim(folder)
    except (OSError, RuntimeError):
        return
    _default("jax_compilation_cache_dir", str(folder))
    _default("jax_persistent_cache_min_compile_time_secs", 0)
    # JAX compiles anew when an entry is damaged or cannot be written. That needs no warning.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def _trim(folder: Path) -> None:
    """Remove the oldest kernels beyond the size limit."""
    entries = sorted(
        ((path.stat(), path) for path in folder.iterdir()), key=lambda e: -e[0].st_mtime
    )
    total = 0
    for status, path in entries:
        total += status.st_size
        if total > _CACHE_BYTES:
            path.unlink(missing_ok=True)
