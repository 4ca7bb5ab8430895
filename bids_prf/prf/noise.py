"""A fit's noise, learnt from some of its locations: its colour, and the R² that it reaches alone."""

import math
from typing import NamedTuple

import numpy as np

from bids_prf.core.arrays import Array, Arrays, batches
from bids_prf.core.libraries import fft
from bids_prf.engine.solver import CLEAR_Z
from bids_prf.engine.whitening import autocorrelations, cosine_transform, whitening_filter
from bids_prf.prf.assessment import Assessment, plain_r2
from bids_prf.prf.fitter import CleanSeries, Estimate, Fitter
from bids_prf.prf.model import Model

_SAMPLED, MOST_TELLING, _FEWEST = 1000, 500, 30
_ALL_BUT_EXACT = 0.9  # above this R², residuals are the model's error and not noise
_RESPONDS = 3  # times the R² below which a location is not refined
_FEWEST_SERIES, _EXPECTED_ABOVE = 1000, 50
_FEWEST_QUIET, _MOST_LUCK, _MOST_CLEAR = 300, 0.6, 0.7  # our choices; the last is a share of the locations


def _scrambled(fitter: Fitter, model: Model, assessed: Assessment, rows: Array, rng: np.random.Generator) -> Array:
    """Make series with the spectrum of some locations' own noise, by giving each of its cosines a random sign.

    Only a clear response is subtracted first: any other fit would take the very noise that looks like one.
    """
    gain = np.where(assessed.z[rows] > CLEAR_Z, assessed.gain[rows], 0)
    noise = fitter.residuals(model, assessed.theta[rows].astype(np.float64), gain, fitter.load(rows).plain)
    runs = [noise[:, volumes] for volumes in fitter.operator.slices]
    # Runs share their signs, so that noise which happens to repeat between them still does.
    signs = 2 * rng.integers(2, size=max(run.shape for run in runs), dtype=np.int8) - 1
    for run in runs:
        run[:] = fft.idct(cosine_transform(run) * signs[:, : run.shape[1]], norm="ortho")
    return noise


def _luck(assessed: Assessment, scrambled_r2: Array) -> float:
    """Measure how much better than scrambled noise the real noise happens to be fitted.

    A fluctuation that many locations share is one draw, which may resemble the stimulus or not. The locations without
    a clear response show which. Weak responses would pass for it, so the more locations respond, the less is allowed.
    """
    quiet = np.isfinite(assessed.r2) & (assessed.z <= CLEAR_Z)
    if quiet.sum() < _FEWEST_QUIET:
        return 1.0
    most = 1 + _MOST_LUCK * max(0.0, 1 - (1 - quiet.sum() / np.isfinite(assessed.r2).sum()) / _MOST_CLEAR)
    real, scrambled = (float(np.quantile(r2, 0.75)) for r2 in (assessed.r2[quiet], scrambled_r2))
    return float(np.clip(real / max(scrambled, 1e-9), 1 / most, most))


def null_thresholds(
    fitter: Fitter, fitted: dict[str, Assessment], held: Arrays, hemisphere: Array, seed: int
) -> dict[str, float]:
    """Find, for each model, the R² that the fit's own noise exceeds at the false-positive rate."""
    best = max(fitted, key=lambda name: float(np.nanmean(fitted[name].r2)))
    # What is left of a suppressed location, which has no gain, is its response and not noise.
    known = np.isfinite(fitted[best].r2)
    usable = np.flatnonzero(placed if (placed := known & (fitted[best].gain != 0)).any() else known)
    rate, rng = fitter.options.false_positive_rate, np.random.default_rng(seed)
    r2: dict[str, list[Array]] = {name: [] for name in fitted}
    for some in batches(max(_FEWEST_SERIES, math.ceil(_EXPECTED_ABOVE / rate)), 1000):
        like = np.sort(rng.choice(usable, some.stop - some.start))
        noise = _scrambled(fitter, fitter.model(best), fitted[best], like, rng)
        data = fitter.prepare(noise, np.ones(len(like), bool), np.zeros(len(like)))
        estimates = fitter.fit(data, {name: values[like] for name, values in held.items()}, hemisphere[like])
        for name, estimate in estimates.items():
            left = fitter.residuals(fitter.model(name), estimate.theta, estimate.gain, data.plain)
            r2[name].append(plain_r2(np.vecdot(left, left), data, estimate.gain))
    luck = _luck(fitted[best], np.concatenate(r2[best]))
    return {name: float(1 - (1 - np.quantile(np.concatenate(parts), 1 - rate)) ** luck) for name, parts in r2.items()}


class NoiseColour(NamedTuple):
    """How the noise of the responsive locations is correlated in time."""

    autocorrelation: float  # between neighbouring volumes
    filter: Array  # that whitens it


def _responding(fitter: Fitter, estimate: Estimate, data: CleanSeries, among: Array) -> Array:
    """Mark those of some locations that respond or, if too few do, all of them."""
    responding = among & (estimate.explained > _RESPONDS * fitter.weakest * data.total)
    return np.asarray(responding if responding.sum() >= _FEWEST else among)


def colour_of(fitter: Fitter, model: Model, estimate: Estimate, data: CleanSeries) -> NoiseColour | None:
    """Estimate the colour from a fit; None if that leaves no noise to speak of."""
    noisy = data.valid & (estimate.explained / data.total < _ALL_BUT_EXACT)
    if noisy.sum() <= data.valid.sum() / 4:
        return None
    rows = _responding(fitter, estimate, data, noisy)
    operator = fitter.operator
    residuals = fitter.residuals(model, estimate.theta[rows], estimate.gain[rows], data.plain[rows])
    correlations = autocorrelations(residuals, operator.slices, operator.design.plain_bases)
    return NoiseColour(float(correlations[1:2].sum()), whitening_filter(correlations, residuals.size))


def fitted_sample(fitter: Fitter) -> tuple[Array, NoiseColour | None]:
    """Fit the models to locations spread over the whole fit, and estimate the colour under the one that suits best.

    Returns some of the locations that respond, and the colour.
    """
    count = fitter.runs[0].series.shape[0]
    sampled = min(count, max(_SAMPLED, min(count // 32, 4 * _SAMPLED)) // fitter.effort)
    rows = np.unique(np.linspace(0, count - 1, sampled).astype(int))
    data = fitter.load(rows)
    estimates = fitter.fit(data, {}, np.zeros(len(rows)))
    name, best = max(estimates.items(), key=lambda item: float(np.sum(item[1].explained / data.total)))
    telling = np.flatnonzero(_responding(fitter, best, data, data.valid))
    telling = telling[:: len(telling) // MOST_TELLING + 1]
    return rows[telling], colour_of(fitter, fitter.model(name), best, data)
