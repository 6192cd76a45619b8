"""JAX's settings for this process alone. None of them imports JAX, and the user's come first."""

import contextlib
import functools
import os
import stat
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

STARTED = time.time()
"""When jaxrel was imported."""
kernel_folder: Path | None = None
"""The private cache, once `use_compilation_cache` has found it fit."""
_CACHE_BYTES = 500_000_000


class _AfterImport:
    """Acts once JAX is imported. Settings in the environment would reach child processes."""

    def __init__(self) -> None:
        self._actions: list[Callable[[ModuleType], None]] = []

    def add(self, action: Callable[[ModuleType], None]) -> None:
        if jax := sys.modules.get("jax"):
            action(jax)
            return
        self._actions.append(action)
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name != "jax":
            return None
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]
        specs = (each.find_spec(name, path, target) for each in later if hasattr(each, "find_spec"))
        spec = next(filter(None, specs), None)
        if spec is None or spec.loader is None:
            return spec
        execute = spec.loader.exec_module

        def exec_module(module: ModuleType) -> None:
            execute(module)
            if module.__name__ == "jax" and self in sys.meta_path:
                sys.meta_path.remove(self)
                for action in self._actions:
                    action(module)

        spec.loader.exec_module = exec_module  # type: ignore[method-assign]
        return spec


_WITH_JAX = _AfterImport()


def _default(option: str, value: Any) -> None:
    """Set an option of JAX, unless the environment does."""

    def update(jax: ModuleType) -> None:
        if option.upper() not in os.environ:
            jax.config.update(option, value)

    _WITH_JAX.add(update)


def cores(root: Path = Path("/")) -> int:
    """The number of cores that this process may use, within the CPU quota of its container."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([count or 1, *_quotas(root)])


def _quotas(root: Path) -> Iterator[int]:
    """In whole cores, of each of Linux's control groups that holds this process."""
    try:
        groups = [
            line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()
        ]
    except OSError:
        return
    for _, controllers, group in groups:
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        own = Path(group.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / controllers / x for x in (own, *own.parents)):
            # Without a quota, the files are absent, or say "max" or -1.
            with contextlib.suppress(OSError, ValueError):
                quota, period = (int(x) for f in files for x in (folder / f).read_text().split())
                if quota > 0:
                    yield -(-quota // period)


def configure() -> None:
    """Turn on float64, and give each core a device so that sampling uses them all."""
    _default("jax_enable_x64", True)
    _WITH_JAX.add(_default_devices)


def _default_devices(jax: ModuleType) -> None:
    """Leave the number of devices open until JAX first computes, as the user may yet choose one.

    If a version of JAX makes its CPU client in another way, its own defaults hold.
    """
    maker: Any = sys.modules.get("jaxlib.xla_client")
    if (make := getattr(maker, "make_cpu_client", None)) is None:
        return

    @functools.wraps(make)
    def make_with_defaults(*arguments: Any, **options: Any) -> Any:
        is_chosen = "device_count" in os.environ.get("XLA_FLAGS", "")
        if not is_chosen and options.get("num_devices", 0) is None:
            options["num_devices"] = cores()
        if "PJRT_NPROC" in os.environ:
            return make(*arguments, **options)
        # In JAX 0.10 a batch of matrix factorisations holds one of XLA's threads while it waits for
        # others. With no more threads than cores, a kernel on every device then waits for ever.
        os.environ["PJRT_NPROC"] = str(4 * cores())
        try:
            return make(*arguments, **options)
        finally:
            del os.environ["PJRT_NPROC"]

    maker.make_cpu_client = make_with_defaults


def use_compilation_cache() -> None:
    """Keep compiled kernels between runs, in a folder that only this user can write to.

    Whoever can write there can run code. So if the folder is not private, it is not used.
    ``JAXREL_CACHE`` names another folder, or turns the cache off if it is empty.
    """
    global kernel_folder
    kernel_folder = None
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
    kernel_folder = folder.absolute()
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
