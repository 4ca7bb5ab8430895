"""From an estimate to what is reported: R², amplitude, flags and standard errors."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.engine.solver import Limits
from bids_prf.engine.uncertainty import covariance, lag_products, noise_model
from bids_prf.prf.fitter import CleanSeries, Estimate, Fitter, Flag
from bids_prf.prf.model import Model

ERROR_NAMES = ("x", "y", "angle", "eccentricity", "size")
# Our choices, from simulated pRFs of 0.4° to 4° at a z of 3 to 30.
_UNRESOLVED = 0.28  # radii, over the root of z: sizes below this can hardly be told apart
_CURVATURE = 4.0  # over z²: the share by which errors exceed those of a linear model
_SKEW = 1.06  # a larger pRF is less well determined, so the truth lies above the interval more often than below


@dataclass(frozen=True, eq=False)
class Assessment:
    """What is reported of one model, with a row a location. NaN where a location has no usable series."""

    theta: Array  # (locations, parameters), in the solver's terms
    gain: Array
    amplitude: Array  # the peak of the prediction
    r2: Array
    autocorrelation: Array  # of the residuals, at one volume
    z: Array  # how many SDs of its noise the fit explains; 0 without a positive response
    variance: Array  # of its noise, at the frequencies of the response
    flags: Array
    errors: Array | None  # (locations, ERROR_NAMES)
    prediction: Array | None = None  # (locations, volumes of all runs)
    intervals: Array | None = None  # (locations, maps, 2): of posterior.INTERVAL_NAMES, or of all a curve's maps


def _errors(theta: Array, spread: Array) -> Array:
    """Turn the covariance of x, y and size² into errors, (locations, ERROR_NAMES), by the delta method."""
    x, y, (xx, xy, yy) = theta[:, 0], theta[:, 1], (spread[:, 0, 0], spread[:, 0, 1], spread[:, 1, 1])
    squared = np.maximum(x**2 + y**2, 1e-12)
    radial, tangential = x**2 * xx + 2 * x * y * xy + y**2 * yy, y**2 * xx - 2 * x * y * xy + x**2 * yy
    variances = np.column_stack([xx, yy, tangential / squared**2, radial / squared, spread[:, 2, 2]])
    errors = np.sqrt(variances.clip(0))
    reach = 1.96 * errors[:, 2]  # a pRF that may lie at fixation may have any angle
    errors[:, 2] = np.where(reach < 1, np.degrees(np.arcsin(reach.clip(max=1))), 180) / 1.96
    size = np.exp(theta[:, 2])  # the data fix its square, which counts where it is small
    errors[:, 4] = _SKEW * (np.sqrt(size**2 + 1.96 * errors[:, 4]) - size) / 1.96
    return errors


def _spread(fitter: Fitter, model: Model, theta: Array, z: Array, variance: Array, limits: Limits) -> Array:
    """Compute the covariance of x, y and size², (locations, 3, 3), of fits that explain z SDs of their noise.

    Noise often makes a pRF look like a point, which would seem far better determined than it is. So the derivatives
    are those of one as wide as the data still allow.
    """
    wider, z = theta.copy(), z.clip(1)
    sizes = np.hypot(np.exp(theta[:, 2]), _UNRESOLVED * model.field.radius / np.sqrt(z))
    wider[:, 2] = np.clip(np.log(sizes), limits.low[:, 2], limits.high[:, 2])
    vectors = fitter.predictor(model).predict(wider, True)
    gain = z * np.sqrt(variance / np.maximum(np.vecdot(vectors[:, 0], vectors[:, 0]), 1e-30))
    spread = covariance(vectors, gain, variance, limits.low < limits.high, limits.penalty)[:, :3, :3]
    factors = np.column_stack([np.ones((len(z), 2)), 2 * np.exp(2 * wider[:, 2])]) * (1 + _CURVATURE / z[:, None] ** 2)
    return np.asarray(spread * factors[:, :, None] * factors[:, None])


def _flags(model: Model, estimate: Estimate, free: Array) -> Array:
    low, high = model.bounds
    watched = np.array([parameter.flagged for parameter in model.parameters], bool)
    at_bound = ((estimate.theta <= low + 1e-9) | (estimate.theta >= high - 1e-9)) & watched & free
    flags = np.where(at_bound.any(axis=1), Flag.BOUND, 0) | np.where(model.is_outside(estimate.theta), Flag.OUTSIDE, 0)
    return np.where(estimate.gain == 0, estimate.flags, estimate.flags | flags)


def _prediction(fitter: Fitter, model: Model, estimate: Estimate, valid: Array) -> Array:
    """Predict all volumes of all runs, (locations, volumes); NaN where a volume or a location was left out."""
    kept = np.concatenate([run.keep for run in fitter.runs])
    prediction = np.full((len(valid), len(kept)), np.nan, np.float32)
    prediction[np.ix_(valid, kept)] = fitter.predict(model, estimate.theta, estimate.gain)[valid]
    return prediction


def plain_r2(left: Array, data: CleanSeries, gain: Array) -> Array:
    """Compute the share of the series' variance that is explained, from what is `left` of it without whitening."""
    return np.where(gain == 0, 0, 1 - left / np.maximum(np.vecdot(data.plain, data.plain), 1e-30)).clip(0, 1)


def assess(
    fitter: Fitter,
    name: str,
    estimate: Estimate,
    data: CleanSeries,
    held: Mapping[str, Array],
    errors: bool,
    predict: bool = False,
) -> Assessment:
    """Compute what is reported of an estimate.

    Locations that were not refined get no errors, and keep the peak that the grid found.
    """
    model = fitter.model(name)
    count, predictor = len(data.total), fitter.predictor(model)
    operator, limits = predictor.operator, fitter.limits(model, held, count, fitter.noise_for_prior(estimate, data))
    free = limits.low < limits.high
    errors = errors and model.has_position and not (fitter.options.grid_only or model.components)
    peak, products, parameters = estimate.peak.copy(), np.empty((count, 2)), len(model.parameters) + 1
    variance = np.maximum(data.total - estimate.explained, 1e-30) / operator.dof
    standard_errors = np.full((count, len(ERROR_NAMES)), np.nan, np.float32)
    refined = (estimate.flags & Flag.WEAK == 0) & (estimate.gain != 0) & data.valid
    for rows in fitter.batches(model, np.flatnonzero(refined), estimate.theta):
        theta, series = estimate.theta[rows], predictor.series(estimate.theta[rows])[:, 0]
        peak[rows] = operator.peaks(series)
        series *= estimate.gain[rows, None].astype(np.float32)
        left = np.subtract(data.plain[rows], operator.detrend(series), out=series)
        products[rows] = lag_products(left)
        variance[rows] = fitter.band.variance(left if fitter.whitening is None else operator.clean(left), parameters)
        if errors:
            z = np.sqrt(estimate.explained[rows].clip(0) / variance[rows])
            standard_errors[rows] = _errors(theta, _spread(fitter, model, theta, z, variance[rows], limits[rows]))
    for rows in fitter.batches(model, np.flatnonzero(~refined), estimate.theta):
        left = fitter.residuals(model, estimate.theta[rows], estimate.gain[rows], data.plain[rows])
        products[rows] = lag_products(left)
    z = np.where(data.valid & (estimate.gain > 0), np.sqrt(estimate.explained.clip(0) / variance), 0)

    def reported(values: Array) -> Array:
        single = values.astype(np.float32)
        single[~data.valid] = np.nan
        return single

    return Assessment(
        theta=reported(estimate.theta),
        gain=reported(estimate.gain),
        amplitude=reported(estimate.gain * peak),
        r2=reported(plain_r2(products[:, 0], data, estimate.gain)),
        autocorrelation=reported(noise_model(products, operator, 0)[1]),
        z=z.astype(np.float32),
        variance=variance.astype(np.float32),
        flags=np.where(data.valid, _flags(model, estimate, free), Flag.NO_SIGNAL).astype(np.uint8),
        errors=reported(standard_errors) if errors else None,
        prediction=_prediction(fitter, model, estimate, data.valid) if predict else None,
    )
