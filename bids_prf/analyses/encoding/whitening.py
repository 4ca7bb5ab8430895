"""The noise that locations share, learnt from the training residuals, so that identification can discount it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bids_prf.analyses.encoding.regression import pattern_correlations
from bids_prf.core.arrays import Array, Arrays

# All of these are our choices.
_FACTORS = (0, 1, 2, 4, 8, 16, 32, 64, 128)
_FOLDS = 5
_MOST_IMAGES = 2000  # that choose the number of factors, since each is compared with all the others
_LEAST_PRIVATE = 0.02  # of a location's variance, so that one that a factor happens to match cannot outweigh all others


@dataclass(frozen=True, eq=False)
class ResidualNoise:
    """A covariance between locations, L Lᵀ + diag(private²), with a few shared factors L."""

    loadings: Array  # (locations, factors)
    private: Array  # (locations,)

    @classmethod
    def stored(cls, arrays: Arrays) -> "ResidualNoise | None":
        """Rebuild it from a result's arrays; None if that result identifies by plain correlation."""
        return cls(arrays["noise_loadings"], arrays["noise_private"]) if "noise_private" in arrays else None

    def arrays(self) -> Arrays:
        """Name its arrays as a stored result does."""
        return {"noise_loadings": self.loadings, "noise_private": self.private}

    def spread(self, rows: Array, sd: Array) -> "ResidualNoise":
        """Put its locations at `rows` among more. The others share no noise, and have their own `sd`."""
        loadings, private = np.zeros((len(sd), self.loadings.shape[1]), np.float32), sd.astype(np.float32)
        loadings[rows], private[rows] = self.loadings, self.private
        return ResidualNoise(loadings, private)

    def whitener(self, rows: Array | slice = slice(None)) -> Callable[[Array], Array]:
        """Make the function that whitens patterns over some locations, (rows, patterns).

        With L / private = U S Vᵀ, a pattern z = x / private becomes z + U (1 / √(1 + S²) - 1) Uᵀ z.
        """
        private = self.private[rows, None]
        directions, strengths, _ = np.linalg.svd(self.loadings[rows] / private, full_matrices=False)
        damped = directions * (1 / np.sqrt(1 + strengths**2) - 1)

        def whiten(patterns: Array) -> Array:
            scaled = patterns / private
            return np.asarray(scaled + damped @ (directions.T @ scaled))

        return whiten


def correlator(noise: ResidualNoise | None, rows: Array | slice = slice(None)) -> Callable[[Array, Array], Array]:
    """Make a `pattern_correlations` that first whitens the patterns over some locations, if there is `noise`."""
    if noise is None:
        return pattern_correlations
    whiten = noise.whitener(rows)
    return lambda measured, predicted: pattern_correlations(whiten(measured), whiten(predicted))


def _courses(residuals: Array, count: int) -> Array:
    """Find the strongest principal components of (locations, images). Returns (images, count), each of length 1."""
    scaled = residuals / np.maximum(np.linalg.norm(residuals, axis=1, keepdims=True), 1e-20)
    if len(scaled) > scaled.shape[1]:
        return np.linalg.eigh(scaled.T @ scaled)[1][:, ::-1][:, :count]
    courses = scaled.T @ np.linalg.eigh(scaled @ scaled.T)[1][:, ::-1][:, :count]
    return np.asarray(courses / np.maximum(np.linalg.norm(courses, axis=0), 1e-3))


def _noise(residuals: Array, courses: Array) -> ResidualNoise:
    loadings = residuals @ courses / np.float32(np.sqrt(len(courses)))
    variance = np.maximum(np.mean(residuals**2, axis=1), 1e-12)
    private = np.maximum(variance - np.sum(loadings**2, axis=1), _LEAST_PRIVATE * variance)
    return ResidualNoise(loadings, np.sqrt(private))


def _choose_factors(responses: Array, residuals: Array) -> int | None:
    """Choose the number of factors, or None for no whitening, by identifying training images that they did not see.

    The cost is the mean log rank of the right image among all training images. The simplest choice wins a tie.
    """
    predicted, images = responses - residuals, np.arange(responses.shape[1])
    counts = [count for count in _FACTORS if count <= min(residuals.shape) / 3]
    costs = np.zeros(1 + len(counts))
    for fold in range(_FOLDS):
        held = images % _FOLDS == fold
        others = residuals[:, ~held]
        courses = _courses(others, counts[-1])
        for number, noise in enumerate([None, *(_noise(others, courses[:, :count]) for count in counts)]):
            found = correlator(noise)(responses[:, held], predicted)
            right = found[np.arange(len(found)), images[held]]
            costs[number] += np.log1p(np.sum(found > right[:, None], axis=1)).sum()
    return [None, *counts][costs.argmin()]


def learn_noise(responses: Array, predicted: Array, r2: Array, used: Array) -> ResidualNoise | None:
    """Learn the covariance of a model's residuals. Returns None if plain correlation identifies as well.

    `responses` and `predicted` are (locations, training images), and `r2` is cross-validated. The factors come from the
    `used` locations, which identify the images.
    """
    residuals = responses - predicted
    # A fit follows some of its noise. Residuals of the cross-validated size take that out of the predictions.
    sizes = np.sqrt(np.maximum(1 - r2, 0) * responses.var(axis=1) / np.maximum(residuals.var(axis=1), 1e-20))
    residuals = (residuals * sizes[:, None]).astype(np.float32)
    tried = np.s_[used, :: 1 + (responses.shape[1] - 1) // _MOST_IMAGES]
    count = _choose_factors(responses[tried], residuals[tried])
    return None if count is None else _noise(residuals, _courses(residuals[used], count))
