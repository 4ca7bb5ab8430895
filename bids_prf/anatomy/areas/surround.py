"""The template beyond V3: nine areas in three chains, ventral, lateral and dorsal, each between two borders.

A border is a few landmarks in the template's plane, with what each sees. What lies between is interpolated. The
order of the meridians is the literature's (Wandell, Dumoulin and Brewer, 2007). The figures are our own drawing
over the mean map of HCP participants 0 to 9, in which these large pRFs stay far from the vertical meridian.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from bids_prf.anatomy.areas.warp import WarpGrid
from bids_prf.core.arrays import Array
from bids_prf.core.libraries import ndimage

FOVEA = 0.75  # degrees; cortex grows about as log(1 + eccentricity / this) (Horton and Hoyt, 1991)

# Each landmark: mm forward, mm dorsal, degrees of elevation, degrees of eccentricity. Foveal ends come first.
Border = Sequence[tuple[float, float, float, float]]
_V3V = [(-7, -9, 50, 0.5), (4, -25, 55, 1.7), (19, -36, 55, 4.5)]  # a little inside V3, so that no gap is left
_HV4_EDGE = [(-19, -15, -45, 0.6), (-16, -30, -45, 1.1)]
_HV4_VO1 = [(-8, -40, -40, 2.2), (4, -43, -30, 4.5), (14, -42, 0, 5.5), (21, -37, 50, 5.5)]
_VO1_VO2 = [(0, -53, 25, 1.5), (16, -52, 35, 3), (32, -45, 50, 7)]
_VO2_EDGE = [(6, -61, -10, 1.5), (21, -61, -15, 3), (37, -56, 10, 6)]
_V3D_FOVEAL = [(-17, -2, -55, 0.5), (-14, 14, -55, 1.5), (-6, 30, -55, 4)]
_LO1_LO2 = [(-29, -3, 20, 1), (-31, 12, 15, 2.3), (-31, 28, 5, 3.8)]
_LO2_EDGE = [(-38, -5, -45, 2.2), (-41, 10, -35, 4), (-41, 25, -20, 5.5)]
_TO1_START = [(-35, -16, -45, 1.8), (-38, -5, -45, 2.2), (-41, 10, -35, 4)]
_TO1_TO2 = [(-48, -19, 20, 2.5), (-51, -6, 30, 5), (-52, 9, 30, 5)]
_TO2_EDGE = [(-58, -20, -15, 3), (-62, -6, -20, 5), (-61, 9, -15, 5)]
_V3AB_START = [(-31, 31, -25, 2.5), (-20, 30, -45, 3.5), (-6, 30, -55, 4), (8, 41, -55, 7), (23, 50, -50, 8)]
_V3AB_IPS0 = [(-32, 43, 30, 2.7), (-19, 50, 38, 4.5), (-6, 57, 42, 7), (7, 62, 5, 7)]
_V3AB_EDGE = [(21, 59, -35, 7)]
_IPS0_EDGE = [(-21, 69, -10, 1), (-4, 72, -35, 3.5), (15, 71, -45, 5.5)]
_UNNAMED: list[Border] = [[(-13, 83, 20, 3), (9, 84, 25, 4.5)], [(14, -70, 20, 2), (44, -65, 35, 6)]]  # IPS1, PHC1


class Area(NamedTuple):
    """An area's two borders, and its field sign: −1 is a mirror image, as in V1."""

    first: Border
    second: Border
    sign: int


AREAS = {
    "hV4": Area(_V3V, [*_HV4_EDGE, *_HV4_VO1], 1),
    "V3AB": Area(_V3AB_START, [*_V3AB_IPS0, *_V3AB_EDGE], 1),
    "VO1": Area(_HV4_VO1, _VO1_VO2, -1),
    "VO2": Area(_VO1_VO2, _VO2_EDGE, 1),
    "LO1": Area(_V3D_FOVEAL, _LO1_LO2, 1),
    "LO2": Area(_LO1_LO2, _LO2_EDGE, -1),
    "TO1": Area(_TO1_START, _TO1_TO2, 1),
    "TO2": Area(_TO1_TO2, _TO2_EDGE, -1),
    "IPS0": Area(_V3AB_IPS0, _IPS0_EDGE, -1),
}
_SPACING = 2.0  # mm, of the grid that holds the interpolated map, and of the samples along a border
_SOFTNESS = 5.0  # mm². A border's weight falls with the distance d from it as 1 / (d² + this)².


def depth_of(eccentricity: Array | float) -> Array:
    """Compress degrees of eccentricity to a measure that grows evenly along the cortex."""
    return np.asarray(np.log1p(np.asarray(eccentricity) / FOVEA))


def _samples(border: Border) -> Array:
    """Fill a border with landmarks at even steps, (samples, 4)."""
    marks = np.array(border)
    along = np.concatenate([[0], np.hypot(*np.diff(marks[:, :2], axis=0).T).cumsum()])
    steps = np.arange(0, along[-1] + 1, _SPACING)
    return np.column_stack([np.interp(steps, along, column) for column in marks.T])


@cache
def _map() -> tuple[WarpGrid, Array]:
    """Interpolate elevation and depth onto a grid, (2, rows, columns)."""
    borders = {tuple(border) for area in AREAS.values() for border in (area.first, area.second)}
    x, y, elevation, eccentricity = np.vstack([_samples(each) for each in [*sorted(borders), *_UNNAMED]]).T
    grid = WarpGrid(_SPACING)
    nodes = grid.nodes.reshape(*grid.shape, 1)
    squares = ((nodes[:1].real - x) ** 2 + _SOFTNESS) + (nodes[:, :1].imag - y) ** 2
    weights = np.reciprocal(np.square(squares, out=squares), out=squares).reshape(-1, len(x))
    values = np.array([elevation, depth_of(eccentricity)]) @ weights.T / weights.sum(axis=1)
    return grid, values.reshape(2, *grid.shape)


def seen_at(points: Array) -> Array:
    """Give the elevation and the depth at points of the plane, along a new first axis."""
    grid, values = _map()
    places = np.array(grid.indices(points))
    return np.array([ndimage.map_coordinates(each, places, order=1) for each in values])


def _inside(area: Area, points: Array) -> Array:
    corners = np.array([complex(*mark[:2]) for mark in (*area.first, *area.second[::-1])])
    marked = np.abs(points - corners.mean()) < np.abs(corners - corners.mean()).max()
    bearings = corners[:, None] - points[marked]
    marked[marked] = np.abs(np.angle(bearings * np.roll(bearings, 1, axis=0).conj()).sum(axis=0)) > np.pi  # a full turn
    return np.asarray(marked)


def numbers(points: Array, first: int) -> Array:
    """Number the area in which each point of the plane lies, counting AREAS from `first`. In none, it is 0."""
    return np.select([_inside(area, points) for area in AREAS.values()], range(first, first + len(AREAS)))
