"""Resampling by area. A filter that rings would put stimulus where there was none."""

import math
from functools import lru_cache

import numpy as np

from bids_prf.core.arrays import Array


@lru_cache(maxsize=16)
def overlap_weights(old: int, new: int, extent: float = 1.0) -> Array:
    """Give the share of each new pixel that each old one covers, as (new, old).

    The old pixels span `extent` of the new ones' length, around the middle.
    """
    old_edges = (np.arange(old + 1) / old - 0.5) * extent * new + new / 2
    starts = np.arange(new)[:, None]
    overlap = np.minimum(old_edges[1:], starts + 1) - np.maximum(old_edges[:-1], starts)
    return np.where(overlap > 1e-9, overlap, 0).astype(np.float32)


def reduced_shape(shape: tuple[int, ...], pixels: int) -> tuple[int, int]:
    """Shrink a shape to at most `pixels` a side, by one whole factor so that pixels are seldom split."""
    factor = math.ceil(max(shape) / pixels)
    return math.ceil(shape[0] / factor), math.ceil(shape[1] / factor)


def resize(frame: Array, shape: tuple[int, int]) -> Array:
    """Average a frame by area to another shape."""
    frame = np.asarray(frame, np.float32)
    if frame.shape == shape:
        return frame
    return overlap_weights(frame.shape[0], shape[0]) @ frame @ overlap_weights(frame.shape[1], shape[1]).T
