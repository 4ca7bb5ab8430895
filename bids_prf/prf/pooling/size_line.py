"""A region's line of pRF size against eccentricity, from its locations' likelihoods and not their point estimates.

The model is: log size ~ Normal(log(intercept + slope × eccentricity), scatter), with a free share of the region in each
band of eccentricity, and a free share without any pRF. Its marginal likelihood is maximised. A noisy location then
counts for little, where least squares would let it pull the line down.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from bids_prf.core.angles import equal_sectors
from bids_prf.core.arrays import Array, Arrays
from bids_prf.core.libraries import special

EVIDENCE = "evidence_"  # starts the names of its stored arrays
_ANCHORS = np.array([1, 7]) / 8  # radii: the line is fitted as its sizes here
_LEAST_SIZE = 0.005  # radii: where the line runs below this, the model holds it here
_LEAST_SCATTER = 0.07  # the grid of sizes resolves no less
_STRAY = 0.01  # the share of pRFs that may have any size
_FEWEST = 8  # locations that respond
_LEAST_SPREAD = 0.04  # radii: the SD of eccentricity below which a region has no slope
_SECTORS = 16  # of the visual field, between which the noise is taken to be independent
# Errors that the grid's steps may add, measured on simulated data: a share of the size; radii, for all sizes alike.
_STEPS_OF_SIZE, _STEPS_OF_VARIANTS = 0.01, 0.006
_PULL_PER_SD = 0.9  # a location's pull on the line per SD of error in its size, over the pull that it has; simulated
_MOST_STEPS = 60
COLUMNS = {
    "pooled_slope": "Of size against eccentricity, from all locations' likelihoods, so that noise does not bend it.",
    "pooled_intercept": "Of that line, in degrees.",
    "pooled_size": "That line's size at half the radius of the stimulus, in degrees.",
}


@dataclass(frozen=True, eq=False)
class SizeEvidence:
    """The likelihoods of a sample of a fit's responsive locations. A result keeps them among its arrays."""

    rows: Array  # among the fitted locations
    tables: Array  # (rows, variants of the model, sizes, bands): the mean over each band's positions
    noise: Array  # (rows,) the likelihood of no pRF, on the same scale
    angles: Array  # (rows,) fitted, in radians
    size_edges: Array  # degrees
    bands: Array  # their eccentricities
    radius: Array  # of the stimulus
    doubt: Array  # the standard error of size², in degrees², that the HRF gives to all locations alike
    draws: Array | None = (
        None  # (rows, draws): errors of log size under other noise, which the rows share as they do this
    )

    def arrays(self) -> Arrays:
        """Name its arrays for storing."""
        return {EVIDENCE + name: values for name, values in vars(self).items() if values is not None}

    @classmethod
    def stored(cls, arrays: Mapping[str, Array]) -> "SizeEvidence | None":
        """Find it among a result's arrays; None if the result has none."""
        if EVIDENCE + "rows" not in arrays:
            return None
        return cls(**{each.name: arrays[key] for each in fields(cls) if (key := EVIDENCE + each.name) in arrays})


@dataclass(frozen=True, eq=False)
class SizeLine:
    """A fitted line. Lengths are in degrees."""

    intercept: float
    slope: float
    scatter: float  # the SD of log size around it
    covariance: Array  # of the intercept and the slope, with the HRF's doubt
    dof: int
    variants: Array  # the share of each variant of the model
    doubt: Array  # how far one standard error of the HRF moves the intercept and the slope
    least: float  # no size is smaller

    def at(self, eccentricity: Array) -> tuple[Array, Array, Array]:
        """Return its sizes, and the lower and upper ends of their 95% intervals."""
        sizes, low, high = np.maximum(self._combined(np.vander(eccentricity, 2, increasing=True)), self.least)
        return sizes, low, high

    def _combined(self, weights: Array) -> tuple[Array, Array, Array]:
        values = weights @ [self.intercept, self.slope]
        reach = special.stdtrit(self.dof, 0.975) * np.sqrt(np.vecdot(weights @ self.covariance, weights))
        return values, values - reach, values + reach

    def row(self, radius: float) -> dict[str, float]:
        """Give its cells of a table: COLUMNS, each with `_low` and `_high`."""
        estimates = np.hstack([self._combined(np.array([[0, 1], [1, 0]])), self.at(np.array([radius / 2]))]).T
        return {
            name + end: float(value)
            for name, values in zip(COLUMNS, estimates, strict=True)
            for end, value in zip(("", "_low", "_high"), values, strict=True)
        }


def _shares(logits: Array) -> Array:
    odds = np.exp(logits - logits.max())
    return np.asarray(odds / odds.sum())


def _scatter(logs: Array) -> Array:
    """Give the SD of log size, from its number in a point."""
    return np.asarray(np.hypot(_LEAST_SCATTER, np.exp(logs)))


def _membership(shape: tuple[int, ...]) -> Array:
    """Mark the cells of a flattened table, (variants, sizes, bands), that belong to each band and then each variant.

    The last column is that of no pRF, which belongs to none.
    """
    variant, _, band = (index.ravel() for index in np.indices(shape))
    in_band, in_variant = band == np.arange(shape[2])[:, None], variant == np.arange(shape[0])[:, None]
    return np.pad(np.vstack([in_band, in_variant]), [(0, 0), (0, 1)])


class _Mixture:
    """The model's probabilities, from one vector of numbers.

    In order: the log sizes at the anchors, the log scatter, the log factors of size below and above the range of
    eccentricity, the logit of the share without a pRF, and the logits of the bands and of the variants.
    """

    def __init__(self, evidence: SizeEvidence, within: tuple[float, float] | None) -> None:
        self.bands, self.radius = evidence.bands, float(evidence.radius)
        with np.errstate(divide="ignore"):
            self.log_edges = np.log(evidence.size_edges)[:, None]
        low, high = within or (0, np.inf)
        self.outside = np.array([self.bands < low - self.bands[1] / 2, self.bands > high + self.bands[1] / 2])
        count = len(self.bands) + evidence.tables.shape[1]
        self.start = np.concatenate([np.log(self.radius * np.array([0.08, 0.2])), [-1.5, 0, 0, -1], np.zeros(count)])
        # Wide enough to leave the data in charge. They only keep numbers finite that the data say nothing about.
        self.prior_sd = np.concatenate([[3, 3, 1.5, 1, 1, 4], np.full(count, 3.0)])
        self._membership = _membership(evidence.tables.shape[1:])

    def shares(self, point: Array) -> tuple[Array, Array]:
        """Return the shares of the bands and of the variants."""
        return _shares(point[6 : 6 + len(self.bands)]), _shares(point[6 + len(self.bands) :])

    def _sizes(self, points: Array) -> Array:
        """Give the probability of each size in each band, as (points, sizes, bands)."""
        (first, last), (near, far) = np.exp(points.T[:2, :, None]), self.radius * _ANCHORS
        line = np.maximum(first + (last - first) * (self.bands - near) / (far - near), _LEAST_SIZE * self.radius)
        centres, scatters = np.log(line) + points[:, 3:5] @ self.outside, _scatter(points[:, 2])
        below = special.ndtr((self.log_edges - centres[:, None]) / scatters[:, None, None])
        return np.asarray((1 - _STRAY) * (below[:, 1:] - below[:, :-1]) + _STRAY / (len(self.log_edges) - 1))

    def _weights(self, points: Array) -> Array:
        """Do the work of `weights` for several points, which differ only in their first six numbers."""
        bands, variants = self.shares(points[0])
        cells = (variants[:, None, None] * (self._sizes(points) * bands)[:, None]).reshape(len(points), -1)
        return np.hstack([cells * special.expit(-points[:, 5:6]), special.expit(points[:, 5:6])])

    def weights(self, point: Array) -> Array:
        """Return the probability of each cell of a table, flattened, and then that of no pRF."""
        return np.asarray(self._weights(point[None])[0])

    def scores(self, point: Array, likelihoods: Array) -> Array:
        """Differentiate each location's log-likelihood, as (locations, numbers of the point)."""
        bands, variants = self.shares(point)
        nudged = self._weights(point + 1e-5 * np.eye(7, len(point), -1))
        weights, slopes = nudged[0], (nudged[1:] - nudged[0]) / 1e-5
        # The logits' derivatives are simple: a location's posterior share of a band or a variant, less the prior's.
        sums = (likelihoods @ np.vstack([weights, slopes, self._membership * weights]).T.astype(np.float32)).astype(
            np.float64
        )
        scores = sums[:, 1:] / (sums[:, :1] + 1e-30)
        scores[:, 6:] -= scores[:, -len(variants) :].sum(axis=1, keepdims=True) * np.concatenate([bands, variants])
        return np.asarray(scores)


def _maximise(mixture: _Mixture, likelihoods: Array) -> tuple[Array, Array, Array]:
    """Climb by damped scoring steps. Returns the best point, each location's gradient there, and the curvature."""

    def height(point: Array) -> float:
        prior = np.sum(((point - mixture.start) / mixture.prior_sd) ** 2) / 2
        return float(np.log(likelihoods @ mixture.weights(point).astype(np.float32) + 1e-30).sum(dtype=float) - prior)

    point, damping, now = mixture.start, 1.0, height(mixture.start)
    for _ in range(_MOST_STEPS):
        scores = mixture.scores(point, likelihoods)
        curvature = scores.T @ scores + np.diag(mixture.prior_sd**-2)
        gradient = scores.sum(axis=0) - (point - mixture.start) / mixture.prior_sd**2
        if gradient @ np.linalg.solve(curvature, gradient) < 0.01:
            break
        while damping < 1e6:
            step = np.linalg.solve(curvature + damping * np.eye(len(point)), gradient)
            if (reached := height(point + step)) > now:
                point, damping, now = point + step, damping / 4, reached
                break
            damping = 4 * damping + 0.1
        else:
            break
    return point, scores, curvature


def _covariance(scores: Array, curvature: Array, angles: Array) -> tuple[Array, int]:
    """Estimate the covariance of the two log sizes, and its degrees of freedom.

    Neighbours share noise and lie in one sector of the visual field, so the scatter between sectors is used wherever it
    exceeds what independent locations would give.
    """
    plain = np.linalg.inv(curvature)
    sectors = equal_sectors(angles, _SECTORS)
    pulls = np.array([(scores[sector] - scores.mean(axis=0)).sum(axis=0) for sector in sectors]) @ plain[:, :2]
    clustered = pulls.T @ pulls * len(sectors) / (len(sectors) - 1)
    excess = np.trace(np.linalg.solve(plain[:2, :2], clustered)) / 2
    return plain[:2, :2] * max(1.0, float(excess)), 2 * (len(sectors) - 1)


def _with_shared_noise(covariance: Array, scores: Array, curvature: Array, draws: Array, scatter: float) -> Array:
    """Widen the covariance of the two log sizes by noise that reaches across sectors, as slow fluctuations do."""
    pulls = _PULL_PER_SD * scores[:, :2] * np.sign(scores[:, :2].sum(axis=1, keepdims=True))
    errors = draws / np.sqrt(np.mean(draws**2, axis=1, keepdims=True) + scatter**2)
    plain = np.linalg.inv(curvature)[:2, :2]
    each = pulls @ plain
    moved, alone = errors.T @ each, each.T * np.mean(errors**2, axis=1) @ each
    excess, axes = np.linalg.eigh(plain + moved.T @ moved / len(moved) - alone - covariance)
    return np.asarray(covariance + axes * excess.clip(0) @ axes.T)


def pooled_line(evidence: SizeEvidence, members: Array, within: tuple[float, float] | None = None) -> SizeLine | None:
    """Fit the line of a region, given as rows of the fit; None if too few respond, or all at one eccentricity.

    `members` must be the whole region, not the locations that pass a threshold. Outside the range of eccentricity
    `within`, sizes may leave the line.
    """
    inside = np.flatnonzero(np.isin(evidence.rows, members))
    if len(inside) < _FEWEST:
        return None
    mixture = _Mixture(evidence, within)
    tables = evidence.tables[inside].reshape(len(inside), -1).astype(np.float32)
    # The sample holds only the luckiest of the locations without a pRF, so each stands for many. Taken at face value,
    # they pass for small pRFs: in a noisy whole volume, the line fell by 7%.
    likelihoods = np.column_stack([tables, evidence.noise[inside] * (2 * len(members) / len(inside) - 1)])
    point, scores, curvature = _maximise(mixture, likelihoods)
    weights, (bands, variants) = mixture.weights(point), mixture.shares(point)
    responding = np.sum(1 - weights[-1] * likelihoods[:, -1] / (likelihoods @ weights + 1e-30))
    spread = np.sqrt(bands @ (evidence.bands - bands @ evidence.bands) ** 2)
    if responding < _FEWEST or spread < _LEAST_SPREAD * mixture.radius:
        return None
    of_logs, dof = _covariance(scores, curvature, evidence.angles[inside])
    if evidence.draws is not None:
        draws = evidence.draws[inside].astype(np.float64)
        of_logs = _with_shared_noise(of_logs, scores, curvature, draws, float(_scatter(point[2])))
    sizes = np.exp(point[:2])
    from_hrf = np.minimum(evidence.doubt / (2 * sizes), np.sqrt(evidence.doubt))
    from_grid = np.diag((_STEPS_OF_SIZE * sizes) ** 2)
    if len(variants) > 1:
        from_grid += (_STEPS_OF_VARIANTS * mixture.radius) ** 2
    of_sizes = of_logs * np.outer(sizes, sizes) + np.outer(from_hrf, from_hrf) + from_grid
    to_line = np.linalg.inv(np.column_stack([np.ones(2), mixture.radius * _ANCHORS]))
    intercept, slope = to_line @ sizes
    covariance = to_line @ of_sizes @ to_line.T
    scatter, least = float(_scatter(point[2])), _LEAST_SIZE * mixture.radius
    return SizeLine(float(intercept), float(slope), scatter, covariance, dof, variants, to_line @ from_hrf, least)
