"""The fitted encoding models as results: their maps, their identification, and what a stored model needs."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import binom

from bids_prf.analyses.encoding import maps
from bids_prf.analyses.encoding.constraints import constrained_models
from bids_prf.analyses.encoding.extras import extras_of
from bids_prf.analyses.encoding.field import ImageField
from bids_prf.analyses.encoding.fit import ModelFit, PreparedImages, predict_training
from bids_prf.analyses.encoding.models import POOLED, RETINOTOPY, TAILORED, FittedModels
from bids_prf.analyses.encoding.options import EncodingOptions
from bids_prf.analyses.encoding.prior import with_learnt_prior
from bids_prf.analyses.encoding.responses import Responses, course_lags, fixed_hrf
from bids_prf.analyses.encoding.scores import FEWEST_LOCATIONS, Scoring, add_identification, choose_locations
from bids_prf.analyses.encoding.stages import FittedEncoding
from bids_prf.analyses.encoding.trials import list_trials
from bids_prf.analyses.encoding.whitening import learn_noise
from bids_prf.core.fit_input import FitInput
from bids_prf.core.result import Result
from bids_prf.core.verdict import Check, Status

_THUMBNAIL = 64  # pixels
CHANCE_LEVEL = 0.05  # of the binomial test against guessing
_FIX = "Check the onsets, that events name the right images, and that the mask holds visual cortex."


def _result(name: str, kind: str, own: ModelFit, fit: FitInput, fitted: FittedEncoding, field: ImageField) -> Result:
    trials = list_trials(fit)
    measured = fitted.responses.images[:, trials.n_training :]
    found = maps.common_maps(fitted.gabor.fields, own.predicted, measured, fitted.responses.snr)
    result = Result("encoding", name, found, references=[maps.REFERENCE])
    result.arrays = {
        **field.arrays(),
        **{f"shown_{key}": np.array([value], float) for key, value in extras_of(fit).presentation.items()},
        "windows": own.windows,
        "weights": own.weights,
        "score": own.score,
        "test_images": np.array(trials.names[trials.n_training :]),
        "test_responses": measured,
    }
    result.metadata = {"ModelKind": kind, "TrainingImages": trials.n_training, "TestImages": trials.n_test}
    if trials.n_test < maps.ENOUGH_TEST_IMAGES:
        result.warnings.append(
            f"With {trials.n_test} test images, r cannot be tested against chance, so tables and figures include noise."
        )
    return result


def _add_tuning(result: Result, fit: FitInput, gamma: float, prepared: PreparedImages, fitted: FittedEncoding) -> None:
    trials, field = list_trials(fit), prepared.field
    models = FittedModels.stored(result.metadata["ModelKind"], result.arrays)
    gabor = fitted.gabor
    tuning, result.errors = maps.tuning_maps(models, gabor.tuning, gabor.orientation_se, gabor.frequency_se)
    result.maps |= tuning
    thumbnails = field.view(prepared.images[trials.n_training :], _THUMBNAIL) + field.luminance
    result.arrays |= {
        "tuning": gabor.tuning,
        "thumbnails": np.rint(255 * np.clip(thumbnails, 0, 1) ** (1 / gamma)).astype(np.uint8),
        "training_images": np.array(trials.names[: trials.n_training]),
        "training_responses": fitted.responses.images[:, : trials.n_training],
    }
    if fitted.responses.course is not None:
        result.arrays |= {"course": fitted.responses.course, "course_lags": course_lags(fit)}


def _input_warnings(fit: FitInput, prepared: PreparedImages) -> Iterator[str]:
    library = extras_of(fit).library
    if lost := np.count_nonzero(list_trials(fit).image < 0):
        yield f"{lost} trials were left out: no volume was kept 2 to 9 s after their onset."
    if library is not None and (copies := len(library) - len(prepared.library)):
        yield f"{copies} images of the library were left out, since the experiment showed them too."
    if fit.common.split_half or fit.common.save_predictions:
        yield "Encoding models write no halves and no predicted time series; r is from held-out images."


def _whitened(
    scoring: Scoring, result: Result, models: FittedModels, prepared: PreparedImages, measured: Responses
) -> Scoring:
    """Learn the noise from a model's training residuals, and store it with the result if whitening helps."""
    rows, score = scoring.rows, result.arrays["score"]
    predicted = predict_training(models.select(rows), prepared)
    responses = measured.images[rows, : predicted.shape[1]].astype(np.float32)
    noise = learn_noise(responses, predicted, score[rows], scoring.used)
    if noise:
        result.arrays |= noise.spread(rows, np.sqrt(1 - score)).arrays()
        result.metadata["NoiseFactors"] = noise.loadings.shape[1]
    return scoring.whitened(noise)


def _identify(
    result: Result,
    own: ModelFit,
    fit: FitInput,
    options: EncodingOptions,
    prepared: PreparedImages,
    measured: Responses,
) -> Scoring | None:
    """Add a model's identification to its result. Returns None if too few locations have a model."""
    trials = list_trials(fit)
    scoring = choose_locations(own, measured, trials, options)
    if scoring is None:
        result.summary = "no identification"
        message = f"Fewer than {FEWEST_LOCATIONS} locations have a model, so no image was identified. {_FIX}"
        result.checks.append(Check("signal", "failed", message))
        return None
    models = FittedModels.stored(result.metadata["ModelKind"], result.arrays)
    if options.whitens:
        scoring = _whitened(scoring, result, models, prepared, measured)
    add_identification(result, scoring, models, prepared.library, trials, fit.common.seed)
    return scoring


def p_against_chance(identification: Mapping[str, Any]) -> float:
    """Give the probability that guessing identifies at least as many images."""
    images = identification["SetSize"]
    return float(binom.sf(round(identification["Accuracy"] * images) - 1, images, 1 / images))


def _check_against_chance(result: Result) -> Check:
    images = result.metadata["TestImages"]
    right = round(result.metadata["Identification"]["Accuracy"] * images)
    if p_against_chance(result.metadata["Identification"]) <= CHANCE_LEVEL:
        return Check("signal", "passed", f"Identification is better than chance ({right} of {images}).")
    # A few test images cannot prove that a model is wrong.
    status: Status = "failed" if images >= maps.ENOUGH_TEST_IMAGES else "warned"
    return Check("signal", status, f"Identification is no better than chance ({right} of {images}). {_FIX}")


def finish(fit: FitInput, options: EncodingOptions, prepared: PreparedImages, fitted: FittedEncoding) -> list[Result]:
    """Make the results of the Gabor and of the retinotopy-only model, and identify the test images with each."""
    trials, rounds = list_trials(fit), 0
    if prepared.ridge and options.learn_prior:
        training = fitted.responses.images[:, : trials.n_training]
        refitted, rounds = with_learnt_prior(fitted.gabor, training, prepared.ridge, fit.common.seed)
        fitted = replace(fitted, gabor=refitted)
    gabor = _result("gabor", POOLED if prepared.ridge else TAILORED, fitted.gabor, fit, fitted, prepared.field)
    gabor.metadata["PriorRounds"] = rounds
    _add_tuning(gabor, fit, options.gamma, prepared, fitted)
    gabor.warnings += _input_warnings(fit, prepared)
    if scoring := _identify(gabor, fitted.gabor, fit, options, prepared, fitted.responses):
        gabor.checks.append(_check_against_chance(gabor))
        if options.constrained_models:
            gabor.tables["constraints"] = constrained_models(scoring, prepared, fitted, fit, options.method)
    plain = _result("retinotopyonly", RETINOTOPY, fitted.retinotopy_only, fit, fitted, prepared.field)
    _identify(plain, fitted.retinotopy_only, fit, options, prepared, fitted.responses)
    plain.checks = plain.checks or list(gabor.checks)
    for result in (gabor, plain):
        if found := result.metadata.get("Identification"):
            # One text serves both, so that the report does not print the paragraph twice.
            result.methods = maps.methods(options, fixed_hrf(fit), trials, found["Locations"], rounds > 0)
    return [gabor, plain]
