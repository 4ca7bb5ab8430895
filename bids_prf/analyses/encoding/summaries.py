"""Encoding models by region."""

from typing import Any

import numpy as np

from bids_prf.analyses.encoding.options import EncodingOptions
from bids_prf.core.arrays import Array
from bids_prf.core.fit_input import FitInput
from bids_prf.core.result import Result, Table
from bids_prf.results.summaries.regions import PLACE_COLUMNS, count_column, region_parts

_HIGH_SNR = 1.5  # the paper's criterion
_MEDIANS = ("r", "r2", "snr", "eccentricity", "size", "spatialfrequency")


def _row(result: Result, members: Array, counted: Array) -> dict[str, Any]:
    snr = result.maps["snr"].values[members]
    chosen = members[counted[members]]
    row: dict[str, Any] = {"n": len(chosen)}
    if np.isfinite(snr).any():
        row["high_snr"] = np.mean(snr[np.isfinite(snr)] > _HIGH_SNR)
    for name in _MEDIANS:
        if name in result.maps and np.isfinite(values := result.maps[name].values[chosen]).any():
            row[name] = np.nanmedian(values)
    return row


def summarise(fit: FitInput, options: EncodingOptions, results: list[Result], references: list[Result]) -> None:
    """Add each model's table of regions."""
    for result in results:
        counted = fit.counted(result)
        rows = [
            {"region": region, "hemisphere": hemisphere} | _row(result, members, counted)
            for region, hemisphere, members in region_parts(fit.table_regions, fit.hemisphere)
        ]
        columns = {
            **PLACE_COLUMNS,
            **count_column(fit, result),
            **{name: f"Their median {name}." for name in _MEDIANS if name in result.maps},
            "high_snr": f"Share of all the region's locations with an SNR above {_HIGH_SNR}.",
        }
        result.tables["regions"] = Table.of(rows, columns)
