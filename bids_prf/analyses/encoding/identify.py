"""Which image was seen (Supplementary Methods 7): the one whose predicted pattern correlates best with the measured."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bids_prf.analyses.encoding.regression import pattern_correlations
from bids_prf.analyses.encoding.whitening import ResidualNoise, correlator
from bids_prf.core.arrays import Array
from bids_prf.core.libraries import special

LARGEST_LOG_SIZE = 30  # set sizes are extrapolated up to this power of 10
# The rest are our choices.
_SIMULATIONS = 25  # of all test images, for a ceiling; their mean is steadier than the accuracy that it is set beside
_FEWEST_REPEATS = 8  # repeated trials, below which their scatter says too little about the noise
_LEAST_NOISE = 0.25  # of what the scatter of the trials predicts, so that a lucky estimate cannot remove the noise
_LEAST_KEPT = 0.5  # of the variance between images; if removing the runs' offsets leaves less, they stay in
_BANDWIDTHS = np.geomspace(0.08, 1, 9)  # of the smoothing of the rivals' correlations, as shares of their SD


def ranks_without_each(predicted: Array, measured: Array, count: int) -> Array:
    """Rank the locations for each test image, by their correlation over all the other test images.

    Both arguments are (locations, test images). Returns the best rows, (test images, count). Leaving one of n centred
    pairs out of a sum of products takes n / (n - 1) times its own product away.
    """
    p = predicted - predicted.mean(axis=1, keepdims=True, dtype=float)
    m = measured - measured.mean(axis=1, keepdims=True, dtype=float)
    all_pm, all_pp, all_mm = np.vecdot(p, m), np.vecdot(p, p), np.vecdot(m, m)
    factor = p.shape[1] / (p.shape[1] - 1)
    orders = []
    for own_p, own_m in zip(p.T, m.T, strict=True):
        pm = all_pm - factor * (own_p * own_m)
        pp = all_pp - factor * (own_p * own_p)
        mm = all_mm - factor * (own_m * own_m)
        orders.append(np.argsort(-pm / np.sqrt(np.maximum(pp * mm, 1e-20)), kind="stable")[:count])
    return np.array(orders)


@dataclass(frozen=True, eq=False)
class Identifier:
    """Identifies each test image with the locations that were ranked for it."""

    order: Array  # (test images, locations): for each image, the rows that may identify it, best first
    noise: ResidualNoise | None = None  # to whiten the patterns by; only where all images have the same order
    _correlators: dict[int, Callable[[Array, Array], Array]] = field(default_factory=dict, init=False)  # by count

    def correlations(self, measured: Array, shown: Array, predicted: Array, count: int) -> Array:
        """Correlate each pattern with each candidate over its best `count` rows. Returns (patterns, candidates).

        `measured` is (rows, patterns), `shown` gives each pattern's test image, and `predicted` is (rows, candidates).
        """
        if np.all(self.order == self.order[0]):
            rows = self.order[0, :count]
            if count not in self._correlators:
                self._correlators[count] = correlator(self.noise, rows)
            return self._correlators[count](measured[rows], predicted[rows])
        out = np.empty((len(shown), predicted.shape[1]), np.float32)
        for image, rows in enumerate(self.order[:, :count]):
            own = np.flatnonzero(shown == image)
            out[own] = pattern_correlations(measured[np.ix_(rows, own)], predicted[rows])
        return out

    def accuracy(self, measured: Array, shown: Array, predicted: Array, count: int) -> float:
        """Return the share of the patterns that correlate best with the image that was shown."""
        return float(np.mean(self.correlations(measured, shown, predicted, count).argmax(axis=1) == shown))


def accuracy_by_size(right: Array, rivals: Array, sizes: Array) -> Array:
    """Compute the accuracy at each set size, exactly, for rivals that are drawn without replacement.

    `right`, (patterns,), and `rivals`, (patterns, images), are correlations. If g of n rivals beat the right image, it
    wins a set of size s with the chance Π (n - g - i) / (n - i) over i = 0 … s - 2.
    """
    left = rivals.shape[1] - np.arange(rivals.shape[1])
    beaten_by, patterns = np.unique(np.sum(rivals >= right[:, None], axis=1), return_counts=True)
    curves = np.cumprod(np.maximum(left - beaten_by[:, None], 0) / left, axis=1)
    return np.append(1, patterns @ curves / patterns.sum())[sizes - 1]


def _relative_bandwidth(rivals: Array) -> float:
    """Choose one of _BANDWIDTHS, by the leave-one-out likelihood of a few patterns."""
    scores = np.zeros(len(_BANDWIDTHS))
    for values in rivals[:: max(1, len(rivals) // 8), :1000]:
        distances = np.square((values - values[:, None]) / max(values.std(), 1e-9), dtype=np.float32)
        np.fill_diagonal(distances, np.inf)
        for n, width in enumerate(_BANDWIDTHS.tolist()):
            scores[n] += np.log(np.exp(-np.minimum(distances / (2 * width**2), 60)).sum(axis=1) / width).sum()
    return float(_BANDWIDTHS[scores.argmax()])


def extrapolate(right: Array, rivals: Array, log_sizes: Array) -> Array:
    """Estimate the accuracy at set sizes of 10 ** `log_sizes`, beyond the images at hand.

    It is the mean over patterns of (1 - h) ** (size - 1), with h the smoothed share of rivals above the right image.
    """
    widths = _relative_bandwidth(rivals) * np.maximum(rivals.std(axis=1, keepdims=True), 1e-9)
    above = special.ndtr((rivals - right[:, None]).astype(float) / widths).mean(axis=1)
    return np.exp(np.log1p(-np.minimum(above, 1 - 1e-12)) * (10.0 ** log_sizes[:, None] - 1)).mean(axis=1)


def _averaging(shown: Array, images: int) -> Array:
    """Build the (trials, images) matrix that averages the trials of each image."""
    members = shown[:, None] == np.arange(images)
    return (members / np.maximum(members.sum(axis=0), 1)).astype(np.float32)


def _within_runs(singles: Array, shown: Array, runs: Array) -> Array:
    """Estimate the variance of each location's mean responses, without the offsets of the runs.

    All trials of a run share the error of its baseline. Their scatter cannot show that, so it would pass for signal.
    """
    averaging = _averaging(shown, int(shown.max()) + 1)
    run = np.unique(runs, return_inverse=True)[1]

    def variance(values: Array) -> Array:
        centred = values - (values @ _averaging(run, int(run.max()) + 1))[:, run]
        return np.var(centred @ averaging, axis=1, ddof=1)

    kept = variance((averaging.T > 0).astype(np.float32)).sum()  # of a unit variance between images
    if kept > _LEAST_KEPT:
        return variance(singles) / kept
    return np.var(singles @ averaging, axis=1, ddof=1)


def noise_ceilings(
    identifier: Identifier,
    count: int,
    predicted: Array,
    averaged: Array,
    singles: Array,
    shown: Array,
    runs: Array,
    seed: int,
) -> tuple[float, float]:
    """Simulate the `identifier`'s accuracy with a model without error, for averaged and single trials.

    Both are NaN without repeats. They are estimates for this way of identifying, and bound no other.

    `predicted` and `averaged` are (rows, test images) and `singles` is (rows, trials). `shown` and `runs` give each
    trial's image and run.

    The predictions, scaled to each location's signal variance, stand for the true patterns. The noise is drawn from the
    trials' own scatter, whole patterns at a time, so that it keeps its correlation between locations.
    """
    images = averaged.shape[1]
    repeats = np.bincount(shown, minlength=images)
    repeated = repeats[shown] > 1
    if repeated.sum() < _FEWEST_REPEATS:
        return np.nan, np.nan

    averaging = _averaging(shown, images)
    means = singles @ averaging
    scatter = ((singles - means[:, shown]) * np.sqrt(repeats / np.maximum(repeats - 1, 1))[shown])[:, repeated]
    noise_of_means = np.mean(scatter**2, axis=1) * np.mean(1 / repeats)
    signal = _within_runs(singles, shown, runs) - noise_of_means
    # An amplitude estimated from all its trials at once has the signal of their mean, but not quite its noise.
    noise = np.maximum(np.var(averaged, axis=1, ddof=1) - signal, _LEAST_NOISE * noise_of_means)
    gain = np.sqrt(noise / np.maximum(noise_of_means, 1e-20))[:, None]

    # Cutting negative variances to 0 would add signal, so the others are scaled to keep the total.
    positive = np.maximum(signal, 0)
    variance = positive * max(signal.sum(), 0) / max(positive.sum(), 1e-20)
    centre = predicted.mean(axis=1, keepdims=True)
    truth = centre + (predicted - centre) * np.sqrt(variance / np.maximum(predicted.var(axis=1), 1e-20))[:, None]

    rng = np.random.default_rng(seed)
    scatter = scatter.astype(np.float32)
    outcomes = []
    for _ in range(_SIMULATIONS):
        drawn = scatter[:, rng.integers(scatter.shape[1], size=len(shown))]
        of_all_trials = truth + gain * (drawn @ averaging)
        of_one_trial = truth + drawn[:, rng.integers(len(shown), size=images)]
        outcomes.append(
            [identifier.accuracy(each, np.arange(images), truth, count) for each in (of_all_trials, of_one_trial)]
        )
    for_averaged, for_single = np.mean(outcomes, axis=0)
    return float(for_averaged), float(for_single)


def split_half_accuracy(identifier: Identifier, count: int, singles: Array, shown: Array, seed: int) -> float:
    """Compute the paper's ceiling with samples that share no trial: one half of an image's trials predicts the other.

    It is NaN unless every test image was shown twice.
    """
    images = len(identifier.order)
    if np.bincount(shown, minlength=images).min() < 2:
        return np.nan
    rng = np.random.default_rng(seed)
    outcomes = []
    for _ in range(_SIMULATIONS):
        shuffled_by_image = np.lexsort((rng.random(len(shown)), shown))
        first = np.zeros(len(shown), bool)
        first[shuffled_by_image[rng.integers(2) :: 2]] = True
        measured = singles @ _averaging(np.where(first, shown, -1), images)
        predicted = singles @ _averaging(np.where(first, -1, shown), images)
        outcomes.append(identifier.accuracy(measured, np.arange(images), predicted, count))
    return float(np.mean(outcomes))
