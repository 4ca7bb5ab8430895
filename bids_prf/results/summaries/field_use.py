"""How a region's pRFs use the visual field: coverage, laterality, and size against eccentricity."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.libraries import special

BOOTSTRAPS = 500
_MOST_RESAMPLED = 2000  # locations in one draw
COVERAGE_POINTS = 31  # along each axis


def field_axis(radius: float) -> Array:
    """Give the coordinates of a field's rows and columns, in degrees."""
    return np.linspace(-radius, radius, COVERAGE_POINTS)


def coverage(x: Array, y: Array, size: Array, radius: float) -> tuple[Array, Array]:
    """Average the Gaussian pRFs, each with a peak of 1, over a square of the visual field.

    Returns the map as (y, x), and the rising coordinates of both its axes. Everything is in degrees.
    The maps may have several values a location, with NaN beyond its last pRF.
    """
    axis, present = field_axis(radius), np.isfinite(size)
    x, y, size = x[present], y[present], size[present]
    across, down = (np.exp(-0.5 * ((axis - centre[:, None]) / size[:, None]) ** 2) for centre in (x, y))
    return down.T @ across / len(x), axis


def laterality(x: Array, size: Array, hemisphere: str) -> Array:
    """Compute the share of each pRF on the contralateral side: Φ(x / size) on the left, Φ(-x / size) on the right."""
    return np.asarray(special.ndtr(x / size * {"L": 1, "R": -1}.get(hemisphere, np.nan)))


def _resamples(count: int, rng: np.random.Generator) -> tuple[Array, float]:
    """Draw bootstrap samples, (BOOTSTRAPS, drawn), and return them with a factor for their spread.

    Of very many locations only some are drawn, and the factor √(drawn / count) scales their spread to the whole.
    """
    drawn = min(count, _MOST_RESAMPLED)
    return rng.integers(count, size=(BOOTSTRAPS, drawn)), float(np.sqrt(drawn / count))


def _with_interval(name: str, estimate: float, resampled: Array, scale: float) -> dict[str, float]:
    resampled = resampled[np.isfinite(resampled)]
    limits = np.percentile(resampled, [2.5, 97.5]) if len(resampled) else np.full(2, np.nan)
    low, high = estimate + (limits - estimate) * scale
    return {name: float(estimate), f"{name}_low": float(low), f"{name}_high": float(high)}


def _line(x: Array, y: Array) -> tuple[Array, Array]:
    """Fit y = slope · x + intercept by least squares, along the last axis."""
    centred = x - x.mean(axis=-1, keepdims=True)
    spread = (centred**2).sum(axis=-1)
    slope = (centred * y).sum(axis=-1) / np.where(spread > 1e-9, spread, np.nan)
    return slope, y.mean(axis=-1) - slope * x.mean(axis=-1)


def size_line(eccentricity: Array, size: Array, rng: np.random.Generator) -> dict[str, float]:
    """Fit the line of size against eccentricity, both in degrees, with 95% bootstrap intervals over locations."""
    if len(size) < 3:
        return {}
    picks, scale = _resamples(len(size), rng)
    slope, intercept = _line(eccentricity, size)
    slopes, intercepts = _line(eccentricity[picks], size[picks])
    return {
        **_with_interval("slope", float(slope), slopes, scale),
        **_with_interval("intercept", float(intercept), intercepts, scale),
    }


def _medians(rows: Array) -> Array:
    """Find each row's median. Sorting is vectorised, and so quicker than `numpy.median`."""
    ordered, count = np.sort(rows, axis=1), rows.shape[1]
    return np.asarray((ordered[:, (count - 1) // 2] + ordered[:, count // 2]) / 2)


def size_bins(eccentricity: Array, size: Array, edges: Array, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    """Yield the median size in each band of eccentricity, with its 95% bootstrap interval over locations."""
    bins = np.digitize(eccentricity, edges[1:-1])
    for number in np.unique(bins):
        values = size[bins == number]
        picks, scale = _resamples(len(values), rng)
        medians = _medians(values[picks]) if len(values) > 2 else np.empty(0)
        centre = {"eccentricity": float(edges[number : number + 2].mean()), "n": len(values)}
        yield centre | _with_interval("size", float(np.median(values)), medians, scale)
