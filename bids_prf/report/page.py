"""Sections become one HTML file that needs no network."""

import base64
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain, groupby
from pathlib import Path
from typing import NamedTuple

import jinja2
import matplotlib as mpl

from bids_prf import __version__
from bids_prf.core.parallel import in_processes
from bids_prf.io.files import write_atomically
from bids_prf.report.blocks import MapSheet, Section, slug
from bids_prf.report.opening import Opening
from bids_prf.report.tables import shown_table
from bids_prf.report.viewer.explored import Explored
from bids_prf.report.viewer.packing import viewer_data
from bids_prf.results.figures.layout import STYLE
from bids_prf.results.words import capital, count_of

_PAGE_BYTES = 22e6  # of 25 MB: the last map may overshoot
_LEAST_FOR_VIEWER = 5e6

Part = Callable[[], Section | Iterable[Section]]


class PageLink(NamedTuple):
    """A link from the navigation to a page beside this one."""

    text: str
    file: str
    note: str = ""


def _drawn_maps(opening: Opening, sections: Sequence[Section]) -> dict[str, set[str]]:
    """Name the maps that a page's sheets draw, by result."""
    drawn: dict[str, set[str]] = {}
    for block in [*opening.beside, *(block for section in sections for block in section.blocks)]:
        if isinstance(block, MapSheet):
            drawn.setdefault(block.result, set()).update(block.maps)
    return drawn


def _shortener(contexts: Iterable[str]) -> Callable[[str], str]:
    """Make the function that drops from a context what all results share, such as their space."""
    parts = [set(context.split(", ")) for context in contexts]
    shared = set.intersection(*parts) if parts else set()
    return lambda context: ", ".join(part for part in context.split(", ") if part not in shared)


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader("bids_prf.report")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, auto_reload=False)
    environment.filters.update(
        base64=lambda content: base64.b64encode(content).decode(),
        capital=capital,
        count_of=count_of,
        shown_table=shown_table,
    )
    return environment


def load_templates() -> None:
    """Compile the templates ahead of their use."""
    for name in _environment().list_templates():
        _environment().get_template(name)


def drawn(parts: Sequence[Part]) -> list[Section]:
    """Make the sections of some parts of a page, in the page's style and on any idle cores.

    A section that has the heading of the one before continues it.
    """

    def made(part: Part) -> list[Section]:
        with mpl.rc_context(STYLE):
            return [found] if isinstance(found := part(), Section) else list(found)

    sections = chain.from_iterable(in_processes(made, parts))
    pieces = (list(each) for _, each in groupby(sections, lambda one: (one.title, one.context, one.explored)))
    return [replace(each[0], blocks=[block for piece in each for block in piece.blocks]) for each in pieces]


def write_page(
    path: Path,
    title: str,
    opening: Opening,
    sections: Sequence[Section],
    explored: Sequence[Explored] = (),
    links: Sequence[PageLink] = (),
) -> None:
    """Write a report."""
    page = (
        _environment()
        .get_template("page.html")
        .render(
            telling=_shortener(standing.context for standing in opening.results),
            title=title,
            opening=opening,
            standings={standing.anchor: standing for standing in opening.results},
            sections=sections,
            page=path.stem,
            links=links,
            file_name=lambda anchor, figure: f"{path.stem}_{anchor}_{slug(figure.lower())}",
            address_of=lambda file: Path(os.path.relpath(file, path.parent)).as_posix(),
            version=__version__,
        )
    )
    if explored:
        viewer = viewer_data(explored, _drawn_maps(opening, sections), max(_PAGE_BYTES - len(page), _LEAST_FOR_VIEWER))
        page += _environment().get_template("viewer.html").render(viewer=viewer)
    write_atomically(path, f"{page}\n</body>\n</html>\n")
