"""The options of ``jaxrel traffic``, and the bridge and the lanes that they describe."""

import re
from typing import TYPE_CHECKING, Annotated

import typer

from jaxrel.app import values
from jaxrel.app.cli.arguments import option
from jaxrel.errors import InputError

if TYPE_CHECKING:
    from jaxrel.bridges.influence import InfluenceLine

MOST_EFFECTS = 200
_LONGEST = 5000


Wim = Annotated[
    list[str] | None, typer.Argument(metavar="WIM", help="The vehicles: MON, CSV, TSV or xlsx.")
]
Example = Annotated[str | None, option("--example", "motorway", "Synthetic traffic, and no file.")]
Spans = Annotated[str | None, option("--spans", "A,B", "The spans of one beam, in metres.")]
Stiffness = Annotated[str | None, option("--stiffness", "A,B", "EI of each span, if they differ.")]
Effects = Annotated[
    list[str] | None,
    option("--effect", "M@X", "M, V or R at X metres from the left end. May be repeated."),
]
Influence = Annotated[str | None, option("--influence", "FILE", "A table of your influence lines.")]
EachSpan = Annotated[
    str | None, option("--each-span", "A,B", "Separate simple spans: midspan moment and end shear.")
]
Lanes = Annotated[
    str | None, option("--lanes", "1,2=0.4", "The lanes that count, with factors. Default: all.")
]
Alone = Annotated[bool, typer.Option("--one-at-a-time", help="Let each vehicle cross alone.")]
Block = Annotated[str | None, option("--block", "NAME", "day, week (default) or month.")]
Dist = Annotated[str | None, option("--dist", "NAME", "tail (default), gumbel or gev.")]
LoadModel = Annotated[
    str | None, option("--load-model", "NAME", "LM1, HS20 or HL-93, for proof load factors.")
]
Target = Annotated[
    str | None, option("--beta", "B", "Their annual target, or a name such as CC3-disapproval.")
]
Columns = Annotated[
    list[str] | None,
    option("--column", "WHAT=NAME", "A heading that is not recognised, as in weight=Axle#."),
]
Units = Annotated[
    list[str] | None,
    option("--unit", "WHAT=UNIT", "A unit that the header lacks, as in weight=kg."),
]
Dates = Annotated[str | None, option("--dates", "ORDER", "dmy or mdy, if no date shows which.")]
Rejected = Annotated[
    str | None, option("--rejected", "FILE.csv", "Write the rejected records, with the reasons.")
]


def numbers(text: str) -> list[float]:
    return [values.positive_number(entry) for entry in text.strip("[] ").split(",")]


def lane_factors(text: str) -> dict[int, float]:
    factors = {}
    for entry in text.split(","):
        if not (match := re.fullmatch(r"\s*(-?[0-9]{1,6})\s*(?:[=:](.+))?", entry)):
            raise InputError("write the lanes as in 1,2, or with their factors as in 1,2=0.4.")
        if int(match[1]) in factors:
            raise InputError(f"lane {match[1]} is given twice. Keep one of them.")
        factors[int(match[1])] = values.positive_number(match[2] or "1")
    return factors


def file_and_effects(words: list[str], effects: list[str]) -> tuple[str | None, list[str]]:
    """``--effect M@4 V@1`` and ``--effect M@4,V@1`` both name two effects."""
    more = [word for word in words if re.fullmatch(r"[MVRmvr]@[-\d.,]+", word)]
    if len(files := [word for word in words if word not in more]) > 1:
        raise InputError(
            f"'{files[0]:.60}' and '{files[1]:.60}' are both taken for the traffic file. Name one, "
            "and write lists without spaces, as in --spans 10,10."
        )
    parts = (re.split(r"[,;\s]+(?=[A-Za-z]\s*@)", text.strip()) for text in [*effects, *more])
    return next(iter(files), None), [effect for each in parts for effect in each]


def influence_lines(
    spans: list[float] | None,
    stiffness: list[float] | None,
    effects: list[str],
    table: str | None,
    each_span: list[float] | None,
    decimal: str | None,
    sheet: str | None = None,
) -> "dict[str, InfluenceLine]":
    """By the names that the results have. An effect keeps its name as it was typed."""
    if spans is None and (effects or stiffness):
        raise InputError("--effect and --stiffness need a beam. Give --spans, such as 10,10.")
    if (spans, table, each_span) == (None, None, None):
        raise InputError("No bridge is given. Add, for example, --spans 10,10 --effect M@4.")
    if each_span and (spans or table):
        raise InputError("--each-span has its own bridges. Leave out --spans and --influence.")
    if max(sum(spans or [0]), *(each_span or [0])) > _LONGEST:
        raise InputError(f"The bridge is over {_LONGEST:,} m long. Give the spans in metres.")
    _check_count(max(len(effects), 2 * len(each_span or ())))

    from jaxrel.app.influence_table import read_influence_lines
    from jaxrel.assessment.proof_load_factors import simple_span_lines
    from jaxrel.bridges.beams import Beam

    lines = simple_span_lines(each_span or ())
    if spans is not None:
        beam = Beam(spans, stiffness)
        moments = sorted([*(beam.supports[1:] + beam.supports[:-1]) / 2, *beam.supports[1:-1]])
        usual = [*(f"M@{x:.10g}" for x in moments), *(f"V@{x:.10g}" for x in beam.supports)]
        lines |= {effect: beam.influence(effect) for effect in effects or usual}
    own = read_influence_lines(table, decimal=decimal, sheet=sheet) if table else {}
    for name, line in own.items():
        if name in lines:
            raise InputError(f"{table}: '{name:.40}' is an effect of the beam too. Rename it.")
        lines[name] = line
    _check_count(len(lines))
    return lines


def _check_count(count: int) -> None:
    if count > MOST_EFFECTS:
        raise InputError(f"There are {count:,} effects, over the limit of {MOST_EFFECTS}.")
