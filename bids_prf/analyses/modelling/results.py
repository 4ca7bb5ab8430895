"""The fitted chunks as named maps, with sample series and the methods text."""

from dataclasses import replace

import numpy as np

from bids_prf.analyses.modelling.comparison import compare_models
from bids_prf.analyses.modelling.extras import behaviour_table, extras_of, held_at
from bids_prf.analyses.modelling.facts import PrfFacts, least_r2
from bids_prf.analyses.modelling.methods import describe_methods, drift_degrees
from bids_prf.analyses.modelling.mixture import mixture_threshold
from bids_prf.analyses.modelling.size_checks import add_size_checks
from bids_prf.analyses.modelling.stages import FittedPart, FittedPrfs, PreparedField, as_fitted, part_fitters
from bids_prf.core.angles import polar_angle
from bids_prf.core.arrays import Array
from bids_prf.core.counting import NullThreshold
from bids_prf.core.errors import DataError
from bids_prf.core.fit_input import FitInput
from bids_prf.core.options import flag
from bids_prf.core.result import Map, Result
from bids_prf.core.verdict import Finding
from bids_prf.engine.scaling import load_block
from bids_prf.prf import folds
from bids_prf.prf.assessment import ERROR_NAMES, Assessment
from bids_prf.prf.catalogue import has_time_course
from bids_prf.prf.fitter import Fitter, Flag
from bids_prf.prf.hrf.doubt import TOLERABLE_DOUBT, small_size_reach
from bids_prf.prf.model import Derived, Model
from bids_prf.prf.noise import null_thresholds
from bids_prf.prf.options import PrfOptions
from bids_prf.prf.planning.time_courses import untold_time_courses
from bids_prf.prf.pooling.pooled import Pooled, pooled
from bids_prf.prf.pooling.posterior import INTERVAL_NAMES

_SAMPLED_VALUES, _FEWEST_SAMPLES = 3_600_000, 3000
_TOLERABLE_COARSENING = 1.05  # of the smallest size
UNMAPPED = "parameter_"  # starts the names of the arrays that keep the parameters without a map
FLAG_MEANINGS = {
    Flag.BOUND: "a parameter reached its bound",
    Flag.NOT_CONVERGED: "the refinement did not converge",
    Flag.NO_SIGNAL: "the series is constant, not finite, or has no positive baseline",
    Flag.OUTSIDE: "the centre lies outside the stimulus",
    Flag.NEGATIVE: "no positive response, so no position",
    Flag.WEAK: "too weak to refine; the grid's values",
}
_OF_CURVES = {
    Flag.OUTSIDE: "the peak lies outside what was shown",
    Flag.NEGATIVE: "no positive response, so no curve",
    Flag.NO_PEAK: "a response without a peak fits about as well",
}


def _parameter_maps(model: Model, theta: Array) -> dict[str, Derived]:
    maps = {
        parameter.name: Derived(parameter.decode(values), parameter.unit, parameter.description, parameter.kind)
        for parameter, values in zip(model.parameters, theta.T, strict=True)
        if parameter.description
    }
    if model.has_position:
        x, y, sigma = theta[:, 0], theta[:, 1], np.exp(theta[:, 2]) * np.sqrt(model.exponent(theta))
        meaning = "Counter-clockwise from the right horizontal meridian."
        maps["angle"] = Derived(polar_angle(x, y), "degrees", meaning, "angle")
        maps["eccentricity"] = Derived(np.hypot(x, y), "degrees", "Distance of the centre from fixation.")
        maps["sigma"] = Derived(sigma, "degrees", "SD of the Gaussian: size × sqrt(n), if the overlap has a power n.")
    return maps | model.derived(theta)


def _maps(model: Model, assessed: Assessment, mean: Array, unit: str) -> dict[str, Map]:
    placed = np.isfinite(assessed.gain) & (assessed.gain != 0)
    theta = np.nan_to_num(assessed.theta).astype(np.float64)
    labels = {1: (), 2: model.components}
    maps = {
        key: Map(np.where(placed, values.T, np.nan).T.astype(np.float32), measure, meaning, kind, labels[values.ndim])
        for key, (values, measure, meaning, kind) in _parameter_maps(model, theta).items()
    }
    for key, (shares, _, meaning, _) in model.shares_of_gain(theta).items():
        maps[key] = Map(np.where(placed, shares * assessed.gain, np.nan).astype(np.float32), unit, meaning)
    flags = FLAG_MEANINGS | (_OF_CURVES if model.of_feature else {})
    meanings = {"Flags": {int(flag): meaning for flag, meaning in flags.items()}}
    scaled = "a peaked curve is 1 at the best value shown" if model.of_feature else "for a Gaussian of volume 1"
    return maps | {
        "amplitude": Map(assessed.amplitude, unit, "The peak of the predicted response."),
        "gain": Map(assessed.gain, unit, f"The model's multiplier: {scaled}."),
        "mean": Map(mean, "data units", "The mean of the series."),
        "r2": Map(assessed.r2, "fraction", "Variance explained, after drift and confounds."),
        "flags": Map(assessed.flags.astype(np.float32), "", "The sum of the Flags that apply.", "label", (), meanings),
    }


def _sample_rows(r2: Array, volumes: int, least: float) -> tuple[Array, Array]:
    """Choose as many of the responsive locations as there is room for, and the best, a median and a poor one."""
    order = np.argsort(-np.nan_to_num(r2, nan=-1), kind="stable")[: np.isfinite(r2).sum()]
    counted = max(1, int(np.count_nonzero(r2 >= least)))
    examples = order[[0, counted // 2, counted - 1 if counted > 2 else len(order) // 2]]
    return np.union1d(order[: min(max(counted, _FEWEST_SAMPLES), _SAMPLED_VALUES // volumes)], examples), examples


def _add_samples(results: list[Result], fitter: Fitter, fitted: FittedPart, fit: FitInput) -> None:
    """Keep some data and predictions for the report, in 8 bits, each location with a scale of its own."""
    leading, operator = next((result for result in results if "x" in result.maps), results[0]), fitter.operator
    rows, examples = _sample_rows(leading.maps["r2"].values, operator.n_volumes, least_r2(fit, leading))
    series = operator.detrend(load_block(fitter.runs, rows).data)
    series /= operator.scales
    scale = np.maximum(np.maximum(series.max(axis=1), -series.min(axis=1)), 1e-30) / 120
    series /= scale[:, None]
    data = np.rint(series, out=series).astype(np.int8)
    for result in results:
        assessed = fitted.models[result.model]
        theta, gain = assessed.theta[rows].astype(np.float64), assessed.gain[rows] / scale.astype(np.float64)
        predicted = operator.detrend(fitter.predict(fitter.model(result.model), theta, gain))
        predicted /= operator.scales
        result.arrays |= {
            "sample_rows": rows,
            "sample_examples": examples,
            "sample_scale": scale,
            "sample_data": data,
            "sample_prediction": np.rint(predicted, out=predicted).clip(-127, 127, out=predicted).astype(np.int8),
            "sample_run_ends": np.array([volumes.stop for volumes in operator.slices]),
        }


def _add_uncertainty(result: Result, found: Pooled, model: Model, radius: float) -> None:
    assessed, options = found.assessed, model.field.options
    if assessed.errors is not None and options.standard_errors:
        what = "Standard error" if assessed.intervals is None else "Posterior SD"
        for key, values in zip(ERROR_NAMES, assessed.errors.T, strict=True):
            meaning = f"{what} of {key}, under autocorrelated noise. NaN where the fit was not refined."
            result.errors[key] = Map(values, "degrees", meaning)
    if assessed.intervals is not None:
        names = _parameter_maps(model, model.bounds) if model.of_feature else INTERVAL_NAMES
        unclear = (
            "NaN where the fit was not refined"
            if model.of_feature
            else "the whole range where the location shows no pRF"
        )
        for key, ends in zip(names, assessed.intervals.transpose(1, 2, 0), strict=True):
            meaning, own = f"end of the 95% interval of {key}; {unclear}.", result.maps[key]
            result.intervals[key] = (
                Map(ends[0], own.unit, f"Lower {meaning}", own.kind),
                Map(ends[1], own.unit, f"Upper {meaning}", own.kind),
            )
    if found.evidence:
        result.arrays |= found.evidence.arrays()
    if found.doubt:
        result.add(PrfFacts(hrf_size_doubt=round(found.doubt, 4)))
        small, reach = small_size_reach(found.doubt, radius)
        if reach > TOLERABLE_DOUBT * small:
            result.note(
                "hrf",
                "These data can hardly tell the HRF's width from pRF size, so the HRF leans on a prior.",
                f"A size of {small:.2g}° may be off by {reach:.2g}° everywhere; the intervals of size include that.",
            )


def _model_result(
    name: str, fitters: list[Fitter], fit: FitInput, prepared: PreparedField, fitted: FittedPrfs
) -> Result:
    """Make one model's result. `fitters` are those of all the data, and then of the halves."""
    fitter = fitters[0]
    model, options = fitter.model(name), fitter.options
    found = pooled(fitter, prepared.colour, name, fit, fitted.whole.models[name])
    fitted.whole.models[name] = found.assessed  # the sample series should show what the maps hold
    result = Result(
        "prf",
        name,
        _maps(model, found.assessed, fitted.whole.mean, fit.amplitude_unit),
        predictions=found.assessed.prediction,
        is_reference=model.has_position,
        mirrored=None if model.mirrored is None else "xy"[model.mirrored],
    )
    _add_uncertainty(result, found, model, fit.radius)
    for parameter, values in zip(model.parameters, found.assessed.theta.T, strict=True):
        if not parameter.description:
            result.arrays[UNMAPPED + parameter.name] = parameter.decode(values)
    if fitted.cvr2:
        result.maps["cvr2"] = Map(fitted.cvr2[name], "fraction", "Variance of held-out data explained.")
        result.add(PrfFacts(folds=len(folds.folds(fit, options))))
    if fitted.noise_ceiling is not None:
        meaning = "The share of a single run's variance that its repeats have in common."
        result.maps["noiseceiling"] = Map(fitted.noise_ceiling, "fraction", meaning)
    for number, half in enumerate(fitted.halves, 1):
        assessed = half.models[name]
        if options.estimator == "posterior":
            assessed = pooled(fitters[number], prepared.colour, name, fit, assessed).assessed
        result.halves[str(number)] = _maps(model, assessed, half.mean, fit.amplitude_unit)
        result.add(PrfFacts(halves=folds.halving(fit, options)))
    facts = PrfFacts(
        mixture_threshold=mixture_threshold(result.maps["r2"].values),
        bounds={parameter.name: (parameter.low, parameter.high) for parameter in model.parameters},
        drift_degree=drift_degrees(fit, options),
        confounds=sorted({name for run in fit.runs for name in run.confound_names}),
        whitened=prepared.whitening is not None,
        noise_autocorrelation=round(prepared.colour.autocorrelation, 3) if prepared.colour else None,
        stimulus_pixels=None if model.of_feature else model.field.seen.shape,
        shortest_showing=round(min(float(run.stimulus.durations.min(initial=run.tr)) for run in fit.runs), 4),
    )
    result.add(facts)
    result.methods, result.references = describe_methods(fitter, name, fit, result, prepared.nuisance)
    _add_notes(result, model, fit, options)
    return result


def _add_notes(result: Result, model: Model, fit: FitInput, options: PrfOptions) -> None:
    if not model.of_feature and (field := model.field).coarsening > _TOLERABLE_COARSENING:
        found = (
            f"So many distinct frames made the table coarser: the smallest size is {field.least_size:.2g}°, "
            f"{field.coarsening:.1f} times the usual."
        )
        result.note("table", found, f"A larger {flag('prf.table_mb')} keeps it.")
    if caveat := model.caveat(fit.runs):
        result.note("model", caveat)
    for untold in untold_time_courses(fit.runs, replace(options, model=(result.model,))):
        result.findings.append(Finding("design", "warned", *untold.fault))
    if has_time_course(options) and any(run.gaze for run in fit.acquired):
        result.note("model", "Eye movements were not corrected for: that would average the stimulus over time.")
    if options.estimator == "posterior" and fit.neighbours is None:
        result.note("posterior", "No mesh says which locations are neighbours, so only their regions' lines were used.")


def finish(fit: FitInput, options: PrfOptions, prepared: PreparedField, fitted: FittedPrfs) -> list[Result]:
    """Make a result for each model and, if several were cross-validated, one that compares them."""
    options = prepared.field.options  # with the models that suit the runs
    fit = as_fitted(fit, options, prepared.nuisance)
    fitter, *_ = fitters = part_fitters(fit, prepared)
    autocorrelation = fitted.whole.models[options.model[0]].autocorrelation
    if not np.isfinite(autocorrelation).any():
        raise DataError(f"{fit.name}: no location has a usable series in every run. Check the runs and the mask.")
    null_r2 = null_thresholds(fitter, fitted.whole.models, held_at(fit), fit.hemisphere, fit.common.seed)
    results = [_model_result(name, fitters, fit, prepared, fitted) for name in options.model]
    scores = extras_of(fit).read_fixation()
    for result in results:
        result.add(PrfFacts(null_threshold=NullThreshold(null_r2[result.model], options.false_positive_rate)))
        if scores:
            result.tables["behaviour"] = behaviour_table(scores)
    add_size_checks(fit, fitter, results)
    _add_samples(results, fitter, fitted.whole, fit)
    if fitted.cvr2 and len(results) > 1:
        rivals = [name for name in options.model if fitter.model(name).is_rival]
        results.append(compare_models(results, fit, autocorrelation, rivals))
    return results
