"""The GLM by region of the atlas: tuning curves, and the balance of upper and lower, and of left and right."""

from typing import Any

import numpy as np

from bids_prf.analyses.glm.options import GlmOptions
from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError
from bids_prf.core.fit_input import FitInput
from bids_prf.core.result import Result, Table
from bids_prf.inputs.stimulus.regions import sector
from bids_prf.results.summaries.against_reference import add_comparison
from bids_prf.results.summaries.regions import PLACE_COLUMNS, count_column, counted_parts

_REGION_COLUMNS = {
    **PLACE_COLUMNS,
    "n": "Locations that count.",
    "r2": "Their median R².",
    "eccentricity": "Their median eccentricity, in degrees.",
    "tuning": "Their mean tuning strength.",
    "ipsilateral": "Their mean ipsilateral fraction.",
    "n_upper": "How many of them have their angle in the upper field.",
    "n_lower": "How many in the lower field.",
    "upper_response": "Their mean response to the stimulus regions in the upper field.",
    "lower_response": "To those in the lower field.",
    "contralateral_response": "To those on the side opposite the hemisphere.",
    "ipsilateral_response": "To those on its own side.",
}
_TUNING_COLUMNS = {
    **PLACE_COLUMNS,
    "preferred": "The stimulus angle nearest to the locations' own, in degrees; n/a in the curve of all locations.",
    "n": "Locations in the curve.",
    "angle": "The stimulus angle, in degrees.",
    "response": "The mean response to the stimulus regions at that angle.",
}


def _mean(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if len(finite) else np.nan


def _balance(beta: Array, angles: Array, own: Array, hemisphere: str) -> dict[str, Any]:
    """Compare upper with lower, and the two sides. A stimulus region on a meridian counts for neither."""
    right, up = np.cos(np.radians(angles)).round(6), np.sin(np.radians(angles)).round(6)
    sides = {"upper": up > 0, "lower": up < 0}
    if hemisphere:
        across = right * (1 if hemisphere == "L" else -1)
        sides |= {"contralateral": across > 0, "ipsilateral": across < 0}
    height = np.sin(np.radians(own.astype(np.float64))).round(5)
    counts = {"n_upper": int(np.sum(height > 0)), "n_lower": int(np.sum(height < 0))}
    return counts | {f"{name}_response": _mean(beta[:, chosen]) for name, chosen in sides.items()}


def _curves(beta: Array, angles: Array, own: Array) -> list[dict[str, Any]]:
    """Tabulate the mean response at each stimulus angle: of all locations, and of those that prefer each."""
    tested = np.unique(angles[np.isfinite(angles)])
    nearest = np.where(np.isfinite(own), tested[np.cos(np.radians(own[:, None] - tested)).argmax(axis=1)], np.nan)
    classes = [(np.nan, beta), *((preferred, beta[nearest == preferred]) for preferred in tested)]
    return [
        {"preferred": preferred, "n": len(members), "angle": angle, "response": _mean(members[:, angles == angle])}
        for preferred, members in classes
        if len(members)
        for angle in tested
    ]


def _stimulus_angles(result: Result) -> Array:
    """Return each stimulus region's polar angle in degrees; NaN for one that takes no part in the map."""
    sectors = result.arrays["sectors"]
    mapped = sectors[:, 4] > 0
    if "sector_angles" in result.arrays:
        return np.where(mapped, result.arrays["sector_angles"], np.nan).round(6)
    # Format 1 stored only the borders. Their middles are the angles, unless the regions table gave others.
    angles = np.where(mapped, [sector("", *borders).angle for borders in sectors[:, :4]], np.nan).round(6)
    if tuning := result.tables.get("tuning"):
        gaps = np.abs(angles[np.isfinite(angles), None] - tuning.frame["angle"].unique())
        if gaps.min(axis=1).max() > 1e-3:
            raise DataError("This GLM did not store the angles of its regions, which its tables need. Fit it again.")
    return angles


def summarise(fit: FitInput, options: GlmOptions, results: list[Result], references: list[Result]) -> None:
    """Add the tables of regions and of tuning curves, and compare the positions with the references'."""
    (result,) = results
    values = result.values
    angles = _stimulus_angles(result)
    rows, curves, responses = [], [], []
    for region, hemisphere, kept in counted_parts(fit, result):
        place = {"region": region, "hemisphere": hemisphere}
        beta = values["beta"][kept]
        row = {**place, "n": len(kept)}
        row |= {name: np.median(values[name][kept]) for name in ("r2", "eccentricity") if name in values and len(kept)}
        if "angle" in values:
            row |= {name: _mean(values[name][kept]) for name in ("tuning", "ipsilateral")}
            row |= _balance(beta, angles, values["angle"][kept], hemisphere)
            curves += [place | point for point in _curves(beta, angles, values["angle"][kept])]
        rows.append(row)
        responses.append([_mean(column) for column in beta.T])
    result.tables["regions"] = Table.of(
        rows, _REGION_COLUMNS | count_column(fit, result), {"ResponseUnit": fit.amplitude_unit}
    )
    result.arrays["region_responses"] = np.array(responses)
    if curves:
        result.tables["tuning"] = Table.of(curves, _TUNING_COLUMNS, {"ResponseUnit": fit.amplitude_unit})
    if "ipsilateral" in values and np.isfinite(values["angle"]).any() and np.isnan(values["ipsilateral"]).all():
        result.warnings.append(
            "The ipsilateral map is empty: a native volume must be fitted with an --atlas that tells the hemispheres."
        )
    add_comparison(result, references, fit)
