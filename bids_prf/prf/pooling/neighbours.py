"""What a location's neighbours suggest for its position and size.

Everything is learnt from the map itself: how far locations stray from their neighbours, and how much noise they share.
Shared noise is no evidence, so it is kept out of the priors and added to the intervals.
"""

from typing import Any, NamedTuple

import numpy as np

from bids_prf.core.arrays import Array

_ROUNDS = 3
_TAILS = 4  # the degrees of freedom of the prior's t distribution, as in `likelihood`
_FEWEST = 30  # locations, to learn anything from
_MOST_SHARED = 0.8
# Our choice, set on real maps under simulated noise: a location's own data come back to it through its neighbours.
_FEEDBACK = 1.5


class PlacePrior(NamedTuple):
    """A t distribution of each location's position. Variances are along one axis, in degrees²."""

    centre: Array  # x + iy
    variance: Array  # infinite where the neighbours know nothing
    shared: Array  # the variance of the error that it has in common with the location's own fit


def shared_noise(neighbours: Any, rows: Array, residuals: Array) -> float:
    """Measure the mean correlation between the residuals of those of `rows` that are neighbours."""
    pairs = neighbours[rows][:, rows].tocoo()
    unit = residuals / np.maximum(np.linalg.norm(residuals, axis=1, keepdims=True), 1e-20)
    some = slice(None, None, pairs.nnz // 4000 + 1)
    if not pairs.nnz:
        return 0.0
    return float(np.clip(np.vecdot(unit[pairs.row[some]], unit[pairs.col[some]]).mean(), 0, _MOST_SHARED))


def _around(pairs: Any, places: Array, variances: Array, radius: float) -> tuple[Array, Array, Array]:
    """Return the robust mean of each location's neighbours, their spread around it, and its own variance."""

    def summed(values: Array) -> Array:
        return np.bincount(pairs.row, values, len(places))

    theirs, doubts = places[pairs.col], variances[pairs.col]
    spread, gaps = np.full(len(places), (0.1 * radius) ** 2), np.zeros(pairs.nnz)
    for _ in range(3):
        # With the spread added, the weights are about even, so that a steep map does not tilt the mean.
        weights = 1 / (doubts + spread[pairs.row] + gaps / _TAILS)
        total = summed(weights) + 1e-12
        centre = (summed(weights * theirs.real) + 1j * summed(weights * theirs.imag)) / total
        gaps = np.abs(theirs - centre[pairs.row]) ** 2 / 2
        spread = summed(weights * gaps) / total + (0.005 * radius) ** 2
    return centre, spread, np.where(total > 1e-9, summed(weights**2 * doubts) / total**2, np.inf)


def _straying(gaps: Array, known: Array, causes: Array) -> Array:
    """Fit the variance by which locations stray, as a positive sum of `causes`, (locations, causes)."""
    from scipy.optimize import minimize

    some = slice(None, None, len(gaps) // 5000 + 1)

    def misfit(logs: Array) -> float:
        variance = known[some] + causes[some] @ np.exp(logs)
        return float(np.mean(np.log(variance) + (_TAILS / 2 + 1) * np.log1p(gaps[some] / variance / _TAILS)))

    start = np.log(0.1 * np.median(gaps) / np.maximum(causes.mean(axis=0), 1e-9) + 1e-9)
    return np.asarray(np.exp(minimize(misfit, start, method="L-BFGS-B", bounds=[(-12, 5)] * len(start)).x))


def place_prior(neighbours: Any, places: Array, variances: Array, correlation: float, radius: float) -> PlacePrior:
    """Derive each location's prior from its neighbours' fitted `places`, whose `variances` are infinite without a fit.

    Over a few rounds each location passes on what it has learnt from its own neighbours.
    """
    pairs, fitted = neighbours.tocoo(), np.isfinite(variances)
    places, own = np.where(fitted, places, 0), np.minimum(variances, 1e6 * radius**2)
    precision = neighbours @ (1 / own) / np.maximum(neighbours @ np.ones(len(own)), 1)
    shared = correlation * np.minimum(own, 1 / np.maximum(precision, 1e-12))
    now, doubt = places, own
    prior = PlacePrior(places, np.full(len(places), np.inf), shared)
    for _ in range(_ROUNDS):
        centre, spread, unsure = _around(pairs, now, doubt, radius)
        informed = unsure < radius**2
        teaching = informed & (own < (0.15 * radius) ** 2)
        if teaching.sum() < _FEWEST:
            break
        causes = np.column_stack([spread, (np.abs(centre) + 0.1 * radius) ** 2])
        known = (1 - correlation) * np.where(informed, unsure, 0)
        factors = _straying(np.abs(places - centre)[teaching] ** 2, (own - shared + known)[teaching], causes[teaching])
        variance = np.where(informed, _FEEDBACK * (known + causes @ factors), np.inf)
        prior = PlacePrior(centre, variance * own / (own - shared), shared)
        surprise = np.abs(places - centre) ** 2 / (variance + own - shared)
        wider = prior.variance * (_TAILS + surprise) / (_TAILS + 2)
        doubt = 1 / (1 / own + 1 / wider)
        now = doubt * (places / own + centre / np.minimum(wider, 1e30))
    return prior


def size_offsets(
    neighbours: Any, pulls: Array, precisions: Array, scatter: Array, correlation: float
) -> tuple[Array, Array]:
    """Say how far each location's log size is expected to lie off its region's line, and with what SD.

    A location's own data put it `pulls / precisions` off the line. Some share of the `scatter` around the line is
    common to neighbours; it is found from how much more their pulls agree than shared noise would make them.
    """
    pairs = neighbours.tocoo()
    first, second = pairs.row, pairs.col
    weights = 1 / (1 + precisions * scatter**2)
    products = pulls[first] * pulls[second] - correlation * np.sqrt(precisions[first] * precisions[second])
    expected = precisions[first] * precisions[second] * scatter[first] * scatter[second]
    both = weights[first] * weights[second]
    if np.count_nonzero(precisions) < _FEWEST or both @ expected <= 0:
        return np.zeros(len(pulls)), scatter
    common = float(np.clip(both @ products / (both @ expected), 0, 0.9)) * scatter**2
    apart = scatter**2 - common
    heard = 1 / (1 + precisions * apart)
    # Neighbours that share noise count as fewer, and part of what they say is the location's own noise again.
    alike = 1 + correlation * (neighbours @ (precisions > 0).astype(float))
    unsure = common / (1 + common * (neighbours @ (precisions * heard)) / alike)
    return unsure * (neighbours @ (pulls * heard)) / alike, np.minimum(
        np.sqrt(apart + (1 + 2 * correlation) * unsure), scatter
    )
