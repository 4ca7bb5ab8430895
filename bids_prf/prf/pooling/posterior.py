"""`--estimator posterior`: each location's posterior mean, under priors from its neighbours and its region's line.

Both priors have heavy tails, so a location that differs from its neighbours keeps its own place. One whose own data
do not show a pRF borrows nothing, so a scotoma is not filled in.
"""

from dataclasses import dataclass, replace

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.core.fit_input import FitInput
from bids_prf.core.libraries import sparse
from bids_prf.core.nested import join_rows
from bids_prf.prf.assessment import ERROR_NAMES, Assessment, assess
from bids_prf.prf.fitter import Fitter
from bids_prf.prf.hrf.doubt import with_doubt
from bids_prf.prf.model import Model
from bids_prf.prf.pooling import likelihood, neighbours
from bids_prf.prf.pooling.likelihood import DenseGrid, Observed, observe
from bids_prf.prf.pooling.size_line import SizeEvidence, pooled_line

INTERVAL_NAMES = ("x", "y", "eccentricity", "size")
_LEAST_Z = 2.5  # below it, no prior could make a location's data show a pRF
_TRUSTED_Z = 3.8  # from about here on, a location's fit is more likely a pRF than luck, and informs its neighbours
_LEAST_SIZE_SD = 0.12  # of the prior on log size: the grid of sizes resolves no less
_CELL_SD = 0.07  # the scatter that a line's fit leaves within the cells of its tables
# A standard error also covers the fits that land far off. Taken for the typical error, it would hide how far locations
# really stray from their neighbours.
_TYPICAL = 0.65
_RARE_VARIANT = 0.05
_BLOCK = 16384


@dataclass(frozen=True, eq=False)
class _Lines:
    """The line of each location's region."""

    intercept: Array
    slope: Array
    scatter: Array  # of log size, with the line's own error
    variants: Array  # (locations, variants)


@dataclass(frozen=True, eq=False)
class _Moments:
    """Some locations' posteriors."""

    place: Array  # x + iy
    variances: Array  # (locations, 3): of x, y and eccentricity, around `place`
    eccentricity: Array
    sizes: Array  # (locations, sizes): their probabilities
    further: Array
    has_prf: Array


def _lines(fit: FitInput, evidence: SizeEvidence | None, variants: int) -> _Lines:
    """Give each location the line of its smallest region that has one, else that of all, else a vague one."""
    count, radius = fit.n_locations, fit.radius
    values, shares = np.tile([0.1 * radius, 0.1, 1.0, 0.0], (count, 1)), np.full((count, variants), 1 / variants)
    for members in [np.arange(count), *sorted(fit.regions.values(), key=len, reverse=True)]:
        if line := evidence and pooled_line(replace(evidence, doubt=np.array(0.0)), members):
            size, low, _ = line.at(np.array([radius / 2]))
            values[members] = line.intercept, line.slope, line.scatter, (1 - low[0] / size[0]) / 2
            shares[members] = line.variants
    return _Lines(values[:, 0], values[:, 1], np.hypot(values[:, 2], values[:, 3]), shares)


def _moments(fitter: Fitter, model: Model, observed: Observed, prior: Array, shares: Array) -> _Moments:
    variants, bands = model.variants(), likelihood.band_centres(model.field.radius)
    assert variants is not None
    by_size = np.zeros((len(prior), likelihood.N_SIZES, likelihood.N_BANDS))
    moments, further = np.zeros((len(prior), 5)), np.zeros((len(prior), variants.shape[1]))
    noise = np.zeros(len(prior))
    for values, share in zip(variants, shares.T, strict=True):
        if len(rows := np.flatnonzero(share > _RARE_VARIANT)):
            sums = DenseGrid(fitter, model, values).sums(observed[rows], prior[rows])
            by_size[rows] += share[rows, None, None] * sums.by_size
            moments[rows] += share[rows, None] * sums.moments
            further[rows] += (share[rows] * sums.by_size.sum(axis=(1, 2)))[:, None] * values
            noise[rows] = sums.noise
    total = by_size.sum(axis=(1, 2)) + 1e-300
    x, y, xx, yy, squared = moments.T / total
    eccentricity = by_size.sum(axis=1) @ bands / total
    return _Moments(
        place=x + 1j * y,
        variances=np.column_stack(
            [xx - x**2, yy - y**2, squared - 2 * eccentricity * np.hypot(x, y) + x**2 + y**2]
        ).clip(0),
        eccentricity=eccentricity,
        sizes=by_size.sum(axis=2) / total[:, None],
        further=further / total[:, None],
        has_prf=total > noise,
    )


def _log_size(sizes: Array, logs: Array) -> tuple[Array, Array]:
    """Return the mean and the variance of log size, from its probabilities."""
    sizes = sizes / (sizes.sum(axis=1, keepdims=True) + 1e-300)
    mean = sizes @ logs
    return mean, np.maximum(sizes @ logs**2 - mean**2, 1e-4)


def _with_neighbours_sizes(
    fit: FitInput, rows: Array, found: _Moments, prior: Array, logs: Array, correlation: float
) -> tuple[Array, Array]:
    """Move each location's prior on size toward its neighbours', and return the new mean and variance of log size."""
    mean, variance = _log_size(found.sizes, logs)
    if fit.neighbours is None:
        return mean, variance
    intercept, slope, scatter = prior[:, likelihood.PRIOR_INTERCEPT :].T
    line = np.log(np.maximum(intercept + slope * found.eccentricity, 0.05))
    before = likelihood.size_penalty((logs - line[:, None]) / scatter[:, None])
    usual, spread = _log_size(np.exp(before.min(axis=1, keepdims=True) - before) * np.gradient(logs), logs)
    precisions = np.where(found.has_prf, 1 / variance - 1 / spread, 0).clip(0)
    pulls = np.where(precisions > 0, (mean - usual) / variance, 0)
    offset, sd = neighbours.size_offsets(fit.neighbours[rows][:, rows], pulls, precisions, scatter, correlation)
    after = likelihood.size_penalty((logs - (line + offset)[:, None]) / np.maximum(sd, _LEAST_SIZE_SD)[:, None])
    return _log_size(found.sizes * np.exp((before - after).clip(-50, 50)), logs)


def _place_prior(
    fit: FitInput, fitter: Fitter, name: str, assessed: Assessment, z: Array
) -> tuple[neighbours.PlacePrior, float]:
    assert assessed.errors is not None
    theta, count = assessed.theta.astype(np.float64), fit.n_locations
    graph = sparse.csr_array((count, count)) if fit.neighbours is None else fit.neighbours
    some = np.flatnonzero(z > _TRUSTED_Z)
    some = some[max(len(some) // 2 - 1500, 0) :][:3000]  # consecutive, so that many are neighbours
    residuals = observe(fitter, fitter.model(name), some, theta[some])[1] if len(some) else None
    correlation = 0.0 if residuals is None else neighbours.shared_noise(graph, some, fitter.band.coordinates(residuals))
    lucky = 1 / (1 + np.exp(np.minimum(z**2 - _TRUSTED_Z**2, 100) / 2))
    variances = (
        np.mean((_TYPICAL * assessed.errors[:, :2].astype(np.float64)) ** 2, axis=1) + lucky * (fit.radius / 2) ** 2
    )
    variances = np.where(np.isfinite(variances) & (z > _LEAST_Z), variances + 1e-8, np.inf)
    return neighbours.place_prior(
        graph, theta[:, 0] + 1j * theta[:, 1], variances, correlation, fit.radius
    ), correlation


def _reassessed(fitter: Fitter, name: str, assessed: Assessment, rows: Array, theta: Array) -> Assessment:
    """Put new parameters in the place of some locations' fits, with the gain, R² and flags that go with them."""
    changed = join_rows([assessed])
    for some in batches(len(rows), 4096):
        data = fitter.load(rows[some])
        estimate = fitter.estimate_at(fitter.model(name), theta[some], data)
        new = assess(fitter, name, estimate, data, {}, errors=False, predict=assessed.prediction is not None)
        for field, values in vars(new).items():
            if values is not None:
                getattr(changed, field)[rows[some]] = values
    return changed


def _intervals(model: Model, assessed: Assessment, errors: Array, unplaced: Array) -> Array:
    """Compute 95% intervals, (locations, INTERVAL_NAMES, 2). A location without a pRF of its own may be anywhere."""
    x, y, size = assessed.theta[:, 0], assessed.theta[:, 1], np.exp(assessed.theta[:, 2])
    reach = 1.96 * errors[:, [ERROR_NAMES.index(name) for name in INTERVAL_NAMES], None] * [-1, 1]
    ends = np.column_stack([x, y, np.hypot(x, y), size])[:, :, None] + reach
    ends[:, 2] = ends[:, 2].clip(0)
    ends[:, 3] = size[:, None] * np.exp((reach[:, 3] / size[:, None]).clip(-5, 5))
    (left, right), (down, up), sizes = model.bounds[:, :3].T
    ends[unplaced] = [(left, right), (down, up), (0, np.hypot(right, up)), np.exp(sizes)]
    return np.where((assessed.gain > 0)[:, None, None], ends, np.nan).astype(np.float32)


def _prior(places: neighbours.PlacePrior, lines: _Lines, radius: float) -> Array:
    """Lay out each location's prior as `DenseGrid.sums` takes it. Without neighbours, it spans the stimulus."""
    centre = np.where(np.isfinite(places.variance), places.centre, 0)
    variance = np.minimum(places.variance, radius**2)
    scatter = np.maximum(np.hypot(lines.scatter, _CELL_SD), _LEAST_SIZE_SD)
    return np.column_stack([centre.real, centre.imag, variance, lines.intercept, lines.slope, scatter])


def _errors(found: _Moments, prior: Array, shared: Array, size_sd: Array) -> Array:
    """Turn posterior variances into SDs, (locations, ERROR_NAMES)."""
    # The more a location has borrowed, the more is left of the error that it shares with its neighbours.
    borrowed = np.minimum(2 * found.variances[:, :2].mean(axis=1) / prior[:, likelihood.PRIOR_VARIANCE], 1)
    x, y, eccentricity = found.variances.T + borrowed * shared
    angle = np.degrees(np.sqrt((x + y - eccentricity).clip(0)) / np.abs(found.place).clip(1e-6)).clip(max=180)
    return np.column_stack([np.sqrt(x), np.sqrt(y), angle, np.sqrt(eccentricity), size_sd])


def posterior(
    fitter: Fitter, whitened: Fitter, name: str, fit: FitInput, assessed: Assessment, evidence: SizeEvidence | None
) -> Assessment:
    """Turn the least-squares fits of all locations into posterior means, SDs and intervals.

    `whitened` is `fitter` with a filter that leaves the noise white. The intervals include the HRF's doubt.
    """
    model, z = fitter.model(name), assessed.z.astype(np.float64)
    variants = model.variants()
    assert variants is not None and assessed.errors is not None
    errors, unplaced = assessed.errors.astype(np.float64), z <= _LEAST_Z
    # The grid is too coarse for the very strongest locations, and they have little to gain.
    if len(rows := np.flatnonzero(~unplaced & (z < 1.2 * likelihood.MOST_Z))):
        lines = _lines(fit, evidence, len(variants))
        places, correlation = _place_prior(fit, whitened, name, assessed, z)
        prior, blocks = _prior(places, lines, fit.radius)[rows], []
        for some in batches(len(rows), _BLOCK):
            observed = observe(whitened, model, rows[some], assessed.theta[rows[some]].astype(np.float64))[0]
            blocks.append(_moments(whitened, model, observed, prior[some], lines.variants[rows[some]]))
        found, logs = join_rows(blocks), np.log(likelihood.size_levels(model)[0])
        log_size, variance = _with_neighbours_sizes(fit, rows, found, prior, logs, correlation)
        theta = np.column_stack([found.place.real, found.place.imag, log_size, found.further])
        shared = np.minimum(places.shared[rows], fit.radius**2 / 100)
        placed = rows[found.has_prf]
        errors[placed] = _errors(found, prior, shared, np.exp(log_size) * np.sqrt(variance))[found.has_prf]
        unplaced[rows] = ~found.has_prf
        assessed = _reassessed(fitter, name, assessed, placed, theta[found.has_prf])
    errors[:, -1] = with_doubt(errors[:, -1], np.exp(assessed.theta[:, 2]), float(evidence.doubt) if evidence else 0.0)
    return replace(assessed, errors=errors.astype(np.float32), intervals=_intervals(model, assessed, errors, unplaced))
