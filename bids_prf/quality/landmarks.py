"""What anatomy alone expects of each location: which side and which half of the field it sees, and how far out."""

import re
from collections.abc import Mapping

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.fit_input import FitInput

# In MNI mm, read off the template's surface. With them, 80% or more of the HCP's best pRFs lie in the expected half.
_CALCARINE_Y, _CALCARINE_Z = (-98.0, -72.0), (-5.0, 8.0)
_NEAR_CALCARINE = 6.0  # people differ by about this much
_FISSURE = 4.0  # voxels this near the midline hold the sinus as much as cortex
_CONFLUENCE = (29.0, -93.0, -4.0)  # the foveal end of the right V1 to V3
_REACH_MM, _REACH_ON_SPHERE = 45.0, 60.0  # of V1 to V3, from there


def _named_halves(regions: Mapping[str, Array], size: int) -> Array:
    expected = np.zeros(size)
    for name, members in regions.items():
        if quarter := re.fullmatch(r"V[123][-_]?([dv])", name, re.IGNORECASE):
            expected[members] = -1 if quarter[1].lower() == "d" else 1
    return expected


def early_halves(fit: FitInput) -> Array:
    """Mark dorsal V1 to V3, which see the lower field, with −1, and the ventral ones with 1.

    Without an atlas that names them, they are the anatomical prior's. Areas bent onto the map could not judge it.
    """
    expected = _named_halves(fit.regions, fit.n_locations)
    if not expected.any() and fit.area_finder:
        return _named_halves(fit.area_finder.expected, fit.n_locations)
    return expected


def from_fovea(fit: FitInput) -> Array:
    """Give the distance from the foveal end of V1 to V3, in mm; NaN beyond their reach, or where it is unknown."""
    if fit.area_finder:
        distances, reach = fit.area_finder.from_fovea, _REACH_ON_SPHERE
    elif fit.in_mni and fit.world is not None:
        folded = np.column_stack([np.abs(fit.world[:, 0]), fit.world[:, 1:]])
        distances = np.where(folded[:, 0] > _FISSURE, np.linalg.norm(folded - _CONFLUENCE, axis=1), np.inf)
        reach = _REACH_MM
    else:
        return np.full(fit.n_locations, np.nan)
    return np.where(distances < reach, distances, np.nan)


def template_halves(fit: FitInput) -> Array:
    """Mark the voxels above an MNI template's calcarine sulcus with −1, and those below it with 1."""
    if not fit.in_mni or fit.world is None:
        return np.zeros(fit.n_locations)
    height = fit.world[:, 2] - np.interp(fit.world[:, 1], _CALCARINE_Y, _CALCARINE_Z)
    return np.asarray(-np.sign(height) * ((np.abs(height) > _NEAR_CALCARINE) & np.isfinite(from_fovea(fit))))
