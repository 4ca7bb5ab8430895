"""Matplotlib figures for a page: their style, their layout, and their way into a block."""

import math
from typing import Any

from cycler import cycler
from matplotlib.figure import Figure

from bids_prf.results.figures.colours import COLOURS

STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # spares the search for a free place
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-7, 8),
    "legend.frameon": False,
    "legend.fontsize": 8,
    "svg.fonttype": "none",
    "text.parse_math": False,  # a label from a dataset may hold dollar signs
}
_LEFT, _TOP = 0.68, 0.3  # inches, for the labels and the title of each panel
_LONGEST_LABEL = 22
_MOST_STEPS = 5  # between the ticks of an axis, which take much of the time to draw


def panels(
    count: int = 1,
    size: tuple[float, float] = (2.6, 2.1),
    columns: int = 3,
    right: float = 0.15,
    below: float = 0.5,
    key: float = 0.0,
) -> tuple[Figure, list[Any]]:
    """Make a figure with `count` axes of `size` inches each.

    Each has `right` and `below` inches free, and the figure has `key` more on its right for a legend. Fixed margins
    take half the time of matplotlib's own layouts.
    """
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    across, down = _LEFT + size[0] + right, _TOP + size[1] + below
    width, height = across * columns + key, down * rows
    figure = Figure(figsize=(width, height))
    places = [
        (_LEFT + number % columns * across, below + (rows - 1 - number // columns) * down) for number in range(count)
    ]
    axes = [figure.add_axes((x / width, y / height, size[0] / width, size[1] / height)) for x, y in places]
    for panel in axes:
        panel.locator_params(nbins=_MOST_STEPS)
    return figure, axes


def short(label: object) -> str:
    """Cut a user's label to what fits beside an axis."""
    text = str(label)
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"


def add_key(axes: Any, **details: Any) -> None:
    """Put the legend of some axes into the room that `panels` left on the figure's right."""
    if (found := axes.get_legend_handles_labels())[0]:
        axes.figure.legend(*found, loc="upper right", **details)


def add_bar(axes: Any, image: Any, label: str, **details: Any) -> None:
    """Put a colour bar on the right of some axes. It needs about 0.8 inches."""
    axes.figure.colorbar(image, cax=axes.inset_axes((1.05, 0, 0.05, 1)), label=label, **details)


def _is_crowded(names: list[str], inches: float) -> bool:
    return max(map(len, names), default=0) * len(names) > 11 * inches


def room_for(names: list[str], inches: float) -> float:
    """Give the inches that `name_places` needs below an axis of some length."""
    return 0.3 + 0.05 * max(len(short(name)) for name in names) if _is_crowded(names, inches) else 0.35


def name_places(axes: Any, names: list[str]) -> None:
    """Name the places 0, 1, … of the x axis. Many or long names are tilted."""
    crowded = _is_crowded(names, axes.get_position().width * axes.figure.get_figwidth())
    tilt = {"rotation": 40, "ha": "right", "rotation_mode": "anchor", "fontsize": 8} if crowded else {}
    axes.set_xticks(range(len(names)), [short(name) for name in names], **tilt)
    axes.set_xlim(-0.6, len(names) - 0.4)
