"""From an estimate to what is reported: R², amplitude, flags and standard errors."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.engine.uncertainty import covariance, lag_products, noise_model
from bids_prf.prf.fitter import CleanSeries, Estimate, Fitter, Flag
from bids_prf.prf.model import Model

ERROR_NAMES = ("x", "y", "angle", "eccentricity", "size")


@dataclass(frozen=True, eq=False)
class Assessment:
    """What is reported of one model, with a row a location. NaN where a location has no usable series."""

    theta: Array  # (locations, parameters), in the solver's terms
    gain: Array
    amplitude: Array  # the peak of the prediction
    r2: Array
    autocorrelation: Array  # of the residuals, at one volume
    flags: Array
    errors: Array | None  # (locations, ERROR_NAMES)
    prediction: Array | None = None  # (locations, volumes of all runs)
    intervals: Array | None = None  # (locations, posterior.INTERVAL_NAMES, 2)


def _errors(theta: Array, spread: Array) -> Array:
    """Turn the covariance of x, y and log size into errors, (locations, ERROR_NAMES), by the delta method."""
    x, y, (xx, xy, yy) = theta[:, 0], theta[:, 1], (spread[:, 0, 0], spread[:, 0, 1], spread[:, 1, 1])
    squared = np.maximum(x**2 + y**2, 1e-12)
    radial, tangential = x**2 * xx + 2 * x * y * xy + y**2 * yy, y**2 * xx - 2 * x * y * xy + x**2 * yy
    variances = np.column_stack([xx, yy, tangential / squared**2, radial / squared, spread[:, 2, 2]])
    errors = np.sqrt(variances.clip(0))
    errors[:, 2] = np.degrees(errors[:, 2]).clip(max=180)
    # The data fix size², so the interval of size reaches further down than up. The error covers the longer side.
    downward = (1 - np.sqrt((1 - 2 * 1.96 * errors[:, 4]).clip(0))) / 1.96
    errors[:, 4] = np.maximum(errors[:, 4], downward) * np.exp(theta[:, 2])
    return errors


def _flags(model: Model, estimate: Estimate, free: Array) -> Array:
    low, high = model.bounds
    watched = np.array([parameter.flagged for parameter in model.parameters], bool)
    at_bound = ((estimate.theta <= low + 1e-9) | (estimate.theta >= high - 1e-9)) & watched & free
    flags = np.where(at_bound.any(axis=1), Flag.BOUND, 0)
    if model.has_position:
        flags |= np.where(model.field.is_stimulated(*estimate.theta[:, :2].T), 0, Flag.OUTSIDE)
    return np.where(estimate.gain == 0, estimate.flags, estimate.flags | flags)


def _prediction(fitter: Fitter, model: Model, estimate: Estimate, valid: Array) -> Array:
    """Predict all volumes of all runs, (locations, volumes); NaN where a volume or a location was left out."""
    kept = np.concatenate([run.keep for run in fitter.runs])
    prediction = np.full((len(valid), len(kept)), np.nan, np.float32)
    prediction[np.ix_(valid, kept)] = fitter.predict(model, estimate.theta, estimate.gain)[valid]
    return prediction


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

    Refined locations are predicted once more, over volumes. The others keep what the grid found.
    """
    model = fitter.model(name)
    count, predictor = len(data.total), fitter.predictor(model)
    operator, limits = predictor.operator, fitter.limits(model, held, count, fitter.noise_for_prior(estimate, data))
    free = limits.low < limits.high
    errors = errors and model.has_position and not (fitter.options.grid_only or model.components)
    peak, products = estimate.peak.copy(), data.products.copy()
    residual = data.total - estimate.explained
    standard_errors = np.full((count, len(ERROR_NAMES)), np.nan, np.float32)
    refined = (estimate.flags & Flag.WEAK == 0) & (estimate.gain != 0) & data.valid
    for rows in fitter.batches(model, np.flatnonzero(refined), estimate.theta):
        gain = estimate.gain[rows]
        vectors = predictor.series(estimate.theta[rows], errors)
        peak[rows] = operator.peaks(vectors[:, 0])
        operator.clean(vectors)
        products[rows] = lag_products(data.series[rows] - gain[:, None].astype(np.float32) * vectors[:, 0])
        residual[rows] = products[rows, 0]
        if errors:
            variance, coefficient = noise_model(products[rows], operator, len(model.parameters) + 1)
            spread = covariance(vectors, gain, variance, coefficient, free[rows], limits.penalty[rows], operator)
            standard_errors[rows] = _errors(estimate.theta[rows], spread)
    total = data.total
    if data.plain is not None:  # R² and the autocorrelation are those of the series as they were
        operator, total = fitter.plain.operator, data.plain.total
        products = lag_products(
            fitter.plain.residuals(fitter.plain.model(name), estimate.theta, estimate.gain, data.plain)
        )
        residual = products[:, 0]

    def reported(values: Array) -> Array:
        single = values.astype(np.float32)
        single[~data.valid] = np.nan
        return single

    return Assessment(
        theta=reported(estimate.theta),
        gain=reported(estimate.gain),
        amplitude=reported(estimate.gain * peak),
        r2=reported((1 - residual / total).clip(0, 1)),
        autocorrelation=reported(noise_model(products, operator, 0)[1]),
        flags=np.where(data.valid, _flags(model, estimate, free), Flag.NO_SIGNAL).astype(np.uint8),
        errors=reported(standard_errors) if errors else None,
        prediction=_prediction(fitter, model, estimate, data.valid) if predict else None,
    )
