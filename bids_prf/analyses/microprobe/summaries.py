"""Micro-probing by region: clusters, symmetry, coverage, and the comparison with pRF fits."""

from typing import Any

import numpy as np

from bids_prf.analyses.microprobe.curves import shapes_table, sides_table
from bids_prf.analyses.microprobe.heat import BINS, heat_map
from bids_prf.analyses.microprobe.maps import threshold
from bids_prf.analyses.microprobe.options import AXES, MicroprobeOptions
from bids_prf.analyses.microprobe.probes import Probes
from bids_prf.analyses.microprobe.result import NOT_SHAPE
from bids_prf.core.arrays import Array, batches
from bids_prf.core.result import Table, strongest
from bids_prf.results.result import FitResult
from bids_prf.results.summaries.regions import Scope, Summary

_COVERAGE_LOCATIONS = 2000  # the most of a region that its coverage draws on
_KEYS = {
    "region": "The atlas's label.",
    "hemisphere": "L or R, where known.",
    "n": "Locations that count.",
}
_MEDIANS = ("r2", "eccentricity", "major", "minor", "elongation", "skewness", "kurtosis")
_REGIONS = {
    **_KEYS,
    "several": "Share of them with more than one cluster.",
    "bilateral": "Share of them with clusters in both hemifields.",
    "r2": "Median variance explained by all clusters.",
    **{name: f"Median {name} of the strongest cluster." for name in _MEDIANS[1:]},
    "elongation": f"Median elongation of the strongest cluster. {NOT_SHAPE}.",
    "retest": "Median correlation between the heat maps of odd and even runs.",
    "coverage": "Share of the stimulated field that the strongest probes of at least one location reach.",
    "coverage_left": "Share of the region's coverage map that lies in the left hemifield.",
    **{f"symmetry_{axis:g}": f"Median symmetry about the axis at {axis:g}°." for axis in AXES},
}
_DIRECT = {
    "split": "Share of them where the direct fit finds more than one Gaussian.",
    "differ": "Share of them where the clusters and the direct fit differ in number or place.",
    "aspect": "Median of major over minor axis of a directly fitted ellipse, where there is one pRF.",
}
_SYMMETRY = {
    **_KEYS,
    "axis": "Degrees, counter-clockwise from the horizontal meridian.",
    "low": "5th percentile of the symmetry about that axis.",
    "median": "Median.",
    "high": "95th percentile.",
}
_COMPARISON = {
    **_KEYS,
    "model": "The pRF model.",
    "r2_microprobe": "Median R² of the clusters. No R² here is corrected for the number of parameters.",
    "r2_model": "Median R² of the pRF model at the same locations.",
    "r2_difference": "Median of the clusters' R² minus the model's.",
    "better": "Share of the locations where the clusters explain more.",
    "distance": "Median degrees from the strongest cluster to the pRF's centre; of several, the nearest.",
    "eccentricity_r": "Correlation between the eccentricities of the strongest cluster and the pRF.",
    "size_ratio": "Median of the cluster's size, the geometric mean of its axes, over the pRF's.",
}


def _percentile(values: Array, share: float = 50) -> float:
    values = values[np.isfinite(values)]
    return float(np.percentile(values, share)) if len(values) else np.nan


def _mean(values: Array) -> float:
    return float(np.mean(values)) if len(values) else np.nan


def _first(fit: FitResult, name: str) -> Array:
    return strongest(fit[name])


def _coverage(fit: FitResult, probes: Probes, members: Array, options: MicroprobeOptions) -> Array:
    """Map the locations' thresholded probes on the dense grid, (2, BINS, BINS).

    First comes the share of the locations that include a place; then the most of its best R² that one has there.
    """
    members = members[:: 1 + len(members) // _COVERAGE_LOCATIONS]
    counts, peaks = np.zeros((2, len(probes.positions)))
    for some in batches(len(members), 256):
        correlations = probes.correlations(fit.arrays["coordinates"][members[some]])
        for r2 in np.square(np.clip(correlations, 0, 1), dtype=float):
            heat = heat_map(probes.positions, r2, probes.radius)
            kept = threshold(probes.positions, r2, heat, probes.radius, options)
            counts[kept] += 1
            peaks[kept] = np.maximum(peaks[kept], r2[kept] / max(r2.max(), 1e-30))
    return np.array(
        [heat_map(probes.positions, each, probes.radius) for each in (counts / max(len(members), 1), peaks)]
    )


def _region_row(fit: FitResult, members: Array, coverage: Array) -> dict[str, Any]:
    mass = np.nansum(coverage)
    return {
        "several": _mean(fit["nclusters"][members] > 1),
        "bilateral": _mean(fit["bilaterality"][members]),
        **{name: _percentile(_first(fit, name)[members]) for name in (*_MEDIANS, "retest") if name in fit},
        "coverage": _mean(coverage[np.isfinite(coverage)] > 0),
        "coverage_left": np.nansum(coverage[:, : BINS // 2]) / mass if mass else np.nan,
        **{f"symmetry_{a:g}": _percentile(fit["symmetry"][members, n]) for n, a in enumerate(AXES)},
    }


def _direct_row(fit: FitResult, members: Array) -> dict[str, Any]:
    counts, codes, aspect = (fit[name][members] for name in ("ncomponents", "disagreement", "aspect"))
    return {"split": _mean(counts > 1), "differ": _mean(codes > 0), "aspect": _percentile(aspect)}


def _symmetry_rows(fit: FitResult, members: Array) -> list[dict[str, Any]]:
    levels = {"low": 5, "median": 50, "high": 95}
    return [
        {"axis": axis} | {name: _percentile(values, share) for name, share in levels.items()}
        for axis, values in zip(AXES, fit["symmetry"][members].T, strict=True)
    ]


def _comparison_row(fit: FitResult, other: FitResult, members: Array) -> dict[str, Any]:
    members = members[np.isfinite(_first(other, "x")[members])]
    ours, theirs = (each["r2"][members] for each in (fit, other))
    found, centre = (_first(each, "x")[members] + 1j * _first(each, "y")[members] for each in (fit, other))
    twin = {"x": -centre.conj(), "y": centre.conj(), None: centre}[other.record.mirrored]
    centres = np.column_stack([(other["x"] + 1j * other["y"])[members], twin])
    size = np.sqrt(_first(fit, "major") * _first(fit, "minor"))[members]
    varied = len(members) > 2 and np.ptp(np.abs(found)) > 0 and np.ptp(np.abs(centre)) > 0
    return {
        "n": len(members),
        "model": other.model,
        "r2_microprobe": _percentile(ours),
        "r2_model": _percentile(theirs),
        "r2_difference": _percentile(ours - theirs),
        "better": _mean(ours > theirs),
        "distance": _percentile(np.fmin.reduce(np.abs(found[:, None] - centres), axis=1)),
        "eccentricity_r": np.corrcoef(np.abs(found), np.abs(centre))[0, 1] if varied else np.nan,
        "size_ratio": _percentile(size / _first(other, "size")[members]),
    }


def summarise(fit: FitResult, scope: Scope, options: MicroprobeOptions) -> Summary:
    """Make the tables by region, and compare the clusters with the references' pRFs."""
    probes = Probes.stored(fit.arrays)
    direct = _DIRECT if "disagreement" in fit else {}
    regions, symmetry, comparison, coverages = [], [], [], []
    for region, hemisphere, members in scope.parts(scope.counted(fit)):
        keys = {"region": region, "hemisphere": hemisphere, "n": len(members)}
        coverages.append(_coverage(fit, probes, members, options))
        regions.append(keys | _region_row(fit, members, coverages[-1][0]))
        regions[-1] |= _direct_row(fit, members) if direct else {}
        symmetry += [keys | row for row in _symmetry_rows(fit, members)]
        comparison += [keys | _comparison_row(fit, other, members) for other in scope.references(fit)]
    counted = scope.count_column(fit)
    tables = {
        "regions": Table.of(regions, _REGIONS | direct | counted),
        "symmetry": Table.of(symmetry, _SYMMETRY | counted),
        "shapes": shapes_table(fit, scope),
        "sides": sides_table(fit, scope),
    }
    if comparison:
        tables["comparison"] = Table.of(comparison, _COMPARISON | counted)
    means, maxima = np.array(coverages, np.float32).swapaxes(0, 1)  # a map for each row of the regions table
    return Summary(tables, {"coverage": means, "coverage_maximum": maxima})
