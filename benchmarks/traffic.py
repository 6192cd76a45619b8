"""A year of synthetic trucks over the 19 sections of the two-span slab, beside PyCBA."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pycba

from benchmarks.timing import compare, duration, process, row, timed
from jaxrel.bridges import synthetic_traffic
from jaxrel.bridges.beams import Beam
from jaxrel.bridges.simulation import simulate
from jaxrel.bridges.stream import Traffic

_MOMENTS = (2.5, 4, 5.5, 10, 14.5, 16, 17.5)
_SHEARS = (1.5, 2, 2.5, 7.5, 8, 8.5, 11.5, 12, 12.5, 17.5, 18, 18.5)
_EFFECTS = [*(f"M@{x}" for x in _MOMENTS), *(f"V@{x}" for x in _SHEARS)]
_PER_DAY, _PEER_VEHICLES, _PEER_STEP = 5500, 10, 0.1
_WIDTHS = (9, 2, 2, 4, 2, 2, 5, 2, 2, 6, 3, 5, 1, 1, 4, *[5] * 30)


def write_mon(vehicles: Traffic, path: Path) -> None:
    """With room for 15 axles in each line, as is usual."""
    with path.open("wb") as file:
        for start in range(0, len(vehicles), 100_000):
            some = vehicles[start : start + 100_000]
            used = np.arange(15) < some.axles[:, None]
            pairs = np.zeros((len(some), 15, 2), int)
            pairs[used, 0] = (some.loads * 1000 / 9.81).round()
            pairs[used, 1] = (1000 * np.diff(some.offsets, append=0)).round().clip(0)
            days, months = some.time.astype("M8[D]"), some.time.astype("M8[M]")
            minutes, ms = np.divmod((some.time - days).astype("m8[ms]").astype(int), 60_000)
            years, month = np.divmod(months.astype(int), 12)
            head = [start + np.arange(len(some)), (days - months).astype(int) + 1, month + 1]
            head += [years + 1970, *np.divmod(minutes, 60), ms, some.axles, 0 * ms]
            head += [pairs[..., 0].sum(1), some.speed.round().astype(int), pairs[..., 1].sum(1)]
            fields = [*head, some.lane, 1 + (some.direction < 0), 0 * ms]
            fields += list(pairs.reshape(-1, 30).T.copy())
            text = [
                np.where((field >= 10**power) | (power == 0), 48 + field // 10**power % 10, 32)
                for field, width in zip(fields, _WIDTHS, strict=True)
                for power in reversed(range(width))
            ]
            file.write(np.array([*text, 0 * ms + 10], np.uint8).T.tobytes())


def _pycba_moments(vehicles: Traffic) -> np.ndarray:
    """The largest magnitude at each moment section. The same analyses give the shears too."""
    largest = np.zeros(len(_MOMENTS))
    for at in range(len(vehicles)):
        one = vehicles[at]
        beam = pycba.BeamAnalysis([10, 10], 1e6, [-1, 0] * 3)
        bridge = pycba.BridgeAnalysis(beam, pycba.Vehicle(np.diff(one.offsets), one.loads))
        found = bridge.run_vehicle(_PEER_STEP)
        moments = np.maximum(found.Mmax, -found.Mmin)
        largest = np.maximum(largest, [moments[abs(found.x - x) < 1e-6].max() for x in _MOMENTS])
    return largest


def traffic() -> None:
    """Synthetic trucks over 19 sections. PyCBA steps 0.1 m, and takes one truck at a time."""
    lines = [Beam([10, 10]).influence(effect) for effect in _EFFECTS]
    month = synthetic_traffic(35, _PER_DAY)
    subset, start = month[:_PEER_VEHICLES], time.perf_counter()
    theirs = _pycba_moments(subset)
    each = (time.perf_counter() - start) / len(subset)
    own = [
        effect.largest for effect in simulate(subset, lines, one_at_a_time=True).effects.values()
    ]
    # Stepping can only miss a peak.
    if not np.all((own[:7] >= theirs * (1 - 1e-6)) & (own[:7] <= 1.02 * theirs)):
        raise SystemExit(f"The answers differ: jaxrel has {own[:7]}, and PyCBA {theirs}.")
    row(f"PyCBA, {len(subset)} trucks, a truck", duration(each))
    compare(
        f"jaxrel, the same {len(subset)}", each, timed(lambda: simulate(subset, lines)), len(subset)
    )
    compare(
        f"jaxrel, {len(month):,} trucks", each, timed(lambda: simulate(month, lines), 1), len(month)
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "synthetic.mon"
        command = [sys.executable, "-m", "jaxrel", "traffic", str(path), "--spans", "10,10"]
        for days in (91, 182, 364):
            write_mon(vehicles := synthetic_traffic(days, _PER_DAY), path)
            count = len(vehicles)
            seconds, memory = process([*command, "--effect", ",".join(_EFFECTS)], JAXREL_CACHE="")
            label = f"whole command, {count:,} trucks in a file"
            row(label, duration(seconds), duration(seconds / count), f"{memory:.2f} GB")
