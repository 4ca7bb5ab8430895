"""The distinct frames of several runs, on one pixel grid."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.stimulus import Stimulus
from bids_prf.engine.resample import overlap_weights


@dataclass(frozen=True, eq=False)
class FrameBank:
    """The distinct frames of several stimuli, numbered by their first showing and read only when asked for."""

    stimuli: tuple[Stimulus, ...]
    columns: tuple[Array, ...]  # for each stimulus, the bank's number of each of its frames
    origins: Array  # (frames, 2): a stimulus that holds the frame, and its number there
    canvas: Stimulus  # no frames; its x, y, width and height are the bank's

    def __len__(self) -> int:
        return len(self.origins)

    def read(self, which: slice = slice(None)) -> Array:
        """Read frames onto the common grid, as float32 of (frames, rows, columns)."""
        frames = [self._on_canvas(self.stimuli[source], number) for source, number in self.origins[which]]
        return np.array(frames, np.float32).reshape(-1, *self.canvas.frames.shape[1:])

    def _on_canvas(self, stimulus: Stimulus, number: int) -> Array:
        if _layout(stimulus) == _layout(self.canvas):
            return stimulus.frames[number]
        rows, columns = stimulus.frames.shape[1:]
        new_rows, new_columns = self.canvas.frames.shape[1:]
        down = overlap_weights(rows, new_rows, stimulus.height / self.canvas.height)
        across = overlap_weights(columns, new_columns, stimulus.width / self.canvas.width)
        return down @ stimulus.frames[number] @ across.T


def _layout(stimulus: Stimulus) -> tuple[float, ...]:
    return (round(stimulus.width, 6), round(stimulus.height, 6), *stimulus.frames.shape[1:])


def _canvas(stimuli: Sequence[Stimulus]) -> Stimulus:
    """Make an empty stimulus that is large enough for all, with the finest pixels that twice the sides allow."""
    width, height = max(s.width for s in stimuli), max(s.height for s in stimuli)
    shape = stimuli[0].frames.shape[1:]
    if len({_layout(s) for s in stimuli}) > 1:
        finest = min(s.width / s.frames.shape[2] for s in stimuli)
        longest_side = max(max(s.frames.shape[1:]) for s in stimuli)
        pixel = max(finest, max(width, height) / (2 * longest_side))
        shape = (round(height / pixel), round(width / pixel))
    return replace(stimuli[0], frames=np.zeros((0, *shape), np.float32), width=width, height=height)


def frame_bank(stimuli: Sequence[Stimulus]) -> FrameBank:
    """Number the distinct frames of several stimuli, so that a frame that they share is computed once."""
    numbers: dict[tuple[object, ...], int] = {}
    known: dict[int, Array] = {}
    origins = []
    for source, stimulus in enumerate(stimuli):
        if id(stimulus.frames) in known:
            continue
        columns = known[id(stimulus.frames)] = np.empty(len(stimulus.frames), np.intp)
        for number, frame in enumerate(stimulus.frames):
            key = (_layout(stimulus), hashlib.sha1(frame.tobytes()).digest())
            if key not in numbers:
                numbers[key] = len(numbers)
                origins.append((source, number))
            columns[number] = numbers[key]
    by_stimulus = tuple(known[id(stimulus.frames)] for stimulus in stimuli)
    return FrameBank(tuple(stimuli), by_stimulus, np.array(origins, np.intp).reshape(-1, 2), _canvas(stimuli))
