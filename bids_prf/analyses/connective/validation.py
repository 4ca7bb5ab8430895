"""Cross-validation: does a field predict held-out data better than the source's mean series does?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_prf.analyses.connective.search import ROUGH_LEVELS, Predictions, predict
from bids_prf.analyses.connective.sources import Source
from bids_prf.core.arrays import Array, Arrays
from bids_prf.core.run import Run


@dataclass(frozen=True, eq=False)
class Fold:
    """One half of the volumes, with what the source predicts in it."""

    volumes: Array  # a mask
    predictions: Predictions  # at the rough widths
    mean: Array  # of the source's series


def first_half(runs: Sequence[Run]) -> Array:
    """Mark the kept volumes of every other run or, of an odd number of runs, the first half of each."""
    counts = [int(run.keep.sum()) for run in runs]
    if len(runs) % 2 == 0:
        return np.repeat(np.arange(len(runs)) % 2 == 0, counts)
    return np.concatenate([np.arange(count) < count // 2 for count in counts])


def make_folds(source: Source, series: Array, runs: Sequence[Run]) -> list[Fold]:
    """Split the source's series, (rows, volumes), in two."""
    half, sigmas = first_half(runs), source.sigmas[ROUGH_LEVELS]
    return [Fold(own, predict(source, series[:, own], sigmas), series[:, own].mean(axis=0)) for own in (half, ~half)]


def _without(series: Array, mean: Array) -> Array:
    return np.asarray(series - np.outer(series @ mean / max(mean @ mean, 1e-20), mean))


def _z_beyond_the_mean(target: Array, predicted: Array, mean: Array) -> Array:
    """Test the correlation that is left without the mean series, with Bartlett's allowance for autocorrelation."""
    pair = _without(target, mean), _without(predicted, mean)
    squares = [np.vecdot(each, each) + 1e-20 for each in pair]
    shared = np.prod(
        [np.vecdot(each[:, 1:], each[:, :-1]) / own for each, own in zip(pair, squares, strict=True)], axis=0
    )
    independent = np.maximum(len(mean) * (1 - shared.clip(0)) / (1 + shared.clip(0)) - 4, 0)
    correlation = np.vecdot(*pair) / np.sqrt(squares[0].astype(np.float64) * squares[1])
    return np.asarray(np.arctanh(correlation.clip(-0.9999, 0.9999)) * np.sqrt(independent))


def cross_validate(folds: Sequence[Fold], targets: Array) -> Arrays:
    """Choose each target's field and gain on one fold, and judge them on the other, both ways.

    Returns `cvr2`, the same for the mean series as `meancvr2`, and `z`. The folds' products add up to those of all
    volumes, so it also returns the `centre` that suits those best.
    """
    left, left_by_mean, z = np.zeros((3, len(targets)))
    halves, products = [targets.compress(fold.volumes, axis=1) for fold in folds], []
    lengths = np.hypot(*(fold.predictions.lengths for fold in folds))
    for training, testing, known, unseen in zip(folds, folds[::-1], halves, halves[::-1], strict=True):
        scores = training.predictions.along(known)
        best = scores.argmax(axis=1)
        along, (level, centre) = scores[np.arange(len(best)), best], np.divmod(best, lengths.shape[1])
        products.append(scores * (training.predictions.lengths / lengths).ravel())
        held_out = testing.predictions
        predicted = held_out.directions[level, centre]
        predicted = predicted if held_out.basis is None else predicted @ held_out.basis.T
        gain = along.clip(0) * held_out.lengths[level, centre] / training.predictions.lengths[level, centre]
        left += np.square(unseen - gain[:, None] * predicted).sum(axis=1)
        gain = (known @ training.mean).clip(0) / max(training.mean @ training.mean, 1e-20)
        left_by_mean += np.square(unseen - np.outer(gain, testing.mean)).sum(axis=1)
        z += _z_beyond_the_mean(unseen, predicted, testing.mean) / 2  # the two ways are not independent
    total = np.vecdot(targets, targets) + 1e-20
    centre = np.add(*products).argmax(axis=1) % lengths.shape[1]
    return {"centre": centre, "cvr2": 1 - left / total, "meancvr2": 1 - left_by_mean / total, "z": z}
