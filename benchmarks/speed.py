"""De Beek's nine variables in jaxrel and its peers. A ratio counts only if the answers agree."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import openturns as ot
from jax.sharding import Mesh, PartitionSpec

import jaxrel as jr
from benchmarks import openturns_peer as peer
from benchmarks import other_peers
from benchmarks.timing import compare, duration, row, timed
from jaxrel import examples

BRIDGE = jr.load(examples.path("de-beek"))
_CASES = 100_000
_PEER_CASES = 50


def _same(own: Any, other: Any, tolerance: Any) -> None:
    if not np.all(abs(np.asarray(own) - other) <= tolerance):
        raise SystemExit(f"The answers differ: jaxrel has {own}, and its peer {other}.")


def _same_within_errors(own: jr.Result, pf: float, cov: float) -> None:
    _same(own.pf, pf, 4 * np.hypot(own.cov, cov) * pf)


def _batched(method: Callable[..., jr.Result], peer_method: Any, read: str) -> None:
    step = _CASES // _PEER_CASES
    loads = np.linspace(1125, 3281, _CASES - _CASES % jax.local_device_count())
    events = [peer.de_beek(load) for load in loads[::step]]
    theirs = timed(lambda: [getattr(peer.approximate(x, peer_method), read)() for x in events])
    each = theirs.seconds / len(events)
    row("OpenTURNS, a solve", duration(each))

    def beta(load: Any) -> Any:
        return method(BRIDGE.model.replace({"proof_load": load}), BRIDGE.limit_state).beta

    mesh, cases = Mesh(np.array(jax.local_devices()), ("cases",)), PartitionSpec("cases")
    options = {"mesh": mesh, "in_specs": cases, "out_specs": cases, "check_vma": False}
    batches = {"jit(vmap)": jax.vmap(beta), "all devices": jax.shard_map(jax.vmap(beta), **options)}
    for label, batch in batches.items():
        own = timed(lambda batch=jax.jit(batch): batch(loads))  # noqa: B008
        # At its default tolerance OpenTURNS is good to about 2e-4.
        _same(own.value[::step], theirs.value, 1e-3)
        compare(f"jaxrel, {len(loads):,} cases, {label}", each, own, len(loads))
    # OpenTURNS's events were made beforehand too.
    direct = timed(lambda: method(BRIDGE.model, BRIDGE.limit_state), 200)
    compare("jaxrel, one direct call", each, direct)
    unseen = iter(loads)
    compare("  with making a model for a new load", each, timed(lambda: beta(next(unseen)), 200))


def form() -> None:
    """FORM."""
    _batched(jr.form, ot.FORM, "getHasoferReliabilityIndex")
    beta = jr.form(BRIDGE.model, BRIDGE.limit_state).beta
    for name, prepare in (("Pystra", other_peers.pystra), ("Deltares", other_peers.deltares)):
        try:
            theirs = timed(prepare(1875.0), 10)
        except (ImportError, OSError) as error:
            print(f"{name} does not load: {str(error).splitlines()[0]:.100}")
            continue
        # Their default tolerances are wider.
        _same(beta, theirs.value, 0.02)
        row(f"{name}, a solve", duration(theirs.seconds))


def sorm() -> None:
    """SORM."""
    _batched(jr.sorm, ot.SORM, "getGeneralisedReliabilityIndexHohenbichler")


def monte_carlo() -> None:
    """Crude Monte Carlo."""
    print("De Beek")
    _crude(peer.de_beek(), BRIDGE.model, BRIDGE.limit_state)
    print("A slab of seven variables")
    families = {"normal": jr.Normal, "lognormal": jr.Lognormal, "gumbel": jr.Gumbel}
    model = jr.Model({k: families[d](mean=m, cov=v) for k, (d, m, v) in peer.SLAB.items()})
    _crude(peer.slab(), model, lambda tR, R, tE, G, S, C, Q: tR * R - tE * (G + S + C * Q))


def _crude(event: Any, model: jr.Model, limit_state: Any) -> None:
    theirs = timed(lambda: peer.crude(event, 2_000_000))
    row("  OpenTURNS, a sample", duration(theirs.seconds / 2e6))
    own = timed(lambda: jr.monte_carlo(model, limit_state, samples=10**8))
    result = theirs.value
    _same_within_errors(
        own.value, result.getProbabilityEstimate(), result.getCoefficientOfVariation()
    )
    compare("  jaxrel, 1e8 samples", theirs.seconds / 2e6, own, 1e8)


def subset() -> None:
    """Subset simulation, to the CoV that OpenTURNS states for 400,000 samples a level."""
    theirs = timed(lambda: peer.subset(peer.de_beek(in_blocks=False), 400_000), 1)
    cov = theirs.value.getCoefficientOfVariation()
    row(f"OpenTURNS, CoV {cov:.2%}", duration(theirs.seconds))
    own = timed(lambda: jr.subset_simulation(BRIDGE.model, BRIDGE.limit_state, cov=cov))
    _same_within_errors(own.value, theirs.value.getProbabilityEstimate(), cov)
    compare(f"jaxrel, CoV {own.value.cov:.2%}", theirs.seconds, own)


def _reserve(theta_R: Any, X: Any, theta_E: Any, G_DL: Any, G_SDL: Any) -> Any:
    return theta_R * X * 1900 - theta_E * (G_DL + G_SDL)


def _in_service(C_0Q: Any, Q: Any, theta_PL: Any, Q_PL: Any, **x: Any) -> Any:
    del x["proof_load"]
    return _reserve(**x) - x["theta_E"] * C_0Q * Q


def _in_test(C_0Q: Any, Q: Any, theta_PL: Any, Q_PL: Any, **x: Any) -> Any:
    del x["proof_load"]
    return _reserve(**x) - theta_PL * Q_PL


def _given_survival(formulae: tuple[str, str], limit_state: Any, given: Any, joint: Any) -> None:
    runs = [
        timed(lambda n=n, at=at: peer.given_survival(*formulae, 0.01, n, at))
        for n in (1000, 4000, 16_000)
        for at in joint
    ]
    theirs = min(runs, key=lambda run: run.seconds)
    row("  OpenTURNS, importance sampling", duration(theirs.seconds))

    def analyse(load: Any) -> jr.Result:
        return jr.reliability(BRIDGE.model.replace({"proof_load": load}), limit_state, given)

    direct = timed(lambda: jr.reliability(BRIDGE.model, limit_state, given), 20)
    _same_within_errors(direct.value, *theirs.value)
    compare("  jaxrel, one direct call", theirs.seconds, direct)
    loads, batch = np.linspace(1575, 2175, 1001), jax.jit(jax.vmap(analyse))
    own = timed(lambda: batch(loads))
    _same(own.value.pf[500], direct.value.pf, 1e-6 * direct.value.pf)
    if not np.all(own.value.cov <= 0.01):
        raise SystemExit("A case of the batch has not reached a CoV of 1 %.")
    compare(f"  jaxrel, {len(loads):,} proof loads, jit(vmap)", theirs.seconds, own, len(loads))


def survival() -> None:
    """Given survival, to a CoV of 1 %, with all checks. OpenTURNS has its best settings."""
    print("De Beek")
    formulae = peer.BENDING, peer.SURVIVED
    _given_survival(formulae, BRIDGE.limit_state, BRIDGE.given, joint=(False, True))
    print("A test that rules out 99 % of the failures")
    _given_survival(peer.HARD_TEST, _in_service, [jr.survived(_in_test)], joint=[True])


def sensitivities() -> None:
    """FORM with 50 variables: all derivatives of beta, over one solve."""
    families = (jr.Lognormal, jr.Gumbel, jr.Normal)
    model = jr.Model({f"x{i}": families[i % 3](mean=1 + i / 50, cov=0.2) for i in range(50)})

    def margin(**x: Any) -> Any:
        return 90 - sum(x.values()) - x["x0"] * x["x1"] ** 2

    def beta(model: jr.Model) -> Any:
        return jr.form(model, margin).beta

    def direct(model: jr.Model) -> jr.Result:
        return jr.reliability(model, margin, method="form", sensitivities=True)

    for label, runs in {
        "direct": (beta, direct),
        "under jit": (jax.jit(beta), jax.jit(jax.value_and_grad(beta))),
    }.items():
        alone, both = (timed(lambda run=run: run(model), 20) for run in runs)
        row(f"{label}, one solve", duration(alone.seconds), "", duration(alone.compiling))
        cost = f"{both.seconds / alone.seconds:.2g} x"
        row(f"{label}, with derivatives", duration(both.seconds), cost, duration(both.compiling))
