"""The same work in OpenTURNS, on symbolic functions, which are its fastest form."""

import re
import tomllib
from typing import Any

import openturns as ot

from benchmarks import challenge
from jaxrel import runtime

ot.TBB.SetThreadsNumber(runtime.cores())
ot.Log.Show(ot.Log.NONE)

NAMES = ["theta_R", "X", "theta_E", "theta_PL", "G_DL", "G_SDL", "C_0Q", "Q", "Q_PL"]
BENDING = (
    "theta_R * X * (theta_E * (G_DL + G_SDL) + theta_PL * Q_PL)"
    " - theta_E * (G_DL + G_SDL + C_0Q * Q)"
)
SURVIVED = "theta_R * X - 1"
_RESERVE = "theta_R * X * 1900 - theta_E * (G_DL + G_SDL)"
HARD_TEST = f"{_RESERVE} - theta_E * C_0Q * Q", f"{_RESERVE} - theta_PL * Q_PL"
"""A limit state and a test that is survived, which rules out 99 % of the failures."""
COPULA_RHO = 0.7010467
"""For a Pearson correlation of 0.7 between two lognormals with a CoV of 0.1."""
SLAB = {
    "tR": ("lognormal", 1, 0.05),
    "R": ("lognormal", 3300, 0.05),
    "tE": ("lognormal", 1, 0.11),
    "G": ("normal", 721, 0.05),
    "S": ("normal", 101, 0.1),
    "C": ("lognormal", 1.1, 0.1),
    "Q": ("gumbel", 1150, 0.025),
}
"""The family, the mean and the CoV of independent variables. About one sample in 1,300 fails."""
_BLOCK = 20_000
_NORMALS = [f"u{index}" for index in range(len(NAMES))]


def _marginal(dist: str, mean: float, std: float) -> Any:
    if dist == "normal":
        return ot.Normal(mean, std)
    family = {"lognormal": ot.LogNormalMuSigma, "gumbel": ot.GumbelMuSigma}[dist]
    return family(mean, std).getDistribution()


def variables(load: float) -> list[tuple[str, float, float]]:
    """De Beek's, in the order of NAMES: the family, the mean and the standard deviation."""
    stated = [
        *(("lognormal", 1, 0.15), ("normal", 1.76, 0.082), ("lognormal", 1, 0.1)),
        *(("lognormal", 1, 0.1), ("normal", 604, 0.05), ("normal", 143, 0.1)),
        *(("lognormal", 1.1, 0.1), ("gumbel", 1301, 0.058), ("normal", load, 0.02)),
    ]
    return [(dist, mean, mean * cov) for dist, mean, cov in stated]


def de_beek(load: float = 1875, in_blocks: bool = True) -> Any:
    """A copula in blocks is faster for FORM and crude sampling, and a whole one for subsets."""
    pair, whole = ot.CorrelationMatrix(2), ot.CorrelationMatrix(len(NAMES))
    pair[0, 1] = whole[2, 3] = COPULA_RHO
    parts = [ot.IndependentCopula(2), ot.NormalCopula(pair), ot.IndependentCopula(5)]
    copula = ot.BlockIndependentCopula(parts) if in_blocks else ot.NormalCopula(whole)
    marginals = [_marginal(*variable) for variable in variables(load)]
    return _event(ot.SymbolicFunction(NAMES, [BENDING]), ot.JointDistribution(marginals, copula))


def slab() -> Any:
    marginals = [_marginal(dist, mean, mean * cov) for dist, mean, cov in SLAB.values()]
    function = ot.SymbolicFunction(list(SLAB), ["tR * R - tE * (G + S + C * Q)"])
    return _event(function, ot.JointDistribution(marginals))


def _in_normals(formula: str) -> Any:
    """With the transform written into the formula by hand, which spares OpenTURNS its own."""
    normals = _NORMALS
    mixed = [*normals[:3], f"({COPULA_RHO} * u2 + {(1 - COPULA_RHO**2) ** 0.5} * u3)", *normals[4:]]
    lines = []
    for name, z, stated in zip(NAMES, mixed, variables(1875), strict=True):
        first, second = list(_marginal(*stated).getParameter())[:2]
        value = {
            "normal": f"{first} + {second} * {z}",
            "lognormal": f"exp({first} + {second} * {z})",
            "gumbel": f"{second} - {first} * log(-log(erfc(-{z} / sqrt(2)) / 2))",
        }[stated[0]]
        lines.append(f"var {name} := {value};")
    function = ot.SymbolicFunction(normals, ["g"], f"{' '.join(lines)} g := {formula}")
    return _event(function, ot.Normal(len(NAMES)))


def _event(function: Any, joint: Any) -> Any:
    output = ot.CompositeRandomVector(function, ot.RandomVector(joint))
    return ot.ThresholdEvent(output, ot.LessOrEqual(), 0)


def approximate(event: Any, method: Any = ot.FORM) -> Any:
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(event.getAntecedent().getDistribution().getMean())
    analysis = method(solver, event)
    analysis.run()
    return analysis.getResult()


def _simulate(analysis: Any, samples: int, cov: float, block: int) -> Any:
    analysis.setBlockSize(block)
    analysis.setMaximumOuterSampling(samples // block)
    analysis.setMaximumCoefficientOfVariation(cov)
    analysis.run()
    return analysis.getResult()


def crude(event: Any, samples: int) -> Any:
    return _simulate(ot.ProbabilitySimulationAlgorithm(event), samples, 0, _BLOCK)


def subset(event: Any, samples_per_level: int) -> Any:
    analysis = ot.SubsetSampling(event)
    # On a plateau its levels make no headway, and would go on for minutes.
    analysis.setMaximumTimeDuration(10)
    return _simulate(analysis, samples_per_level, 0, _BLOCK)


def given_survival(
    limit_state: str, survived: str, cov: float, block: int, is_joint: bool
) -> tuple[float, float]:
    """Importance sampling of failure and survival, over FORM for survival.

    The samples lie around the limit state's own design point, or around the joint one.
    """
    both = _in_normals(f"max({limit_state}, -({survived}))")
    if is_joint:
        margins = [_in_normals(x).getFunction() for x in (f"-({limit_state})", survived)]
        problem = ot.OptimizationProblem(
            ot.SymbolicFunction(_NORMALS, ["^2 + ".join(_NORMALS) + "^2"])
        )
        problem.setInequalityConstraint(ot.AggregatedFunction(margins))
        solver = ot.NLopt(problem, "LD_SLSQP")
        solver.setStartingPoint([0.0] * len(NAMES))
        solver.run()
        centre = solver.getResult().getOptimalPoint()
    else:
        centre = approximate(_in_normals(limit_state)).getStandardSpaceDesignPoint()
    experiment = ot.ImportanceSamplingExperiment(ot.Normal(centre, [1.0] * len(NAMES)))
    result = _simulate(ot.ProbabilitySimulationAlgorithm(both, experiment), 10**7, cov, block)
    survival = 1 - approximate(_in_normals(survived)).getEventProbability()
    return result.getProbabilityEstimate() / survival, result.getCoefficientOfVariation()


def from_file(name: str) -> Any:
    """One of the fourteen benchmarks."""
    tables = tomllib.loads((challenge.FOLDER / f"{name}.toml").read_text())
    marginals = [
        ot.Exponential(1 / v["mean"])
        if v["dist"] == "exponential"
        else ot.Uniform(v["lower"], v["upper"])
        if v["dist"] == "uniform"
        else _marginal(v["dist"], v["mean"], v["std"])
        for v in tables["variables"].values()
    ]
    (formula,) = tables["limit_states"].values()
    formula = re.sub(r"\bpi\b", "pi_", formula.replace("**", "^").replace("where(", "if("))
    function = ot.SymbolicFunction(list(tables["variables"]), [formula])
    return _event(function, ot.JointDistribution(marginals))
