"""The HRF of a participant and of each session, from the locations that respond best."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.core.fit_input import FitInput
from bids_prf.core.hrf import Hrf
from bids_prf.core.parallel import side_by_side
from bids_prf.core.run import Run, sessions_of
from bids_prf.core.verdict import Finding
from bids_prf.engine.hrf import named_hrf
from bids_prf.prf.catalogue import field_for, model_class
from bids_prf.prf.discrete import as_modelled
from bids_prf.prf.field import VisualField
from bids_prf.prf.fitter import CleanSeries, Fitter
from bids_prf.prf.hrf.shape import HrfSample, fit_shape
from bids_prf.prf.nuisance import Nuisance
from bids_prf.prf.options import PrfOptions, plain_options

_SCREENED, _ROWS_AT_ONCE = 40_000, 1024
_RETRIED = 8  # times the locations that are wanted


def _grid_only(field: VisualField) -> VisualField:
    return replace(field, options=replace(field.options, grid_only=True))


def _with_nuisance(fit: FitInput, field: VisualField, hrf: Hrf) -> tuple[Run, ...]:
    return Nuisance.possible(fit.runs, field.options).added_to(fit.runs, hrf)


def _grid_r2(fitter: Fitter, data: CleanSeries, reduce: bool = False) -> Array:
    """Fit series by the grid alone. `reduce` is for those that another fitter of the same runs has loaded."""
    again = replace(data, reduced=fitter.operator.reduce(data.series)) if reduce else data
    (estimate,) = fitter.fit(again, {}, np.zeros(len(data.total))).values()
    return np.where(data.valid, estimate.explained / data.total, 0)


def _best_locations(fit: FitInput, field: VisualField) -> Array:
    """Choose locations by the grid's R² under an early, a usual and a late HRF."""
    runs = _with_nuisance(fit, field, named_hrf("spm"))
    fitters = [Fitter(_grid_only(field), runs, named_hrf("spm").shifted(delay)) for delay in (-3.0, 0.0, 3.0)]
    spread = np.unique(np.linspace(0, fit.n_locations - 1, min(fit.n_locations, _SCREENED)).astype(int))
    early, usual, late = fitters

    def under_usual(some: slice) -> Array:
        return _grid_r2(usual, usual.load(spread[some]))

    def under_others(some: slice) -> Array:
        data = early.load(spread[likely[some]])
        return np.maximum(_grid_r2(early, data), _grid_r2(late, data, reduce=True))

    scores = np.concatenate(side_by_side(under_usual, batches(len(spread), _ROWS_AT_ONCE)))
    # A response that is 3 s off still stands out under the usual HRF.
    likely = np.sort(np.argsort(-scores, kind="stable")[: _RETRIED * field.options.hrf_locations])
    retried = np.concatenate(side_by_side(under_others, batches(len(likely), _ROWS_AT_ONCE)))
    scores[likely] = np.maximum(scores[likely], retried)
    order = np.argsort(-scores, kind="stable")[: field.options.hrf_locations]
    # Noise picked for its luck under some HRF would pull the estimate toward that one.
    noise = min(0.25, 45 / fitters[0].operator.dof)
    chosen = order[scores[order] > max(noise, 0.5 * scores[order[: len(order) // 10 + 1]].min())]
    return np.asarray(np.sort(spread[chosen]))


def delay_is_confounded(fit: FitInput, field: VisualField) -> bool:
    """Say whether moving a pRF can mimic a response that comes 2 s later, as with a wedge that turns one way only."""
    late, usual = (Fitter(field, fit.runs, named_hrf("spm").shifted(delay)) for delay in (2.0, 0.0))
    name = field.options.model[0]
    model, places = late.model(name), np.linspace(0.25, 0.7, 24) * np.exp(2.4j * np.arange(24))
    theta = np.zeros((len(places), len(model.parameters)))
    theta[:, :3] = np.column_stack([places.real, places.imag, np.zeros(len(places))]) * [*field.half_extent, 0]
    theta[:, 2] = np.log(0.1 * field.radius)
    theta = np.clip(theta, *model.bounds)
    data = usual.prepare(late.predict(model, theta, np.ones(len(theta))), np.ones(len(theta), bool), theta[:, 0])
    r2 = usual.fit(data, {}, np.zeros(len(theta)))[name].explained / data.total
    return bool(data.valid.any() and np.median(r2[data.valid]) > 0.95)


def _misfit_at(runs: Sequence[Run], field: VisualField, data: CleanSeries, delay: float) -> float:
    fitter = Fitter(_grid_only(field), runs, named_hrf("spm").shifted(delay))
    return float(np.log(1.001 - _grid_r2(fitter, data, reduce=True)).sum())


def _best_delay(chosen: Sequence[tuple[FitInput, VisualField, Array]]) -> float:
    """Find the whole second at which SPM's HRF suits the grid best."""
    delays = np.arange(-4.0, 4.1)
    misfit = np.zeros(len(delays))
    for fit, field, rows in chosen:
        runs = _with_nuisance(fit, field, named_hrf("spm"))
        data = Fitter(field, runs, named_hrf("spm")).load(rows)
        misfit += side_by_side(partial(_misfit_at, runs, field, data), delays)
    return float(delays[misfit.argmin()])


def _sample(fit: FitInput, field: VisualField, rows: Array, delay: float, several: bool) -> HrfSample:
    if several:  # taken for one pRF, two would widen the HRF until it hid them
        field = replace(field, options=replace(field.options, model=("multi",)))
    hrf = named_hrf("spm").shifted(delay)
    fitter = Fitter(field, _with_nuisance(fit, field, hrf), hrf)
    data = fitter.load(rows)
    (estimate,) = fitter.fit(data, {}, np.zeros(len(rows))).values()
    return HrfSample(fit.runs, fitter.runs, sessions_of(fit.acquired), field, rows, data, estimate)


def first_look(fit: FitInput, options: PrfOptions) -> tuple[HrfSample, Hrf] | None:
    """Fit a fit's best locations quickly, under SPM's HRF at its best delay, and whiten them. None if none responds."""
    field = field_for(fit.runs, plain_options(options), coarse=True)
    if not len(rows := _best_locations(fit, field)):
        return None
    delay = _best_delay([(fit, field, rows)])
    hrf = named_hrf("spm").shifted(delay)
    return _sample(fit, field, rows, delay, False).whitened(hrf), hrf


def _expects_several(fits: Sequence[FitInput], options: PrfOptions) -> bool:
    """Say whether a model or another analysis allows a location several pRFs."""
    models = [model_class(name, options) for name in options.model]
    return any(fit.several_prfs for fit in fits) or any(each.components or each.mirrored is not None for each in models)


def estimate_hrf(fits: Sequence[FitInput], options: PrfOptions) -> Hrf:
    """Estimate one HRF from a participant's fits. Where the data cannot tell, it is SPM's, with a warning."""
    first, *others = options.model
    alone = not others and model_class(first, options).estimates_hrf
    plain = plain_options(options, first) if alone else plain_options(options)
    modelled = [as_modelled(fit, options) for fit in fits]
    fields = [(fit, field_for(fit.runs, plain, coarse=True)) for fit in modelled]
    telling = [(fit, field) for fit, field in fields if not delay_is_confounded(fit, field)]
    chosen = [(fit, field, rows) for fit, field in telling if len(rows := _best_locations(fit, field))]
    if chosen:
        delay = _best_delay(chosen)
        several = not alone and _expects_several(fits, options)
        return fit_shape([_sample(*each, delay, several) for each in chosen], delay)
    if telling:
        found, fix = "No location responds clearly enough to estimate the HRF; SPM's is used as a fixed HRF.", ""
    else:
        found = (
            "The stimulus moves in one direction only, so a later response cannot be told from a shifted pRF, and any "
            "error in the delay shifts the whole map."
        )
        fix = (
            "Fit opposite directions together, with one fit label. The HRF cannot be estimated; SPM's is used as a "
            "fixed HRF."
        )
    return replace(named_hrf("spm"), fault=Finding("hrf", "warned", found, fix))
