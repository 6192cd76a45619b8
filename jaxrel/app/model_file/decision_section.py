"""The keys of ``[decision]``. A number may be an expression of constants, for --set to reach."""

from typing import Annotated, Any

from pydantic import Field, PlainValidator

from jaxrel.app import values
from jaxrel.app.model_file.section import Formula, Section, Text
from jaxrel.app.options import RISKS
from jaxrel.errors import InputError


def _choices(value: Any) -> str:
    if value == []:
        raise InputError("this list is empty. Give at least one to choose from.")
    return values.expression(value)


def _changes(value: Any) -> dict[str, str]:
    if not isinstance(value, dict) or not value:
        raise InputError('write it as { factor = 1.3, "R.mean" = 5000 }.')
    flat: dict[str, Any] = {}
    for name, entry in value.items():
        # Without quotes, TOML reads R.mean as a table.
        nested = {f"{name}.{k}": x for k, x in entry.items()} if isinstance(entry, dict) else None
        flat |= nested or {name: entry}
    return {name: values.expression(entry) for name, entry in flat.items()}


Choices = Annotated[str, PlainValidator(_choices)]


class CostsTable(Section):
    failure: Formula = Field(examples=["5e6"])
    test_failure: Formula = Field(examples=["1e6"])
    test: Formula = Field(examples=["5e4"])
    discount_rate: Formula = "0"


class MonitoringTable(Section):
    name: Text = Field(examples=['"strain gauges"'])
    cost: Formula = Field(examples=["1e4"])
    std: Formula | None = None
    cov: Formula | None = None


class StopTable(Section):
    measured: Formula = Field(examples=['"theta_E"'])
    thresholds: Choices | None = None
    permissible_pf: Choices | None = None
    margin: Formula | None = None
    at_load: Formula | None = None


class ActionTable(Section):
    name: Text = Field(examples=['"replace"'])
    cost: Formula = Field(examples=["2e6"])
    changes: Annotated[dict[str, str] | None, PlainValidator(_changes)] = None


class DecisionTable(Section):
    year: Formula = Field(examples=["2030"])
    survived: Formula = Field(examples=['"R - G - proof_load"'])
    load: Text = Field(examples=['"proof_load"'])
    loads: Choices = Field(examples=["[1600, 1800, 2000]"])
    costs: CostsTable = Field(examples=["{ failure = 5e6, test_failure = 1e6, test = 5e4 }"])
    monitoring: list[MonitoringTable] = []
    stop: StopTable | None = None
    actions: list[ActionTable] = []
    risk: Annotated[str, PlainValidator(values.one_of(RISKS, "risk"))] = RISKS[0]
    survived_so_far: Annotated[bool, PlainValidator(values.true_or_false)] = True
    target_beta: Annotated[float | None, PlainValidator(values.target)] = None
