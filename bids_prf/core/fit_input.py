"""What an analysis receives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from bids_prf.core.arrays import Array
from bids_prf.core.counting import Counting
from bids_prf.core.fit_options import FitOptions, Thresholds
from bids_prf.core.hrf import Hrf
from bids_prf.core.mesh import CortexMesh
from bids_prf.core.result import Result
from bids_prf.core.run import Run
from bids_prf.core.survey import FitSurvey


@dataclass(frozen=True, eq=False)
class KnownMaps:
    """What the participant's other results tell about a fit's locations."""

    areas: Mapping[str, Array] = field(default_factory=dict)  # each one's locations
    is_prior: bool = True  # whether anatomy alone has placed them
    place: Array | None = None  # (locations,) x + iy in degrees; NaN where there is no response
    place_from: str = ""  # the name of that result


class AreaFinder(Protocol):
    """Knows the visual areas among a fit's locations before any result exists."""

    @property
    def expected(self) -> Mapping[str, Array]:
        """The locations of V1d, V1v and so on to V3v, by anatomy alone."""

    @property
    def from_fovea(self) -> Array:
        """Each location's distance from the foveal end of V1, by anatomy alone; NaN where it is unknown."""

    def find(self, values: Mapping[str, Array], responsive: Array) -> Mapping[str, Array]:
        """Find the locations of V1, V2 and so on, from maps of `angle`, `eccentricity` and `r2`."""


@dataclass(frozen=True, eq=False)
class FitInput:
    """Runs that are fitted together, and what is known about the locations that they share."""

    name: str
    runs: tuple[Run, ...]
    hemisphere: Array  # (locations,) LEFT, RIGHT or UNKNOWN
    hrf: Hrf | None = None  # the participant's, or the one asked for; None while inputs are being checked
    regions: Mapping[str, Array] = field(default_factory=dict)  # atlas label -> indices of its locations
    area_finder: AreaFinder | None = None  # from the `finish` stage on, for surfaces whose mesh is at hand
    known: KnownMaps = KnownMaps()  # only for an analysis that builds on maps
    extras: Any = None  # what the analysis's own `read_extras` returned
    common: FitOptions = FitOptions()
    thresholds: Thresholds = Thresholds()
    meshes: tuple[CortexMesh, ...] = ()  # only for an analysis that asks for them
    neighbours: Any = None  # sparse, (locations, locations): 1 where two adjoin; None if unknown or not asked for
    world: Array | None = None  # in a volume: (locations, 3), mm to the right, to the front and upward
    in_mni: bool = False  # whether those are an MNI template's
    several_prfs: bool = False  # for the HRF's estimate: one of the fit's analyses allows a location several
    brief: bool = False  # half of a fit that is made too; so no search for faults, and no pooled lines
    survey: FitSurvey | None = None  # of `acquired`
    acquired: tuple[Run, ...] = ()  # before any run was weighted, left out or averaged; empty means `runs`
    weights: tuple[float, ...] = ()  # of those; 0 for one that was left out

    def __post_init__(self) -> None:
        if not self.acquired:
            object.__setattr__(self, "acquired", self.runs)
            object.__setattr__(self, "weights", tuple(run.weight for run in self.runs))

    @property
    def n_locations(self) -> int:
        """The number of locations to fit."""
        return self.runs[0].series.shape[0]

    @property
    def radius(self) -> float:
        """Degrees from fixation to the farthest edge of any stimulus; infinite if there was none."""
        return max(run.stimulus.radius for run in self.runs) or math.inf

    @property
    def amplitude_unit(self) -> str:
        """The unit of the series once they are scaled."""
        return "data units" if all(run.centred for run in self.runs) else "% signal change"

    @property
    def response(self) -> Hrf:
        """The HRF, for the stages that are sure to have one."""
        if self.hrf is None:
            raise RuntimeError(f"The fit {self.name} has no HRF yet")
        return self.hrf

    def counting(self, result: Result) -> Counting:
        """Return the rule for which locations of a result of this fit count."""
        return Counting(self.thresholds, self.radius, result.criterion)
