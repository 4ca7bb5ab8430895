"""Fit the Gabor and the retinotopy-only model of some locations, by either method."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from bids_prf.analyses.encoding import models as retinotopy
from bids_prf.analyses.encoding import pooled, pyramid, tailored
from bids_prf.analyses.encoding.field import ImageField
from bids_prf.analyses.encoding.maps import preferred_frequency
from bids_prf.analyses.encoding.models import POOLED, FittedModels
from bids_prf.analyses.encoding.options import EncodingOptions
from bids_prf.analyses.encoding.pooled import Channels
from bids_prf.analyses.encoding.regression import apply_weights, correlation, descend, ridge, stopping_counts
from bids_prf.core.arrays import Array, at_rows, batches


@dataclass(frozen=True, eq=False)
class RidgePlan:
    """The images seen through the whole field's pyramid."""

    training: Channels
    test: Channels
    gratings: Channels
    search: pooled.WindowGrid


@dataclass(frozen=True, eq=False)
class PreparedImages:
    """All that is computed once an image.

    The ridge method fills `ridge`, and the paper's procedure `initial_designs`.
    """

    field: ImageField
    images: Array  # (training and test images, pixels, pixels)
    library: Array
    moments: Array  # from `retinotopy.local_moments`
    ridge: RidgePlan | None
    initial_designs: list[Array]


@dataclass(frozen=True, eq=False)
class ModelFit:
    """One model at some locations. NaN where nothing was fitted."""

    windows: Array  # (locations, 3): the x, y and SD in degrees with which it predicts
    weights: Array  # (locations, channels + 1)
    score: Array  # on the training images, to rank the locations by
    predicted: Array  # (locations, test images)


@dataclass(frozen=True, eq=False)
class GaborFit(ModelFit):
    """The Gabor model at some locations, with what it says about each receptive field."""

    fields: Array  # (locations, 3): the x, y and SD that the maps and the retinotopy-only model take
    tuning: Array  # (locations, frequencies × 8): responses to gratings
    orientation_se: Array | None = None  # over bootstraps, which only the paper's procedure has
    frequency_se: Array | None = None


Fitted = TypeVar("Fitted", bound=ModelFit)


def plan_models(
    images: Array, library: Array, n_training: int, field: ImageField, options: EncodingOptions
) -> PreparedImages:
    """Pass the images through the pyramids that the method needs."""
    moments = retinotopy.local_moments(images)
    if options.method == "paper":
        designs = tailored.initial_designs(images[:n_training], field)
        return PreparedImages(field, images, library, moments, None, designs)
    levels = options.frequencies
    training = Channels.of(images[:n_training], field, levels)
    test = Channels.of(images[n_training:], field, levels)
    gratings = Channels.of(pyramid.gratings(levels), field, levels)
    plan = RidgePlan(training, test, gratings, pooled.search_grid(training, field))
    return PreparedImages(field, images, library, moments, plan, [])


def predict_training(models: FittedModels, prepared: PreparedImages) -> Array:
    """Predict the responses to the training images, (locations, images), with a model of the ridge method."""
    assert prepared.ridge is not None
    training = prepared.ridge.training
    if models.kind == POOLED:  # its channels are at hand
        return training.predict(models.windows, models.weights)
    return models.predict(prepared.images[: len(training.luminance)])


def fit_small(features: Array, responses: Array, method: str, seed: int) -> tuple[Array, Array]:
    """Fit a model of few channels by either method. Returns its weights, and a score to rank the locations by.

    `features` is (locations, channels, images), `responses` (locations, images) and the weights (locations, channels +
    1).
    """
    if method == "ridge":
        return ridge(features, responses, features.std(axis=2), [np.eye(features.shape[1])])
    counts = stopping_counts(features.shape[2], seed)[:, :1]
    weights = np.vstack([descend(x.T, y[:, None], counts)[0] for x, y in zip(features, responses, strict=True)])
    stop = counts[:, 0] == 0
    return weights, correlation(apply_weights(weights, features[:, :, stop]), responses[:, stop])


def _by_ridge(responses: Array, plan: RidgePlan, side: float) -> GaborFit:
    """Find each location's window, then fit the weights of the channels that it pools."""
    windows = np.concatenate([pooled.locate(responses[some], plan.search) for some in batches(len(responses), 64)])
    weights, score = pooled.fit_weights(plan.training, windows, responses, pooled.fixed_priors(plan.training.levels))
    tuning = pyramid.over_phases(plan.gratings.predict(windows, weights) - weights[:, -1:])
    frequencies = np.tile(2.0 ** np.arange(plan.training.levels) / side, (len(windows), 1))
    preferred = preferred_frequency(tuning.reshape(len(windows), -1, 8).mean(axis=2), frequencies)
    fields = np.column_stack([windows[:, :2], pooled.sizes(windows, preferred, side)])
    return GaborFit(windows, weights, score, plan.test.predict(windows, weights), fields, tuning)


def _by_paper(responses: Array, prepared: PreparedImages, bootstraps: int, seed: int, locations: Array) -> GaborFit:
    """Locate each receptive field, then fit its own pyramid. `locations` are the numbers that seed the bootstraps."""
    field, images, count = prepared.field, prepared.images, responses.shape[1]
    counts = stopping_counts(count, seed)
    gratings = pyramid.gratings(tailored.LEVELS)
    parts = batches(len(responses), 24)
    windows = np.concatenate(
        [tailored.locate(responses[some], prepared.initial_designs, field.side, counts) for some in parts]
    )

    def unknown(*shape: int) -> Array:
        return np.full((len(responses), *shape), np.nan, np.float32)

    weights = unknown(tailored.PARAMETERS)
    scores = unknown()
    predicted = unknown(len(images) - count)
    tuning = unknown(8 * tailored.LEVELS)
    orientation_se = unknown(8)
    frequency_se = unknown(tailored.LEVELS)
    for row in np.flatnonzero(np.isfinite(windows[:, 0])):
        spot = tailored.Spot(field, windows[row])
        rng = np.random.default_rng([seed, locations[row]])
        design = spot.design(np.concatenate([spot.view(images), gratings]))
        training, test, grating = np.split(design, [count, len(images)])
        samples, scores[row] = tailored.fit_final(training, responses[row], counts, bootstraps, rng)
        weights[row] = samples.mean(axis=0)
        predicted[row] = test @ weights[row, :-1] + weights[row, -1]
        sampled_tuning = pyramid.over_phases(samples[:, :-1] @ grating.T)
        tuning[row] = sampled_tuning.mean(axis=0)
        if len(samples) > 1:
            joint = sampled_tuning.reshape(len(samples), -1, 8)
            orientation_se[row] = joint.mean(axis=1).std(axis=0)
            frequency_se[row] = joint.mean(axis=2).std(axis=0)
    return GaborFit(windows, weights, scores, predicted, windows, tuning, orientation_se, frequency_se)


def _retinotopy_only(responses: Array, windows: Array, prepared: PreparedImages, method: str, seed: int) -> ModelFit:
    count = responses.shape[1]
    features = retinotopy.luminance_and_contrast(prepared.moments, windows, prepared.field.side)
    weights, score = fit_small(features[:, :, :count], responses, method, seed)
    return ModelFit(windows, weights, score, apply_weights(weights, features[:, :, count:]))


def _stand_in(values: Array, usable: Array, other: Array) -> Array:
    """Take the usable rows; or one other, so that a chunk with none still yields arrays of the right shapes."""
    return values[usable] if usable.any() else other.astype(np.float32)[None]


def _spread(fitted: Fitted, usable: Array) -> Fitted:
    """Undo `_stand_in`: put the fitted rows back in their places, with NaN in the others."""
    arrays = {name: values for name, values in vars(fitted).items() if values is not None}
    return replace(fitted, **{name: at_rows(values[: usable.sum()], usable) for name, values in arrays.items()})


def fit_models(
    responses: Array, valid: Array, prepared: PreparedImages, options: EncodingOptions, seed: int, first: int
) -> tuple[GaborFit, ModelFit]:
    """Fit both models to `responses`, (locations, training images). `first` is the number of the first location."""
    filler = np.arange(responses.shape[1]) % 2  # any responses that vary
    chosen = _stand_in(responses, valid, filler)
    if prepared.ridge:
        gabor = _spread(_by_ridge(chosen, prepared.ridge, prepared.field.side), valid)
    else:
        locations = _stand_in(first + np.arange(len(valid)), valid, np.array(0)).astype(int)
        gabor = _spread(_by_paper(chosen, prepared, options.bootstraps, seed, locations), valid)
    located = np.isfinite(gabor.fields[:, 0])
    windows = _stand_in(gabor.fields, located, np.array([0, 0, 1]))
    plain = _retinotopy_only(_stand_in(responses, located, filler), windows, prepared, options.method, seed)
    return gabor, _spread(plain, located)
