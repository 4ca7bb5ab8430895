"""Distinct peaks of a heat map.

Two equal pRFs each explain about 0.4 of the variance, and noise often parts them by more than the paper's range of
0.1. Measured from the best probe only, that range then loses one of them.
"""

import numpy as np

from bids_prf.analyses.microprobe.heat import BINS
from bids_prf.core.arrays import Array
from bids_prf.core.compiled import lean_kernel

_LEAST_DIP = 0.06  # between two peaks, as a share of the highest; our choice, so that a ripple is no peak
_TAPS = sum(np.exp(-0.5 * step**2) * np.eye(BINS, k=step) for step in range(-2, 3))


def _smoothed(heat: Array) -> Array:
    """Smooth by a Gaussian of one bin, which hides the bar's steps. Empty bins take their neighbours' values."""
    sums, mass = _TAPS @ np.array([np.fmax(heat, 0), ~np.isnan(heat)]) @ _TAPS
    return np.asarray(sums / np.maximum(mass, 0.1))


@lean_kernel
def _flood(heights: Array, cells: Array, summit: Array, passes: Array) -> None:
    """Uncover the cells in their order, from the top. Where two hills meet, the lower one's summit has its pass.

    `summit` starts at -1. Followed from cell to cell, it then leads to the top of the hill.
    """
    for number in range(len(cells)):
        cell = cells[number]
        summit[cell] = cell
        for row in range(cell // BINS - 1, cell // BINS + 2):
            for column in range(cell % BINS - 1, cell % BINS + 2):
                own, other = cell, row * BINS + column
                if not (0 <= row < BINS and 0 <= column < BINS) or summit[other] < 0:
                    continue
                while summit[own] != own:
                    own = summit[own]
                while summit[other] != other:
                    other = summit[other]
                if own != other:
                    lower, higher = (own, other) if heights[own] <= heights[other] else (other, own)
                    summit[lower], passes[lower] = higher, heights[cell]


def distinct_peaks(heat: Array, radius: float, least_share: float) -> Array:
    """Find the peaks that reach a share of the highest and are parted from it by a dip.

    Returns (peaks, 3), highest first: x and y in degrees, and the level halfway down to the pass toward a higher peak.
    """
    heights = _smoothed(heat).ravel()
    top = heights.max()
    lowest = 0.5 * least_share * top  # where the flooding stops
    cells = np.flatnonzero(heights > lowest)
    cells = cells[np.argsort(-heights[cells])]
    passes = np.full(len(heights), lowest)
    _flood(heights, cells, np.full(len(heights), -1), passes)
    peaks = cells[(heights[cells] >= least_share * top) & (heights[cells] - passes[cells] > _LEAST_DIP * top)]
    if len(peaks) > 1:
        passes[peaks[0]] = passes[peaks[1:]].max()
    places = np.array([peaks % BINS + 0.5 - BINS / 2, BINS / 2 - 0.5 - peaks // BINS]) * 2 * radius / BINS
    return np.array([*places, (heights[peaks] + passes[peaks]) / 2]).T
