"""``--measured``: a budget's result or a typed one, as the measurement of a variable."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxrel import examples
from jaxrel.app import values
from jaxrel.errors import InputError

if TYPE_CHECKING:
    from jaxrel.app.model_file import ModelFile
    from jaxrel.assessment.budget import Budget
    from jaxrel.probability.distributions import Distribution

_TYPED = re.compile(r"([-+−]?[\d.,][^/]*?)(?:\+/?-|±)(.*)")
_MOST = 20


class Measured(NamedTuple):
    """Either a file with the name of a measurand, or a value with its u."""

    label: str
    file: str | None = None
    measurand: str | None = None
    factor: float | None = None
    value: float = math.nan
    u: float = math.nan


def parse(texts: Sequence[str], factors: list[float]) -> list[Measured]:
    if len(texts) > _MOST:
        raise InputError(f"--measured is given more than {_MOST} times. Use jaxrel sweep.")
    found = []
    for text in texts:
        try:
            found.append(_one(text.strip()))
        except InputError as error:
            raise InputError(f"--measured {text:.80}: {error}") from None
        if found[-1].label in [each.label for each in found[:-1]]:
            raise InputError(f"--measured {text:.80}: the label is taken. Write LABEL={text:.80}.")
    if 0 in factors:
        raise InputError("--factor: 0 would leave nothing. Give another, such as 0.01.")
    files = [at for at, each in enumerate(found) if each.file]
    if len(factors) not in (0, min(1, len(files)), len(files)):
        raise InputError(
            "--factor converts the budget files among --measured. Give one for all of them, or "
            "one for each in their order. A typed value is in the unit of the variable already."
        )
    for at, factor in zip(files, factors * len(files), strict=False):
        found[at] = found[at]._replace(factor=factor)
    return found


def _exists(name: str) -> bool:
    try:
        return Path(name).exists()
    except (OSError, ValueError):
        return False


def _one(text: str) -> Measured:
    label, _, source = ("", "", text) if _exists(text) else text.rpartition("=")
    label, source = label.strip(), source.strip()
    if not _exists(source) and (typed := _TYPED.fullmatch(source)):
        value, u = values.number(typed[1]), values.positive_number(typed[2])
        return Measured(label or source, value=value, u=u)
    file, _, measurand = (source, "", "") if _exists(source) else source.rpartition(":")
    if not file:
        file, measurand = source, ""
    label = label or ":".join(filter(None, (Path(file).stem, measurand)))
    if not _exists(file):
        if file not in examples.names():
            raise InputError(
                "there is no such file. Give a budget file, or VALUE+-U: 0.168+-0.008."
            )
        file = str(examples.path(file))
    return Measured(label, file, measurand or None)


def variables(
    measured: Sequence[Measured], unit: str, added_std: float, options: Mapping[str, Any]
) -> "tuple[dict[str, Distribution], tuple[tuple[ModelFile, Budget], ...]]":
    """Each measurement as a variable in this unit, and the budgets behind them."""
    from jaxrel.app.model_file import contents_of, load
    from jaxrel.app.model_file.analyses.budget import measurand_for, warn_of_few_dof
    from jaxrel.probability.distributions import Normal

    found: dict[str, Distribution] = {}
    budgets: dict[str, tuple[ModelFile, Budget]] = {}
    for each in measured:
        if each.file is None:
            found[each.label] = Normal(mean=each.value, std=math.hypot(each.u, added_std))  # type: ignore[call-arg]
            continue
        if each.file not in budgets:
            problem = load(each.file)
            budgets[each.file] = problem, problem.budget(**options)
        problem, budget = budgets[each.file]
        try:
            source = measurand_for(
                contents_of(problem), budget, each.measurand, unit, each.factor, "--factor"
            )
        except InputError as error:
            raise InputError(f"--measured {each.label:.80}: {error}") from None
        variable = source.measurand.variable(factor=source.factor, added_std=added_std)
        dof = source.dof(added_std)
        warn_of_few_dof(f"The measurement '{each.label}'", dof, "give --added-std")
        found[each.label] = variable
    return found, tuple(budgets.values())
