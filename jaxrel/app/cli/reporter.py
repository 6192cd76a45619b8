"""``--report``: a context around the work of a command, which writes the page as it ends."""

import contextlib
import hashlib
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxrel.app.cli.arguments import option
from jaxrel.app.cli.destinations import check_destination, unwritable
from jaxrel.errors import InputError, ReliabilityError

if TYPE_CHECKING:
    from jaxrel.app.model_file import ModelFile
    from jaxrel.app.report.parts import Findings

Report = Annotated[
    str | None,
    option("--report", "FILE.html", "Also write a report, as one HTML page."),
]


class Page:
    """What a command has said about its report. Nothing is computed unless one is written."""

    def __init__(self, files: Sequence[str | None]) -> None:
        self._files = files
        self.problem: ModelFile | None = None
        self.title: str | None = None
        self.options: dict[str, Any] = {}
        self.checksums: dict[str, str] = {}
        self.findings: Callable[[], Findings] | None = None

    @property
    def seed(self) -> int | None:
        return self.options.get("seed")

    def about(self, problem: "ModelFile", options: Mapping[str, Any]) -> None:
        """Before the analysis. ``options`` are those given, with None for any that is not."""
        from jaxrel.app.model_file import contents_of

        self.problem, self.options = problem, contents_of(problem).options(options)
        self.title = problem.title.strip() or Path(contents_of(problem).toml.name).name
        self._take_checksums(
            contents_of(problem).toml.name,
            *self._files[1:],
            *sorted(contents_of(problem).toml.linked),
        )

    def about_data(self, title: str, options: Mapping[str, Any]) -> None:
        """`about`, for a command without a model file. Name a seed only if one is used."""
        self.title = title
        self.options = {name: value for name, value in options.items() if value is not None}
        self._take_checksums(*self._files)

    def about_budgets(self, budgets: Sequence[tuple["ModelFile", Any]]) -> None:
        """Budgets that were drawn on: the tables that they read, and their sampled checks."""
        from jaxrel.app.model_file import contents_of

        for problem, budget in budgets:
            self.checksums |= {
                name: _checksum(name) for name in sorted(contents_of(problem).toml.linked)
            }
            if any(measurand.check is not None for measurand in budget.measurands.values()):
                self.options["budgets"] = "checked by sampling"

    def _take_checksums(self, *names: str | None) -> None:
        # Taken now, as a file may be edited during a long run.
        self.checksums = {name: _checksum(name) for name in names if name is not None}

    def add(self, findings: Callable[..., "Findings"], *results: Any) -> None:
        """After the analysis: the report is to show ``findings(problem, *results)``.

        Without a model file that is ``findings(*results)``.
        """
        arguments = results if self.problem is None else (self.problem, *results)
        self.findings = lambda: findings(*arguments)


@contextlib.contextmanager
def reporter(report: str | None, command: str, *files: str | None) -> Iterator[Page]:
    """``files`` are the command's inputs: the model file if it takes one, and then any tables."""
    page = Page(() if report is None else files)
    if report is None:
        yield page
        return
    path = Path(report)
    check_destination("--report", path, (".html", ".htm"), files)
    with _watching_warnings() as caught:
        try:
            yield page
        except ReliabilityError as error:
            try:
                _write(path, page, command, caught, error)
            except InputError as fault:
                warnings.warn(str(fault), stacklevel=1)
            raise
        except typer.Exit:
            # Standard output was closed early, which is no reason to lose the report.
            if page.findings is not None:
                _write(path, page, command, caught)
            raise
        _write(path, page, command, caught)


@contextlib.contextmanager
def _watching_warnings() -> Iterator[list[warnings.WarningMessage]]:
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield caught
    finally:
        for each in caught:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


def _checksum(name: str) -> str:
    # A pipe cannot be read a second time.
    with contextlib.suppress(OSError):
        if Path(name).is_file():
            with Path(name).open("rb") as file:
                return f"SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()}"
    return ""


def _write(
    path: Path, page: Page, command: str, caught: list[Any], refusal: Exception | None = None
) -> None:
    if page.title is None:
        return

    from jaxrel.app.report.page import drawing, render
    from jaxrel.app.report.parts import Findings, Verdict
    from jaxrel.studies.atomic import replacing

    with drawing():
        if refusal is None:
            assert page.findings is not None
            findings = page.findings()
        else:
            cause = str(refusal)
            findings = Findings(
                Verdict("bad", "No trustworthy result", cause[0].upper() + cause[1:])
            )
        remarks = list(dict.fromkeys(str(each.message) for each in caught))
        html = render(
            page.problem, page.title, findings, command, page.options, page.checksums, remarks
        )
    try:
        with replacing(path.resolve()) as partial:
            partial.write_text(html, "utf-8")
    except OSError as error:
        raise unwritable("--report", path, error) from None
