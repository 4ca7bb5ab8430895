"""What a region of one participant sees of the whole visual field, from its pRFs or from its probe maps."""

from typing import NamedTuple

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.results.summaries.field_use import coverage, field_axis

# The SD over which centres are spread, in radii. Our choice, on simulated patients: from 1/12 to 1/8 does as well.
_SPREAD = 1 / 9
_PEAK_BATCH = 1024


class FieldMaps(NamedTuple):
    """Each is (y, x) on `field_axis`, with both axes rising."""

    mean: Array  # of the pRFs, each with a peak of 1
    maximum: Array
    # Of their centres. Only this shows a small scotoma: the flanks of the pRFs around it fill the other two.
    density: Array


def field_of_prfs(x: Array, y: Array, size: Array, radius: float) -> FieldMaps:
    """Reconstruct the field from Gaussian pRFs, with everything in degrees."""
    axis = field_axis(radius)
    nearest = np.full((len(axis), len(axis)), np.inf)
    for some in batches(len(x), _PEAK_BATCH):
        across, up = (((axis - centre[some, None]) / size[some, None]) ** 2 for centre in (x, y))
        nearest = np.minimum(nearest, (up[:, :, None] + across[:, None]).min(axis=0))
    density = coverage(x, y, np.full(len(x), _SPREAD * radius), radius)[0]
    return FieldMaps(coverage(x, y, size, radius)[0], np.exp(-nearest / 2), density)


def field_of_heat_maps(mean: Array, maximum: Array, reach: float, radius: float) -> FieldMaps:
    """Reconstruct it from two heat maps with row 0 at the top, which reach `reach` degrees to each side."""
    mean, maximum = (np.nan_to_num(heat[::-1]) for heat in (mean, maximum))
    centres = ((np.arange(len(mean)) + 0.5) / len(mean) * 2 - 1) * reach
    axis = field_axis(radius)
    between = np.column_stack([np.interp(axis, centres, row) for row in np.eye(len(centres))])
    spread = np.exp(-0.5 * ((axis[:, None] - centres) / (_SPREAD * radius)) ** 2)
    density = spread @ mean @ spread.T / max(mean.sum(), 1e-30)
    return FieldMaps(between @ mean @ between.T, between @ maximum @ between.T, density)
