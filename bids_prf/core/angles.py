"""Arithmetic on angles in degrees. It is done on vectors, never on the number."""

import numpy as np

from bids_prf.core.arrays import Array

PERIODS = {"angle": 360.0, "orientation": 180.0}  # by the kind of map


def wrap(angle: Array, period: float = 360.0) -> Array:
    """Bring angles into [0, period), also after rounding to float32."""
    wrapped = np.mod(angle, period)
    return np.where(wrapped.astype(np.float32) >= period, 0.0, wrapped)


def polar_angle(x: Array, y: Array) -> Array:
    """Return the degrees counter-clockwise from the right horizontal meridian, 0 to 360."""
    return wrap(np.degrees(np.arctan2(y, x)))


def difference(first: Array, second: Array, period: float = 360.0) -> Array:
    """Return the shortest signed turn from `second` to `first`."""
    return np.mod(first - second + period / 2, period) - period / 2


def circular_correlation(first: Array, second: Array) -> float:
    """Correlate two sets of angles by Fisher and Lee's coefficient.

    It needs no mean direction, so it also serves angles that fill the circle.
    """
    a, b = np.exp(1j * np.radians(first)), np.exp(1j * np.radians(second))
    spread = (a.size**2 - abs(np.sum(a * a)) ** 2) * (b.size**2 - abs(np.sum(b * b)) ** 2)
    if spread <= 0:
        return float("nan")
    return float((abs(np.sum(a * b.conj())) ** 2 - abs(np.sum(a * b)) ** 2) / np.sqrt(spread))


def equal_sectors(angles: Array, most: int) -> list[Array]:
    """Split locations by their angle into sectors of equal count, as rows. None is empty."""
    return np.array_split(np.argsort(angles), min(most, len(angles)))
