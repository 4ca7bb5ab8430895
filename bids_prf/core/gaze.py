"""Where the eye was during a run."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.stimulus import Stimulus

GAZE_STEP = 0.1  # seconds
LEAST_TRACKED = 0.2  # of a run, to correct it


def median_place(places: Array) -> complex:
    """Take the median of x and of y."""
    return complex(np.median(places.real), np.median(places.imag))


class Gain(NamedTuple):
    """How far the series say that the eye moved, over how far a recording says."""

    value: float
    error: float

    @property
    def helps(self) -> bool:
        """Whether following the recording predicts the series better than a steady eye does."""
        return self.value > max(0.5, 2 * self.error)


@dataclass(frozen=True)
class GazeEvidence:
    """What a run's series say about its recording."""

    gain: Gain  # of the wander
    x: Gain  # of that along each axis
    y: Gain
    lag: int  # seconds by which the recording is clearly late
    offset: complex | None  # the part of its offset that is the eye's and not the tracker's; None if they cannot tell


@dataclass(frozen=True, eq=False)
class Gaze:
    """The gaze at each GAZE_STEP from the start of the first stored volume."""

    places: Array  # x + iy in degrees from the centre of the screen, with the gaps filled
    tracked: Array  # False in those gaps
    trouble: str = ""  # why there is nothing, if a file could not be used
    retinal: Stimulus | None = None  # the run's stimulus, moved against the gaze, if it is corrected
    followed_offset: complex = 0  # what that takes of the offset
    follows_wander: bool = False  # and whether it takes the rest
    is_declared: bool = False  # whether the user said so, and not the evidence
    evidence: GazeEvidence | None = None

    @property
    def is_usable(self) -> bool:
        """Whether enough was tracked to correct the run."""
        return bool(self.tracked.any() and self.tracked.mean() >= LEAST_TRACKED)

    @property
    def offset(self) -> complex:
        """The median place."""
        return median_place(self.places[self.tracked])

    @property
    def wander(self) -> float:
        """The SD around the median along one axis, in degrees. The farthest hundredth may be the tracker's errors."""
        distances = np.abs(self.places[self.tracked] - self.offset)
        return float(np.sqrt(np.mean(np.minimum(distances, np.percentile(distances, 99)) ** 2) / 2))


def no_gaze(trouble: str) -> Gaze:
    """Stand in for a recording that could not be used."""
    return Gaze(np.zeros(0, complex), np.zeros(0, bool), trouble)
