"""De Beek by FORM in Pystra and in Deltares's probabilistic library: ``pip install ".[peers]"``.

Each function sets a problem up, and returns the work to be timed, which gives beta.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.openturns_peer import COPULA_RHO, NAMES, variables


def _bending(
    theta_R: Any, X: Any, theta_E: Any, theta_PL: Any, G_DL: Any, G_SDL: Any, C_0Q: Any, Q: Any,
    Q_PL: Any,
) -> Any:  # fmt: skip
    permanent = theta_E * (G_DL + G_SDL)
    return theta_R * X * (permanent + theta_PL * Q_PL) - permanent - theta_E * C_0Q * Q


def pystra(load: float) -> Callable[[], float]:
    import pystra as peer

    model, correlation = peer.StochasticModel(), np.eye(len(NAMES))
    correlation[2, 3] = correlation[3, 2] = 0.7
    is_first_version = hasattr(model, "addVariable")
    add = model.addVariable if is_first_version else model.add_variable
    for name, (dist, mean, std) in zip(NAMES, variables(load), strict=True):
        add(getattr(peer, dist.capitalize())(name, mean, std))
    correlate = model.setCorrelation if is_first_version else model.set_correlation
    correlate(peer.CorrelationMatrix(correlation))

    def solve() -> float:
        if not is_first_version:
            return peer.FORM(model, peer.LimitState(_bending)).run().beta
        analysis = peer.Form(stochastic_model=model, limit_state=peer.LimitState(_bending))
        analysis.run()
        return analysis.getBeta()

    return solve


def deltares(load: float) -> Callable[[], float]:
    import probabilistic_library as peer

    project = peer.ReliabilityProject()
    project.model = _bending
    for name, (dist, mean, std) in zip(NAMES, variables(load), strict=True):
        variable = project.variables[name]
        variable.distribution = getattr(peer.DistributionType, dist.replace("logn", "log_n"))
        variable.mean, variable.deviation = mean, std
    project.correlation_matrix["theta_E", "theta_PL"] = COPULA_RHO
    project.settings.reliability_method = peer.ReliabilityMethod.form

    def solve() -> float:
        project.run()
        return project.design_point.reliability_index

    return solve
