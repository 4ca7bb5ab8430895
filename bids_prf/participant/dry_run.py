"""--dry-run: the runs, their stimuli in words, and the planned fits."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bids_prf.analyses import analysis_named
from bids_prf.analyses.contract import Analysis
from bids_prf.analyses.fit_plan import FitPlan
from bids_prf.core.errors import Problems
from bids_prf.core.stimulus import Stimulus
from bids_prf.inputs.preprocess.ingest import bare_run
from bids_prf.inputs.stimulus.describe import describe
from bids_prf.inputs.stimulus.kinds import read_stimulus
from bids_prf.participant.fits import check_fit, read_further_inputs
from bids_prf.participant.plan import ParticipantPlan


def _check(fit: FitPlan, plan: ParticipantPlan, stimuli: dict[str, Stimulus]) -> None:
    """Check a fit as its graph would, on runs without data."""
    runs = []
    for run in fit.runs:
        no_data = np.broadcast_to(np.float32(np.nan), (len(fit.geometry.locations), run.volumes))
        runs.append(replace(bare_run(run, no_data, run.confounds), stimulus=stimuli[run.stimulus_key]))
    check_fit(plan, fit, runs, read_further_inputs(plan, fit))


def _with_models(analysis: Analysis[Any], options: Any) -> str:
    if analysis.chosen_models:
        return f"{analysis.name} ({', '.join(analysis.chosen_models(options))})"
    return analysis.name


def describe_plan(plan: ParticipantPlan) -> Iterator[str]:
    """Yield the lines that describe a participant's fits, then raise whatever would stop them."""
    problems = Problems()
    settings = plan.settings
    for fit in plan.fits:
        stimuli: dict[str, Stimulus] = {}
        what = [_with_models(each, settings.options_of(each)) for each in map(analysis_named, fit.analyses)]
        yield f"Fit {fit.name}: {', '.join(what)}; {len(fit.geometry.locations)} locations of {fit.geometry}"
        for run in fit.runs:
            steps = ", ".join(map(str, run.steps)) or "none"
            timing = f"TR {run.timing.tr:g} s, sampled at {run.timing.start_time:.3g} s"
            yield f"  {run.files.name}: {run.volumes} volumes, {timing}; preprocessing: {steps}"
            yield from (f"    {path}" for path in run.files.images)
            with problems.collect():
                if run.stimulus_key not in stimuli:
                    stimuli[run.stimulus_key] = read_stimulus(run.request)
                stimulus = stimuli[run.stimulus_key]
                yield f"    stimulus: {describe(stimulus, run.seconds)}"
                yield f"    read as: {'; '.join(stimulus.notes + stimulus.doubts)}"
        if all(run.stimulus_key in stimuli for run in fit.runs):
            with problems.collect():
                _check(fit, plan, stimuli)
    problems.raise_any()
