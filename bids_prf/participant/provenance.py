"""What every sidecar of a fit records about where it came from."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec

from bids_prf.analyses.contract import Analysis
from bids_prf.analyses.fit_plan import FitPlan
from bids_prf.anatomy import atlas
from bids_prf.core.fit_input import FitInput
from bids_prf.core.run import Run
from bids_prf.inputs.preprocess.hooks import hook_files
from bids_prf.inputs.preprocess.plan import RunPlan
from bids_prf.inputs.preprocess.steps import HOOKS
from bids_prf.inputs.stimulus.describe import describe
from bids_prf.inputs.stimulus.entries import DEFAULT_FILE
from bids_prf.inputs.stimulus.kinds import stimulus_files
from bids_prf.io.digest import digest
from bids_prf.participant.fits import hrf_name
from bids_prf.participant.plan import ParticipantPlan
from bids_prf.results.inputs import ENTRY, RUN, STIMULUS, TIMING, Input
from bids_prf.results.record import Provenance, RunRecord
from bids_prf.settings import Settings, result_settings

_SAMPLED = 100  # series that stand for a run which is in no file


def _run_record(run: Run, planned: RunPlan, stimulus: str) -> RunRecord:
    return RunRecord(
        name=run.name,
        volumes=len(run.times),
        volumes_left_out=int((~run.keep).sum()),
        repetition_time=run.tr,
        start_time=round(float(run.times[0]), 6),
        preprocessing=list(map(str, planned.steps)),
        centred=run.centred,
        stimulus=stimulus,
        stimulus_notes=list(run.stimulus.notes),
        stimulus_digest=run.stimulus.digest[:12],
    )


def provenance(
    settings: Settings, plan: FitPlan, runs: Sequence[Run], fit: FitInput, analysis: Analysis[Any]
) -> Provenance:
    """Record the sources, settings and runs of an analysis's results. `runs` are the plan's, before any averaging."""
    images, pairs = (
        [path for run in plan.runs for path in run.files.stored_images],
        list(zip(runs, plan.runs, strict=True)),
    )
    shown = {planned.stimulus_key: (run.stimulus, planned.seconds) for run, planned in pairs}
    words = {key: describe(*each) for key, each in shown.items()}
    files = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in images]
    samples = [run.series[:: run.series.shape[0] // _SAMPLED + 1] for run in runs if not images]
    record = Provenance(
        sources=[plan.dataset.uri(path) for path in images],
        settings=result_settings(settings, [analysis]) | {"hrf": hrf_name(analysis, settings.fitting)},
        runs=[_run_record(run, planned, words[planned.stimulus_key]) for run, planned in pairs],
        input_digest=digest(files or samples, [run.stimulus.digest for run in runs]),
        runs_averaged=len(fit.runs) < sum(weight > 0 for weight in fit.weights),
        confounds=sorted({name for run in fit.runs for name in run.confound_names}),
        stimulus_radius=fit.radius,
        written=datetime.now(UTC).isoformat(timespec="milliseconds"),
    )
    return msgspec.structs.replace(record, **plan.provenance)


def _run_inputs(run: RunPlan, settings: Settings) -> Iterator[tuple[str, Path, str]]:
    """Yield the role, the file and the part of each input of one run."""
    files = run.files
    yield from ((RUN, path, "") for path in files.stored_images)
    yield from ((TIMING, sidecar, field) for field, (_, sidecar) in files.metadata.items())
    if files.confounds:
        yield "confounds table", files.confounds, ""
    if files.mask and not (settings.anatomy.mask or run.surfaces):
        yield "mask", files.mask, ""
    if run.request:
        if not run.request.entry.from_options:
            yield ENTRY, settings.stimulus.file or settings.bids_dir / DEFAULT_FILE, files.name
        yield from ((STIMULUS, path, "") for path in stimulus_files(run.request))
    if settings.eyes.corrects:
        yield from (("eye tracking", path, "") for table, sidecars in run.eyes for path in (table, *sidecars))
    for step in run.steps:
        if step.name in HOOKS:
            yield from (("preprocessing code", path, "") for path in hook_files(step, settings.datasets))


def inputs_of(plan: ParticipantPlan, fit: FitPlan, analysis: Analysis[Any]) -> list[Input]:
    """Record every input on which the maps of an analysis of a participant's fit depend."""
    settings = plan.settings
    found = [item for run in fit.runs for item in _run_inputs(run, settings)]
    if settings.anatomy.mask:
        found += [("mask", path, "") for path, _ in atlas.expand(settings.anatomy.mask, plan.subject)]
    if plan.hrf_file and not (plan.objects and plan.objects.hrf):
        found.append(("HRF file", Path(settings.fitting.hrf or ""), ""))
    if extra_files := analysis.stages().extra_files:
        events = {run.files.events for run in fit.runs}  # those that give the stimulus are listed already
        found += [("input", path, "") for path in extra_files(fit, settings.options_of(analysis)) if path not in events]
    root = settings.bids_dir if settings.loose_in is None else None
    return [Input.of(role, path, root, part) for role, path, part in dict.fromkeys(found)]
