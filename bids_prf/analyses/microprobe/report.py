"""The reports' part on micro-probing: probe maps, and the regions' clusters, symmetry and coverage."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bids_prf.analyses.microprobe.direct import NOISY_ASPECT
from bids_prf.analyses.microprobe.options import AXES, AXIS_LABEL
from bids_prf.analyses.microprobe.probes import Probes
from bids_prf.analyses.microprobe.report_curves import NO_SHAPE, shape_pictures, sides_picture
from bids_prf.analyses.microprobe.report_direct import direct_blocks
from bids_prf.analyses.microprobe.report_group import group_blocks, group_evidence
from bids_prf.analyses.microprobe.report_probes import gallery, thresholds
from bids_prf.core.result import Table
from bids_prf.report.blocks import Block, MapSheet, Picture, TableView, Text, picture
from bids_prf.report.findings import largest_regions, regional_finding
from bids_prf.report.reporting import Reporting, map_sheet
from bids_prf.report.viewer.closeups import Closeup, best_first, curves, probe_image
from bids_prf.results.figures.layout import add_bar, add_key, panels, short
from bids_prf.results.result import FitResult
from bids_prf.results.words import count_of, number, place_name

_PROBES_ACROSS = 48  # at most, in the viewer
_SYMMETRY_AXIS = f"Axis; {AXIS_LABEL}"


def _profiles(fit: FitResult, regions: pd.DataFrame) -> Picture:
    figure, (clusters, symmetry) = panels(2, (2.4, 2.1), key=1.5)
    counts = fit.values("nclusters")
    most = fit.record.settings["microprobe"]["max_clusters"]
    clusters.bar(range(1, most + 1), np.bincount(counts[counts > 0].astype(int), minlength=most + 1)[1:])
    clusters.set(xlabel="Clusters", ylabel="Locations", xticks=range(1, most + 1))
    profiles = regions[[f"symmetry_{axis:g}" for axis in AXES]].to_numpy(float)
    for row, colour, profile in zip(regions.itertuples(), pd.factorize(regions["region"])[0], profiles, strict=True):
        symmetry.plot(AXES, profile, "--" if row.hemisphere == "R" else "-", label=row.label, color=f"C{colour}")
    symmetry.set(xlabel=_SYMMETRY_AXIS, ylabel="Median symmetry (r)", xticks=AXES[::2], ylim=(None, 1))
    add_key(symmetry)
    caption = "A symmetry near 1 at 90° means pRFs that are mirrored across the vertical meridian, or that lie on it."
    return picture(figure, "Clusters and symmetry", regional_finding(regions, "symmetry_90"), caption)


def _retest(fit: FitResult) -> Iterator[Picture]:
    if "retest" in fit.params and len(known := fit.values("retest")[np.isfinite(fit.values("retest"))]):
        figure, (axes,) = panels()
        axes.hist(known, np.linspace(-1, 1, 81), histtype="stepfilled")
        axes.set(xlabel="Correlation of the heat maps", ylabel="Locations")
        finding = f"Odd and even runs give probe maps with a median correlation of {number(np.median(known))}."
        yield picture(figure, "Reliability", finding)


def _coverage(fit: FitResult, regions: pd.DataFrame) -> Picture:
    figure, axes = panels(len(regions), (1.15, 1.15) if len(regions) > 2 else (2, 2), columns=4, right=0.02, key=0.8)
    shares, limit = 100 * fit.arrays["coverage"][regions.index], fit.radius
    for panel, label, share in zip(axes, regions["label"], shares, strict=True):
        image = panel.imshow(share, vmin=0, vmax=np.nanmax(shares), extent=(-limit, limit) * 2, interpolation="none")
        panel.set(title=label, xlabel="x (°)", ylabel="y (°)")
    add_bar(axes[min(len(axes), 4) - 1], image, "Locations (%)")
    caption = "The share of an area's locations whose strongest probes include each place. Right is right, up is up."
    finding = regional_finding(regions, "coverage", "The share of the field that a hemisphere's probes reach")
    return picture(figure, "Coverage of the visual field", finding, caption)


def _shown_regions(frame: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows of the largest regions, and label them. Their index still numbers the stored coverage maps."""
    shown = frame[frame["region"].isin(largest_regions(frame)[:4]) & (frame["n"] > 0)]
    return shown.assign(label=[short(place_name(row["region"], row["hemisphere"])) for row in shown.to_dict("records")])


def _shapes(fit: FitResult, regions: list[str]) -> Iterator[Block]:
    """Show sizes and shapes on the brain and against eccentricity, as far as the result has them."""
    if "aspect" in fit.params and np.isfinite(aspect := fit.values("aspect")[fit.counted()]).any():
        finding = f"The pRFs' median aspect is {number(np.nanmedian(aspect))}."
        layers = ["clustersize cluster1", "elongation cluster1", "componentsize component1", "aspect"]
        caption = f"{NO_SHAPE} The last two maps are of the direct fit. {NOISY_ASPECT}"
        yield MapSheet("Size and shape", finding, fit.name, layers, caption)
    if shapes := fit.table("shapes"):
        frame = shapes.frame.rename(columns={"median": "value", "median_low": "low", "median_high": "high"})
        yield from shape_pictures(frame, regions, "Medians with 95% intervals; the right hemisphere is dashed.")
    if sides := fit.table("sides"):
        yield from sides_picture(sides.frame, "n", "Locations", regions)


def _has_clusters(fit: FitResult) -> bool:
    return bool(np.any(fit.values("nclusters") > 0))


def _blocks(fit: FitResult) -> Iterator[Block]:
    if not _has_clusters(fit):
        yield Text("No location fitted better than noise, so there are no clusters to show.")
        return
    yield from map_sheet(fit, ["angle", "eccentricity", "nclusters", "bilaterality"])
    yield gallery(fit)
    yield from direct_blocks(fit)
    yield from thresholds(fit)


def _of_regions(fit: FitResult) -> Iterator[Block]:
    if (table := fit.table("regions")) is None or not _has_clusters(fit):
        return
    yield from _shapes(fit, largest_regions(table.frame))
    if len(regions := _shown_regions(table.frame)):
        yield _profiles(fit, regions)
        yield _coverage(fit, regions)
    yield from _retest(fit)
    columns = {name: text for name, text in table.columns.items() if "symmetry" not in name or name == "symmetry_90"}
    finding = regional_finding(table.frame, "bilateral", "The share of locations with clusters in both hemifields")
    caption = f"Shares, and medians of the strongest cluster. {NO_SHAPE}"
    yield TableView("Areas", finding, Table.of(table.frame, columns), caption)
    if comparison := fit.table("comparison"):
        finding = regional_finding(comparison.frame, "distance", "The distance from the strongest cluster to the pRF")
        caption = "Clusters are not fitted to maximise R², so a pRF often wins."
        yield TableView("Against the pRF fits", finding, comparison, caption, folded=True)


def _evidence(fit: FitResult) -> str:
    if not (counted := fit.counted()).any():
        return "No location counts."
    several, both = np.mean(fit.values("nclusters")[counted] > 1), np.mean(fit.values("bilaterality")[counted])
    total = count_of(counted.sum(), "location")
    found = f"{several:.0%} have several clusters"
    if "ncomponents" in fit.params:  # clusters merge near pRFs
        found = f"{np.mean(fit.values('ncomponents')[counted] > 1):.0%} have several pRFs in the direct fit"
    return f"Of {total}, {found}, and {both:.0%} see both hemifields."


def _probe_maps(fit: FitResult) -> Iterator[Closeup]:
    probes, rows = Probes.stored(fit.arrays), best_first(fit)
    down, across = (
        np.linspace(0, side - 1, min(side, _PROBES_ACROSS)).round().astype(int) for side in probes.lattice.shape
    )
    lattice = probes.lattice[np.ix_(down, across)]
    patterns = np.where(lattice[..., None] >= 0, probes.unit[lattice], np.nan)
    width, height = (probes.steps * probes.lattice.shape[::-1]).tolist()
    yield probe_image("Probe map", rows, fit.arrays["coordinates"][rows], patterns, (width, height))
    lines = {"symmetry": fit.values("symmetry")[rows]}
    yield curves("Symmetry of the probe map", rows, lines, np.array(AXES), (_SYMMETRY_AXIS, "Correlation"))


REPORTING = Reporting(
    lambda model: "Micro-probing",
    _evidence,
    _blocks,
    _probe_maps,
    group_evidence,
    group_blocks,
    later_blocks=_of_regions,
)
