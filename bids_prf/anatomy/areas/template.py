"""The template: V1, V2 and V3 as bands that wrap around the foveal confluence, with a hemifield on either side.

It is a formula, so no file ships. A point of its plane is a complex number: mm forward along the calcarine sulcus from
the tip of V1, and mm dorsal of it. With √point = along + i · across, lines of equal `across` are nested parabolas,
which serve as the borders, and `along` grows with eccentricity.

The *band* of a point counts quarter fields from V1's horizontal meridian: 0 to 1 is dorsal V1, 1 to 2 dorsal V2, 2 to 3
dorsal V3 and 3 to 5 V3A/B. Negative bands are ventral, and end with hV4.
"""

from typing import NamedTuple

import numpy as np

from bids_prf.core.arrays import Array

BANDS = np.arange(-5.0, 6.0)
FOVEA = 0.75  # degrees; cortex grows about as log(1 + eccentricity / this) (Horton and Hoyt, 1991)
# The rest are our choices. Widths are in √mm, from ventral to dorsal: V1 is about 40 mm wide at 5°, V2 and V3 10 mm.
_WIDTHS = np.array([0.8, 0.8, 0.7, 0.9, 1.35, 2.0, 1.25, 0.85, 0.6, 0.6])
# Degrees above the horizontal meridian at each border. Measured maps stop short of the meridians.
_ELEVATIONS = np.array([-15.0, 10.0, 55.0, 10.0, 70.0, 0.0, -70.0, -30.0, -55.0, -10.0, 25.0])
# The log of the depth, by its terms in 1, across, across² and log(along). Dorsal cortex sees farther out than ventral.
_DEPTH = np.array([0.4, 0.08, 0.02, 1.6])
_ROUNDING = 0.85  # of the reversals: 0 is a zigzag and 1 a cosine
_MIDDLE = 5.5  # `along` halfway through a map, where fanning leaves the widths alone
_LO_SLOWING, _LO_ENDS = 0.6, 4.5
_FANNING_ENDS = 7.5
_CURVE = 0.08  # in front of the middle, the calcarine sulcus turns ventrally
_FRONT, _TAPER = 9.3, 0.2  # V1 ends at this `along`, and the bands beside it ever sooner

# A shape is a vector of departures from the above, in these parts.
WIDTHS = slice(0, 10)  # logs of factors
FAN = 10  # how much faster than parabolas the borders part
DEPTH = slice(11, 15)
ELEVATIONS = slice(15, 26)  # degrees
SHAPE_SD = np.array([*[0.1] * 10, 0.1, 0.15, 0.03, 0.01, 0.2, *[5.0] * 11])
USUAL_SHAPE = np.zeros(len(SHAPE_SD))


class Expected(NamedTuple):
    """What the template holds at some points."""

    band: Array
    elevation: Array  # degrees above the horizontal meridian, from −90 to 90
    depth: Array  # log(1 + eccentricity / FOVEA)
    in_front: Array  # whether a point lies beyond the far periphery


def depth_of(eccentricity: Array | float) -> Array:
    """Compress degrees of eccentricity to a measure that grows evenly along the cortex."""
    return np.asarray(np.log1p(np.asarray(eccentricity) / FOVEA))


def _across(root: Array) -> Array:
    return np.asarray(root.imag + _CURVE * np.maximum(root.real - _MIDDLE, 0) ** 2)


def _fanned(along: Array) -> Array:
    return np.asarray(np.minimum(along, _FANNING_ENDS) / _MIDDLE - 1)


def _rounded(band: Array, along: Array) -> Array:
    # Beside foveal V3d lies LO1, which leaves the vertical meridian more slowly than V3A does.
    slowed = band - np.maximum(band - 3, 0) * _LO_SLOWING * np.clip((_LO_ENDS - along) / 1.5, 0, 1)
    return np.asarray(slowed - _ROUNDING * np.sin(2 * np.pi * slowed) / (2 * np.pi))


def expected(root: Array, shape: Array = USUAL_SHAPE) -> Expected:
    """Evaluate the template of a `shape` at the points whose square roots are given."""
    along, across = root.real, _across(root)
    borders = np.concatenate([[0], np.cumsum(_WIDTHS * np.exp(shape[WIDTHS]))])
    band = np.interp(across / np.exp(shape[FAN] * _fanned(along)), borders - borders[5], BANDS)
    scale, tilt, bow, power = _DEPTH + shape[DEPTH]
    depth = np.exp(scale + (tilt + bow * across) * across + power * np.log(along / _MIDDLE + 1e-6))
    elevation = np.interp(_rounded(band, along), BANDS, _ELEVATIONS + shape[ELEVATIONS])
    return Expected(band, elevation, depth, along > _FRONT - _TAPER * np.minimum(band**2, 12))


def by_shape(root: Array, shape: Array, found: Expected) -> Array:
    """Differentiate what `expected` has found by the shape, as (shape, elevation and depth, points)."""
    along, across, band, nudge = root.real, _across(root), found.band, 1e-6
    widths, slopes = _WIDTHS * np.exp(shape[WIDTHS]), np.zeros((len(shape), 2, len(root)))
    nudged = np.interp(_rounded(band + nudge, along), BANDS, _ELEVATIONS + shape[ELEVATIONS])
    own_width = widths[np.minimum(band - BANDS[0], len(widths) - 1).astype(int)]
    by_across = np.where(np.abs(band) < BANDS[-1], (nudged - found.elevation) / nudge / own_width, 0)
    # A wider band pushes out whatever lies in it or beyond it, seen from V1's horizontal meridian.
    crossed = np.clip(band - BANDS[:-1, None], 0, 1) - (BANDS[:-1, None] < 0)
    slopes[WIDTHS, 0] = -by_across * widths[:, None] * crossed
    slopes[FAN, 0] = -by_across * across / np.exp(shape[FAN] * _fanned(along)) * _fanned(along)
    slopes[ELEVATIONS, 0] = np.maximum(1 - np.abs(_rounded(band, along) - BANDS[:, None]), 0)
    slopes[DEPTH, 1] = found.depth * np.array([np.ones(len(root)), across, across**2, np.log(along / _MIDDLE + 1e-6)])
    return slopes
