"""The Gabor model's positions against those from the participant's mapping runs (Supplementary Fig. 10)."""

from collections.abc import Iterator, Mapping

import numpy as np

from bids_prf.core.result import strongest
from bids_prf.report.agreement import agreement_picture
from bids_prf.report.blocks import Block, MapSheet, TableView
from bids_prf.report.findings import regional_finding
from bids_prf.results.result import FitResult
from bids_prf.results.summaries.regions import region_parts
from bids_prf.results.summaries.reliability import counted_in_both, reliability_table
from bids_prf.results.words import fit_name

_PARAMS = ("angle", "eccentricity")


def _is_evidence(other: FitResult, fit: FitResult) -> bool:
    """Say whether a result has measured the positions of the same locations, with other stimuli."""
    has_positions = set(_PARAMS) <= set(other.params) and not (other.record.mirrored or other.record.positions_from)
    is_independent = other.record.analysis != fit.record.analysis
    return (
        has_positions
        and is_independent
        and other.entities.space == fit.entities.space
        and other.geometry.matches(fit.geometry)
    )


def _against(fit: FitResult, other: FitResult, title: str) -> Iterator[Block]:
    rows, other_rows = counted_in_both(fit, other)
    ours = {name: fit.values(name)[rows] for name in _PARAMS}
    theirs = {name: strongest(other.values(name))[other_rows] for name in _PARAMS}
    source = f"{fit_name(other.entities)}: {title}"
    heading = f"Positions against {source}"
    if not (pictures := list(agreement_picture(theirs, ours, ("Mapping runs", "Gabor model"), fit.radius, heading))):
        return
    yield from pictures
    finding = f"{len(rows):,} locations count both there and in the Gabor model."
    caption = "The Gabor model's maps are above, on their own colour scales."
    yield MapSheet(f"Maps of {source}", finding, other.name, _PARAMS, caption)
    regions = {name: np.flatnonzero(np.isin(rows, inside)) for name, inside in fit.regions.items()}
    table = reliability_table(ours, theirs, region_parts(regions, fit.arrays["hemisphere"][rows]))
    of_angle = table.frame[table.frame["param"] == "angle"]
    finding = regional_finding(of_angle, "median_difference", "The median difference in angle")
    yield TableView(f"Agreement with {source}", finding, table, folded=True)


def position_blocks(fit: FitResult, others: Mapping[FitResult, str]) -> Iterator[Block]:
    """Compare the Gabor model's positions with the first result of each other analysis and fit that has some."""
    if fit.model != "gabor":  # the retinotopy-only model has the same positions
        return
    chosen: dict[tuple[str, str], FitResult] = {}
    for other in others:
        if _is_evidence(other, fit):
            chosen.setdefault((other.record.analysis, fit_name(other.entities)), other)
    for other in chosen.values():
        yield from _against(fit, other, others[other])
