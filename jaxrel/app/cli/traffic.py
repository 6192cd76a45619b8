"""``jaxrel traffic``."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxrel.app import values
from jaxrel.app.cli import terminal
from jaxrel.app.cli import traffic_options as typed
from jaxrel.app.cli.arguments import DecimalMark, Json, Seed, Sheet, assignments, read_option
from jaxrel.app.cli.destinations import check_destination, unwritable
from jaxrel.app.cli.progress import Progress
from jaxrel.app.cli.reporter import Report, reporter
from jaxrel.app.options import DECIMAL_MARKS
from jaxrel.errors import InputError, ReliabilityError

if TYPE_CHECKING:
    from jaxrel.app.wim import WimFile

_EXAMPLE_TITLE = "Synthetic motorway traffic, made up for this example"


class _EffectProgress(Progress):
    def __call__(self, done: int, total: int) -> None:
        self._state = f"{done} of {total} effects"


def traffic(
    wim: typed.Wim = None,
    example: typed.Example = None,
    spans: typed.Spans = None,
    stiffness: typed.Stiffness = None,
    effects: typed.Effects = None,
    influence: typed.Influence = None,
    each_span: typed.EachSpan = None,
    lanes: typed.Lanes = None,
    one_at_a_time: typed.Alone = False,
    block: typed.Block = None,
    dist: typed.Dist = None,
    load_model: typed.LoadModel = None,
    beta: typed.Target = None,
    columns: typed.Columns = None,
    units: typed.Units = None,
    dates: typed.Dates = None,
    decimal: DecimalMark = None,
    sheet: Sheet = None,
    rejected: typed.Rejected = None,
    seed: Seed = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Find the load effects of weighed vehicles, and their annual extremes."""
    file, sections = typed.file_and_effects(wim or [], effects or [])
    mark = read_option("--decimal", decimal, values.one_of(DECIMAL_MARKS, "decimal mark"))
    reading = {
        "columns": assignments("--column", columns, "WHAT=NAME, as in weight=Axle#") or None,
        "units": assignments("--unit", units, "WHAT=UNIT, as in weight=kg") or None,
        "dates": read_option("--dates", dates, values.one_of(("dmy", "mdy"), "order")),
        "sheet": None if influence and not _is_workbook(file) else sheet,
    }
    _check_source(file, example, rejected, any(reading.values()), influence)
    if example is not None and (spans, influence, each_span) == (None, None, None):
        spans, sections = "10,10", sections or ["M@4", "M@10", "V@8.5"]
    if (load_model is None) != (beta is None):
        raise InputError("Proof load factors need both options, as in --load-model LM1 --beta 4.")
    options: dict[str, Any] = {
        "spans": read_option("--spans", spans, typed.numbers),
        "stiffness": read_option("--stiffness", stiffness, typed.numbers),
        "each_span": read_option("--each-span", each_span, lambda x: sorted({*typed.numbers(x)})),
        "lanes": read_option("--lanes", lanes, typed.lane_factors),
        "one_at_a_time": one_at_a_time or None,
        "block": read_option("--block", block, values.one_of(("day", "week", "month"), "block")),
        "dist": read_option("--dist", dist, values.one_of(("tail", "gumbel", "gev"), "fit")),
        "load_model": load_model,
        "beta": read_option("--beta", beta, values.target),
        "seed": read_option("--seed", seed, values.whole_number(0)) or 0,
    }
    with reporter(report, "traffic", file, influence) as page:
        from jaxrel import runtime

        runtime.use_compilation_cache()
        bridge = options["spans"], options["stiffness"], sections, influence, options["each_span"]
        lines = typed.influence_lines(*bridge, mark, None if reading["sheet"] else sheet)
        title = _EXAMPLE_TITLE if file is None else f"Traffic in {Path(file).name}"
        page.about_data(title, options | reading | {"decimal": mark, "sheet": sheet})

        from jaxrel.app.cli import traffic_record, traffic_summary
        from jaxrel.app.report.traffic import findings
        from jaxrel.bridges.simulation import simulate

        traffic_record.check_proof_options(lines, options)
        with _EffectProgress("Reading the vehicles") as progress:
            source = _read(file, options["seed"], rejected, reading | {"decimal": mark})
            progress(0, len(lines))
            crossing = {"lanes": options["lanes"], "one_at_a_time": one_at_a_time}
            found = simulate(source.traffic, lines, **crossing, progress=progress)
            record = traffic_record.observed(source, found, lines, options, file is None)
            try:
                fitted = traffic_record.add_extremes(record, found, lines, options)
            except ReliabilityError as error:
                if as_json:
                    terminal.show_json(record | {"converged": False, "message": str(error)})
                raise
        page.add(findings, record, fitted)
        if as_json:
            terminal.show_json(record)
        else:
            terminal.show(traffic_summary.summary(title, record))


def _is_workbook(file: str | None) -> bool:
    from jaxrel.app.tables import is_workbook

    return file is not None and Path(file).is_file() and is_workbook(Path(file))


def _check_source(
    file: str | None, example: str | None, rejected: str | None, reading: bool, table: str | None
) -> None:
    read_option("--example", example, values.one_of(("motorway",), "example of traffic"))
    if (file is None) == (example is None):
        raise InputError("Name one weigh-in-motion file, or else use --example motorway.")
    if file is None and (reading or rejected):
        raise InputError("The example reads no file. Leave out the options for reading one.")
    if rejected is not None:
        check_destination("--rejected", Path(rejected), [".csv"], [file, table])


def _read(file: str | None, seed: int, rejected: str | None, reading: dict[str, Any]) -> "WimFile":
    from jaxrel.app.wim import WimFile, read_wim
    from jaxrel.bridges import synthetic_traffic
    from jaxrel.bridges.stream import GRAVITY

    if file is None:
        made = synthetic_traffic(seed=seed)
        kilograms = made.weights * 1000 / GRAVITY
        return WimFile(made, len(made), len(made.loads), kilograms.sum(), kilograms.max(), {})
    source = read_wim(file, **reading)
    try:
        if rejected is not None:
            source.write_rejected(rejected)
    except OSError as error:
        raise unwritable("--rejected", str(rejected), error) from None
    return source
