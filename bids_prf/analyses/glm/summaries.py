"""The GLM by region of the atlas: tuning curves, and the balance of upper and lower, and of left and right."""

from typing import Any

import numpy as np

from bids_prf.analyses.glm.options import GlmOptions
from bids_prf.core.arrays import Array
from bids_prf.core.result import Table
from bids_prf.results.result import FitResult
from bids_prf.results.summaries.against_reference import add_comparison
from bids_prf.results.summaries.regions import PLACE_COLUMNS, Scope, Summary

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


def summarise(fit: FitResult, scope: Scope, options: GlmOptions) -> Summary:
    """Make the tables of regions and of tuning curves, and compare the positions with the references'."""
    is_mapped = fit.arrays["sectors"][:, 4] > 0
    angles = np.where(is_mapped, fit.arrays["sector_angles"], np.nan).round(6)
    rows, curves, responses = [], [], []
    for region, hemisphere, kept in scope.parts(scope.counted(fit)):
        place = {"region": region, "hemisphere": hemisphere}
        beta = fit["beta"][kept]
        row = {**place, "n": len(kept)}
        row |= {name: np.median(fit[name][kept]) for name in ("r2", "eccentricity") if name in fit and len(kept)}
        if "angle" in fit:
            row |= {name: _mean(fit[name][kept]) for name in ("tuning", "ipsilateral")}
            row |= _balance(beta, angles, fit["angle"][kept], hemisphere)
            curves += [place | point for point in _curves(beta, angles, fit["angle"][kept])]
        rows.append(row)
        responses.append([_mean(column) for column in beta.T])
    unit = {"ResponseUnit": fit.map("beta").unit}
    summary = Summary(arrays={"region_responses": np.array(responses)})
    summary.tables["regions"] = Table.of(rows, _REGION_COLUMNS | scope.count_column(fit), unit)
    if curves:
        summary.tables["tuning"] = Table.of(curves, _TUNING_COLUMNS, unit)
    add_comparison(summary, fit, scope)
    return summary
