"""One participant's differences between two conditions."""

from collections.abc import Iterator, Mapping

import numpy as np

from bids_prf.core.angles import difference
from bids_prf.core.arrays import Array, Arrays
from bids_prf.core.result import Row
from bids_prf.group.statistics.measures import band_middles
from bids_prf.group.statistics.noise import residual_bend
from bids_prf.group.statistics.whole_regions import WholeRegions
from bids_prf.results.summaries.regions import region_parts

DIFFERENCES = {
    "eccentricity_change": "The median of B minus A, in degrees.",
    "size_change": "B minus A in size, in degrees; see size_basis.",
    "x_change": "The median of B minus A in x, in degrees.",
    "y_change": "Likewise for y.",
    "angle_change": "The median turn from A to B, counter-clockwise, in degrees.",
    "distance": "The median distance between the two positions, in degrees. Noise alone makes it positive.",
    "noise_change": "log₂ of B's noise over A's, in the whole region: 1 is twice as noisy.",
}
SIZE_CHANGES = {
    "pooled_size_change": "B's pooled line minus A's, in the middle of the band, or at half the stimulus's radius.",
    "median_size_change": "The median of B minus A in size. Noise can bend it.",
}


def _changes(first: Mapping[str, Array], second: Mapping[str, Array]) -> Arrays:
    shared = first.keys() & second.keys()
    changes = {f"{name}_change": second[name] - first[name] for name in ("eccentricity", "x", "y") if name in shared}
    if "size" in shared:
        changes["median_size_change"] = second["size"] - first["size"]
    if "angle" in shared:
        changes["angle_change"] = difference(second["angle"], first["angle"])
    if "x" in shared:
        changes["distance"] = np.hypot(changes["x_change"], changes["y_change"])
    return changes


def _mean_eccentricity(first: WholeRegions, second: WholeRegions, members: Array, noise_ratio: float) -> Array:
    """Average two eccentricities, each weighted by the inverse of its variance.

    The error of this mean is uncorrelated with that of their difference. If locations were binned by one condition,
    or by the plain mean where one is noisier, those that noise had pushed outward would seem to move.
    """
    weight = 1 / (1 + noise_ratio**2)
    return (1 - weight) * first.values["eccentricity"][members] + weight * second.values["eccentricity"][members]


def _medians(changes: Arrays, members: Array, least: int) -> Row:
    """Count some locations, and take the medians of their changes if there are `least` of them."""
    row: Row = {"n": len(members)}
    for name, values in changes.items():
        if len(known := values[members][np.isfinite(values[members])]) >= least:
            row[name] = float(np.median(known))
    return row


def _pooled_change(before: Row, after: Row, noise_ratio: float) -> Row:
    """Subtract two pooled sizes, and give the error that B's greater noise may cause: negative if A's is greater."""
    if "pooled_size" not in before or "pooled_size" not in after:
        return {}
    bend = residual_bend(before["pooled_size"], noise_ratio)
    excess = after["pooled_size_doubt"] ** 2 - before["pooled_size_doubt"] ** 2 + bend * abs(bend)
    return {
        "pooled_size_change": after["pooled_size"] - before["pooled_size"],
        "size_change_doubt": np.sign(excess) * np.sqrt(abs(excess)),
    }


def paired_rows(
    first: WholeRegions,
    second: WholeRegions,
    regions: Mapping[str, Array],
    hemisphere: Array,
    edges: Array,
    responsive: Array,
    least: int,
) -> Iterator[Row]:
    """Yield B minus A for each region and hemisphere: for all bands of eccentricity together, then for each.

    `responsive` holds in both conditions. A row needs `least` such locations.
    """
    changes, middles = _changes(first.values, second.values), band_middles(edges)
    for part in region_parts(regions, hemisphere):
        before, sizes_before = first.measure(part.members, middles)
        after, sizes_after = second.measure(part.members, middles)
        noise_change, noise_ratio = {}, 1.0
        if "noise" in before and "noise" in after:
            noise_ratio = after["noise"] / before["noise"]
            noise_change = {"noise_change": np.log2(noise_ratio)}
        members, bands = part.members[responsive[part.members]], np.zeros(0, int)
        if "eccentricity_change" in changes:
            eccentricity = _mean_eccentricity(first, second, members, noise_ratio)
            inside = (eccentricity >= edges[0]) & (eccentricity <= edges[-1])
            members, bands = members[inside], np.digitize(eccentricity[inside], edges[1:-1])
        rows = [({"eccentricity": np.nan} | noise_change, members, before, after)]
        for band in np.unique(bands):
            rows.append(
                ({"eccentricity": middles[band]}, members[bands == band], sizes_before[band], sizes_after[band])
            )
        for row, chosen, size_before, size_after in rows:
            if len(chosen) >= least:
                row |= _pooled_change(size_before, size_after, noise_ratio)
            yield part.place | row | _medians(changes, chosen, least)
