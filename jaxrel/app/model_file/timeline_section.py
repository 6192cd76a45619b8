"""The keys of ``[timeline]``."""

from typing import Annotated

from pydantic import Field, PlainValidator

from jaxrel.app import values
from jaxrel.app.model_file.section import Formula, Section

Year = Annotated[str, PlainValidator(values.expression)]


class TestTable(Section):
    year: Year = Field(examples=["2020"])
    survived: Formula = Field(examples=['"R - G - proof_load"'])


class TimelineTable(Section):
    first_year: Year = Field(examples=["1961"])
    last_year: Year = Field(examples=["2040"])
    annual: Annotated[tuple[str, ...], PlainValidator(values.names_or_none)] = ()
    tests: list[TestTable] = []
    assess_from: Year | None = None
