"""The positions that a result offers for finding areas."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.counting import MEASURES_OF_FIT
from bids_prf.io.geometry import Cortex, Geometry

_USUAL_RADIUS = 8.0  # degrees, where nothing tells the stimulus's
_USUAL_R2 = 0.3  # where no map tells how good a fit is


@dataclass(frozen=True, eq=False)
class MeasuredMap:
    """Where each location or vertex sees."""

    place: Array  # x + iy in degrees; NaN where there is no response
    r2: Array  # NaN where nothing was fitted
    radius: float  # of the stimulus
    has_eccentricity: bool = True  # wedges alone give none; `place` then lies at half the radius

    def on(self, cortex: Cortex, geometry: Geometry) -> "MeasuredMap":
        """Move it from a geometry's selected locations to all vertices of one hemisphere."""

        def spread(values: Array) -> Array:
            everywhere = np.full(geometry.size, np.nan, values.dtype)
            everywhere[geometry.locations] = values
            return cortex.spread(everywhere)

        return replace(self, place=spread(self.place), r2=spread(self.r2))


def _first_column(values: Array) -> Array:
    return values.reshape(len(values), -1)[:, 0].astype(np.float64)


def nothing_measured(size: int, radius: float) -> MeasuredMap:
    """Make the map of a result that has no positions."""
    return MeasuredMap(np.full(size, np.nan, complex), np.full(size, np.nan), min(radius, 90.0))


def measured_map(values: Mapping[str, Array], responsive: Array, radius: float) -> MeasuredMap | None:
    """Take the positions from a result's maps, if it has a polar angle. Of several a location, the first counts."""
    if "angle" not in values:
        return None
    angle = _first_column(values["angle"])
    r2 = np.where(np.isfinite(angle), _USUAL_R2, np.nan)
    if name := next((name for name in MEASURES_OF_FIT if name in values), None):
        r2 = _first_column(values[name]).clip(0) ** MEASURES_OF_FIT[name]
    eccentricity = _first_column(values["eccentricity"]) if "eccentricity" in values else None
    if np.isinf(radius):
        known = np.zeros(0) if eccentricity is None else eccentricity[responsive & (eccentricity > 0)]
        radius = float(np.percentile(known, 90)) if len(known) else _USUAL_RADIUS
    place = (radius / 2 if eccentricity is None else eccentricity) * np.exp(1j * np.radians(angle))
    return MeasuredMap(np.where(responsive, place, np.nan), r2, radius, eccentricity is not None)
