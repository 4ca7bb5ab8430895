"""Where in the visual field a back-projected effect differs from 0 over participants."""

from typing import NamedTuple

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.group.statistics.inference import step_down_p

_FEWEST = 2  # participants at a place


class FieldTest(NamedTuple):
    """Each array is (maps, areas, rows, columns), and NaN where fewer than half of the participants have a value."""

    mean: Array
    t: Array
    p: Array  # two-sided, and corrected over all four axes
    participants: Array


def field_test(values: Array, variance: Array, seed: int) -> FieldTest:
    """Average and test `values`, (participants, maps, areas, rows, columns), whose `variance` lacks the maps' axis.

    The statistic is the sum over the spread that the pRFs' density predicts for it. With few participants, t's own
    spread is so noisy that its maximum over a field hides every effect.
    """
    known = np.isfinite(values)
    count, filled = known.sum(axis=0), np.where(known, values, 0)
    having = known.any(axis=(3, 4)).sum(axis=0)[..., None, None]
    shown = count >= np.maximum(having / 2, 1)
    tested = shown & (count >= _FEWEST)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.where(shown, filled.sum(axis=0) / count, np.nan)
        t = np.where(tested, mean / np.sqrt((known * (filled - mean) ** 2).sum(axis=0) / (count - 1) / count), np.nan)
        terms = np.where(tested, filled / np.sqrt(np.where(known, variance[:, None], 0).sum(axis=0)), 0)
        # Maps may differ in their units. No flip changes this scale.
        terms /= np.sqrt((terms**2).sum(axis=(0, 2, 3, 4)) / tested.sum(axis=(1, 2, 3)))[:, None, None, None] + 1e-30
    p = np.full(mean.shape, np.nan)
    p[tested] = step_down_p(terms[:, tested].astype(np.float32), seed)
    return FieldTest(*(each.astype(np.float32) for each in (mean, t, p, count)))
