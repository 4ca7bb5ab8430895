"""A stream of frames becomes a Stimulus: averaged down in space, with each distinct frame kept once."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.stimulus import Stimulus
from bids_prf.engine.resample import reduced_shape, resize

LONGEST_BIN = 0.5  # seconds. Our choice: a tenth of the HRF's width, so that binning hardly changes a prediction

Showing = tuple[Array, float, float]  # frame with values 0 to 1 and row 0 on top, onset, duration


def _shrunk(showings: Iterable[Showing], pixels: int) -> Iterator[Showing]:
    for frame, onset, duration in showings:
        yield resize(frame, reduced_shape(frame.shape, pixels)), onset, duration


def binned(showings: Iterable[Showing], step: float) -> Iterator[Showing]:
    """Average showings, which come in order, over bins of `step` seconds from time 0. Each counts by its time."""
    current, total = 0, None
    for frame, onset, duration in showings:
        for number in range(math.floor(onset / step + 1e-9), math.ceil((onset + duration) / step - 1e-9)):
            if total is not None and number != current:
                yield total, current * step, step
                total = None
            share = (min(onset + duration, (number + 1) * step) - max(onset, number * step)) / step
            part = frame * np.float32(share)
            current = number
            total = part if total is None else total + part
    if total is not None:
        yield total, current * step, step


def distinct(showings: Iterable[Showing], width: float, height: float, limit: float = math.inf) -> Stimulus | None:
    """Build a stimulus that holds each distinct frame once, or return None if there are more than `limit`.

    Blank frames are dropped, and a frame that repeats becomes one longer showing.
    """
    numbers: dict[bytes, int] = {}
    frames: list[Array] = []
    timeline: list[list[float]] = []
    shape: tuple[int, ...] = (1, 1)
    for frame, onset, duration in showings:
        # Rounding makes one movie the same in any number type, and lets equal bins meet.
        levels = np.rint(np.clip(frame, 0, 1) * np.float32(65535)).astype(np.uint16)
        shape = levels.shape
        if duration <= 0 or not levels.any():
            continue
        number = numbers.setdefault(hashlib.sha1(levels.tobytes()).digest(), len(frames))
        if number == len(frames):
            if number >= limit:
                return None
            frames.append(levels)
        if timeline and timeline[-1][0] == number and abs(timeline[-1][1] + timeline[-1][2] - onset) < 1e-6:
            timeline[-1][2] += duration
        else:
            timeline.append([number, onset, duration])
    index, onsets, durations = np.array(timeline, np.float64).reshape(-1, 3).T
    stack = np.array(frames, np.float32).reshape(-1, *shape)
    stack /= np.float32(65535)
    return Stimulus(stack, index.astype(np.intp), onsets, durations, width, height)


def build_stimulus(
    showings: Callable[[], Iterable[Showing]],
    width: float,
    height: float,
    pixels: int = 128,
    max_frames: float = math.inf,
    shortest_frame: float = math.inf,
) -> Stimulus:
    """Build a stimulus of `width` × `height` degrees from a stream of frames, with at most `pixels` a side.

    Past `max_frames` distinct frames, a movie whose frames are shorter than a bin is read again and binned.
    """
    limit = max_frames if shortest_frame < LONGEST_BIN * 0.99 else math.inf
    stimulus = distinct(_shrunk(showings(), pixels), width, height, limit)
    if stimulus is not None:
        return stimulus
    stimulus = distinct(binned(_shrunk(showings(), pixels), LONGEST_BIN), width, height)
    assert stimulus is not None
    note = f"more than {max_frames:g} distinct frames, so they were averaged in bins of {LONGEST_BIN} s"
    return replace(stimulus, notes=(note,))
