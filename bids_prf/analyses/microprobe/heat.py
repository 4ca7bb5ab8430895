"""Heat maps of probes, and their symmetry about axes through fixation."""

import math
from functools import cache

import numpy as np

from bids_prf.analyses.microprobe.options import AXES
from bids_prf.core.arrays import Array
from bids_prf.core.compiled import lean_kernel

BINS = 40  # across a heat map, as in the paper


@lean_kernel
def _average(positions: Array, values: Array, scale: float, sums: Array, counts: Array) -> None:
    for i in range(len(values)):
        # From the centre outward, so that a probe on the edge of a bin and its mirror image fall into mirrored bins.
        right, up = positions[i, 0] * scale, positions[i, 1] * scale
        across = min(int(abs(right) + 1e-9), BINS // 2 - 1)
        down = min(int(abs(up) + 1e-9), BINS // 2 - 1)
        column = BINS // 2 + across if right >= 0 else BINS // 2 - 1 - across
        row = BINS // 2 - 1 - down if up >= 0 else BINS // 2 + down
        sums[row, column] += values[i]
        counts[row, column] += 1
    for row in range(BINS):
        for column in range(BINS):
            sums[row, column] /= counts[row, column]


def heat_map(positions: Array, values: Array, radius: float) -> Array:
    """Average the probes' values in (BINS, BINS) bins over the square of that radius, with row 0 at the top.

    `positions` is (probes, 2), in degrees like the radius. A bin without a probe is NaN.
    """
    means = np.zeros((BINS, BINS))
    _average(positions, values, BINS / (2 * radius), means, np.zeros((BINS, BINS)))
    return means


@lean_kernel
def correlation(first: Array, second: Array) -> float:
    """Compute Pearson's correlation over the entries where neither is NaN."""
    n, a, b, aa, ab, bb = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(len(first)):
        if not math.isnan(first[i] + second[i]):
            n += 1
            a += first[i]
            b += second[i]
            aa += first[i] ** 2
            ab += first[i] * second[i]
            bb += second[i] ** 2
    spread = (n * aa - a * a) * (n * bb - b * b)
    return (n * ab - a * b) / math.sqrt(spread) if n > 2 and spread > 1e-30 else np.nan


@cache
def _mirrors() -> tuple[Array, Array]:
    """Find the four bins around each bin's mirror image, and their bilinear weights. Both are (axes, bins, 4).

    The image of z = x + iy about the axis at θ is exp(2iθ) times the conjugate of z.
    """
    centres = np.arange(BINS) + 0.5 - BINS / 2
    places = (centres - 1j * centres[:, None]).ravel()
    images = np.exp(2j * np.radians(AXES))[:, None] * places.conj()
    rows, columns = (np.round(BINS / 2 - 0.5 + offset, 9)[..., None] for offset in (-images.imag, images.real))
    near_rows = np.floor(rows) + np.array([0, 0, 1, 1])
    near_columns = np.floor(columns) + np.array([0, 1, 0, 1])
    inside = (np.minimum(near_rows, near_columns) >= 0) & (np.maximum(near_rows, near_columns) < BINS)
    weights = (1 - np.abs(rows - near_rows)) * (1 - np.abs(columns - near_columns)) * inside
    return np.where(inside, near_rows * BINS + near_columns, 0).astype(np.int64), weights


@lean_kernel
def _mirror(heat: Array, sources: Array, weights: Array, out: Array) -> None:
    for axis in range(len(sources)):
        for i in range(len(heat)):
            total, mass = 0.0, 0.0
            for corner in range(4):
                value = heat[sources[axis, i, corner]]
                if not math.isnan(value):
                    total += weights[axis, i, corner] * value
                    mass += weights[axis, i, corner]
            out[axis, i] = total / mass if mass >= 0.5 else np.nan


def symmetry(heat: Array) -> Array:
    """Correlate a heat map with its mirror image about each of AXES."""
    flat, images = heat.ravel(), np.empty((len(AXES), heat.size))
    _mirror(flat, *_mirrors(), images)
    return np.array([correlation(flat, image) for image in images])
