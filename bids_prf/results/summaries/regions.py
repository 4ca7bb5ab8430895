"""The rows of a table by region: each region in each hemisphere."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.fit_input import FitInput
from bids_prf.core.result import Result, Row
from bids_prf.core.run import LEFT, RIGHT, UNKNOWN

HEMISPHERES = {LEFT: "L", RIGHT: "R", UNKNOWN: ""}
PLACE_COLUMNS = {
    "region": "The atlas's label, a subcortical structure, or all.",
    "hemisphere": "L or R, where it is known.",
}


class RegionPart(NamedTuple):
    """One region in one hemisphere."""

    region: str
    hemisphere: str  # L, R or empty
    members: Array  # its locations that count

    @property
    def place(self) -> Row:
        """The first cells of its row."""
        return {"region": self.region, "hemisphere": self.hemisphere}


def region_parts(regions: Mapping[str, Array], hemisphere: Array, counted: Array | None = None) -> list[RegionPart]:
    """Split each region by hemisphere, and keep the `counted` locations. Without regions, the one region is `all`."""
    parts = []
    for name, members in (regions or {"all": np.arange(len(hemisphere))}).items():
        for side, label in HEMISPHERES.items():
            if len(inside := members[hemisphere[members] == side]):
                parts.append(RegionPart(name, label, inside if counted is None else inside[counted[inside]]))
    return parts


def counted_parts(fit: FitInput, result: Result) -> list[RegionPart]:
    """Split a fit's regions by hemisphere, and keep the locations that count for a result."""
    return region_parts(fit.table_regions, fit.hemisphere, fit.counted(result))


def count_column(fit: FitInput, result: Result) -> dict[str, str]:
    """Describe the column `n` by the rule that really chose its locations."""
    return {"n": f"Locations where {fit.counting(result).describe(result.maps)}."}
