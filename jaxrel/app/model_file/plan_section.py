"""The keys of ``[plan]``."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from jaxrel.app import values
from jaxrel.app.model_file.section import Formula, Section, Text
from jaxrel.app.options import DECIMAL_MARKS


def _listed(read: Callable[[Any], Any]) -> PlainValidator:
    """One value counts as a list of one."""

    def each(value: Any) -> tuple[Any, ...]:
        return tuple(map(read, value if isinstance(value, list) else [value]))

    return PlainValidator(each)


_Formulas = Annotated[tuple[str, ...], _listed(values.expression)]
_Count = Annotated[int | None, PlainValidator(values.whole_number(1))]


class Axles(Section):
    loads: _Formulas = Field(examples=["[300, 300]"])
    spacings: _Formulas = ()


class PlannedTest(Section):
    name: Text = ""
    at: _Formulas | None = None
    factor: Formula = "1"
    loads: _Formulas | None = None
    spacings: _Formulas | None = None
    moving: Annotated[bool, PlainValidator(values.true_or_false)] = False


class Limits(Section):
    tests: _Count = None
    tandems: _Count = None
    max_factor: Formula | None = None
    gap: Formula | None = None
    between: _Formulas | None = None
    axles: _Count = None
    max_axle_load: Formula | None = None
    spacing: _Formulas | None = None
    max_length: Formula | None = None
    max_weight: Formula | None = None


class PlanTable(Section):
    spans: _Formulas | None = None
    stiffness: _Formulas | None = None
    influence_lines: Text | None = None
    decimal: Annotated[str | None, PlainValidator(values.one_of(DECIMAL_MARKS, "mark"))] = None
    sheet: Text | None = None
    sections: Annotated[tuple[str, ...], PlainValidator(values.names)] = Field(
        examples=['["M@4", "V@1.5"]']
    )
    capacity: _Formulas = Field(examples=['"R - G"'])
    tandem: Axles | None = None
    tests: list[PlannedTest] = []
    optimise: Limits | None = None
