"""A filter that makes autocorrelated noise white: w[t] = y[t] - Σ a[k] y[t - k]."""

import math
from collections.abc import Sequence

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.compiled import lean_kernel
from bids_prf.core.libraries import linalg

ORDER = 3  # AR(1) alone misses the slow part of fMRI noise
_FLOOR = 0.03  # white noise that is assumed on top, so that series smoothed in time are not sharpened without limit


def autocorrelations(residuals: Array, runs: Sequence[slice], slow: float) -> Array:
    """Estimate the noise's correlation at lags 0 to ORDER, from residuals (locations, volumes).

    `slow` counts the slow regressors that were fitted. Each has taken noise with it, which is put back.
    """
    unit = residuals / np.maximum(np.linalg.norm(residuals, axis=1, keepdims=True), 1e-20)
    lagged = np.zeros(ORDER + 1)
    for run in (unit[:, volumes] for volumes in runs):
        for lag in range(min(ORDER + 1, run.shape[1])):
            lagged[lag] += np.vecdot(run[:, lag:], run[:, : run.shape[1] - lag]).mean()
    corrected = lagged
    for _ in range(3):
        coefficients = coefficients_of(corrected / corrected[0])
        density = (corrected[0] - coefficients @ corrected[1:]) / max(1 - coefficients.sum(), 0.1) ** 2
        corrected = lagged + min(slow * density / residuals.shape[1], 0.3) * np.linspace(1, 0.85, ORDER + 1)
    return np.asarray(corrected / corrected[0])


def coefficients_of(correlations: Array) -> Array:
    """Solve the Yule-Walker equations for the filter's a[1] to a[ORDER]."""
    return np.asarray(linalg.solve_toeplitz(np.append(1 + _FLOOR, correlations[1:-1]), correlations[1:]))


def whiten(series: Array, first: int, count: int, coefficients: Array) -> None:
    """Filter `count` volumes of each series from `first` on, in place. The earliest, with no past, count less."""
    part = series[:, first : first + count]
    if series.dtype == np.float32:
        _subtract_past(series, first, coefficients, np.empty(count, np.float32))
    else:  # only small matrices are in double precision, and they are not worth a second compilation
        past = part.copy()
        for lag, weight in enumerate(coefficients[: count - 1], 1):
            part[:, lag:] -= weight * past[:, :-lag]
    part[:, 0] *= math.sqrt(max(1 - float(coefficients.sum()) ** 2, 0.1))


@lean_kernel
def _subtract_past(series: Array, first: int, coefficients: Array, past: Array) -> None:
    count = len(past)
    for row in range(len(series)):
        part = series[row, first : first + count]
        for t in range(count):
            past[t] = part[t]
        for lag in range(1, min(len(coefficients) + 1, count)):
            later, weight = part[lag:], coefficients[lag - 1]
            for t in range(count - lag):
                later[t] -= weight * past[t]
