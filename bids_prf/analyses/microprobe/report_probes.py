"""Figures of single locations' probe maps, with their clusters and the direct fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Circle, Ellipse

from bids_prf.analyses.microprobe.stored import ProbedLocation, probed_location, stored_options
from bids_prf.core.arrays import Array
from bids_prf.io.geometry import Volume
from bids_prf.report.blocks import Picture, picture
from bids_prf.results.figures.layout import add_bar, panels
from bids_prf.results.figures.plots import field_axes
from bids_prf.results.result import FitResult
from bids_prf.results.words import count_of, listed, side_name

_EXAMPLES = 4
_PLATE = {"color": "white", "pad": 1}
_OUTLINES = "Blue ellipses are 2 SD of a cluster; they depend on the thresholds and are not pRF sizes."
_CIRCLES = " Dashed green circles are 1 SD of the direct fit's Gaussians."


def draw_probes(axes: Any, probed: ProbedLocation, only_selected: bool = False) -> Any:
    """Draw a location's probes, its clusters and the direct fit. Returns what a colour bar needs."""
    limit, shown = probed.radius, probed.selected if only_selected else slice(None)
    width, height = probed.steps * probed.cells[::-1] / 2
    places = np.array([height - probed.y[shown], width + probed.x[shown]]) // probed.steps[::-1, None]
    image = np.full(probed.cells, np.nan)
    np.fmax.at(image.ravel(), np.ravel_multi_index(tuple(places.astype(int)), probed.cells, "clip"), probed.r2[shown])
    marks = axes.imshow(image, "magma", extent=(-width, width, -height, height), interpolation="none")
    marks.set_clim(0, max(probed.r2.max(initial=0), 1e-3))
    for cluster in probed.clusters:
        centre, sizes = (cluster["x"], cluster["y"]), (4 * cluster["major"], 4 * cluster["minor"])
        axes.add_patch(Ellipse(centre, *sizes, angle=cluster["orientation"], fill=False, color="#2fd3e8", lw=1.2))
    for part in probed.components:
        axes.add_patch(Circle((part["x"], part["y"]), part["size"], fill=False, color="#00a651", lw=1.3, ls="--"))
    axes.plot([-limit, limit, np.nan, 0, 0], [0, 0, np.nan, -limit, limit], color="0.6", linewidth=0.4)
    axes.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect="equal")
    return marks


def _place(fit: FitResult, row: int) -> str:
    part, rows, where = next(span for span in fit.geometry.spans() if row < span[1].stop)
    number = int(where[row - rows.start])
    if isinstance(part, Volume):
        return "voxel " + ", ".join(map(str, np.unravel_index(number, part.shape, order="F")))
    return f"{side_name(part.hemi)} vertex {number}" if part.hemi else f"location {number}"


def best_to_middling(fit: FitResult, marked: Array, wanted: int) -> list[int]:
    """Choose some of the marked locations, from the best fit to a middling one."""
    members = np.flatnonzero(marked)
    ranks = np.linspace(0, 0.5 * (len(members) - 1), min(wanted, len(members))).astype(int)
    return members[np.argsort(-fit.values("r2")[members])][np.unique(ranks)].tolist()


def _outlines(fit: FitResult) -> str:
    return _OUTLINES + _CIRCLES * ("ncomponents" in fit.params)


def examples(fit: FitResult, rows: list[int], title: str, finding: str, caption: str) -> Picture:
    """Draw the probe maps of some locations."""
    figure, axes = panels(len(rows), (1.9, 1.9), columns=2, right=0.4, key=0.5)
    for panel, row in zip(axes, rows, strict=True):
        probed = probed_location(fit, row)
        draw_probes(panel, probed)
        field_axes(panel, probed.radius)
        direct = f", {count_of(len(probed.components), 'Gaussian')}" if probed.components else ""
        panel.set_title(f"{_place(fit, row)}: {count_of(len(probed.clusters), 'cluster')}{direct}")
        panel.text(0.02, 0.02, f"R² {probed.r2.max(initial=0):.2f}", transform=panel.transAxes, size=8, bbox=_PLATE)
    add_bar(axes[:2][-1], ScalarMappable(Normalize(0, 100), "magma"), "R², in % of the best probe's")
    caption += " The best probe's R² is in the corner."
    return picture(figure, title, finding, f"{caption} {_outlines(fit)}")


def _one_then_several(fit: FitResult, wanted: int) -> list[int]:
    counts = fit.values("nclusters")
    several = best_to_middling(fit, counts > 1, wanted // 2)
    return best_to_middling(fit, counts == 1, wanted - len(several)) + several


def gallery(fit: FitResult) -> Picture:
    """Show typical probe maps."""
    counts = fit.values("nclusters")
    finding = f"{np.mean(counts[counts > 0] > 1):.0%} of the locations with clusters have more than one."
    caption = "Locations with one cluster, then with several, from the best fit to a middling one."
    return examples(fit, _one_then_several(fit, _EXAMPLES), "Probe maps", finding, caption)


def thresholds(fit: FitResult) -> Iterator[Picture]:
    """Show two locations under each k of the fit (the paper's Fig. 4)."""
    own = stored_options(fit)
    if not (further := own.further()):
        return
    rows, columns = _one_then_several(fit, 2), min(len(further) + 1, 5)
    figure, axes = panels(len(rows) * columns, (1.15, 1.15), columns, right=0.0)
    for number, panel in enumerate(axes):
        options = [*further[: columns - 1], own][number % columns]
        probed = probed_location(fit, rows[number // columns], None if options is own else options)
        draw_probes(panel, probed, only_selected=True)
        within = f", range {options.r2_range:g}" if options.r2_range < 1 else ""
        panel.set(title=f"k {options.k:g}%{within}", xlabel="x (°)", ylabel="y (°)")
    sizes = np.nanmedian(fit.values("ksize")[fit.values("nclusters") > 0], axis=0)
    each = listed(f"{size:.2f}° at k {options.k:g}%" for size, options in zip(sizes, further, strict=True))
    places = listed(_place(fit, row) for row in rows)
    caption = f"The probes that pass, in a row each for {places}. The last column has the maps' own thresholds."
    yield picture(figure, "Several thresholds", f"The median cluster's size is {each}.", f"{caption} {_outlines(fit)}")
