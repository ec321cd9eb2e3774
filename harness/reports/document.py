"""A report before it has a format. All text in it is plain; each format does its own escaping."""

from collections.abc import Callable, Sequence
from typing import NamedTuple


class Heading(NamedTuple):
    level: int
    text: str


class Paragraph(NamedTuple):
    text: str


class Bullets(NamedTuple):
    items: Sequence[str]


class Table(NamedTuple):
    caption: str
    """Shown only where tables stand alone, as in LaTeX."""
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: int = 1
    """How many columns are text; the rest are numbers."""


class Plot(NamedTuple):
    name: str
    """The stem of its file."""
    caption: str
    draw: Callable[[], str]
    """Returns the SVG. Formats without pictures never call it."""


class Commands(NamedTuple):
    text: str


class Folded(NamedTuple):
    """Blocks that the reader opens with a click."""

    summary: str
    blocks: "Sequence[Block]"


Block = Heading | Paragraph | Bullets | Table | Plot | Commands | Folded
