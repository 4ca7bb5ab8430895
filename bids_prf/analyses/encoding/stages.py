"""The stages of an encoding fit that come before its results."""

from dataclasses import dataclass, replace

import numpy as np

from bids_prf.analyses.encoding.facts import EncodingExtras, extras_of
from bids_prf.analyses.encoding.field import ImageField, place_images
from bids_prf.analyses.encoding.fit import GaborFit, ModelFit, PreparedImages, fit_models, plan_models
from bids_prf.analyses.encoding.options import EncodingOptions
from bids_prf.analyses.encoding.regression import pattern_correlations
from bids_prf.analyses.encoding.responses import Responses, responses
from bids_prf.analyses.encoding.trials import check_trials, list_trials
from bids_prf.core.arrays import Array
from bids_prf.core.fit_input import FitInput

_SAME_PICTURE = 0.999  # the correlation above which two images are one; our choice, to allow for resampling


@dataclass(frozen=True, eq=False)
class FittedEncoding:
    """All that was estimated at some locations."""

    responses: Responses
    gabor: GaborFit
    retinotopy_only: ModelFit


def check(fit: FitInput, options: EncodingOptions) -> None:
    """Raise unless there are enough trials, and no test image is also a training image."""
    check_trials(fit, options.drift_degree)


def _library(extras: EncodingExtras, field: ImageField, images: Array) -> Array:
    """Place the library in the field, without the pictures that were shown: a test image would tie with its copy."""
    if extras.library is None:
        return images[:0]
    library = np.array([field.place(frame, extras.library_side, extras.library_side) for frame in extras.library])
    small = [field.view(each, 32, (0, 0, field.side)).reshape(len(each), -1).T for each in (library, images)]
    library = library[pattern_correlations(*small).max(axis=1) < _SAME_PICTURE]
    return library if len(library) > 1 else library[:0]


def prepare(fit: FitInput, options: EncodingOptions) -> PreparedImages:
    """Place the images in the visual field, and pass them through the pyramid."""
    trials = list_trials(fit)
    field, images = place_images(trials.sources(fit.runs), trials.n_training, options.pixels, options.mask)
    return plan_models(images, _library(extras_of(fit), field, images), trials.n_training, field, options)


def fit_chunk(fit: FitInput, options: EncodingOptions, prepared: PreparedImages, rows: slice) -> FittedEncoding:
    """Estimate the responses of some locations, and fit both models to them."""
    trials = list_trials(fit)
    found = responses(fit, options, trials, rows)
    training = found.images[:, : trials.n_training]
    gabor, plain = fit_models(training, found.valid, prepared, options, fit.common.seed, rows.start)
    compact = replace(found, images=found.images.astype(np.float16), singles=found.singles.astype(np.float16))
    return FittedEncoding(compact, gabor, plain)
