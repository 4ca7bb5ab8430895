"""The stages of a model's fit that come before its results: the table, and the fits of some locations."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bids_prf.analyses.modelling.extras import held_at
from bids_prf.core.arrays import Array, Arrays, batches
from bids_prf.core.fit_input import FitInput
from bids_prf.core.fit_options import ESTIMATED_HRFS
from bids_prf.core.hrf import Hrf
from bids_prf.core.nested import join_rows
from bids_prf.core.parallel import in_processes
from bids_prf.core.run import Run
from bids_prf.engine.averaging import acquired_runs, average_runs, repeats, shared_volumes
from bids_prf.prf import folds
from bids_prf.prf.assessment import Assessment, assess
from bids_prf.prf.catalogue import field_for, for_runs, model_class
from bids_prf.prf.curves.curve import Curve
from bids_prf.prf.curves.support import CurveSupport
from bids_prf.prf.discrete import as_modelled, peak_of_one
from bids_prf.prf.field import Field
from bids_prf.prf.fitter import Fitter, weakest_refined
from bids_prf.prf.hrf.estimate import estimate_hrf
from bids_prf.prf.noise import NoiseColour, fitted_sample
from bids_prf.prf.nuisance import Nuisance, borne_out
from bids_prf.prf.options import PrfOptions

_VALUES_A_BLOCK = 2_000_000


@dataclass(frozen=True, eq=False)
class PreparedFold:
    """What was learnt of a fold, without its held-out data."""

    hrf: Hrf
    whitening: Array | None
    refine_above: float


@dataclass(frozen=True, eq=False)
class PreparedField:
    """What all chunks share."""

    field: Field
    nuisance: Nuisance
    colour: NoiseColour | None  # of the noise
    whitening: Array | None  # the filter of the least-squares fits
    folds: list[PreparedFold]


@dataclass(frozen=True, eq=False)
class FittedPart:
    """The fits to all the data, or to one half of it."""

    mean: Array
    models: dict[str, Assessment]


@dataclass(frozen=True, eq=False)
class FittedPrfs:
    """All that was fitted at some locations."""

    whole: FittedPart
    halves: list[FittedPart]
    cvr2: Arrays  # by model; empty without cross-validation
    noise_ceiling: Array | None


def _under_one_hrf(field: Field, **changes: Any) -> Field:
    return replace(field, options=replace(field.options, hrf=None, **changes))


def _learn_noise(field: Field, fitted: Sequence[Run], hrf: Hrf) -> tuple[Nuisance, NoiseColour | None]:
    """Choose the further nuisance of the runs as they were acquired, and estimate the colour of the noise beside it."""
    options, runs = field.options, acquired_runs(fitted)
    possible = Nuisance.possible(runs, options)
    if not Nuisance.possible(fitted, options).motion:  # a mean of many runs has no room for all their columns
        possible = replace(possible, motion=())
    if not all(model_class(name, options)(field).has_position for name in options.model):
        possible = replace(possible, untuned=())  # such a model is itself an untuned response
    rows, colour = fitted_sample(Fitter(_under_one_hrf(field), possible.added_to(runs, hrf), hrf))
    if possible == Nuisance() or not len(rows):
        return Nuisance(), colour
    whitened = Fitter(_under_one_hrf(field, operator="general"), runs, hrf, colour.filter if colour else None)
    return borne_out(possible, whitened, rows), colour


def as_fitted(fit: FitInput, options: PrfOptions, nuisance: Nuisance) -> FitInput:
    """Return the fit as the model sees it, with its further nuisance among the confounds."""
    fit = as_modelled(fit, options)
    if nuisance == Nuisance():
        return fit
    runs = nuisance.added_to(acquired_runs(fit.runs), fit.response)
    return replace(fit, runs=average_runs(runs) if fit.common.average_runs else runs)


def _whitening(colour: NoiseColour | None, options: PrfOptions) -> Array | None:
    return None if colour is None or options.whiten == "never" else colour.filter


def prepare(fit: FitInput, options: PrfOptions) -> PreparedField:
    """Build the table of overlaps, and learn about the noise. Each fold gets its own colour and HRF."""
    options = for_runs(options, fit.runs)
    modelled = as_modelled(fit, options)
    field = field_for(modelled.runs, options)
    nuisance, colour = _learn_noise(field, modelled.runs, modelled.response)
    modelled = as_fitted(fit, options, nuisance)

    def prepare_fold(splits: tuple[tuple[folds.Runs, folds.Runs], ...]) -> PreparedFold:
        (training, _), (bare, _) = splits
        hrf = modelled.response
        if options.hrf in (None, *ESTIMATED_HRFS):
            hrf = estimate_hrf([replace(fit, runs=bare, hrf=None)], options)
            hrf = peak_of_one(hrf, fit.runs[0].tr) if options.discrete_hrf else hrf
        weakest = weakest_refined(options, modelled.runs, training)
        own_colour = fitted_sample(Fitter(_under_one_hrf(field, refine_above=weakest), training, hrf))[1]
        return PreparedFold(hrf, _whitening(own_colour, options), weakest)

    learnt = []
    if fit.common.cross_validate:
        learnt = in_processes(prepare_fold, zip(folds.folds(modelled, options), folds.folds(fit, options), strict=True))
    return PreparedField(field, nuisance, colour, _whitening(colour, options), learnt)


def part_fitters(fit: FitInput, prepared: PreparedField) -> list[Fitter]:
    """Make the fitter of all the data and, if asked, those of its halves."""
    parts = [fit.runs, *(folds.halves(fit, prepared.field.options) if fit.common.split_half else [])]
    return [Fitter(prepared.field, runs, fit.response, prepared.whitening) for runs in parts]


def fold_fitters(fit: FitInput, prepared: PreparedField) -> Iterator[tuple[Fitter, Fitter]]:
    """Yield, for each fold, the fitters of its training runs and of its held-out runs."""
    field = prepared.field
    for (training, held_out), fold in zip(folds.folds(fit, field.options), prepared.folds, strict=True):
        own = replace(field, options=replace(field.options, refine_above=fold.refine_above))
        yield Fitter(own, training, fold.hrf, fold.whitening), Fitter(field, held_out, fold.hrf)


def _fit_part(
    fitter: Fitter,
    fit: FitInput,
    rows: slice,
    errors: bool = False,
    predict: bool = False,
    supports: Mapping[str, CurveSupport] | None = None,
) -> FittedPart:
    data, held, models = fitter.load(rows), held_at(fit, rows), {}
    data.valid &= np.isfinite(list(held.values())).all(axis=0)
    for name, estimate in fitter.fit(data, held, fit.hemisphere[rows]).items():
        models[name] = assess(fitter, name, estimate, data, held, errors, predict)
        if supports and name in supports:
            models[name] = supports[name].added_to(models[name], estimate, data)
    return FittedPart(np.where(data.valid, data.mean, np.nan), models)


def _cross_validate(pairs: Sequence[tuple[Fitter, Fitter]], fit: FitInput, rows: slice) -> Arrays:
    """Compute one R² over all held-out data. Position, size and gain all come from the training part."""
    total: Array = np.zeros(rows.stop - rows.start)
    residuals = {name: total.copy() for name in pairs[0][0].field.options.model}
    for training, testing in pairs:
        known, unseen = training.load(rows), testing.load(rows)
        total += np.where(known.valid & unseen.valid, unseen.total, np.nan)
        for name, estimate in training.fit(known, held_at(fit, rows), fit.hemisphere[rows]).items():
            predicted = testing.operator.clean(testing.predict(testing.model(name), estimate.theta, estimate.gain))
            residuals[name] += np.square(unseen.series - predicted).sum(axis=1)
    return {name: (1 - residual / total).astype(np.float32) for name, residual in residuals.items()}


def _noise_ceiling(fitters: Sequence[Fitter], rows: slice) -> Array:
    """Estimate the share of a single run's variance that its repeats have in common."""
    common = total = np.zeros(rows.stop - rows.start)
    for fitter in fitters:
        data, count = fitter.load(rows), len(fitter.runs)
        summed = np.square(data.series.reshape(len(data.valid), count, -1).sum(axis=1)).sum(axis=1)
        common, total = common + (summed - data.total) / (count - 1), total + np.where(data.valid, data.total, np.nan)
    return (common / total).astype(np.float32)


def _repeat_fitters(fit: FitInput, field: Field) -> Iterator[Fitter]:
    runs = acquired_runs(fit.runs)
    for group in (group for group in repeats(runs) if len(group) > 1):
        shared = [replace(run, weight=1.0) for run in shared_volumes([runs[number] for number in group])]
        if shared[0].keep.sum() > 10 + shared[0].confounds.shape[1]:
            yield Fitter(field, shared, fit.response)


def fit_chunk(fit: FitInput, options: PrfOptions, prepared: PreparedField, rows: slice) -> FittedPrfs:
    """Fit every model at some locations: to all the data and, if asked, to its halves and folds."""
    fit, field, common = as_fitted(fit, options, prepared.nuisance), prepared.field, fit.common
    main, *halves = part_fitters(fit, prepared)
    pairs = list(fold_fitters(fit, prepared)) if common.cross_validate else []
    repeated = list(_repeat_fitters(fit, field)) if common.cross_validate else []
    borrowing = options.estimator == "posterior"  # which starts from the standard errors
    models = {name: main.model(name) for name in field.options.model}
    supports = {
        name: CurveSupport(main, each) for name, each in models.items() if isinstance(each, Curve) and not each.is_rival
    }
    block_size = max(256, _VALUES_A_BLOCK // main.operator.n_volumes)
    blocks = [
        FittedPrfs(
            whole=_fit_part(main, fit, some, options.standard_errors or borrowing, common.save_predictions, supports),
            halves=[_fit_part(fitter, fit, some, borrowing) for fitter in halves],
            cvr2=_cross_validate(pairs, fit, some) if pairs else {},
            noise_ceiling=_noise_ceiling(repeated, some) if repeated else None,
        )
        for some in batches(rows.stop - rows.start, block_size, rows.start)
    ]
    return join_rows(blocks)
