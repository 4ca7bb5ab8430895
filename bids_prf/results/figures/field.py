"""Pictures of the visual field on a polar grid, and its asymmetries, onto any matplotlib axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from bids_prf.core.arrays import Array
from bids_prf.results.figures.colours import COLOURS
from bids_prf.results.figures.layout import add_bar, name_places, panels, short
from bids_prf.results.summaries.field_pictures import Extent
from bids_prf.results.words import number

COVERAGE_LABELS = {"mean": "Mean pRF, over its peak", "maximum": "Highest pRF"}
_MOST_DOTS = 1500
_MOST_SHAPES = 400  # more dots are quicker, and smaller, as an image
_ENLARGEMENT = 2


def polar_grid(axes: Any, extent: Extent, colour: str = "0.6") -> None:
    """Dress axes as the visual field, with rings of eccentricity and a spoke every 45°."""
    reach = max(extent)
    rings = np.array(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]).tick_values(0, 0.96 * reach))
    rings = rings[(rings > 0) & (rings <= 1.001 * reach)]
    circle = np.append(np.exp(1j * np.linspace(0, 2 * np.pi, 73)), np.nan)
    spokes = rings[-1] * np.exp(1j * np.pi / 4 * np.arange(4))[:, None] * [-1, 1, np.nan]
    lines = np.concatenate([np.outer(rings, circle).ravel(), spokes.ravel()])
    axes.plot(lines.real, lines.imag, color=colour, linewidth=0.4, alpha=0.7)
    ticks = [-rings[-1], 0, rings[-1]]
    axes.set_xticks(ticks, [f"{number(tick)}°" for tick in ticks])
    axes.set_yticks([])  # the rings give it the same scale
    axes.set(xlim=(-extent.right, extent.right), ylim=(-extent.top, extent.top), aspect="equal")
    axes.spines[:].set_visible(False)


def _enlarged(picture: Array) -> Array:
    """Interpolate between the pixels. What is NaN stays blank, and takes nothing from its neighbours."""
    known = np.isfinite(picture)
    total, weight = (
        ndimage.zoom(each, _ENLARGEMENT, float, order=1, mode="nearest", grid_mode=True)
        for each in (np.where(known, picture, 0.0), known.astype(float))
    )
    return np.asarray(total / np.where(weight >= 0.5, weight, np.nan))


def draw_field(axes: Any, picture: Array, extent: Extent, grid: str = "0.6", **colours: Any) -> Any:
    """Draw (rows, columns), with row 0 at the top, smoothly and under a polar grid. Returns the image."""
    edges = (-extent.right, extent.right, -extent.top, extent.top)
    image = axes.imshow(_enlarged(picture), origin="upper", extent=edges, interpolation="none", **colours)
    polar_grid(axes, extent, grid)
    return image


def draw_outline(axes: Any, inside: Array, extent: Extent, colour: str, style: str = "-") -> None:
    """Outline the marked pixels of a picture."""
    if inside.any():
        x, y = extent.axes(max(inside.shape))
        x, y = (np.concatenate([[2 * each[0] - each[1]], each, [2 * each[-1] - each[-2]]]) for each in (x, y))
        axes.contour(x, y, np.pad(inside, 1), [0.5], colors=colour, linewidths=1.1, linestyles=style)


def draw_centres(axes: Any, x: Array, y: Array, colour: str, **details: Any) -> None:
    """Put a dot at each pRF's centre, or at an even choice of them."""
    step, details = len(x) // _MOST_DOTS + 1, {"ms": 2.0, "alpha": 0.6, **details}
    axes.plot(x[::step], y[::step], ".", color=colour, mew=0, rasterized=len(x) > _MOST_SHAPES, **details)


def draw_coverage(
    axes: Any, covered: Array, extent: Extent, method: str, centres: tuple[Array, Array] | None = None
) -> Any:
    """Draw a mean or a maximum of pRFs, and return the image. A mean is shown over its own peak."""
    shown = covered / max(np.nan_to_num(covered).max(), 1e-30) if method == "mean" else covered
    image = draw_field(axes, shown, extent, cmap="magma", vmin=0, vmax=1)
    if centres:
        draw_centres(axes, *centres, "#2b7a9b")
    return image


def field_panels(count: int, extent: Extent, columns: int = 3) -> tuple[Figure, list[Any]]:
    """Make a figure with some panels of the visual field, and room for a colour bar."""
    side = min(2.0, 7.2 / min(count, columns) - 0.7) / max(extent)
    return panels(count, (side * extent.right, side * extent.top), columns, right=0.02, below=0.25, key=0.85)


def coverage_figure(
    coverages: Mapping[str, Array],
    extent: Extent,
    method: str,
    columns: int = 3,
    centres: Mapping[str, tuple[Array, Array]] | None = None,
) -> Figure:
    """Draw some named coverages, with one colour bar."""
    figure, axes = field_panels(len(coverages), extent, columns)
    for panel, (name, covered) in zip(axes, coverages.items(), strict=True):
        image = draw_coverage(panel, covered, extent, method, (centres or {}).get(name))
        panel.set_title(short(name))
    add_bar(axes[min(len(axes), columns) - 1], image, COVERAGE_LABELS[method], ticks=[0, 0.5, 1])
    return figure


def colour_limits(values: Array) -> tuple[float, float]:
    """Choose the ends of a projection's colours: around 0, unless all values lie far from it, as a raw series does."""
    known = values[np.isfinite(values)]
    if not known.any():
        return -1.0, 1.0
    low, high = float(known.min()), float(known.max())
    return (low, high) if high > low > high / 2 else (-max(-low, high), max(-low, high))


def draw_projection(axes: Any, values: Array, extent: Extent, limits: tuple[float, float], p: Array | None) -> Any:
    """Draw a projection, and return the image. It is grey without a value, and outlined where p < 0.05."""
    axes.set_facecolor("0.8")
    if p is not None:
        draw_outline(axes, p < 0.05, extent, "black")
    colours = "RdBu_r" if limits[0] < 0 else "viridis"
    return draw_field(axes, values, extent, "0.35", cmap=colours, vmin=limits[0], vmax=limits[1])


def projection_figure(
    pictures: Mapping[str, Array], extent: Extent, p: Array | None = None, shapes: Sequence[Array] = ()
) -> Figure:
    """Draw each area's projection in the same colours. `p` has each one's test, and all outline the `shapes`."""
    columns = 3 if len(pictures) <= 6 else 4
    figure, axes = field_panels(len(pictures), extent, columns)
    limits = colour_limits(np.array(list(pictures.values())))
    for place, (panel, (name, values)) in enumerate(zip(axes, pictures.items(), strict=True)):
        image = draw_projection(panel, values, extent, limits, None if p is None else p[place])
        for shape in shapes:
            draw_outline(panel, shape, extent, COLOURS[2], "--")
        panel.set_title(short(name))
    add_bar(axes[min(len(axes), columns) - 1], image, "Mean value")
    return figure


def draw_asymmetry(axes: Any, rows: pd.DataFrame, measure: str, each: pd.DataFrame | None = None) -> None:
    """Plot one measure of an `asymmetry` table by area, with its intervals. `each` adds the participants as dots."""
    rows = rows[rows["measure"] == measure]
    regions = list(dict.fromkeys(rows["region"]))
    axes.axhline(0, color="0.6", linewidth=0.8)
    for colour, shift, (kind, own) in zip(COLOURS, (-0.18, 0.18), rows.groupby("asymmetry"), strict=False):
        places = own["region"].map(regions.index) + shift
        axes.vlines(places, own["percent_low"], own["percent_high"], color=colour)
        axes.plot(places, own["percent"], "o", color=colour, ms=4.5, label=str(kind).replace("-", " over "))
        if each is not None:
            dots = each[(each["measure"] == measure) & (each["asymmetry"] == kind) & each["region"].isin(regions)]
            places = dots["region"].map(regions.index) + shift - 0.1
            axes.plot(places, dots["percent"], ".", color=colour, alpha=0.35, ms=4, mew=0)
    name_places(axes, regions)
    axes.set_ylabel(f"Asymmetry of {measure} (%)")
