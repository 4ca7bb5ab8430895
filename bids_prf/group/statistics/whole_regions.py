"""What is measured on all of a region's locations, counted or not: its pooled line of size, and its noise."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.fit_options import Thresholds
from bids_prf.core.result import Row
from bids_prf.group.statistics.noise import independent_volumes, noise_level
from bids_prf.prf.pooling.size_line import EVIDENCE, SizeEvidence, pooled_line

if TYPE_CHECKING:
    from bids_prf.results.result import FitResult


@dataclass(frozen=True, eq=False)
class WholeRegions:
    """Measures one result's regions. A region is given as indices among all the participant's locations."""

    values: Mapping[str, Array]
    evidence: SizeEvidence | None  # with such indices as rows. Old results, some models and other programs have none
    volumes: float
    radius: float  # the smallest stimulus's among the results that are compared, so that all are read at one place
    within: tuple[float, float] | None = None  # --eccentricity-range

    def measure(self, region: Array, eccentricities: Array) -> tuple[Row, list[Row]]:
        """Give a region's cells of the `regions` table, and those of its line at each of some eccentricities."""
        row: Row = {}
        if np.isfinite(noise := noise_level(self.values, region, self.volumes)):
            row["noise"] = noise
        if not self.evidence or not (line := pooled_line(self.evidence, region, self.within)):
            return row, [{} for _ in eccentricities]

        def at(eccentricity: float) -> Row:
            weights = np.array([1, eccentricity])
            return {
                "pooled_size": line.at(np.array([eccentricity]))[0][0],
                "pooled_size_doubt": abs(weights @ line.doubt),
            }

        row |= at(self.radius / 2) | {"pooled_intercept": line.intercept, "pooled_slope": line.slope}
        row |= {"pooled_intercept_doubt": abs(line.doubt[0]), "pooled_slope_doubt": abs(line.doubt[1])}
        return row, [at(eccentricity) for eccentricity in eccentricities]


def read_whole_regions(
    member: FitResult, values: Mapping[str, Array], peers: Sequence[FitResult], thresholds: Thresholds
) -> WholeRegions:
    """Prepare to measure a result's regions, on the same footing as those of its `peers`."""
    arrays = member.store.read_arrays(EVIDENCE, "locations")
    if evidence := SizeEvidence.stored(arrays):
        evidence = replace(evidence, rows=arrays["locations"][evidence.rows])
    radius = min(peer.radius for peer in peers)
    return WholeRegions(values, evidence, independent_volumes(member, peers), radius, thresholds.eccentricity_range)
