"""How much of a time series its clusters explain, each drawn as a Gaussian pRF."""

import math

import numpy as np
from scipy.optimize import nnls

from bids_prf.analyses.microprobe.probes import Probes
from bids_prf.core.arrays import Array
from bids_prf.core.compiled import lean_kernel

_REACH = 4  # SDs, beyond which a Gaussian is taken as 0


@lean_kernel
def _predict(clusters: Array, lattice: Array, steps: Array, patterns: Array, lengths: Array, out: Array) -> None:
    """Sum the probes' predictions under each cluster's Gaussian into `out`, (clusters, rank)."""
    rows, columns = lattice.shape
    for c in range(len(clusters)):
        x, y, major, minor = clusters[c, 0], clusters[c, 1], clusters[c, 2], clusters[c, 3]
        turn = math.radians(clusters[c, 4])
        cosine, sine = math.cos(turn), math.sin(turn)
        for row in range(rows):
            dy = (rows / 2 - 0.5 - row) * steps[1] - y
            if abs(dy) >= _REACH * major:
                continue
            for column in range(columns):
                dx = (column + 0.5 - columns / 2) * steps[0] - x
                probe = lattice[row, column]
                distance = ((dx * cosine + dy * sine) / major) ** 2 + ((dy * cosine - dx * sine) / minor) ** 2
                if probe >= 0 and distance < _REACH**2:
                    weight = np.float32(math.exp(-distance / 2) * lengths[probe])
                    for i in range(out.shape[1]):
                        out[c, i] += weight * patterns[probe, i]


def explain(clusters: Array, probes: Probes, coordinates: Array) -> tuple[Array, Array]:
    """Fit the clusters, (clusters, SHAPE), to a series of length 1, given by its `coordinates`, (rank,).

    Returns each cluster's R² alone, and the coordinates of their joint fit with gains of 0 or more.
    """
    predictions = np.zeros((len(clusters), len(coordinates)), np.float32)
    _predict(clusters, probes.lattice, probes.steps, probes.unit, probes.lengths, predictions)
    predictions /= np.maximum(np.linalg.norm(predictions, axis=1, keepdims=True), 1e-20)
    alone = np.maximum(predictions @ coordinates, 0)
    gains = alone if len(clusters) == 1 else nnls(predictions.T, coordinates, maxiter=1000)[0]
    return alone**2, gains @ predictions
