"""Figures of sizes and shapes against eccentricity, and of bilateral clusters, for a participant or the group."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from bids_prf.analyses.microprobe.curves import ANGLE_STEP, FURTHER
from bids_prf.analyses.microprobe.direct import NOISY_ASPECT
from bids_prf.report.blocks import Picture, picture
from bids_prf.report.findings import shown_regions
from bids_prf.results.figures.layout import add_key, panels, short
from bids_prf.results.words import listed, place_name, quantity, span, term

NO_SHAPE = (
    "A cluster's size and elongation follow the thresholds, the stimulus and the noise far more than the pRF: they "
    "hardly tell a circle from a 2:1 ellipse."
)


def _draw(panel: Any, rows: pd.DataFrame, colour: int, label: str) -> None:
    for number, (_, line) in enumerate(rows.sort_values("eccentricity").groupby("hemisphere", dropna=False)):
        x, style = line["eccentricity"], "o--" if number else "o-"
        panel.plot(x, line["value"], style, color=f"C{colour}", ms=3, label=None if number else label)
        panel.fill_between(x, line["low"], line["high"], color=f"C{colour}", alpha=0.15, lw=0)


def _dress(panel: Any, name: str, rows: pd.DataFrame) -> None:
    floor = 0 if "size" in name else 1
    highest = min(panel.get_ylim()[1], floor + 1.6 * (rows["value"].max() - floor) + 0.05)  # intervals may be wide
    panel.set(xlabel=term("eccentricity"), ylabel=term(name), xlim=(0, None), ylim=(floor, highest))


def _course(rows: pd.DataFrame, name: str, region: str) -> str:
    means = rows[(rows["quantity"] == name) & (rows["region"] == region)].groupby("eccentricity")["value"].mean()
    ends = dict.fromkeys(f"{quantity(means[at], name)} at {span([at])}°" for at in means.index[[0, -1]])
    return f"In {place_name(region)}, the {term(name).in_sentence} is {listed(ends)} of eccentricity."


def shape_pictures(frame: pd.DataFrame, regions: list[str], caption: str) -> Iterator[Picture]:
    """Plot a `shapes` table whose estimates are named value, low and high (the paper's Figs. 5E and 9C)."""
    frame = frame[frame["region"].isin(regions)]
    by_name = dict(list(frame.groupby("quantity")))
    if not (names := [name for name in ("clustersize", "elongation", "componentsize", "aspect") if name in by_name]):
        return
    figure, axes = panels(len(names), (2.3, 1.9), columns=2, key=1.3)
    for panel, name in zip(axes, names, strict=True):
        for colour, region in enumerate(regions):
            _draw(panel, by_name[name][by_name[name]["region"] == region], colour, short(place_name(region)))
        _dress(panel, name, by_name[name])
    add_key(axes[0])
    first = shown_regions(by_name["clustersize"]["region"])[0]
    note = f" The lower row is of the direct fit, and does measure the pRF. {NOISY_ASPECT}" if len(names) > 2 else ""
    finding = _course(frame, "clustersize", first)
    yield picture(figure, "Size and elongation against eccentricity", finding, f"{caption} {NO_SHAPE}{note}")
    yield from _by_threshold(frame[frame["region"] == first], first, caption)


def _by_threshold(frame: pd.DataFrame, region: str, caption: str) -> Iterator[Picture]:
    parts = frame["quantity"].str.partition("_k")
    if not (parts[2] != "").any():
        return
    figure, axes = panels(len(FURTHER), (2.3, 1.9), columns=2, key=1.3)
    for panel, name in zip(axes, FURTHER, strict=True):
        rows = frame[parts[0] == name]
        for colour, (k, own) in enumerate(rows.groupby(parts[2], sort=False)):
            _draw(panel, own, colour, f"k {k}%" if k else "the maps' own")
        _dress(panel, name, rows)
    add_key(axes[0])
    finding = f"These are the clusters of {place_name(region)}, under each threshold."
    yield picture(figure, "Against eccentricity, for each k", finding, f"{caption} {NO_SHAPE}")


def sides_picture(frame: pd.DataFrame, column: str, label: str, regions: list[str]) -> Iterator[Picture]:
    """Plot a column of a `sides` table against polar angle (the paper's Fig. 9F)."""
    regions = [region for region in regions if region in set(frame["region"])][:3]
    if not regions:
        return
    figure, axes = panels(len(regions), (1.7, 1.7) if len(regions) > 2 else (2.3, 1.9), key=1.1)
    for panel, region in zip(axes, regions, strict=True):
        heights = frame[frame["region"] == region].groupby(["clusters", "angle"])[column].sum()
        for colour, name in enumerate(("unilateral", "bilateral")):
            edges = [*(heights[name].index - ANGLE_STEP / 2), 360]
            panel.stairs(heights[name], edges, fill=True, color=f"C{colour}", alpha=0.6, label=name)
        panel.vlines([90, 270], 0, 1, "0.3", "--", lw=0.8, transform=panel.get_xaxis_transform())
        panel.set(title=short(place_name(region)), xlabel=term("angle"), ylabel=label, xticks=range(0, 361, 90))
    add_key(axes[0])
    totals = frame[frame["region"] == regions[0]].groupby("clusters")[column].sum()
    finding = f"In {place_name(regions[0])}, {totals['bilateral'] / totals.sum():.0%} have clusters in both hemifields."
    caption = "By the angle of the strongest cluster. The dashed lines are the vertical meridians."
    yield picture(figure, "Unilateral and bilateral clusters", finding, caption)
