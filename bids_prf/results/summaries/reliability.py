"""How well two fits of the same locations agree."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bids_prf.core.angles import circular_correlation, difference
from bids_prf.core.arrays import Array
from bids_prf.core.result import Table, strongest
from bids_prf.results.summaries.regions import PLACE_COLUMNS

if TYPE_CHECKING:
    from bids_prf.results.result import FitResult

PARAMS = ("angle", "eccentricity", "size", "x", "y")
COLUMNS = {
    **PLACE_COLUMNS,
    "param": "The map.",
    "n": "Locations that count, as in the table of regions.",
    "correlation": "Pearson's r; for angle, Fisher and Lee's circular correlation.",
    "median_difference": "The median absolute difference, in degrees.",
}


def agreement(first: Array, second: Array, circular: bool) -> dict[str, Any]:
    """Compare two maps where both have a value: their number, correlation and median absolute difference."""
    both = np.isfinite(first) & np.isfinite(second)
    first, second = first[both].astype(np.float64), second[both].astype(np.float64)
    if len(first) < 3 or not (np.ptp(first) and np.ptp(second)):
        return {"n": len(first), "correlation": np.nan, "median_difference": np.nan}
    gaps = difference(first, second) if circular else first - second
    correlation = circular_correlation(first, second) if circular else float(np.corrcoef(first, second)[0, 1])
    return {"n": len(first), "correlation": correlation, "median_difference": float(np.median(np.abs(gaps)))}


def reliability_table(
    first: Mapping[str, Array], second: Mapping[str, Array], groups: Sequence[tuple[str, str, Array]]
) -> Table:
    """Tabulate the agreement of two sets of maps. Each of `groups` is a region, a hemisphere and its locations."""
    rows = [
        {"region": region, "hemisphere": side, "param": param}
        | agreement(strongest(first[param])[members], strongest(second[param])[members], param == "angle")
        for region, side, members in groups
        for param in PARAMS
        if param in first
    ]
    return Table.of(rows, COLUMNS)


def counted_in_both(first: FitResult, second: FitResult) -> tuple[Array, Array]:
    """Find the locations that count in two results on one grid or mesh. Returns their rows in each."""
    ours, theirs = np.flatnonzero(first.counted()), np.flatnonzero(second.counted())
    places = first.geometry.locations[ours], second.geometry.locations[theirs]
    _, in_ours, in_theirs = np.intersect1d(*places, return_indices=True)
    return ours[in_ours], theirs[in_theirs]
