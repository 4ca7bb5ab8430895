"""Find the Gaussian of a source's series that each target follows best (Haak et al., 2013).

A field of centre c and width σ predicts p(t) = Σ_v exp(−d(c, v)² / 2σ²) · s_v(t), where d is the distance along the
cortex and s_v the series of the source's vertex v. Its gain is positive, so the best field is the one whose p
correlates most with the target. Every centre is tried at a few widths, and then every width around the best.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bids_prf.analyses.connective.sources import N_SIGMAS, Source
from bids_prf.core.arrays import Array

ROUGH_LEVELS = np.arange(1, N_SIGMAS, 3)
_MOST_MOVES = 3


@dataclass(frozen=True, eq=False)
class Predictions:
    """The predictions of a source's fields over some volumes, with a length of 1."""

    basis: Array | None  # (volumes, coordinates): it spans the source's series, if those are fewer than the volumes
    directions: Array  # (widths, centres, coordinates)
    lengths: Array  # (widths, centres), before they were scaled

    def reduce(self, series: Array) -> Array:
        """Express series, (n, volumes), in the coordinates of `directions`."""
        return series if self.basis is None else series @ self.basis

    def along(self, series: Array) -> Array:
        """Project series, (n, volumes), on every direction. Returns (n, widths × centres)."""
        return self.reduce(series) @ self.directions.reshape(-1, self.directions.shape[2]).T


def predict(source: Source, series: Array, sigmas: Array) -> Predictions:
    """Predict every centre at some widths, from the source's series, (rows, volumes)."""
    basis = np.ascontiguousarray(np.linalg.qr(series.T)[0]) if len(series) < 0.7 * series.shape[1] else None
    reduced = series if basis is None else series @ basis
    directions = np.array([source.weights(sigma) @ reduced for sigma in sigmas])
    lengths = np.sqrt(np.vecdot(directions, directions)) + np.float32(1e-20)
    directions /= lengths[..., None]
    return Predictions(basis, directions, lengths)


class Best(NamedTuple):
    """Each target's best field."""

    level: Array  # its width, as an index into the widths; between two, once it is refined
    centre: Array
    along: Array  # the inner product of the target with its direction


def refined(source: Source, directions: Array, targets: Array, start: Array) -> Best:
    """Move from the centres `start` to the best nearby, over all widths, until none moves."""
    centre, by_width = start.copy(), np.empty((len(targets), N_SIGMAS), np.float32)
    moving = np.arange(len(targets))
    for _ in range(_MOST_MOVES):
        before, order = centre.copy(), moving[np.argsort(centre[moving], kind="stable")]
        for rows in np.split(order, np.flatnonzero(np.diff(centre[order])) + 1):
            nearby = source.nearby[before[rows[0]]]
            scores = (targets[rows] @ directions[:, nearby].reshape(-1, targets.shape[1]).T).reshape(
                len(rows), N_SIGMAS, -1
            )
            best = scores.max(axis=1).argmax(axis=1)
            centre[rows], by_width[rows] = nearby[best], scores[np.arange(len(rows)), :, best]
        if not len(moving := np.flatnonzero(centre != before)):
            break
    level, rows = by_width.argmax(axis=1), np.arange(len(targets))
    # Between the widths, the peak is that of a parabola through the best and its neighbours.
    below, peak, above = (by_width[rows, (level + step).clip(0, N_SIGMAS - 1)] for step in (-1, 0, 1))
    offset = (above - below) / np.maximum(2 * (2 * peak - above - below), 1e-20)
    return Best(level + np.where((level > 0) & (level < N_SIGMAS - 1), offset, 0), centre, peak)
