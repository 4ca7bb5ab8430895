"""What a report is made of. All text in a block stays text: the page escapes it."""

import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bids_prf.core.result import Table

_NARROW = 3.8  # inches


@dataclass(frozen=True)
class Text:
    """A paragraph."""

    text: str
    kind: str = "text"


@dataclass(frozen=True)
class Picture:
    """A figure, as SVG. The finding stands above it, and the caption below."""

    title: str
    finding: str
    caption: str
    svg: bytes
    narrow: bool = False  # two such stand side by side
    kind: str = "picture"


@dataclass(frozen=True)
class TableView:
    """A table whose columns can be sorted. The page puts its names into words, and intervals beside their values."""

    title: str
    finding: str
    table: Table
    caption: str = ""
    headings: Mapping[str, str] = field(default_factory=dict)  # for columns that mean something else here
    links: Mapping[str, str] = field(default_factory=dict)  # a cell's text -> a page beside this one
    marked: tuple[int, ...] = ()  # rows that deserve a look
    folded: bool = False  # a table for look-up opens on a click
    kind: str = "table"


@dataclass(frozen=True)
class MapSheet:
    """Some maps of a result on the brain. The browser draws them from the viewer's data."""

    title: str
    finding: str
    result: str  # its name
    maps: Sequence[str]
    caption: str = ""
    through: int | None = None  # the row of a voxel, to draw slices through that in place of the surface
    kind: str = "sheet"


@dataclass(frozen=True)
class Embedded:
    """A template of `templates/`, with its own HTML, styles and scripts. It gets `data` under that name.

    Its scripts may call `whenShown(anchor, callback)` and `saveFile(name, blob)`.
    """

    template: str
    data: Any = None
    kind: str = "embedded"


Block = Text | Picture | TableView | MapSheet | Embedded


def slug(*parts: str) -> str:
    """Join some words into a name that suits a link and a file."""
    return "-".join(re.findall(r"[^\W_]+", " ".join(parts)))


def anchor_of(title: str, context: str = "") -> str:
    """Name a section in a link."""
    return slug(title.lower(), context)


@dataclass(frozen=True)
class Section:
    """An entry of the navigation, with its blocks. One section is on the screen at a time."""

    title: str
    blocks: Sequence[Block]
    context: str = ""  # the fit that it belongs to, under which the navigation lists it
    explored: str = ""  # the name of the result that its viewer shows

    @property
    def anchor(self) -> str:
        """Its name in a link, as in sub-01.html#methods."""
        return anchor_of(self.title, self.context)


def picture(figure: Any, title: str, finding: str, caption: str = "") -> Picture:
    """Turn a matplotlib figure into a block. Give `rasterized=True` to thousands of marks, or the page grows large."""
    out = io.BytesIO()
    figure.savefig(out, format="svg", dpi=300, metadata={"Date": None, "Creator": None})
    return Picture(title, finding, caption, out.getvalue(), figure.get_figwidth() <= _NARROW)
