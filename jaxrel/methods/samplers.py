"""The sampling methods by name."""

from typing import Any

from jaxrel.methods.result import Result
from jaxrel.methods.sampled import analyse
from jaxrel.methods.sampling.estimate import UNCHECKED, read_goal
from jaxrel.methods.sampling.random import key_from
from jaxrel.methods.statement import Statement, state
from jaxrel.probability.model import Model


def _sample(method: str, statement: Statement, seed: Any, *options: Any) -> Result:
    goal = read_goal(method, *options)
    return statement.run(lambda problem: analyse(problem, method, goal, key_from(seed))[0])


def monte_carlo(
    model: Model,
    limit_state: Any,
    given: Any = (),
    *,
    cov: float | None = None,
    samples: int | None = None,
    seed: Any = 0,
    sampling: str = "random",
) -> Result:
    """Crude Monte Carlo. It assumes nothing, and needs ``1 / (pf * cov**2)`` samples.

    The arguments are those of `reliability`. The default cap is 1e9 samples.
    """
    return _sample("mc", state(model, limit_state, given), seed, cov, samples, sampling)


def importance_sampling(
    model: Model,
    limit_state: Any,
    given: Any = (),
    *,
    cov: float | None = None,
    samples: int | None = None,
    seed: Any = 0,
    sampling: str = "random",
    check: bool = True,
) -> Result:
    """Importance sampling from a mixture around the design points.

    Where those points do not cover what pilot runs found, the mixture
    is fitted to these runs. The arguments are those of `reliability`.

    ``check=False`` leaves the pilot runs out. That is many times faster, which suits a large
    batch, but a failure region that the design points do not show is then missed without a
    word. Check a few of the cases with the default first.
    """
    method = "is" if check else UNCHECKED
    return _sample(method, state(model, limit_state, given), seed, cov, samples, sampling)


def cross_entropy(
    model: Model,
    limit_state: Any,
    given: Any = (),
    *,
    cov: float | None = None,
    samples: int | None = None,
    seed: Any = 0,
    sampling: str = "random",
) -> Result:
    """Importance sampling from a mixture that is adapted by the cross-entropy method.

    It needs no gradient. The arguments are those of `reliability`.
    """
    return _sample("ce", state(model, limit_state, given), seed, cov, samples, sampling)


def subset_simulation(
    model: Model,
    limit_state: Any,
    given: Any = (),
    *,
    cov: float | None = None,
    samples: int | None = None,
    seed: Any = 0,
) -> Result:
    """Subset simulation (Au and Beck, 2001), repeated until its scatter is small enough.

    The arguments are those of `reliability`. ``samples`` is a budget of evaluations, which
    is spent on whole runs, two at least.
    """
    return _sample("subset", state(model, limit_state, given), seed, cov, samples, None)


def line_sampling(
    model: Model,
    limit_state: Any,
    given: Any = (),
    *,
    cov: float | None = None,
    samples: int | None = None,
    seed: Any = 0,
) -> Result:
    """Conditional line sampling on randomised Sobol points, for surfaces that are gently curved.

    Where the lines fail their check, the general sampler takes over, and ``message`` says so.
    The arguments are those of `reliability`. ``samples`` is a budget of evaluations, which
    is spent on whole lines.
    """
    return _sample("line", state(model, limit_state, given), seed, cov, samples, None)
