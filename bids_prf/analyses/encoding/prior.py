"""A prior on the pooled model's weights, learnt from the locations that respond best.

A noisy location cannot fit 49 weights, but hundreds together show which kinds of tuning occur.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bids_prf.analyses.encoding import pooled
from bids_prf.analyses.encoding.fit import GaborFit, RidgePlan
from bids_prf.analyses.encoding.regression import standardised, stopping_counts
from bids_prf.core.arrays import Array, batches
from bids_prf.core.parallel import side_by_side

# All of these are our choices.
_LEAST_EVIDENCE = 10  # R² times the number of images; the search for a window finds about this much in noise
_FEWEST_TEACHERS = 20  # locations; the tuning of fewer is no guide to others
_MOST_TEACHERS = 1000
_MOST_ROUNDS = 60
_LEAST_GAIN = 0.01  # of a round on the held-out images, as a share of that of all rounds; later ones gain ever less


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


@dataclass(frozen=True, eq=False)
class _Products:
    """All that least squares needs of some images: X Xᵀ and X y of each location, in units of its noise."""

    gram: Array  # (locations, channels, channels)
    cross: Array  # (locations, channels)

    def posterior(self, precision: Array, rows: slice) -> tuple[Array, Array]:
        """Find some locations' mean weights under a prior of this precision, and the sum of their covariances."""
        covariances = np.linalg.inv(self.gram[rows] + precision)
        return _times(covariances, self.cross[rows]), covariances.sum(axis=0)

    def error(self, weights: Array) -> float:
        """Sum the squared errors of all locations, less the part that no weight changes."""
        return float(np.vecdot(weights, _times(self.gram, weights) - 2 * self.cross).sum())


def _products(plan: RidgePlan, windows: Array, responses: Array, r2: Array, stop: Array) -> tuple[_Products, _Products]:
    """Sum the products over the images that teach, and over the held-out ones.

    Each location's channels are scaled by its gain, so that strong and weak ones can share a prior.
    """
    noise = responses.std(axis=1, keepdims=True) * np.sqrt(1 - r2[:, None])
    responses = (responses - responses.mean(axis=1, keepdims=True)) / noise
    factor = pooled.fixed_priors(plan.training.levels)[1]

    def of_batch(some: slice) -> list[Array]:
        features = plan.training.pooled(windows[some])
        scaled = standardised(features, pooled.channel_scales(features))[0]
        expected = np.square(factor.T.astype(np.float32) @ scaled).sum(axis=1).mean(axis=1)
        scaled *= np.sqrt(r2[some] / (1 - r2[some]) / expected)[:, None, None]
        sets = ((scaled[..., images], responses[some][:, images]) for images in (~stop, stop))
        return [product for x, y in sets for product in (x @ x.mT, _times(x, y))]

    parts = side_by_side(of_batch, batches(len(windows), 64))
    gram, cross, held_gram, held_cross = (np.concatenate(each).astype(float) for each in zip(*parts, strict=True))
    return _Products(gram, cross), _Products(held_gram, held_cross)


def learn_covariance(teaching: _Products, held_out: _Products, start: Array) -> tuple[Array, int]:
    """Learn the weights' covariance Σ by expectation maximisation. Also returns the number of rounds that it took.

    A round finds each location's posterior, P = (X Xᵀ + Σ⁻¹)⁻¹ and w = P X y, then sets Σ to the mean of w wᵀ + P. The
    last round whose weights predict the held-out images better is kept. Round 0 is `start`.
    """
    covariance, best, errors = start, (start, 0), []
    for done in range(_MOST_ROUNDS + 1):
        found = side_by_side(partial(teaching.posterior, np.linalg.inv(covariance)), batches(len(teaching.gram), 64))
        weights = np.concatenate([means for means, _ in found])
        errors.append(held_out.error(weights))
        if done and errors[-2] - errors[-1] <= _LEAST_GAIN * (errors[0] - errors[-2]):
            break
        best = (covariance, done)
        covariance = (weights.T @ weights + sum(spread for _, spread in found)) / len(weights)
        covariance = (covariance + covariance.T) / 2
    return best


def with_learnt_prior(gabor: GaborFit, responses: Array, plan: RidgePlan, seed: int) -> tuple[GaborFit, int]:
    """Fit the weights of the responsive locations again, under a learnt prior.

    Positions, sizes and tuning stay each location's own: the prior would draw an unusual tuning towards the common one.
    `responses` is (locations, training images). Also returns the rounds of learning; after 0 nothing has changed.
    """
    rows = np.flatnonzero(gabor.score * responses.shape[1] > _LEAST_EVIDENCE)
    if len(rows) < _FEWEST_TEACHERS:
        return gabor, 0
    teachers = rows[np.argsort(-gabor.score[rows], kind="stable")[:_MOST_TEACHERS]]
    stop = stopping_counts(responses.shape[1], seed)[:, 0] == 0
    r2 = np.minimum(gabor.score[teachers], 0.99)
    products = _products(plan, gabor.windows[teachers], responses[teachers].astype(np.float32), r2, stop)
    factor = pooled.fixed_priors(plan.training.levels)[1]
    covariance, rounds = learn_covariance(*products, factor @ factor.T)
    if not rounds:
        return gabor, 0
    priors = [np.linalg.cholesky(covariance)]
    new = {name: np.array(getattr(gabor, name)) for name in ("weights", "score", "predicted")}
    for some in batches(len(rows), 512):
        own, windows = rows[some], gabor.windows[rows[some]]
        weights, new["score"][own] = pooled.fit_weights(plan.training, windows, responses[own].astype("f4"), priors)
        new["weights"][own] = weights
        new["predicted"][own] = plan.test.predict(windows, weights)
    return replace(gabor, **new), rounds
