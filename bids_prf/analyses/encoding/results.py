"""The fitted encoding models as results: their maps, their identification, and what a stored model needs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bids_prf.analyses.encoding import maps
from bids_prf.analyses.encoding.constraints import constrained_models
from bids_prf.analyses.encoding.facts import EncodingFacts, Identification, extras_of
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
from bids_prf.core.parallel import side_by_side
from bids_prf.core.result import Result
from bids_prf.core.verdict import Finding, Status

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
    result.add(EncodingFacts(kind, trials.n_training, trials.n_test))
    if trials.n_test < maps.ENOUGH_TEST_IMAGES:
        result.note(
            "test images",
            f"With {trials.n_test} test images, r cannot be tested against chance, so the tables and plots hold noise.",
        )
    return result


def _add_tuning(result: Result, fit: FitInput, gamma: float, prepared: PreparedImages, fitted: FittedEncoding) -> None:
    trials, field = list_trials(fit), prepared.field
    models = FittedModels.stored(result.facts(EncodingFacts).model_kind, result.arrays)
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


def _input_notes(fit: FitInput, prepared: PreparedImages) -> Iterator[str]:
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
        result.details["NoiseFactors"] = noise.loadings.shape[1]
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
        found = f"Fewer than {FEWEST_LOCATIONS} locations have a model, so no image was identified."
        result.findings.append(Finding("signal", "failed", found, _FIX))
        return None
    models = FittedModels.stored(result.facts(EncodingFacts).model_kind, result.arrays)
    if options.whitens:
        scoring = _whitened(scoring, result, models, prepared, measured)
    add_identification(result, scoring, models, prepared.library, trials, fit.common.seed)
    return scoring


def _check_against_chance(identified: Identification) -> Finding:
    score = f"{identified.right} of {identified.set_size}"
    if identified.p_against_chance <= CHANCE_LEVEL:
        return Finding("signal", "passed", f"Identification is better than chance ({score}).")
    # A few test images cannot prove that a model is wrong.
    status: Status = "failed" if identified.set_size >= maps.ENOUGH_TEST_IMAGES else "warned"
    return Finding("signal", status, f"Identification is no better than chance ({score}).", _FIX)


def finish(fit: FitInput, options: EncodingOptions, prepared: PreparedImages, fitted: FittedEncoding) -> list[Result]:
    """Make the results of the Gabor and of the retinotopy-only model, and identify the test images with each."""
    trials, rounds = list_trials(fit), 0
    if prepared.ridge and options.learn_prior:
        training = fitted.responses.images[:, : trials.n_training]
        refitted, rounds = with_learnt_prior(fitted.gabor, training, prepared.ridge, fit.common.seed)
        fitted = replace(fitted, gabor=refitted)
    gabor = _result("gabor", POOLED if prepared.ridge else TAILORED, fitted.gabor, fit, fitted, prepared.field)
    gabor.details["PriorRounds"] = rounds
    _add_tuning(gabor, fit, options.gamma, prepared, fitted)
    for note in _input_notes(fit, prepared):
        gabor.note("inputs", note)
    plain = _result("retinotopyonly", RETINOTOPY, fitted.retinotopy_only, fit, fitted, prepared.field)
    scoring, plain_scoring = side_by_side(
        lambda pair: _identify(*pair, fit, options, prepared, fitted.responses),
        [(gabor, fitted.gabor), (plain, fitted.retinotopy_only)],
    )
    if scoring and (identified := gabor.facts(EncodingFacts).identification):
        gabor.findings.append(_check_against_chance(identified))
        if options.constrained_models:
            gabor.tables["constraints"] = constrained_models(scoring, prepared, fitted, fit, options.method)
    if plain_scoring:
        plain.findings += [finding for finding in gabor.findings if finding.name == "signal"]
    for result in (gabor, plain):
        if found := result.facts(EncodingFacts).identification:
            # One text serves both, so that the report does not print the paragraph twice.
            result.methods = maps.methods(options, fixed_hrf(fit), trials, found.locations, rounds > 0)
    return [gabor, plain]
