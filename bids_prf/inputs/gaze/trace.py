"""One run's gaze at a steady rate, from one eye or two, without its blinks."""

from collections.abc import Sequence

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError
from bids_prf.core.gaze import GAZE_STEP, Gaze, median_place
from bids_prf.inputs.bids.screen import Screen
from bids_prf.inputs.gaze.degrees import in_degrees
from bids_prf.inputs.gaze.recordings import Recording

_LID_SECONDS = 0.1  # before and after a blink, the lid drags the pupil's centre
_SHORTEST_BLINK = 0.04  # seconds; a shorter loss is a dropped sample
_LONGEST_BRIDGED = 2.0  # seconds; through a longer gap, the eye is taken to be where it usually is
_LEAST_OVERLAP = 0.2  # of the run; a recording that covers less is on another clock


def _without_blinks(times: Array, gaze: Array) -> tuple[Array, Array]:
    times, gaze = times[known := np.isfinite(gaze)], gaze[known]
    if len(times) < 2:
        return times, gaze
    steps = np.diff(times)
    blinks = np.flatnonzero(steps > max(_SHORTEST_BLINK, 2.5 * float(np.median(steps))))
    edges = np.zeros(len(times) + 1, int)
    np.add.at(edges, np.searchsorted(times, times[blinks] - _LID_SECONDS), 1)
    np.add.at(edges, np.searchsorted(times, times[blinks + 1] + _LID_SECONDS), -1)
    clear = np.cumsum(edges)[:-1] == 0
    return times[clear], gaze[clear]


def _resampled(recording: Recording, screen: Screen, count: int) -> Array:
    """Average one eye over `count` steps from the start of the run; NaN in those that no sample tells about."""
    order = np.argsort(recording.times, kind="stable")[: np.isfinite(recording.times).sum()]
    times, seconds = recording.times[order], count * GAZE_STEP
    if min(times[-1], seconds) - max(times[0], 0) < _LEAST_OVERLAP * seconds or times[-1] > 100 * seconds:
        raise DataError(
            f"{recording.path} runs from {times[0]:g} to {times[-1]:g} s, and its run from 0 to {seconds:g} s. Give "
            "times in seconds from the first stored volume or, in BIDS, StartTime and the timestamp's Units."
        )
    step = float(np.median(np.diff(times)))
    times, gaze = _without_blinks(times, in_degrees(recording, screen)[order])
    if len(times) < 2:
        return np.full(count, np.nan, complex)
    if step > GAZE_STEP:  # a slow table, such as one row a volume: each step takes the nearest row
        middles = (np.arange(count) + 0.5) * GAZE_STEP
        nearest = np.searchsorted((times[1:] + times[:-1]) / 2, middles)
        return np.where(np.abs(times[nearest] - middles) <= step, gaze[nearest], np.nan)
    bins = np.floor(times / GAZE_STEP + 1e-6).clip(-1, count).astype(int) + 1  # the first and the last are outside
    counts, x, y = (np.bincount(bins, each, count + 2)[1:-1] for each in (None, gaze.real, gaze.imag))
    return np.asarray(np.where(counts > 0, (x + 1j * y) / np.maximum(counts, 1), np.nan))


def _filled(places: Array) -> Array:
    known, steps = np.flatnonzero(np.isfinite(places)), np.arange(len(places))
    if not len(known):
        return np.zeros(len(places), complex)
    following = np.searchsorted(known, steps).clip(max=len(known) - 1)
    gap = np.minimum(np.abs(known[following] - steps), np.abs(steps - known[(following - 1).clip(0)]))
    return np.where(
        gap * GAZE_STEP > _LONGEST_BRIDGED / 2, median_place(places[known]), np.interp(steps, known, places[known])
    )


def gaze_trace(recordings: Sequence[Recording], screen: Screen, seconds: float) -> Gaze:
    """Join the eyes of a run of some `seconds`. Where one is lost the other stands in, less their usual difference."""
    eyes = np.array([_resampled(recording, screen, int(np.ceil(seconds / GAZE_STEP))) for recording in recordings])
    seen = np.isfinite(eyes)
    if (both := seen.all(axis=0)).any():
        eyes -= np.array([median_place(eye[both] - eyes[:, both].mean(axis=0)) for eye in eyes])[:, None]
    mean = np.where(seen, eyes, 0).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    return Gaze(_filled(np.where(seen.any(axis=0), mean, np.nan)), seen.any(axis=0))
