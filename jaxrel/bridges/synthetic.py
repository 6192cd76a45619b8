"""Made-up truck traffic, for examples and tests. It describes no real road."""

import numpy as np

from jaxrel.bridges.stream import GRAVITY, Traffic, joined
from jaxrel.errors import InputError

# The share of the traffic, tonnes empty and laden, each axle's share of that, and the spacings.
_TRUCKS = (
    (0.25, 7, 15, (0.38, 0.62), (4.8,)),
    (0.10, 12, 24, (0.3, 0.38, 0.32), (4.2, 1.35)),
    (0.20, 14, 30, (0.22, 0.32, 0.23, 0.23), (3.7, 6.5, 1.35)),
    (0.37, 17, 39, (0.18, 0.28, 0.18, 0.18, 0.18), (3.7, 5.7, 1.31, 1.31)),
    (0.078, 20, 47, (0.14, 0.16, 0.22, 0.16, 0.16, 0.16), (2.7, 1.35, 5.3, 1.31, 1.31)),
    (0.002, 45, 75, (0.09, *[0.13] * 7), (2.8, 1.4, 6.0, 1.4, 1.4, 1.4, 1.4)),
)
_WEEKDAYS = np.array([1, 1, 1, 1, 1, 0.35, 0.2])
_FIRST_MONDAY = np.datetime64("2024-01-01", "us")
_HEADWAY = 1.5
_MOST_VEHICLES = 20_000_000


def synthetic_traffic(
    days: int = 364, per_day: float = 1000, *, both_ways: bool = False, seed: int | None = None
) -> Traffic:
    """Synthetic free-flowing trucks of two to eight axles. Assess no bridge with them.

    Nights and weekends are quieter. A truck is at least 1.5 s behind the one ahead.

    Parameters
    ----------
    days
        From Monday 1 January 2024.
    per_day
        The mean number of trucks in a lane, at most 20,000.
    both_ways
        Add a lane 2, with as many trucks from right to left.
    """
    if not (days == int(days) >= 1 and 1 <= per_day <= 20_000 and days * per_day <= _MOST_VEHICLES):
        raise InputError(
            f"Give whole days, 1 to 20,000 trucks a day, and at most {_MOST_VEHICLES:,} in all."
        )
    random = np.random.default_rng(seed or 0)
    hours = np.arange(24 * int(days))
    rates = _WEEKDAYS[hours // 24 % 7] / _WEEKDAYS.mean() * (1 - 0.8 * np.cos(hours * np.pi / 12))
    parts = []
    for lane, direction in [(1, 1), (2, -1)][: 1 + both_ways]:
        starts = np.repeat(hours, random.poisson(rates * per_day / 24))
        seconds = np.sort(3600 * (starts + random.random(len(starts))))
        queue = _HEADWAY * np.arange(len(seconds))
        seconds = queue + np.maximum.accumulate(seconds - queue)
        times = _FIRST_MONDAY + (1000 * seconds[seconds < 86_400 * days]).astype("m8[ms]")
        kinds = random.choice(len(_TRUCKS), len(times), p=[truck[0] for truck in _TRUCKS])
        for kind, (_, empty, laden, shares, spacings) in enumerate(_TRUCKS):
            count = int((kinds == kind).sum())
            tonnes = np.where(random.random(count) < 0.6, laden, empty)
            gross = GRAVITY * tonnes * random.lognormal(0, 0.1, count)
            loads = gross[:, None] * shares * random.lognormal(0, 0.05, (count, len(shares)))
            gaps = spacings * random.lognormal(0, 0.04, (count, len(spacings)))
            speed = random.uniform(76, 90, count)
            own = {"time": times[kinds == kind], "lane": lane, "direction": direction}
            parts.append(Traffic.from_rows(loads, gaps, speed=speed, **own))
    traffic = joined(parts)
    assert traffic.time is not None
    return traffic[np.argsort(traffic.time, kind="stable")]
