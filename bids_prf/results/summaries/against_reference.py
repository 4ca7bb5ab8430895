"""How the maps of a model-free analysis agree with the pRF fit to the same runs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bids_prf.core.angles import circular_correlation, difference
from bids_prf.core.arrays import Array
from bids_prf.core.result import Table
from bids_prf.results.summaries.regions import Scope, Summary

if TYPE_CHECKING:
    from bids_prf.results.result import FitResult

_COLUMNS = {
    "model": "The pRF model.",
    "region": "The atlas's region, or all.",
    "hemisphere": "L or R, where it is known.",
    "n": "Locations that count in both analyses, each by its own threshold.",
    "angle_difference": "The median absolute difference in polar angle, in degrees.",
    "angle_correlation": "The circular correlation of the polar angles.",
    "eccentricity_difference": "The median of this analysis's eccentricity minus the pRF's, in degrees.",
    "eccentricity_correlation": "Pearson's correlation of the eccentricities.",
}
_PLOTTED = 4000  # locations at most


def _agreement(pairs: dict[str, Array]) -> dict[str, Any]:
    row = {}
    for name, pair in pairs.items():
        ours, theirs = pair[:, np.isfinite(pair).all(axis=0)].astype(np.float64)
        if len(ours) < 3 or not (np.ptp(ours) and np.ptp(theirs)):
            continue
        if name == "angle":
            row["angle_difference"] = np.median(np.abs(difference(ours, theirs)))
            row["angle_correlation"] = circular_correlation(ours, theirs)
        else:
            row[f"{name}_difference"] = np.median(ours - theirs)
            row[f"{name}_correlation"] = np.corrcoef(ours, theirs)[0, 1]
    return row


def add_comparison(summary: Summary, fit: FitResult, scope: Scope) -> None:
    """Add a table of agreement with each reference and, for the figure, a sample of pairs from the first."""
    names, references = [name for name in ("angle", "eccentricity") if name in fit], scope.references(fit)
    if not (names and references):
        return
    rows = []
    for reference in references:
        both = scope.counted(fit) & scope.counted(reference)
        pairs = {name: np.array([fit[name], reference[name]]) for name in names}
        for part in scope.parts(both):
            agreement = _agreement({name: pair[:, part.members] for name, pair in pairs.items()})
            rows.append({"model": reference.model, **part.place, "n": len(part.members), **agreement})
        if reference is references[0]:
            sample = np.flatnonzero(both)[:: both.sum() // _PLOTTED + 1]
            summary.arrays |= {f"prf_{name}": pair[:, sample].astype(np.float32) for name, pair in pairs.items()}
    summary.tables["comparison"] = Table.of(rows, _COLUMNS)
