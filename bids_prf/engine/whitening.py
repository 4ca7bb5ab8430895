"""Learn the spectrum of noise, and the filter that makes it white.

A filter is a lower triangular matrix F, (order + 1, order + 1). Its last row gives w[t] = Σ F[-1, -1 - k] y[t - k].
The rows above it serve a run's first volumes, whose past is shorter.
"""

from collections.abc import Sequence

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.compiled import lean_kernel
from bids_prf.core.libraries import fft, linalg, ndimage

_MOST_LAGS, _VOLUMES_A_LAG = 32, 6
_LEAST_GAIN = 4e-4  # of the variance: what a further lag must take away, however many series there are
_SMOOTHING = 1.5  # cosines; enough to bridge those that the drift has taken
_FLOOR = 0.03  # white noise that is assumed on top, so that series smoothed in time are not sharpened without limit


def cosine_transform(series: Array) -> Array:
    """Express series, (..., volumes), as orthonormal cosines. The k-th has k half cycles."""
    return np.asarray(fft.dct(series, norm="ortho"))


def autocorrelations(residuals: Array, runs: Sequence[slice], bases: Sequence[Array]) -> Array:
    """Estimate the noise's correlation at lags from 0 on, through the mean spectrum of residuals (locations, volumes).

    `bases` hold each run's nuisance. It has taken noise out of some cosines, which is put back.
    """
    unit = residuals / np.maximum(np.linalg.norm(residuals, axis=1, keepdims=True), 1e-20)
    lags = np.arange(min(_MOST_LAGS, min(map(len, bases)) // _VOLUMES_A_LAG) + 1)
    sums = np.zeros(len(lags))
    for volumes, basis in zip(runs, bases, strict=True):
        power = np.square(cosine_transform(unit[:, volumes])).mean(axis=0, dtype=np.float64)
        left = 1 - np.square(cosine_transform(basis.T)).sum(axis=0)
        power, left = ndimage.gaussian_filter1d([power, left], _SMOOTHING)
        frequencies = np.pi * (np.arange(len(basis)) + 0.5) / len(basis)
        sums += np.cos(np.outer(lags, frequencies)) @ (power / np.maximum(left, 0.01))
    return np.asarray(sums / max(sums[0], 1e-30))


def whitening_filter(correlations: Array, samples: int) -> Array:
    """Make the autoregressive filter of the order that so many samples support, by the Bayesian criterion."""
    root = np.linalg.cholesky(linalg.toeplitz(np.append(1 + _FLOOR, correlations[1:])))
    costs = 2 * np.log(np.diag(root)) + np.arange(len(root)) * max(np.log(samples) / samples, _LEAST_GAIN)
    length = int(costs.argmin()) + 1
    return np.asarray(np.tril(np.linalg.inv(root[:length, :length])) * root[length - 1, length - 1])


def whiten(series: Array, first: int, count: int, weights: Array) -> None:
    """Filter `count` volumes of each series from `first` on, in place."""
    if series.dtype == np.float32:
        _filter(series, first, weights.astype(np.float32), np.empty(count, np.float32))
        return
    # Only small matrices are in double precision, and they are not worth a second compilation.
    part, head = series[:, first : first + count], min(len(weights), count)
    raw = part.copy()
    for lag in range(1, head):
        part[:, lag:] += weights[-1, -1 - lag] * raw[:, :-lag]
    part[:, :head] = raw[:, :head] @ weights[:head, :head].T


@lean_kernel
def _filter(series: Array, first: int, weights: Array, raw: Array) -> None:
    count, order = len(raw), len(weights) - 1
    for row in range(len(series)):
        part = series[row, first : first + count]
        for t in range(count):
            raw[t] = part[t]
        for lag in range(1, min(order + 1, count)):
            later, weight = part[lag:], weights[order, order - lag]
            for t in range(count - lag):
                later[t] += weight * raw[t]
        for t in range(min(order, count)):
            total = np.float32(0)
            for earlier in range(t + 1):
                total += weights[t, earlier] * raw[earlier]
            part[t] = total
