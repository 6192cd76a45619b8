"""The sections and keys of a model file, and the message for one that does not fit."""

from typing import Annotated, Any, get_args

from pydantic import Field, PlainValidator, ValidationError

from jaxrel.app import values
from jaxrel.app.model_file.decision_section import DecisionTable
from jaxrel.app.model_file.document import Document, Key
from jaxrel.app.model_file.factors_section import FactorsTable
from jaxrel.app.model_file.plan_section import PlanTable
from jaxrel.app.model_file.section import Formula, Section, Text
from jaxrel.app.model_file.timeline_section import TimelineTable
from jaxrel.app.model_file.variable_section import Variable, check_variable_keys
from jaxrel.app.options import METHODS, SAMPLINGS
from jaxrel.errors import suggestion


class Correlation(Section):
    between: Annotated[tuple[str, str], PlainValidator(values.pair_of_names)] = Field(
        examples=['["R", "S"]']
    )
    rho: Annotated[float | str, PlainValidator(values.number_or_expression)] = Field(
        examples=["0.5"]
    )


class SystemTable(Section):
    fails: Text = Field(examples=['"a | (b & c)"'])


class Observation(Section):
    survived: Formula | None = None
    failed: Formula | None = None
    measured: Formula | None = None
    value: Formula | None = None
    std: Formula | None = None
    name: Text | None = None


class Analysis(Section):
    target_beta: Annotated[float | None, PlainValidator(values.target)] = None
    method: Annotated[str | None, PlainValidator(values.one_of(METHODS, "method"))] = None
    cov: Annotated[float | None, PlainValidator(values.positive_number)] = None
    samples: Annotated[int | None, PlainValidator(values.whole_number(1))] = None
    sampling: Annotated[str | None, PlainValidator(values.one_of(SAMPLINGS, "sampling"))] = None
    seed: Annotated[int | None, PlainValidator(values.whole_number(0))] = None


class MonitorTable(Section):
    load: Text | None = None
    readings: Annotated[tuple[str, ...], PlainValidator(values.names)] = ()
    resistance: Formula | None = None
    load_effect: Formula | None = None
    lower_bound: Formula | None = None
    max_risk: Annotated[float | None, PlainValidator(values.probability)] = None
    ranges: Annotated[dict[str, Any], PlainValidator(values.ranges)] = {}


class ModelFile(Section):
    title: Text = ""
    constants: dict[str, Annotated[Any, PlainValidator(values.constant)]] = {}
    variables: dict[str, Variable] = {}
    correlations: list[Correlation] = []
    define: dict[str, Formula] = {}
    limit_states: dict[str, Formula] = {}
    system: SystemTable | None = None
    evidence: list[Observation] = []
    timeline: TimelineTable | None = None
    measurands: dict[str, Formula] = {}
    monitor: MonitorTable = MonitorTable()
    plan: PlanTable | None = None
    decision: DecisionTable | None = None
    factors: FactorsTable | None = None
    analysis: Analysis = Analysis()


NO_LIMIT_STATE = (
    '[limit_states] is missing or empty. Add it, with a line such as bending = "R - S".'
)


def validate(document: Document) -> ModelFile:
    """Raises ``InputError`` for the first key or value that does not fit."""
    check_variable_keys(document)
    try:
        file = ModelFile.model_validate(document.tables)
    except ValidationError as error:
        # A misspelt key also leaves one missing, and the misspelling is the cause.
        first = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise document.error(*_explained(first)) from None
    if not file.variables:
        example = 'R = { dist = "normal", mean = 5, std = 1 }'
        message = f"[variables] is missing or empty. Add it, with a line such as {example}."
        raise document.error((), message)
    has_roles = any(variable.role for variable in file.variables.values())
    if not (file.limit_states or file.measurands or file.plan or has_roles):
        raise document.error((), NO_LIMIT_STATE)
    return file


def _explained(fault: Any) -> tuple[Key, str]:
    key: Key = fault["loc"]
    if fault["type"] == "value_error":
        return key, str(fault["ctx"]["error"])
    if fault["type"] == "extra_forbidden":
        return key, _unknown(key)
    if fault["type"] == "missing":
        examples = _table_at(key[:-1]).model_fields[str(key[-1])].examples
        example = f", as in {key[-1]} = {examples[0]}" if examples else ""
        return key[:-1], f"'{key[-1]}' is missing. Add it{example}."
    header = ".".join(part for part in key if isinstance(part, str))
    if fault["type"] == "list_type" or isinstance(key[-1], int):
        return key, f"start each entry with a line [[{header}]], in double brackets."
    return key, f"start this section with a line [{header}], in single brackets."


def table_class(annotation: Any) -> Any:
    """The class of table that a key holds, or holds several of. None if it holds a value."""
    if hasattr(annotation, "model_fields"):
        return annotation
    return next(filter(None, map(table_class, get_args(annotation))), None)


def _table_at(key: Key) -> Any:
    table: Any = ModelFile
    parts = iter(key)
    for part in parts:
        if isinstance(part, str):
            annotation = table.model_fields[part].annotation
            table = table_class(annotation)
            if get_args(annotation)[:1] == (str,):
                next(parts, None)
    return table


def _unknown(key: Key) -> str:
    name = str(key[-1])
    if name == "title":
        return "the title must stand at the top of the file, above the first section. Move it."
    for section, field in ModelFile.model_fields.items() if len(key) == 1 else ():
        other = table_class(field.annotation)
        if other not in (None, Variable) and name in other.model_fields:
            return f"'{name}' belongs in the section '{section}'. Move it there."
    noun = "key" if len(key) > 1 else "section or key"
    advice = suggestion(name[:99], _table_at(key[:-1]).model_fields)
    return f"unknown {noun} '{name:.40}'. {advice}"
