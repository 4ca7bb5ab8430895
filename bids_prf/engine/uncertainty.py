"""Standard errors of a least-squares fit under AR(1) noise.

With derivatives X and noise correlation C, the covariance is s² (X'X)⁻¹ X'CX (X'X)⁻¹.
"""

import math

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.compiled import lean_kernel
from bids_prf.engine.operator import Operator
from bids_prf.engine.solver import inner_products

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


def slow_regressors(operator: Operator, parameters: int) -> float:
    """Count a fit's slow regressors: its parameters, and each of the nuisance by its autocorrelation."""
    return parameters + sum(float(np.sum(basis[1:] * basis[:-1]).clip(0)) for basis in operator.bases)


def noise_model(products: Array, operator: Operator, parameters: int) -> tuple[Array, Array]:
    """Estimate the noise's variance and AR(1) coefficient from the residuals' `lag_products`.

    Slow regressors take more than their share of autocorrelated noise with them, which is put back here.
    """
    volumes = operator.n_volumes
    slow = slow_regressors(operator, parameters)
    fast = max(volumes - operator.dof + parameters - slow, 0)
    coefficient = products[:, 1] / np.maximum(products[:, 0], 1e-30)
    for _ in range(3):
        coefficient = np.clip(coefficient, -0.5, _MOST_CORRELATED)
        # Each slow regressor removes about this many variances, though never more than the run holds.
        taken = np.minimum(slow * (1 + coefficient) / (1 - coefficient), 0.6 * operator.dof)
        variance = products[:, 0] / np.maximum(volumes - fast - taken, 1)
        coefficient = (products[:, 1] / np.maximum(variance, 1e-30) + 0.95 * taken) / max(volumes - fast, 1)
    return variance, np.clip(coefficient, -0.5, _MOST_CORRELATED)


@lean_kernel
def _colour(vectors: Array, coefficients: Array, edges: Array, scratch: Array) -> None:
    """In place, v -> L'v for each run, where LL' is the AR(1) correlation matrix.

    The recursion is done as passes at lags 1, 2, 4, …, which are vectorised.
    """
    for b in range(vectors.shape[0]):
        scale = np.float32(math.sqrt(1 - coefficients[b] * coefficients[b]))
        for i in range(vectors.shape[1]):
            for run in range(len(edges) - 1):
                series = vectors[b, i, edges[run] : edges[run + 1]]
                weight, lag = np.float32(coefficients[b]), 1
                while abs(weight) > 2e-3 and lag < len(series):
                    later = series[lag:]
                    for t in range(len(later)):
                        scratch[t] = weight * later[t]
                    for t in range(len(later)):
                        series[t] += scratch[t]
                    weight, lag = weight * weight, 2 * lag
                rest = series[1:]
                for t in range(len(rest)):
                    rest[t] *= scale


def compile_colouring() -> None:
    """Compile the kernel behind `covariance`, by calling it for no locations."""
    _colour(np.zeros((0, 1, 1), np.float32), np.zeros(0), np.zeros(1, np.intp), np.zeros(1, np.float32))


def covariance(
    vectors: Array, gain: Array, variance: Array, coefficient: Array, free: Array, penalty: Array, operator: Operator
) -> Array:
    """Compute the parameters' covariance, (locations, parameters, parameters), by this module's equation.

    `vectors`, (locations, 1 + parameters, volumes), are the cleaned prediction and its derivatives, and are
    overwritten. `free` is False for parameters that were held.
    """
    rows, first = np.zeros(len(vectors), np.intp), vectors[0]
    plain = inner_products(vectors, first, rows)[0]
    edges = np.array([0, *(volumes.stop for volumes in operator.slices)])
    _colour(vectors, coefficient, edges, np.empty(vectors.shape[2], np.float32))
    coloured = inner_products(vectors, first, rows)[0]
    count = plain.shape[1]
    diagonal = np.arange(1, count)
    prior = penalty / np.maximum(gain[:, None] ** 2, 1e-30)
    plain[:, diagonal, diagonal] += prior
    coloured[:, diagonal, diagonal] += prior
    lengths = np.sqrt(np.einsum("bii->bi", plain))
    used = np.column_stack([np.ones(len(free), bool), free]) & (lengths > 0)
    scale = np.where(used, 1 / np.maximum(lengths, 1e-30), 0)
    outer = scale[:, :, None] * scale[:, None, :]
    inverse = np.linalg.inv(plain * outer + np.eye(count) * np.where(used, 1e-6, 1)[:, None])
    sandwich = inverse @ (coloured * outer + 1e-6 * np.eye(count)) @ inverse * outer
    return np.asarray(sandwich[:, 1:, 1:] * (variance / np.maximum(gain**2, 1e-30))[:, None, None])
