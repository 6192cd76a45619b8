"""The fourteen hard problems: jaxrel's default beside FORM and subset simulation in OpenTURNS."""

import time
from collections.abc import Callable
from functools import partial

import openturns as ot

import jaxrel as jr
from benchmarks import challenge
from benchmarks import openturns_peer as peer
from benchmarks.timing import duration


def _own(name: str) -> tuple[float, int]:
    known = challenge.load(name)
    result = jr.reliability(known.model, known.limit_state)
    return result.pf, result.evaluations


def _peer(name: str, sampled: bool) -> tuple[float, int]:
    ot.RandomGenerator.SetSeed(0)
    event = peer.from_file(name)
    if sampled:
        found = peer.subset(event, 100_000)
        return found.getProbabilityEstimate(), found.getOuterSampling() * found.getBlockSize()
    found = peer.approximate(event)
    return found.getEventProbability(), found.getOptimizationResult().getCallsNumber()


def _cells(work: Callable[[], tuple[float, int]], reference: float) -> str:
    start = time.perf_counter()
    try:
        pf, evaluations = work()
    except (RuntimeError, TypeError):
        return f"{'no result':>32}"
    seconds = duration(time.perf_counter() - start)
    error = pf / reference - 1
    shown = f"{error:+.1%}" if error < 10 else f"x {error + 1:.2g}"
    return f"{shown:>12}{evaluations:>11,}{seconds:>9}"


def accuracy() -> None:
    """Error, evaluations and time on the fourteen benchmarks. jaxrel's time includes compiling."""
    titles = ("jaxrel, default", "OpenTURNS, FORM", "OpenTURNS, subset")
    print(" " * 12 + "".join(f"{title:>32}" for title in titles))
    for name in challenge.names():
        works = partial(_own, name), partial(_peer, name, False), partial(_peer, name, True)
        reference = challenge.load(name).pf
        print(f"{name:<12}" + "".join(_cells(work, reference) for work in works), flush=True)
