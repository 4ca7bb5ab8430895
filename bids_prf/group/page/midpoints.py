"""The midpoints of the participants' areas, and their spread."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bids_prf.core.mesh import midpoint, unit
from bids_prf.core.result import Table
from bids_prf.report.blocks import Block, Picture, TableView, picture
from bids_prf.report.findings import is_significant, shown_regions
from bids_prf.results.figures.layout import name_places, panels, room_for, short
from bids_prf.results.figures.plots import draw_bars
from bids_prf.results.result import FitResult
from bids_prf.results.words import listed, quantity, side_name, span

_WAYS = {"volume": "in the volume", "sphere": "on the sphere"}


def _draw_loci(panel: Any, loci: pd.DataFrame, regions: list[str]) -> None:
    """Draw one hemisphere's midpoints as seen from above their middle, with dorsal up."""
    around, up = (np.radians(loci[name].to_numpy(float)) for name in ("longitude", "latitude"))
    points = np.column_stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    middle = midpoint(points)
    right = unit(np.cross([0, 1e-9, 1], middle))
    flat = np.degrees(np.arcsin(points @ np.column_stack([right, np.cross(middle, right)])))
    for colour, region in enumerate(regions):
        for way, style in (("volume", {"marker": "s", "mfc": "none"}), ("sphere", {"marker": "o", "mew": 0})):
            own = ((loci["region"] == region) & (loci["averaged_in"] == way)).to_numpy()
            label = short(region) if way == "sphere" else None
            panel.plot(*flat[own].T, linestyle="", ms=3.5, color=f"C{colour}", label=label, **style)
    panel.set(xlabel="Along the sphere (°)", ylabel="Ventral to dorsal (°)")
    panel.set_aspect("equal", "datalim")


def _draw_spread(panel: Any, spread: pd.DataFrame, regions: list[str], name: str, label: str) -> None:
    columns = {f"{way}_{name}": words for way, words in _WAYS.items()}
    mean, low, high = (
        spread.pivot(index="region", columns="measure", values=end)
        .reindex(regions)[list(columns)]
        .rename(columns=columns)
        for end in ("mean", "low", "high")
    )
    draw_bars(panel, mean, label, (low, high), ("0.75", "0.35"))
    name_places(panel, regions)
    panel.set_ylim(bottom=0)


def _finding(spread: Table) -> str:
    means = spread.frame.groupby("measure")["mean"].mean()
    found = listed(f"{quantity(means[f'{way}_spread_mm'], 'spread_mm')} if averaged {_WAYS[way]}" for way in _WAYS)
    sure = [row for row in spread.rows if row["measure"] == "excess_spread_mm" and is_significant(row)]
    finding = f"On average, an area's midpoint lies this far from the group's: {found}."
    for words, sign in (("less", 1), ("more", -1)):
        if regions := [row["region"] for row in sure if sign * row["mean"] > 0]:
            finding += f" They spread {words} on the sphere in {listed(regions)} (corrected p < 0.05)."
    return finding


def _spread_picture(loci: Table, spread: Table) -> Picture:
    regions = shown_regions(loci.frame["region"])
    sides = dict(iter(loci.frame[loci.frame["region"].isin(regions)].groupby("hemisphere")))
    figure, axes = panels(len(sides) + 2, (2.4, 1.9), 2, below=max(0.5, room_for(regions, 2.4)), key=1.3)
    _draw_spread(axes[0], spread.frame, regions, "spread_mm", "Straight distance (mm)")
    _draw_spread(axes[1], spread.frame, regions, "spread_angle", "Distance on the sphere (°)")
    for panel, (hemisphere, own) in zip(axes[2:], sides.items(), strict=True):
        _draw_loci(panel, own, regions)
        panel.set_title(f"{side_name(str(hemisphere))} hemisphere")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="upper right", title="Averaged")
    figure.legend(*axes[2].get_legend_handles_labels(), loc="lower right")
    caption = (
        "Above, the mean distance of a participant's midpoint from the group's, with its 95% interval. Below, each "
        "midpoint on the template: squares were averaged in the volume, and dots on the sphere."
    )
    return picture(figure, "Spread of the areas' midpoints", _finding(spread), caption)


def midpoint_blocks(base: FitResult) -> Iterator[Block]:
    """Show where the areas lie and, if several participants have them, how far apart."""
    if table := base.table("midpoints"):
        rows = table.frame[table.frame["participant_id"] == "group"]
        columns = {name: text for name, text in table.columns.items() if name != "participant_id"}
        finding = f"Participants' midpoints lie {span(rows['distance_mm'])} mm from the group's, on average."
        headings = {"longitude": "Longitude (°)", "latitude": "Latitude (°)", "distance_mm": "Distance (mm)"}
        yield TableView("Midpoints on the sphere", finding, Table.of(rows, columns), "", headings, folded=True)
    if (loci := base.table("loci")) and (spread := base.table("spread")):
        yield _spread_picture(loci, spread)
        caption = "Wilcoxon's signed-rank test of the excess. Hemispheres are averaged first."
        yield TableView("Spread by area", _finding(spread), spread, caption, folded=True)
