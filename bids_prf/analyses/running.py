"""Run an analysis's stages. The graph and the Python API share this, so that they give the same results."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
from threadpoolctl import threadpool_limits

from bids_prf.analyses.contract import Analysis
from bids_prf.core.arrays import Array, batches
from bids_prf.core.convert import converted
from bids_prf.core.errors import BidsPrfWarning, DataError, UsageError
from bids_prf.core.fit_input import FitInput
from bids_prf.core.nested import join_rows
from bids_prf.core.options import Option, available_cores
from bids_prf.core.parallel import on_cores
from bids_prf.core.result import Result
from bids_prf.core.survey import FitSurvey
from bids_prf.engine.averaging import average_runs, averaging_warnings
from bids_prf.engine.hrf import named_hrf
from bids_prf.quality.checks import judge
from bids_prf.quality.fixation import gaze_methods
from bids_prf.quality.mending import as_acquired, mending_methods, run_weights, weighted
from bids_prf.quality.survey import survey_runs

Options = TypeVar("Options")


def chunks(analysis: Analysis[Any], locations: int) -> list[slice]:
    """Cut the locations into equal chunks, so that the cores finish together.

    Chunks never depend on the number of cores, so a stage may seed by its first row.
    """
    count = math.ceil(locations / analysis.chunk_size)
    return batches(locations, math.ceil(locations / count))


def conclude(analysis: Analysis[Options], fit: FitInput, options: Options, prepared: Any, fitted: Any) -> list[Result]:
    """Turn the joined chunks into results, with their criteria, checks and warnings."""
    stages = analysis.stages()
    results = stages.finish(fit, options, prepared, fitted)
    for result in results:
        result.criterion = analysis.own_criterion(result, fit.thresholds)
        if result.predictions is not None:
            result.predictions = as_acquired(result.predictions, fit)
    if stages.review:
        stages.review(fit, options, results)
    judge(fit, results, fit.hrf if analysis.default_hrf else None)
    for result in results:
        result.warnings += _input_warnings(fit)
        result.methods = (
            " ".join([*mending_methods(fit), *gaze_methods(fit.acquired), result.methods]) if result.methods else ""
        )
    return results


def _input_warnings(fit: FitInput) -> list[str]:
    notes = dict.fromkeys(note for run in fit.runs for note in run.stimulus.notes)
    found = [note.removeprefix("warning: ") for note in notes if note.startswith("warning: ")]
    if len({run.centred for run in fit.runs}) > 1:
        found.append("Some runs are already centred and others are not, so their amplitudes may not compare.")
    if fit.common.average_runs:
        found += averaging_warnings(fit.acquired)
    return found


def survey_of(fit: FitInput) -> FitSurvey | None:
    """Survey a fit's runs, under its HRF if that is given and else under SPM's."""
    return survey_runs(fit.acquired, fit.hrf or named_hrf("spm"), fit.hemisphere, fit.common.doctor and not fit.brief)


def arranged(analysis: Analysis[Options], fit: FitInput, options: Options, survey: FitSurvey | None) -> FitInput:
    """Weight a fit's runs by a survey, leave out silent ones if the rest will do, and average repeats if asked."""

    def with_weights(weights: Array) -> FitInput:
        runs = weighted(fit.acquired, weights)
        runs = average_runs(runs) if fit.common.average_runs else runs
        return replace(fit, runs=runs, survey=survey, weights=tuple(weights.tolist()))

    if not (survey and fit.common.weight_runs and analysis.weighs_runs):
        return with_weights(np.ones(len(fit.acquired)))
    chosen = with_weights(run_weights(survey))
    try:
        if 0 in chosen.weights:
            analysis.stages().check(chosen, options)
    except DataError:
        return with_weights(run_weights(survey, keep_silent=True))
    return chosen


def run_analysis(
    analysis: Analysis[Options], fit: FitInput, options: Options, cores: int | None = None
) -> list[Result]:
    """Run all stages in this process, with the chunks on threads. By default it uses every core."""
    stages = analysis.stages()
    stages.check(fit, options)
    cores = cores or available_cores()
    with threadpool_limits(1), on_cores(cores):
        prepared = stages.prepare(fit, options)
        with ThreadPoolExecutor(cores) as pool:
            parts = pool.map(partial(stages.fit_chunk, fit, options, prepared), chunks(analysis, fit.n_locations))
            fitted = join_rows(list(parts))
        return conclude(analysis, fit, options, prepared, fitted)


def warn_of(result: Result) -> None:
    """Give a result's findings and warnings to the caller of a function of the Python API."""
    for message in result.messages:
        warnings.warn(message, BidsPrfWarning, stacklevel=3)


def checked_cores(nprocs: Any, where: str) -> int | None:
    """Check the `nprocs` that a function of the Python API was given."""
    return cast(int | None, converted(nprocs, int | None, Option("", low=1), f"{where}: nprocs", UsageError))
