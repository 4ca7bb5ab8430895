"""Tables of sizes and shapes against eccentricity, and of bilateral clusters against polar angle."""

from collections.abc import Iterator

import numpy as np

from bids_prf.core.angles import equal_sectors
from bids_prf.core.arrays import Array, Arrays
from bids_prf.core.libraries import special
from bids_prf.core.result import Row, Table, strongest
from bids_prf.results.result import FitResult
from bids_prf.results.summaries import field_use
from bids_prf.results.summaries.regions import PLACE_COLUMNS, Scope

ANGLE_STEP = 20  # degrees, so that each vertical meridian is the middle of a bin
FURTHER = {"clustersize": "ksize", "elongation": "kelongation"}  # the quantities that several k give, and their maps
_BANDS, _SECTORS, _FEWEST_IN_BAND = 8, 8, 3
_SHAPES = {
    **PLACE_COLUMNS,
    "quantity": "clustersize or elongation of the strongest cluster, with _k… at a further k; componentsize or aspect "
    "of the direct fit. Only the last two are a pRF's size and shape.",
    "eccentricity": "The middle of the band that holds the strongest cluster, in degrees.",
    "n": "Locations that count and have the quantity.",
    "median": "Its median.",
    "median_low": "The lower bound of its 95% interval, from the scatter between sectors of the visual field.",
    "median_high": "The upper bound.",
}
_SIDES = {
    **PLACE_COLUMNS,
    "clusters": "bilateral if a location's clusters lie in both hemifields, else unilateral.",
    "angle": "The middle of the bin that holds the strongest cluster's polar angle, in degrees.",
    "n": "Locations that count.",
    "share": "Their share of all that count in the region's hemisphere.",
}


def _quantities(fit: FitResult) -> Arrays:
    values = {"clustersize": np.sqrt(strongest(fit["major"] * fit["minor"]))}
    values |= {name: strongest(fit[name]) for name in ("elongation", "componentsize", "aspect") if name in fit}
    for name, stored in FURTHER.items():
        if stored in fit:
            columns = zip(fit.map(stored).labels, fit[stored].T, strict=True)
            values |= {f"{name}_{label}": column for label, column in columns}
    return values


def _median(values: Array, angle: Array) -> Row:
    """Take a median with its 95% interval. Neighbours share noise, so that comes from the scatter between sectors."""
    sectors = [np.median(values[part]) for part in equal_sectors(angle, _SECTORS)]
    reach = special.stdtrit(len(sectors) - 1, 0.975) * np.std(sectors, ddof=1) / np.sqrt(len(sectors))
    median = float(np.median(values))
    return {"median": median, "median_low": max(median - reach, 0.0), "median_high": median + reach}


def _bands(eccentricity: Array, angle: Array, values: Array, edges: Array) -> Iterator[Row]:
    known = np.flatnonzero(np.isfinite(values))
    for band, inside in field_use.bands(eccentricity[known], edges):
        if len(inside) >= _FEWEST_IN_BAND:
            yield band | _median(values[known[inside]], angle[known[inside]])


def shapes_table(fit: FitResult, scope: Scope) -> Table:
    """Tabulate each size and shape in bands of eccentricity (the paper's Figs. 5E and 9C)."""
    eccentricity, angle = fit["eccentricity"], fit["angle"]
    edges = np.linspace(*scope.counting(fit).eccentricity_range, _BANDS + 1)
    quantities = _quantities(fit)
    rows = [
        part.place | {"quantity": name} | row
        for part in scope.parts(scope.counted(fit))
        for name, values in quantities.items()
        for row in _bands(eccentricity[part.members], angle[part.members], values[part.members], edges)
    ]
    return Table.of(rows, _SHAPES)


def sides_table(fit: FitResult, scope: Scope) -> Table:
    """Count unilateral and bilateral locations in bins of polar angle (the paper's Fig. 9F)."""
    edges, rows = np.arange(0, 361, ANGLE_STEP), []
    for part in (part for part in scope.parts(scope.counted(fit)) if len(part.members)):
        angle, both = (fit[name][part.members] for name in ("angle", "bilaterality"))
        for code, name in enumerate(("unilateral", "bilateral")):
            counts = np.histogram(angle[both == code], edges)[0]
            rows += [
                part.place | {"clusters": name, "angle": start + ANGLE_STEP / 2, "n": n, "share": n / len(angle)}
                for start, n in zip(edges, counts, strict=False)
            ]
    return Table.of(rows, _SIDES)
