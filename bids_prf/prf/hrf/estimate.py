"""The HRF of a participant and of each session, from the locations that respond best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.core.fit_input import FitInput
from bids_prf.core.hrf import Hrf
from bids_prf.core.parallel import side_by_side
from bids_prf.core.run import Run, sessions_of
from bids_prf.core.verdict import Finding
from bids_prf.engine.hrf import named_hrf
from bids_prf.prf.catalogue import field_for, model_class, suited_models
from bids_prf.prf.discrete import as_modelled
from bids_prf.prf.field import Field
from bids_prf.prf.fitter import CleanSeries, Fitter
from bids_prf.prf.hrf.shape import HrfSample, fit_shape
from bids_prf.prf.noise import fitted_sample
from bids_prf.prf.nuisance import Nuisance
from bids_prf.prf.options import PrfOptions, plain_options

_SCREENED, _ROWS_AT_ONCE = 40_000, 1024
_LEAST_Z = 5.5  # of a chosen location; noise alone seldom reaches it
_DELAYS = (-3.0, 0.0, 3.0)  # seconds
_RETRIED = 8  # times the locations that are wanted


def _without_time_course(field: Field) -> Field:
    """Put the Gaussian in the place of a model that has no grid, and is slow."""
    is_timed = model_class(field.options.model[0], field.options).has_time_course
    return replace(field, options=replace(field.options, model=("gaussian",))) if is_timed else field


def _grid_only(field: Field) -> Field:
    field = _without_time_course(field)
    return replace(field, options=replace(field.options, grid_only=True))


def _with_nuisance(fit: FitInput, field: Field, hrf: Hrf) -> tuple[Run, ...]:
    return Nuisance.possible(fit.runs, field.options).added_to(fit.runs, hrf)


def _grid_r2(fitter: Fitter, data: CleanSeries, reduce: bool = False) -> Array:
    """Fit series by the grid alone. `reduce` is for those that another fitter of the same runs has loaded."""
    again = replace(data, reduced=fitter.operator.reduce(data.series)) if reduce else data
    (estimate,) = fitter.fit(again, {}, np.zeros(len(data.total))).values()
    return np.where(data.valid, estimate.explained / data.total, 0)


@dataclass(frozen=True, eq=False)
class _Chosen:
    """The best locations of one fit, and a first filter for their noise."""

    fit: FitInput
    field: Field
    runs: tuple[Run, ...]  # with their possible nuisance
    whitening: Array | None
    rows: Array
    fitters: dict[float, Fitter]  # those made so far

    def grid_fitter(self, delay: float) -> Fitter:
        """Give the fitter of the grid alone, under SPM's HRF at some delay."""
        if delay not in self.fitters:
            hrf = named_hrf("spm").shifted(delay)
            self.fitters[delay] = Fitter(_grid_only(self.field), self.runs, hrf, self.whitening)
        return self.fitters[delay]


def _best_locations(fit: FitInput, field: Field) -> _Chosen:
    """Choose locations by the grid's R² under an early, a usual and a late HRF.

    The series are whitened first. Otherwise slow noise would be chosen, and would make the HRF slow too.
    """
    everyone = _Chosen(fit, field, _with_nuisance(fit, field, named_hrf("spm")), None, np.arange(0), {})
    if colour := fitted_sample(everyone.grid_fitter(0))[1]:
        everyone = replace(everyone, whitening=colour.filter, fitters={})
    fitters = [everyone.grid_fitter(delay) for delay in _DELAYS]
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
    noise = min(0.25, _LEAST_Z**2 / fitters[0].operator.dof)
    chosen = order[scores[order] > max(noise, 0.5 * scores[order[: len(order) // 10 + 1]].min())]
    most = field.options.hrf_locations // model_class(field.options.model[0], field.options).effort
    return replace(everyone, rows=np.sort(spread[chosen[: max(most, 1)]]))


def delay_is_confounded(fit: FitInput, field: Field) -> bool:
    """Say whether moving a pRF can mimic a response that comes 2 s later, as with a wedge that turns one way only."""
    field = _without_time_course(field)
    late, usual = (Fitter(field, fit.runs, named_hrf("spm").shifted(delay)) for delay in (2.0, 0.0))
    name = field.options.model[0]
    model = late.model(name)
    theta = model.typical()
    data = usual.prepare(late.predict(model, theta, np.ones(len(theta))), np.ones(len(theta), bool), theta[:, 0])
    r2 = usual.fit(data, {}, np.zeros(len(theta)))[name].explained / data.total
    return bool(data.valid.any() and np.median(r2[data.valid]) > 0.95)


def _best_delay(chosen: Sequence[_Chosen]) -> float:
    """Find the whole second at which SPM's HRF suits the grid best: one of the _DELAYS, or next to it."""
    loaded = [(each, each.grid_fitter(0).load(each.rows)) for each in chosen]

    @cache
    def misfit(delay: float) -> float:
        fits = (_grid_r2(each.grid_fitter(delay), data, reduce=True) for each, data in loaded)
        return sum(float(np.log(1.001 - r2).sum()) for r2 in fits)

    def best_of(delays: Sequence[float]) -> float:
        return delays[int(np.argmin(side_by_side(misfit, delays)))]

    rough = best_of(_DELAYS)
    return best_of([rough - 1, rough + 1, rough])


def _sample(chosen: _Chosen, delay: float, several: bool) -> HrfSample:
    fit, field, whitening, rows = chosen.fit, chosen.field, chosen.whitening, chosen.rows
    if several and field.options.model == ("gaussian",):  # taken for one pRF, two would widen the HRF until it hid them
        field = replace(field, options=replace(field.options, model=("multi",)))
    hrf = named_hrf("spm").shifted(delay)
    fitter = Fitter(field, _with_nuisance(fit, field, hrf), hrf, whitening)
    data = fitter.load(rows)
    (estimate,) = fitter.fit(data, {}, np.zeros(len(rows))).values()
    return HrfSample(fit.runs, fitter.runs, sessions_of(fit.acquired), field, rows, data, estimate, whitening)


def first_look(fit: FitInput, options: PrfOptions) -> tuple[HrfSample, Hrf] | None:
    """Fit a fit's best locations quickly, under SPM's HRF at its best delay. None if none responds."""
    chosen = _best_locations(fit, field_for(fit.runs, plain_options(options), coarse=True))
    if not len(chosen.rows):
        return None
    delay = _best_delay([chosen])
    return _sample(chosen, delay, False), named_hrf("spm").shifted(delay)


def _estimating_model(fit: FitInput, options: PrfOptions) -> str:
    """Choose the model with which a fit's runs are to tell the HRF."""
    names = suited_models(options, fit.runs)
    if fit.runs[0].stimulus.feature:
        is_positive = all(run.stimulus.feature and run.stimulus.feature.values.min() > 0 for run in fit.runs)
        peaked = (name for name in names if not model_class(name, options).is_rival)
        return next(peaked, "loggaussian" if is_positive else "lineargaussian")
    if len(names) == 1 and model_class(names[0], options).estimates_hrf:
        return names[0]
    # A Gaussian would put what happens within a showing down to the HRF.
    return next((name for name in names if model_class(name, options).has_time_course), "gaussian")


def _expects_several(fits: Sequence[FitInput], options: PrfOptions) -> bool:
    """Say whether a model or another analysis allows a location several pRFs."""
    models = [model_class(name, options) for name in options.model]
    return any(fit.several_prfs for fit in fits) or any(each.components or each.mirrored is not None for each in models)


def estimate_hrf(fits: Sequence[FitInput], options: PrfOptions) -> Hrf:
    """Estimate one HRF from a participant's fits. Where the data cannot tell, it is SPM's, with a warning."""
    modelled = [as_modelled(fit, options) for fit in fits]
    fields = [
        (fit, field_for(fit.runs, plain_options(options, _estimating_model(fit, options)), coarse=True))
        for fit in modelled
    ]
    telling = [(fit, field) for fit, field in fields if not delay_is_confounded(fit, field)]
    chosen = [best for fit, field in telling if len((best := _best_locations(fit, field)).rows)]
    if chosen:
        delay = _best_delay(chosen)
        several = _expects_several(fits, options)
        return fit_shape([_sample(each, delay, several) for each in chosen], delay)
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
