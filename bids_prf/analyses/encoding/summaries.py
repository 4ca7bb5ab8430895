"""Encoding models by region."""

from typing import Any

import numpy as np

from bids_prf.analyses.encoding.options import EncodingOptions
from bids_prf.core.arrays import Array
from bids_prf.core.result import Table
from bids_prf.results.result import FitResult
from bids_prf.results.summaries.regions import PLACE_COLUMNS, Scope, Summary

_HIGH_SNR = 1.5  # the paper's criterion
_MEDIANS = {name: name for name in ("r", "r2", "snr", "eccentricity", "spatialfrequency")} | {"size": "median_size"}


def _row(fit: FitResult, members: Array, counted: Array) -> dict[str, Any]:
    snr = fit["snr"][members]
    chosen = members[counted[members]]
    row: dict[str, Any] = {"n": len(chosen)}
    if np.isfinite(snr).any():
        row["high_snr"] = np.mean(snr[np.isfinite(snr)] > _HIGH_SNR)
    for name, column in _MEDIANS.items():
        if name in fit and np.isfinite(values := fit[name][chosen]).any():
            row[column] = np.nanmedian(values)
    return row


def summarise(fit: FitResult, scope: Scope, options: EncodingOptions) -> Summary:
    """Make a model's table of regions."""
    counted = scope.counted(fit)
    rows = [part.place | _row(fit, part.members, counted) for part in scope.parts()]
    columns = {
        **PLACE_COLUMNS,
        **scope.count_column(fit),
        **{column: f"Their median {name}." for name, column in _MEDIANS.items() if name in fit},
        "high_snr": f"Share of all the region's locations with an SNR above {_HIGH_SNR}.",
    }
    return Summary({"regions": Table.of(rows, columns)})
