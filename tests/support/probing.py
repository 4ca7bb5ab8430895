"""Simulated locations for micro-probing, and the paper's procedure written out literally."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr
from scipy.stats import gamma, norm
from sklearn.cluster import KMeans
from sklearn.metrics import davies_bouldin_score
from sklearn.mixture import GaussianMixture

from bids_prf.analyses.microprobe import ANALYSIS
from bids_prf.analyses.microprobe.options import MicroprobeOptions
from bids_prf.core.fit_input import FitInput
from bids_prf.core.fit_options import FitOptions
from bids_prf.core.run import plain_run
from bids_prf.core.stimulus import Stimulus
from bids_prf.engine.hrf import named_hrf
from bids_prf.simulate.experiments.bars import RADIUS, TR, bar_movie
from bids_prf.simulate.forward import autocorrelated_noise
from tests.support.stages import run_analysis

MOVIE = bar_movie().astype(np.float32)
CARDINAL = MOVIE[np.r_[0:48, 92:136, 4:48, 92:136]]  # the horizontal and vertical sweeps, twice
CENTRES = ((np.arange(MOVIE.shape[2]) + 0.5) / MOVIE.shape[2] * 2 - 1) * RADIUS
X, Y = np.meshgrid(CENTRES, -CENTRES)


def convolution(frames):
    """(frames, volumes): SPM's response to each frame, in the middle of each TR."""
    lags = (np.arange(frames) - np.arange(frames)[:, None] + 0.5) * TR
    return gamma.cdf(lags, 6) - gamma.cdf(lags - TR, 6) - (gamma.cdf(lags, 16) - gamma.cdf(lags - TR, 16)) / 6


def gaussian(x, y, major, minor=None, orientation=0):
    turned = ((X - x) + 1j * (Y - y)) * np.exp(-1j * np.radians(orientation))
    field = np.exp(-0.5 * ((turned.real / major) ** 2 + (turned.imag / (minor or major)) ** 2))
    return field / field.sum()


def series_of(fields, r2, rng, movie=MOVIE, autocorrelation=0.3):
    """Scanner units. Each field is a list of the arguments of `gaussian`; an empty one gives noise."""
    drawn = np.array([sum((gaussian(*part) for part in field), 0 * X).ravel() for field in fields])
    signal = drawn @ movie.reshape(len(movie), -1).T @ convolution(len(movie))
    signal /= np.maximum(signal.std(axis=1, keepdims=True), 1e-12)
    noise = autocorrelated_noise(signal.shape, autocorrelation, rng) * np.sqrt(1 / r2 - 1)
    return (1000 + 10 * (signal + noise)).astype(np.float32)


def fit_of(*series, movie=MOVIE):
    count = len(movie)
    stimulus = Stimulus(movie, np.arange(count), np.arange(count) * TR, np.full(count, TR), 2 * RADIUS, 2 * RADIUS)
    runs = tuple(plain_run(values, stimulus, TR, TR / 2) for values in series)
    return FitInput("simulated", runs, np.zeros(len(series[0]), np.int8), named_hrf("spm"))


def probe(*series, movie=MOVIE, split_half=False, seed=0, direct_fit=False, **own):
    fit = replace(fit_of(*series, movie=movie), common=FitOptions(split_half=split_half, seed=seed))
    return run_analysis(ANALYSIS, fit, MicroprobeOptions(direct_fit=direct_fit, **own))[0]


def singles(count, rng, least_x=0.0):
    """(x, y, sigma) at 1° to 6°, with the sizes of V1 to V3."""
    places = rng.uniform(1, 6, 20 * count) * np.exp(2j * np.pi * rng.random(20 * count))
    places = places[np.abs(places.real) >= least_x][:count]
    return [[(place.real, place.imag, 0.35 + rng.uniform(0.1, 0.21) * abs(place))] for place in places]


def mirrored_pairs(count, rng):
    """At least 7° apart."""
    return [[(x, y, sigma), (-x, y, sigma)] for [(x, y, sigma)] in singles(count, rng, 3.5)]


def centres_of(result):
    return result.maps["x"].values + 1j * result.maps["y"].values


def errors(result, fields):
    """For every true pRF of the locations with the right count, the distance to the nearest cluster."""
    rows = zip(centres_of(result), result.maps["nclusters"].values, fields, strict=True)
    return np.array(
        [np.nanmin(np.abs(found - complex(*p[:2]))) for found, n, field in rows if n == len(field) for p in field]
    )


def literal_chain(series, rng, iterations=10_000, starts=12):
    """Eqs. 2 to 12, one probe at a time: (iterations, 3) of x, y and variance explained."""
    drift = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(series)), 2)
    total = np.sum((series - drift @ np.linalg.lstsq(drift, series)[0]) ** 2)
    hrf = convolution(len(MOVIE))[0]

    def evaluate(latent):
        radius, angle = RADIUS * ndtr(latent[0]), 2 * np.pi * ndtr(latent[1]) - np.pi
        x, y = radius * np.cos(angle), radius * np.sin(angle)
        aperture = MOVIE[:, np.abs(-CENTRES - y).argmin(), np.abs(CENTRES - x).argmin()]
        design = np.column_stack([np.convolve(aperture, hrf)[: len(series)], drift])
        weights = np.linalg.lstsq(design, series)[0]
        if weights[0] <= 0:
            design, weights = drift, np.linalg.lstsq(drift, series)[0]
        error = series - design @ weights
        log_densities = -0.5 * ((-np.abs(error) - error.mean()) / error.std()) ** 2 - np.log(error.std())
        likelihood = log_densities.sum() - latent @ latent / 2
        return likelihood, (x, y, 1 - error @ error / total)

    samples = []
    for start in range(starts):
        latent = norm.ppf([0.35 + 0.4 * (start % 2), (start + 0.5) / starts])
        current, sample = evaluate(latent)
        for _ in range(iterations // starts):
            proposal = rng.normal(latent, abs(rng.normal(0.5, 2)))
            proposed, candidate = evaluate(proposal)
            ratio = np.exp(min(proposed - current, 1))
            if ratio > 1 or ratio > rng.normal():
                latent, current, sample = proposal, proposed, candidate
            samples.append(sample)
    return np.array(samples)


def literal_clusters(samples, rng, most=4, references=20):
    """Section 2.1.3 with scikit-learn: the clusters' centres."""
    best = samples[np.argsort(-samples[:, 2])[: round(0.15 * len(samples))]]
    best = best[best[:, 2] > best[0, 2] - 0.1]
    points, weights = best[:, :2], best[:, 2]

    def kmeans(data, count):
        return KMeans(count, n_init=2, random_state=0).fit(data, sample_weight=weights)

    turned = points @ np.linalg.eigh(np.cov(points.T))[1]
    boxes = rng.uniform(turned.min(axis=0), turned.max(axis=0), (references, *points.shape))
    expected = np.log([[kmeans(box, count).inertia_ for count in (1, 2)] for box in boxes])
    gap = expected.mean(axis=0) - np.log([kmeans(points, count).inertia_ for count in (1, 2)])
    count = 1
    if gap[0] < gap[1] - expected[:, 1].std() * np.sqrt(1 + 1 / references):
        count = min(range(2, most + 1), key=lambda n: davies_bouldin_score(points, kmeans(points, n).labels_))
    drawn = points[rng.choice(len(points), 2000, p=weights / weights.sum())]
    return GaussianMixture(count, random_state=0).fit(drawn).means_
