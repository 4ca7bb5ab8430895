"""Where the search starts: (points, 3) of x, y and log size."""

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.prf.field import VisualField

# Size and spacing, in radii of the stimulus.
_DEFAULT_LEVELS = ((0.05, 0.105), (0.11, 0.14), (0.22, 0.22), (0.45, 0.4), (0.9, 0.7))
_FOVEAL_RINGS = (0.02, 0.05, 0.11)  # wedges resolve the fovea far more finely than the lattice does
# Benson et al. (2018), in degrees, for their stimulus of radius 8°.
_HCP_ECCENTRICITIES = (
    *(0, 0.04, 0.09, 0.16, 0.22, 0.33, 0.43, 0.58, 0.73, 0.95, 1.2, 1.5, 1.8),
    *(2.2, 2.7, 3.3, 3.9, 4.7, 5.6, 6.8, 8.0, 9.6, 11.3, 13.7, 16),
)
_HCP_SIZES = (0.08, 0.11, 0.16, 0.23, 0.32, 0.45, 0.64, 0.91, 1.3, 1.8, 2.6, 3.6, 5.1, 7.2, 10.2)


def _with_sizes(places: Array, sizes: Array | list[float]) -> Array:
    columns = [
        np.tile(places.real, len(sizes)),
        np.tile(places.imag, len(sizes)),
        np.repeat(np.log(sizes), len(places)),
    ]
    return np.column_stack(columns)


def _rings(eccentricities: Array, angles: int, turn: float = 0.0) -> Array:
    return np.unique(
        (eccentricities[:, None] * np.exp(2j * np.pi * (np.arange(angles) + turn) / angles)).ravel().round(9)
    )


def _lattice(spacing: float, reach: float) -> Array:
    """Lay out a hexagonal lattice as x + iy. It avoids both meridians, where a mirrored pair could not come apart."""
    steps = np.arange(-int(reach / spacing * 1.2) - 2, int(reach / spacing * 1.2) + 2)
    return np.asarray((steps + 0.25 + (steps[:, None] % 2) / 2 + 0.866j * (steps[:, None] + 0.5)).ravel() * spacing)


def _default(field: VisualField) -> Array:
    radius, parts = field.radius, []
    for size, spacing in _DEFAULT_LEVELS:
        places = _lattice(spacing * radius, 1.5 * radius)
        nearby = places[:, None] + max(size, spacing / 2) * radius * np.append(np.exp(2j * np.pi * np.arange(8) / 8), 0)
        parts.append(_with_sizes(places[field.is_stimulated(nearby.real, nearby.imag).any(axis=1)], [size * radius]))
    return np.vstack([*parts, _with_sizes(_rings(radius * np.array(_FOVEAL_RINGS), 8, 0.5), [0.03 * radius])])


def position_grid(field: VisualField) -> Array:
    """Return the grid that the options name. The papers' grids are scaled to the radius of the stimulus."""
    name, radius = field.options.grid, field.radius
    if name == "hcp":
        return _with_sizes(_rings(np.array(_HCP_ECCENTRICITIES) * radius / 8, 32), np.array(_HCP_SIZES) * radius / 8)
    if name == "mackey":
        steps = np.linspace(-radius, radius, 25)
        return _with_sizes((steps + 1j * steps[:, None]).ravel(), np.geomspace(radius / 48, radius, 12))
    return _default(field)
