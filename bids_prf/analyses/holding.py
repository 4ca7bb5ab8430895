"""Keep what a function of the Python API fitted, with all that a stored result would have."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bids_prf import __version__
from bids_prf.analyses.contract import Analysis
from bids_prf.analyses.previews import add_common_arrays
from bids_prf.analyses.records import fit_record, run_record
from bids_prf.core.convert import as_config
from bids_prf.core.fit_input import FitInput
from bids_prf.core.options import declared_options
from bids_prf.core.result import Result
from bids_prf.core.run import Run
from bids_prf.inputs.loose.given import GivenRuns
from bids_prf.inputs.stimulus.describe import describe
from bids_prf.io.digest import digest
from bids_prf.results.held import HeldResult


def _settings(analysis: Analysis[Any], options: Any, shared: Sequence[Any]) -> dict[str, Any]:
    """Record options as the command line does. The first holder that has set a key gives its value."""
    values: dict[str, Any] = {}
    for holder, table in [(options, analysis.name), *((holder, None) for holder in shared)]:
        for each in declared_options(type(holder), table):
            if each.option.affects_results and values.get(each.key) is None:
                values[each.key] = getattr(holder, each.name)
    return as_config(values)


def _without_data(run: Run) -> Run:
    stimulus = replace(run.stimulus, frames=run.stimulus.frames[:0].copy())
    return replace(run, series=np.zeros((run.series.shape[0], 0), np.float32), stimulus=stimulus)


def held_result(
    analysis: Analysis[Any], fit: FitInput, options: Any, result: Result, given: GivenRuns, shared: Sequence[Any]
) -> HeldResult:
    """Describe a result, and let go of its series. `shared` holds the options that are not the analysis's own."""
    stimuli = {run.stimulus.digest: run for run in fit.acquired}
    words = {key: describe(run.stimulus, run.seconds) for key, run in stimuli.items()}
    record = {
        "Sources": [str(path) for path in given.paths],
        "Settings": _settings(analysis, options, [fit.common, fit.thresholds, *shared]),
        "Runs": [run_record(run, words[run.stimulus.digest]) for run in fit.acquired],
        "InputDigest": digest(result.values, list(stimuli)),
        "Version": __version__,
        **fit_record(fit, analysis),
    }
    if fit.hrf is not None:
        result.arrays.setdefault("hrf", np.array([fit.hrf.times, fit.hrf.values]))
    add_common_arrays(result, fit, with_hrf=True)
    runs, acquired = (tuple(map(_without_data, each)) for each in (fit.runs, fit.acquired))
    light = replace(fit, runs=runs, acquired=acquired, survey=None, neighbours=None)
    stage = analysis.stages().summarise
    summarise = partial(stage, light, options, [result], []) if stage else None
    return HeldResult(
        result, dict(given.entities), given.geometry, record, given.anatomy, summarise, given.from_arrays, given.mesh
    )
