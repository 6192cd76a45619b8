"""From findings to one HTML page that needs nothing else."""

import base64
import contextlib
import datetime
import importlib.metadata
import importlib.resources
import io
import platform
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import jinja2
import matplotlib.style

from jaxrel import examples
from jaxrel.app.cli.terminal import harmless
from jaxrel.app.model_file import ModelFile, contents_of
from jaxrel.app.options import APPROXIMATIONS
from jaxrel.app.report.inputs import inputs
from jaxrel.app.report.parts import Facts, Findings, Section
from jaxrel.probability.arrays import float_type

# Text stays text, which the browser can set in any script. The salt keeps the drawing the same.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "jaxrel"}


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    """A report looks the same whatever the user's own settings for matplotlib are."""
    with matplotlib.style.context(["default", _SVG]):
        yield


def render(
    problem: ModelFile | None,
    title: str,
    findings: Findings,
    command: str,
    options: Mapping[str, Any],
    files: Mapping[str, str],
    remarks: Sequence[str],
) -> str:
    """``files`` has the checksums of the inputs by name, and ``remarks`` the warnings."""
    method = [*findings.method, *_options(options, problem is not None)]
    sections = [
        *findings.sections,
        *([] if problem is None else [inputs(problem, findings.varied)]),
        Section("Method and error", [Facts(method)]),
        Section("Record", [Facts(_record(problem, command, files))]),
    ]
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: harmless(value) if type(value) is str else value,
    )
    environment.filters |= {
        "kind": lambda block: type(block).__name__,
        "image": _image,
        "extent": _extent,
        "unbroken": lambda text: environment.filters["escape"](harmless(text)).replace(
            " %", "\N{NO-BREAK SPACE}%"
        ),
    }
    folder = importlib.resources.files(__package__)
    template, style = ((folder / name).read_text("utf-8") for name in ("page.html", "page.css"))
    return environment.from_string(template).render(
        title=title,
        running_title=_css_text(title),
        command=command,
        style=style,
        verdict=findings.verdict,
        remarks=remarks,
        sections=sections,
    )


def _css_text(text: str) -> str:
    """One short line, with every character escaped so that none can end the string."""
    line = " ".join(harmless(text).split())
    return "".join(f"\\{ord(char):06x}" for char in (line if len(line) <= 90 else f"{line[:89]}…"))


def _extent(cell: str) -> str:
    """A word, such as a name or a number, is never broken. A sentence is given room."""
    return "sentence" if len(cell) > 24 else "phrase" if " " in cell else "word"


def _image(figure: Any) -> str:
    """As an image, a drawing can neither run a script nor clash with another one."""
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(content, format="svg", dpi=200, metadata=nothing)
    return "data:image/svg+xml;base64," + base64.b64encode(content.getvalue()).decode()


def _options(options: Mapping[str, Any], of_model: bool) -> list[tuple[str, str]]:
    stated = {key: value for key, value in options.items() if key != "seed"}
    drawn = "seed" in options
    if of_model:
        stated = {"method": "auto"} | stated
        drawn = stated["method"] not in APPROXIMATIONS or bool(
            {"hypercube", "budgets"} & {*options}
        )
    return [
        ("Options", ", ".join(f"{key} = {value}" for key, value in stated.items()) or "none"),
        ("Seed", str(options.get("seed", 0)) if drawn else "none, as nothing is sampled"),
    ]


def _file_name(name: str) -> str:
    """Where an example is installed tells a reader nothing."""
    shipped = Path(name).parent == Path(examples.__file__).parent
    return f"{Path(name).name}, an example of jaxrel" if shipped else name


def _record(
    problem: ModelFile | None, command: str, files: Mapping[str, str]
) -> list[tuple[str, str]]:
    overridden = () if problem is None else contents_of(problem).toml.overridden
    rows = [("Command", f"jaxrel {command}")]
    rows += [("Input", f"{_file_name(name)}\n{checksum}") for name, checksum in files.items()]
    if changed := sorted(".".join(map(str, key[1:])) for key in overridden):
        rows.append(("Changed by --set", ", ".join(changed)))
    versions = (
        f"jaxrel {importlib.metadata.version('jaxrel')}, JAX {jax.__version__}, Python "
        f"{platform.python_version()}, on {jax.default_backend()} in {float_type().name}"
    )
    now = datetime.datetime.now(datetime.UTC)
    return [*rows, ("Software", versions), ("Computed", f"{now:%Y-%m-%d %H:%M} UTC")]
