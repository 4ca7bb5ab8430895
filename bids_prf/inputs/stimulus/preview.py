"""A small copy of a whole stimulus, for the report to play."""

import math
from typing import NamedTuple

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.stimulus import Stimulus
from bids_prf.engine.resample import reduced_shape

_MOST_SHOWINGS = 1200
_MOST_PIXELS = 1_500_000  # of all the frames of a movie
_LONGEST_SIDE, _OF_PHOTOGRAPHS = 96, 48  # photographs hardly compress


class Preview(NamedTuple):
    """Frames of 8 bits, and when each was on screen."""

    frames: Array  # (frames, rows, columns)
    showings: Array  # (showings, 3): the frame's number, and its start and end in seconds


def _picked(length: int, wanted: int) -> Array:
    return ((np.arange(wanted) + 0.5) * length / wanted).astype(int)


def preview(stimulus: Stimulus) -> Preview:
    """Shrink a stimulus. Of a fast movie only some frames are kept, and each then stands for those that follow it."""
    order = np.argsort(stimulus.onsets, kind="stable")
    step = math.ceil(len(order) / _MOST_SHOWINGS)
    first = np.arange(0, len(order), step)
    ends = np.maximum.reduceat((stimulus.onsets + stimulus.durations)[order], first)
    used, numbers = np.unique(stimulus.index[order[first]], return_inverse=True)
    side = min(_OF_PHOTOGRAPHS if stimulus.kind == "images" else _LONGEST_SIDE, math.isqrt(_MOST_PIXELS // len(used)))
    shape = stimulus.frames.shape[1:]
    rows, columns = map(_picked, shape, reduced_shape(shape, side))
    frames = np.rint(np.clip(stimulus.frames[np.ix_(used, rows, columns)], 0, 1) * 255).astype(np.uint8)
    return Preview(frames, np.column_stack([numbers, stimulus.onsets[order[first]], ends]))
