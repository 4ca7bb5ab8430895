"""The stimulus as it fell on the retina: each frame moved against the gaze."""

import math
from dataclasses import replace

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.gaze import GAZE_STEP
from bids_prf.core.stimulus import Stimulus

_MARGIN = 0.25  # radii by which the frames grow on each side. It is fixed, so that all runs share one grid.
_SHORTEST, _LONGEST = 0.75, 1.5  # seconds a frame. The response is too slow to show more detail.


def _periods(stimulus: Stimulus) -> Array:
    """Cut the showing time into periods, (n, 2): at the frames' own changes if those are slow, else every second."""
    edges = np.unique(np.round(np.concatenate([stimulus.onsets, stimulus.onsets + stimulus.durations]), 4))
    if np.median(np.diff(edges)) < _SHORTEST:
        edges = np.linspace(edges[0], edges[-1], max(round(edges[-1] - edges[0]), 1) + 1)
    pieces = np.ceil(np.diff(edges) / _LONGEST - 1e-3).clip(1).astype(int)
    starts = np.concatenate(
        [np.linspace(start, end, n, endpoint=False) for start, end, n in zip(edges, edges[1:], pieces, strict=False)]
    )
    return np.column_stack([starts, np.append(starts[1:], edges[-1])])


def _spread(shifts: Array) -> tuple[Array, Array]:
    """Share shifts (pixels, column + i · row) among the whole shifts around them. Returns those and their weights."""
    low = np.floor(shifts.real) + 1j * np.floor(shifts.imag)
    right, down = (shifts - low).real, (shifts - low).imag
    weights = np.concatenate([(1 - right) * (1 - down), right * (1 - down), (1 - right) * down, right * down])
    whole, which = np.unique(np.concatenate([low, low + 1, low + 1j, low + 1 + 1j]), return_inverse=True)
    return whole, np.bincount(which, weights) / len(shifts)


def _add_moved(out: Array, frame: Array, row: int, column: int) -> None:
    """Add a frame to a larger one with its corner at a row and column, as far as it fits."""
    top, left = max(row, 0), max(column, 0)
    bottom, right = min(row + frame.shape[0], out.shape[0]), min(column + frame.shape[1], out.shape[1])
    if bottom > top and right > left:
        out[top:bottom, left:right] += frame[top - row : bottom - row, left - column : right - column]


def on_retina(stimulus: Stimulus, places: Array) -> Stimulus:
    """Move a stimulus against the gaze `places`, x + iy in degrees at each GAZE_STEP from the start of the run.

    Each new frame is the mean over its period: of what was shown, and over where the eye was.
    """
    rows, columns = stimulus.frames.shape[1:]
    wide, tall = stimulus.width / columns, stimulus.height / rows
    across, down = (math.ceil(_MARGIN * stimulus.radius / pixel) for pixel in (wide, tall))
    shifts = -places.real / wide + 1j * places.imag / tall
    ends, frames, kept = stimulus.onsets + stimulus.durations, [], []
    for start, end in _periods(stimulus):
        shares = (np.minimum(ends, end) - np.maximum(stimulus.onsets, start)) / (end - start)
        shown = np.flatnonzero(shares > 1e-3)
        mean = np.tensordot(shares[shown].astype(np.float32), stimulus.frames[stimulus.index[shown]], 1)
        if not mean.any():
            continue
        first = int(np.clip(round(start / GAZE_STEP), 0, len(shifts) - 1))
        frames.append(np.zeros((rows + 2 * down, columns + 2 * across), np.float32))
        for shift, weight in zip(*_spread(shifts[first : max(round(end / GAZE_STEP), first + 1)]), strict=True):
            _add_moved(frames[-1], np.float32(weight) * mean, down + int(shift.imag), across + int(shift.real))
        kept.append((start, end - start))
    if not frames:
        return stimulus
    onsets, durations = np.array(kept).T.copy()
    grown = replace(stimulus, width=stimulus.width + 2 * across * wide, height=stimulus.height + 2 * down * tall)
    grown = replace(grown, margin=grown.radius - stimulus.radius, onsets=onsets, durations=durations)
    return replace(grown, frames=np.array(frames), index=np.arange(len(frames)))
