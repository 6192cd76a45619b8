"""What a report is made of. All text is plain, and is escaped when the page is drawn."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple


class Text(NamedTuple):
    text: str


class Code(NamedTuple):
    """Lines to copy."""

    text: str


class Facts(NamedTuple):
    """Names, each with a statement."""

    rows: Sequence[tuple[str, str]]


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    kinds: str
    """A letter for each column: text, a number, or code from a model file."""
    title: str = ""
    note: str = ""

    @property
    def filled(self) -> list[int]:
        """The columns that are not blank throughout."""
        return [at for at in range(len(self.header)) if any(row[at] for row in self.rows)]


class Plot(NamedTuple):
    figure: Any
    caption: str


Block = Text | Code | Facts | Table | Plot


class Section(NamedTuple):
    title: str
    blocks: Sequence[Block]


class KeyFigure(NamedTuple):
    name: str
    value: str
    note: str = ""


class Verdict(NamedTuple):
    tone: Literal["good", "bad", "open", "plain"]
    headline: str
    reason: str = ""
    figures: Sequence[KeyFigure] = ()


class Findings(NamedTuple):
    """A command's part of a report. The inputs and the record of the run are added to it."""

    verdict: Verdict
    sections: Sequence[Section] = ()
    method: Sequence[tuple[str, str]] = ()
    """Facts on the method and its error."""
    varied: Mapping[str, str] = {}
    """What to show for the constants and parameters whose values in the file were not used."""
