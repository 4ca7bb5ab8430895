"""`--compare`: how far positions move, in each part of the visual field."""

from collections.abc import Iterator, Mapping

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.libraries import pd
from bids_prf.core.result import Row, Table

_RINGS, _SECTORS = 3, 8
_COLUMNS = {
    "region": "The region, in both hemispheres.",
    "x": "The middle of a part of the visual field, in degrees to the right.",
    "y": "In degrees upward.",
    "participants": "How many have enough locations there.",
    "x_change": "The mean over participants of their median of B minus A in x, in degrees.",
    "y_change": "Likewise for y.",
}


def shift_rows(
    before: Array, after: Array, noise_ratio: float, regions: Mapping[str, Array], radius: float, least: int
) -> Iterator[Row]:
    """Yield one participant's median shift in each part of the field where a region has `least` locations.

    Positions are x + iy, and NaN where they do not count. A location belongs to the part that holds the mean of its
    two positions, weighted so that noise alone causes no shift. `noise_ratio` is the noise after over that before.
    """
    shift = after - before
    middle = before + shift / (1 + noise_ratio**2)
    for region, members in regions.items():
        inside = members[np.abs(middle[members]) < radius]
        ring = np.floor(np.abs(middle[inside]) / radius * _RINGS)
        sector = np.floor(np.angle(middle[inside]) / (2 * np.pi) * _SECTORS) % _SECTORS
        parts = (ring + 0.5) * radius / _RINGS * np.exp(2j * np.pi * (sector + 0.5) / _SECTORS)
        for part in np.unique(parts):
            if len(own := shift[inside[parts == part]]) >= least:
                medians = {"x_change": np.median(own.real), "y_change": np.median(own.imag)}
                yield {"region": region, "x": round(part.real, 3), "y": round(part.imag, 3), **medians}


def shift_table(rows: list[Row], min_participants: int) -> Table:
    """Average the participants' shifts, in the parts of the field that enough of them have."""
    grouped = pd.DataFrame(rows).groupby(["region", "x", "y"], sort=False)
    means = grouped.mean().assign(participants=grouped.size()).reset_index()
    return Table.of(means[means["participants"] >= min_participants], _COLUMNS)
