"""The colour of a fit's noise, from the residuals of some of its locations."""

import math
from typing import NamedTuple

import numpy as np

from bids_prf.core.arrays import Array, Arrays, batches
from bids_prf.engine.uncertainty import slow_regressors
from bids_prf.engine.whitening import autocorrelations, coefficients_of
from bids_prf.prf.fitter import CleanSeries, Estimate, Fitter
from bids_prf.prf.model import Model

_SAMPLED, _FEWEST = 1000, 30
# Our choices, from simulations. Below this correlation between volumes, whitening lowers the error by under 3%.
WORTH_WHITENING = 0.45
_ALL_BUT_EXACT = 0.9  # above this R², residuals are the model's error and not noise
_RESPONDS = 3  # times the R² below which a location is not refined
_FEWEST_SERIES, _EXPECTED_ABOVE = 1000, 50


def null_thresholds(
    fitter: Fitter, autocorrelations: Array, held: Arrays, hemisphere: Array, seed: int
) -> dict[str, float]:
    """Find, for each model, the R² that noise exceeds at the false-positive rate.

    The models are fitted to simulated AR(1) noise with the coefficients that the locations' residuals have.
    """
    options, usable = fitter.field.options, np.flatnonzero(np.isfinite(autocorrelations))
    rate, rng = options.false_positive_rate, np.random.default_rng(seed)
    r2: dict[str, list[Array]] = {name: [] for name in options.model}
    for some in batches(max(_FEWEST_SERIES, math.ceil(_EXPECTED_ABOVE / rate)), 1000):
        like = rng.choice(usable, some.stop - some.start)
        coefficient = autocorrelations[like].astype(np.float32)
        noise = rng.standard_normal((fitter.operator.n_volumes, len(like)), np.float32)
        noise[0] /= np.sqrt(1 - coefficient**2)
        for volume in range(1, len(noise)):
            noise[volume] += coefficient * noise[volume - 1]
        data = fitter.prepare(np.ascontiguousarray(noise.T), np.ones(len(like), bool), coefficient)
        estimates = fitter.fit(data, {name: values[like] for name, values in held.items()}, hemisphere[like])
        for name, estimate in estimates.items():
            r2[name].append(fitter.r2(name, estimate, data))
    return {name: float(np.quantile(np.concatenate(parts), 1 - rate)) for name, parts in r2.items()}


class NoiseColour(NamedTuple):
    """How the noise of the responsive locations is correlated in time."""

    autocorrelation: float  # between neighbouring volumes
    filter: Array  # that whitens it


def colour_of(fitter: Fitter, model: Model, estimate: Estimate, data: CleanSeries) -> NoiseColour | None:
    """Estimate the colour from a fit without whitening; None if that leaves no noise to speak of."""
    r2 = estimate.explained / data.total
    noisy = data.valid & (r2 < _ALL_BUT_EXACT)
    if noisy.sum() <= data.valid.sum() / 4:
        return None
    responding = noisy & (r2 > _RESPONDS * fitter.weakest)
    rows = responding if responding.sum() >= _FEWEST else noisy
    operator = fitter.operator
    residuals = fitter.residuals(model, estimate.theta, estimate.gain, data)[rows]
    correlations = autocorrelations(residuals, operator.slices, slow_regressors(operator, len(model.parameters) + 1))
    return NoiseColour(float(correlations[1]), coefficients_of(correlations))


def sample_colour(fitter: Fitter) -> NoiseColour | None:
    """Fit the first model to locations spread over the whole fit, and estimate the colour from those."""
    count, name = fitter.runs[0].series.shape[0], fitter.options.model[0]
    data = fitter.load(np.unique(np.linspace(0, count - 1, min(count, _SAMPLED)).astype(int)))
    return colour_of(fitter, fitter.model(name), fitter.fit(data, {}, np.zeros(len(data.total)))[name], data)
