"""How strong each location's noise is, and the standard errors that follow.

Only noise as slow as the response can move a fit. With its variance s² in that band and the derivatives X, the
parameters' covariance is s² (X'X)⁻¹. That also holds for a location whose noise one shared filter leaves coloured.
"""

from dataclasses import replace

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.compiled import lean_kernel
from bids_prf.core.hrf import Hrf
from bids_prf.core.run import Run
from bids_prf.engine.convolution import convolve
from bids_prf.engine.operator import Operator
from bids_prf.engine.solver import inner_products
from bids_prf.engine.whitening import whiten

_PASSED = 0.35  # our choice: the band ends where the response's amplitude falls below this share of its greatest
_FEWEST_COSINES = 12  # of a run, beyond its nuisance
_MOST_CORRELATED = 0.95


def lag_products(series: Array) -> Array:
    """Sum each series' squares, and the products of its neighbouring volumes, as (locations, 2)."""
    out = np.empty((len(series), 2))
    _lag_products(series, out)
    return out


@lean_kernel
def _lag_products(series: Array, out: Array) -> None:
    for row in range(len(series)):
        early, late = series[row, :-1], series[row, 1:]
        squares, products = series[row, 0] * series[row, 0], np.float32(0)
        for t in range(len(late)):
            squares += late[t] * late[t]
            products += early[t] * late[t]
        out[row, 0], out[row, 1] = squares, products


def noise_model(products: Array, operator: Operator, parameters: int) -> tuple[Array, Array]:
    """Estimate the noise's variance and AR(1) coefficient from the residuals' `lag_products`.

    Slow regressors take more than their share of autocorrelated noise with them, which is put back here.
    """
    volumes = operator.n_volumes
    slow = parameters + sum(float(np.sum(basis[1:] * basis[:-1]).clip(0)) for basis in operator.design.plain_bases)
    fast = max(volumes - operator.dof + parameters - slow, 0)
    coefficient = products[:, 1] / np.maximum(products[:, 0], 1e-30)
    for _ in range(3):
        coefficient = np.clip(coefficient, -0.5, _MOST_CORRELATED)
        # Each slow regressor removes about this many variances, though never more than the run holds.
        taken = np.minimum(slow * (1 + coefficient) / (1 - coefficient), 0.6 * operator.dof)
        variance = products[:, 0] / np.maximum(volumes - fast - taken, 1)
        coefficient = (products[:, 1] / np.maximum(variance, 1e-30) + 0.95 * taken) / max(volumes - fast, 1)
    return variance, np.clip(coefficient, -0.5, _MOST_CORRELATED)


def _cosines_passed(run: Run, hrf: Hrf, whitening: Array | None) -> int:
    """Count the cosines of a run's kept volumes that get through the HRF, any smoothing in time, and the filter."""
    whole, onset = replace(run, keep=np.ones_like(run.keep)), run.times[[len(run.times) // 3]]
    response = convolve(whole, hrf, onset, np.array([run.tr]), np.zeros(1, np.intp), 1).T.copy()
    if whitening is not None:
        whiten(response, 0, len(run.times), whitening)
    amplitudes = np.abs(np.fft.rfft(response[0]))
    return int(np.flatnonzero(amplitudes >= _PASSED * amplitudes.max())[-1] / len(amplitudes) * run.keep.sum())


class ResponseBand:
    """The frequencies at which a response can appear in an operator's cleaned series."""

    def __init__(self, operator: Operator, hrf: Hrf) -> None:
        self._parts, self.dof = [], 0.0
        for run, volumes, basis in zip(operator.design.runs, operator.slices, operator.bases, strict=True):
            length, taken = basis.shape
            count = min(max(_cosines_passed(run, hrf, operator.whitening), taken + _FEWEST_COSINES), length)
            cosines = np.cos(np.outer(np.arange(length) + 0.5, np.arange(count) * np.pi / length).astype(np.float32))
            cosines /= np.linalg.norm(cosines, axis=0)
            self._parts.append((volumes, cosines))
            self.dof += count - float(np.square(basis.T @ cosines).sum())

    def coordinates(self, series: Array) -> Array:
        """Express series, (locations, volumes), in its cosines."""
        return np.hstack([series[:, volumes] @ cosines for volumes, cosines in self._parts])

    def variance(self, residuals: Array, parameters: int) -> Array:
        """Estimate the variance of white noise that is as strong in the band as residuals, (locations, volumes)."""
        inside = self.coordinates(residuals)
        return np.maximum(np.vecdot(inside, inside) / max(self.dof - parameters, 1), 1e-30).astype(np.float64)


def covariance(vectors: Array, gain: Array, variance: Array, free: Array, penalty: Array) -> Array:
    """Compute the parameters' covariance, (locations, parameters, parameters), by this module's equation.

    `vectors`, (locations, 1 + parameters, volumes), are the cleaned prediction and its derivatives. `free` is False
    for parameters that were held.
    """
    gram = inner_products(vectors, vectors[0], np.zeros(len(vectors), np.intp))[0]
    count = gram.shape[1]
    diagonal = np.arange(1, count)
    gram[:, diagonal, diagonal] += penalty / np.maximum(gain[:, None] ** 2, 1e-30)
    lengths = np.sqrt(np.einsum("bii->bi", gram))
    used = np.column_stack([np.ones(len(free), bool), free]) & (lengths > 0)
    scale = np.where(used, 1 / np.maximum(lengths, 1e-30), 0)
    outer = scale[:, :, None] * scale[:, None, :]
    inverse = np.linalg.inv(gram * outer + np.eye(count) * np.where(used, 1e-6, 1)[:, None]) * outer
    return np.asarray(inverse[:, 1:, 1:] * (variance / np.maximum(gain**2, 1e-30))[:, None, None])
