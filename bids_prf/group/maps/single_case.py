"""One participant's visual field against those of a control group: arrays in, numbers out."""

from typing import NamedTuple

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.libraries import special

FEWEST_CONTROLS = 8
# Our choices, in radii of the field.
_TESTED = 0.9  # farther out, it is chance whether a centre counts as inside the stimulus
_RING = 0.09  # the SD in eccentricity over which the controls' variance is pooled
_LEAST_DEFICIT = 0.5  # keeps the logarithm finite


class Deficits(NamedTuple):
    """Both are (participants, y, x), and NaN where nothing is tested."""

    t: Array  # negative where the participant has fewer pRFs than the controls
    p: Array  # one-sided, and corrected over the field


def crawford_howell(value: Array, controls: Array) -> Array:
    """Give the chance that a new control exceeds a value: t = (value - mean) / (SD √(1 + 1/n)), with n - 1 df."""
    count = len(controls)
    spread = controls.std(ddof=1) * np.sqrt(1 + 1 / count)
    return np.asarray(special.stdtr(count - 1, (controls.mean() - value) / max(spread, 1e-3)))


def field_deficits(densities: Array, is_control: Array) -> Deficits:
    """Compare each density of pRFs, (participants, y, x), with the controls'. A control is compared with the others.

    Each place has Crawford and Howell's t of the density's square root, with the variance pooled over places of like
    eccentricity. To correct over the field, a deficit is then held against each control's own worst deficit. Where
    some control's is as bad, p is at least that of the rank, which assumes no distribution.
    """
    axis = np.linspace(-1, 1, densities.shape[1])
    tested = np.hypot(axis, axis[:, None]) <= _TESTED
    eccentricity = np.hypot(axis, axis[:, None])[tested]
    ring = np.exp(-0.5 * ((eccentricity - eccentricity[:, None]) / _RING) ** 2)
    values = np.sqrt(densities[:, tested].astype(float))
    own = is_control[:, None]
    count = is_control.sum() - own
    mean = (values[is_control].sum(axis=0) - own * values) / count
    squares = (values[is_control] ** 2).sum(axis=0) - own * values**2
    variance = (squares - count * mean**2) / (count - 1) @ (ring / ring.sum(axis=0))
    t = (values - mean) / np.sqrt(np.maximum(variance, 1e-12) * (1 + 1 / count))
    deficits = np.log(np.maximum(-t, _LEAST_DEFICIT))  # the worst of many is skewed, and its logarithm hardly
    worst = deficits.max(axis=1)
    found = Deficits(np.full(densities.shape, np.nan), np.full(densities.shape, np.nan))
    found.t[:, tested] = t
    for number, deficit in enumerate(deficits):
        others = worst[is_control & (np.arange(len(t)) != number)]
        as_bad = (others[:, None] >= deficit).sum(axis=0)
        by_rank = np.where(as_bad > 0, (as_bad + 1) / (len(others) + 1), 0)
        found.p[number, tested] = np.maximum(crawford_howell(deficit, others), by_rank)
    return found
