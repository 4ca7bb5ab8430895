"""The stimuli of a fit on one clock, for models that respond within milliseconds.

Such a model computes its response on the stimulus's own clock, and only then hands it to the operator, as a value for
each bin of that clock. Those values are no means. They follow from the response's first three moments in each bin, so
that the HRF makes the same of them as of the response itself, to about a thousandth.
"""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.run import Run
from bids_prf.core.stimulus import Stimulus

BIN = 0.7  # seconds
BLANK = -1
LONGEST_RESPONSE = 10.0  # seconds after a showing
TAPS = 5
_MARGIN = TAPS // 2  # bins


@dataclass(frozen=True)
class Timeline:
    """What was on the screen between each two edges. The stimuli follow each other, with room between them."""

    key: str  # equal for equal timelines
    edges: Array = field(compare=False)  # (stretches + 1,) seconds
    frames: Array = field(compare=False)  # (stretches,) the field's frame, or BLANK
    bins: Mapping[str, range] = field(compare=False)  # those of each stimulus, by its digest
    n_bins: int = field(compare=False)

    @cached_property
    def milliseconds(self) -> Array:
        """The edges, rounded to whole ones."""
        return np.rint(self.edges * 1000).astype(np.intp)

    def binned(self, run: Run) -> tuple[Run, Array]:
        """Give a run its bins as its frames, and number those among all bins."""
        numbers, stimulus = np.array(self.bins[run.stimulus.digest]), run.stimulus
        onsets = stimulus.start + (np.arange(len(numbers)) - _MARGIN) * BIN
        frames, index = np.zeros((len(numbers), 1, 1), np.float32), np.arange(len(numbers))
        shown = Stimulus(frames, index, onsets, np.full(len(numbers), BIN), stimulus.width, stimulus.height)
        return replace(run, stimulus=shown), numbers


def build_timeline(stimuli: Sequence[Stimulus], columns: Mapping[str, Array]) -> Timeline:
    """Lay distinct stimuli end to end. `columns` numbers the frames of each, by its digest."""
    edges, frames, bins, first = [np.zeros(1)], [np.array([BLANK])], {}, 0
    for stimulus in stimuli:
        order = np.argsort(stimulus.onsets, kind="stable")
        onsets = stimulus.onsets[order] - stimulus.start + (first + _MARGIN) * BIN
        ends = np.minimum(onsets + stimulus.durations[order], np.append(onsets[1:], np.inf))
        edges.append(np.column_stack([onsets, ends]).ravel())
        frames.append(np.column_stack([columns[stimulus.digest][stimulus.index[order]], np.full(len(order), BLANK)]))
        count = math.ceil((stimulus.end - stimulus.start + LONGEST_RESPONSE) / BIN) + 2 * _MARGIN
        bins[stimulus.digest], first = range(first, first + count), first + count
    starts, shown = np.concatenate(edges).round(5), np.concatenate([each.ravel() for each in frames])
    lasting = np.diff(starts, append=np.inf) > 0
    starts, shown = starts[lasting], shown[lasting]
    changes = np.diff(shown, prepend=BLANK - 1) != 0
    starts, shown = np.append(starts[changes], first * BIN), shown[changes]
    return Timeline(hashlib.sha1(starts.tobytes() + shown.tobytes()).hexdigest(), starts, shown, bins, first)


@cache
def stencil() -> Array:
    """Find the weights, (3 moments, TAPS), by which a bin's moments add to its own and its neighbours' values.

    Moment p is the mean of response × uᵖ, with u from -0.5 to 0.5 across the bin. The weights make an impulse at any u
    and its bins alike, by least squares over the frequencies that a brisk HRF passes.
    """
    turns, places = np.meshgrid(np.linspace(0.01, np.pi, 60), np.linspace(-0.5, 0.5, 11))
    turns, places = turns.reshape(-1, 1), places.reshape(-1, 1)
    passed = (1 + (turns / BIN) ** 2) ** -2
    boxes = np.sinc(turns / (2 * np.pi)) * np.exp(-1j * turns * (np.arange(TAPS) - _MARGIN))
    design = passed * np.hstack([places**power * boxes for power in range(3)])
    wanted = passed * np.exp(-1j * turns * places)
    weights = np.linalg.lstsq(np.vstack([design.real, design.imag]), np.vstack([wanted.real, wanted.imag]))[0]
    return np.asarray(weights.reshape(3, TAPS), np.float32)
