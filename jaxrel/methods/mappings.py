"""Keeps compiled programs from using up the memory mappings that Linux allows a process.

Each kernel takes some hundreds, and JAX keeps it for good. At the limit XLA crashes the process,
which a session that analyses many different models would otherwise come to.
"""

import gc
import time
from collections.abc import Hashable
from pathlib import Path

import jax

from jaxrel.methods.executables import Kept

LOADED: dict[Hashable, Kept | None] = {}
"""By call, the programs of the cache on disk. JAX does not know of them."""
_SECONDS = 2.0
"""Between two counts, which take milliseconds each."""
_next_count, _kept = 0.0, 0


def _in_use() -> int:
    return Path("/proc/self/maps").read_bytes().count(b"\n")


def _allowed() -> int:
    return int(Path("/proc/sys/vm/max_map_count").read_text(encoding="ascii"))


def empty_beyond(share: float) -> None:
    """Empty JAX's caches if more than this share of the room is used. That costs only compiling."""
    global _next_count, _kept
    try:
        if _in_use() - _kept > (_allowed() - _kept) * share:
            LOADED.clear()
            jax.clear_caches()
            gc.collect()
            _kept = _in_use()
        _next_count = time.monotonic() + _SECONDS
    except OSError:
        _next_count = float("inf")


def make_room() -> None:
    if time.monotonic() >= _next_count:
        empty_beyond(2 / 3)
