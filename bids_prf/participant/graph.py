"""The one driver of a fit, for the commands and for Python.

Its steps: preprocess, ingest, read the stimulus, check, follow the gaze, survey, fit the HRF, fit, write the maps,
find the areas, summarise, report.
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, cast

from bids_prf.analyses import analysis_named
from bids_prf.analyses.fit_plan import FitPlan
from bids_prf.analyses.running import chunks
from bids_prf.core.hrf import Hrf
from bids_prf.core.placement import Placement
from bids_prf.core.stimulus import Stimulus
from bids_prf.inputs.preprocess.plan import RunPlan
from bids_prf.inputs.preprocess.volume import RunImages
from bids_prf.io.digest import digest
from bids_prf.io.geometry import Surface
from bids_prf.participant import steps
from bids_prf.participant.fits import CheckedFit, RunSource, builds_on_maps, needs_estimated_hrf
from bids_prf.participant.plan import ParticipantPlan
from bids_prf.participant.steps import FitSources, Written
from bids_prf.participant.summaries import summarise_alone
from bids_prf.pipeline.graph import WORKER_MB, Graph, Output
from bids_prf.pipeline.threads import run_on_threads
from bids_prf.results.in_memory import MemoryStore
from bids_prf.results.result import FitResult

ParticipantGraph = Graph[Any]  # its plan is a participant's, or the average participant's


def _need_mb(fits: Sequence[FitPlan], most: float) -> float:
    """Estimate the memory of a step that grows with its fits, until its own limits hold it at `most`."""
    volumes = max(sum(run.volumes for run in fit.runs) for fit in fits)
    return min(most, 400 + 0.25 * volumes + 1e-3 * max(len(fit.geometry.locations) for fit in fits))


def _leader(plan: ParticipantPlan, run: RunPlan, realigned: bool) -> tuple[int, int]:
    """Find the fit and the place of the first run that is this one at any depth or, if `realigned`, shares its head."""

    def leads(other: RunPlan) -> bool:
        return run.shares_reference(other) if realigned else other.files is run.files

    return next((n, place) for n, fit in enumerate(plan.fits) for place, other in enumerate(fit.runs) if leads(other))


def _before_projecting(run: RunPlan) -> int:
    """Count the image steps of a run that leave it a volume."""
    return next((number for number, step in enumerate(run.image_steps) if step.name == "project"), 0)


def _add_placement(graph: ParticipantGraph, plan: ParticipantPlan, planned: RunPlan) -> Output[Placement]:
    """Add the step that finds the surfaces in a run. Runs that are realigned to one reference share it."""
    fit, run = _leader(plan, planned, planned.has_step("motion"))
    before = _add_preprocessing(graph, plan, fit, run, _before_projecting(plan.fits[fit].runs[run]))
    return graph.step(f"fit{fit}_run{run}_place", steps.place_surfaces, WORKER_MB + 400)(
        fit=fit, run=run, before=before
    )


def _add_reference(graph: ParticipantGraph, plan: ParticipantPlan, planned: RunPlan) -> Output[Path]:
    fit, run = _leader(plan, planned, realigned=True)
    earlier = [step.name for step in plan.fits[fit].runs[run].image_steps].index("motion")
    before = _add_preprocessing(graph, plan, fit, run, earlier)
    return graph.step(f"fit{fit}_run{run}_reference", steps.motion_reference)(fit=fit, run=run, before=before)


def _add_preprocessing(
    graph: ParticipantGraph, plan: ParticipantPlan, fit: int, run: int, count: int | None = None
) -> Output[RunImages] | None:
    """Add a run's image steps, or the first `count` of them. Its depths share those before the projection."""
    planned, last = plan.fits[fit].runs[run], None
    for number, step in enumerate(planned.image_steps[:count]):
        add_target = {"motion": _add_reference, "project": _add_placement}.get(step.name)
        owner, place = _leader(plan, planned, False) if number < _before_projecting(planned) else (fit, run)
        name = f"fit{owner}_run{place}_{number}{step.name.replace('-', '_')}"
        last = graph.step(name, steps.preprocess_run, WORKER_MB + 2.5 * planned.megabytes)(
            fit=owner,
            run=place,
            step=step,
            before=last,
            target=add_target(graph, plan, planned) if add_target else None,
        )
    return last


def add_stimulus(graph: ParticipantGraph, key: str, fit: int, run: int) -> Output[Stimulus]:
    """Add the step that reads a run's stimulus. Runs with one `key` share it."""
    return graph.step(f"stimulus_{digest(key)[:8]}", steps.resample_stimulus, _need_mb(graph.plan.fits, 600))(
        fit=fit, run=run
    )


def _add_run(graph: ParticipantGraph, plan: ParticipantPlan, fit: int, run: int) -> RunSource:
    planned = plan.fits[fit].runs[run]
    preprocessed = _add_preprocessing(graph, plan, fit, run)
    reading_mb = 2 * planned.megabytes if isinstance(planned.headers[0].part, Surface) else 150  # GIFTI is read whole
    ingest = graph.step(f"fit{fit}_run{run}_ingest", steps.ingest_run, WORKER_MB + reading_mb)
    stimulus, gaze = add_stimulus(graph, planned.stimulus_key, fit, run), None
    if planned.eyes:
        step = graph.step(f"fit{fit}_run{run}_gaze", steps.track_gaze, _need_mb(plan.fits, 600))
        gaze = step(fit=fit, run=run)
    placement = _add_placement(graph, plan, planned) if planned.meets_surfaces else None
    return RunSource(ingest(fit=fit, run=run, before=preprocessed, placement=placement), stimulus, gaze)


def _takes_gaze(plan: ParticipantPlan, name: str) -> bool:
    analysis = analysis_named(name)
    return analysis.takes_gaze(plan.settings.options_of(analysis))


def _add_gazes(graph: ParticipantGraph, plan: ParticipantPlan, sources: FitSources) -> FitSources:
    """Add a step for each fit that has eye tracking, and an analysis that can follow it."""
    gazes = {}
    for number, fit in enumerate(plan.fits):
        following = [name for name in fit.analyses if _takes_gaze(plan, name)]
        if following and plan.settings.eyes.may_correct and any(run.eyes for run in fit.runs):
            step = graph.step(f"fit{number}_gaze", steps.follow_gaze, _need_mb([fit], 900))
            gazes[number] = step(sources=sources, fit=number, name=following[0])
    return sources._replace(gazes=gazes)


def _add_surveys(graph: ParticipantGraph, plan: ParticipantPlan, sources: FitSources) -> FitSources:
    """Add a survey for each fit. Its analyses share one if they take the same confounds and stimulus."""
    surveys = {}
    for number, fit in enumerate(plan.fits):
        first: dict[tuple[bool, ...], str] = {}
        for name in fit.analyses:
            analysis = analysis_named(name)
            moved = _takes_gaze(plan, name) and number in (sources.gazes or ())
            alike = first.setdefault((analysis.motion_confounds, bool(analysis.stimuli), moved), name)
            step = graph.step(f"fit{number}_{alike}_survey", steps.survey, _need_mb([fit], 600))
            surveys[number, name] = step(sources=sources, fit=number, name=alike)
    return sources._replace(surveys=surveys)


def _add_hrf(graph: ParticipantGraph, plan: ParticipantPlan, sources: FitSources) -> Output[Hrf] | None:
    """Add the step that estimates the HRF, from each task once however many spaces it is fitted in."""
    tasks: dict[tuple[str, ...], tuple[int, str]] = {}
    for number, fit in enumerate(plan.fits):
        for name in fit.analyses:
            if needs_estimated_hrf(analysis_named(name), plan.settings.fitting):
                tasks.setdefault(tuple(run.files.name for run in fit.runs), (number, name))
    if not tasks:
        return None
    return graph.step("hrf", steps.fit_hrf, _need_mb(plan.fits, 900))(sources=sources, fits=dict(tasks.values()))


def _add_fit(graph: ParticipantGraph, planned: FitPlan, fit: int, sources: FitSources) -> Written:
    locations, volumes = len(planned.geometry.locations), sum(run.volumes for run in planned.runs)
    prepared, fitted = {}, dict[str, list[Output[Any]]]()
    for name in planned.analyses:
        needed = sources if analysis_named(name).weighs_runs else sources._replace(surveys=None)
        prepared[name] = graph.step(f"fit{fit}_{name}_prepare", steps.prepare, _need_mb([planned], 900))(
            sources=needed, fit=fit, name=name
        )
        fitted[name] = []
        for number, rows in enumerate(chunks(analysis_named(name), locations)):
            memory = _need_mb([planned], 550) + (rows.stop - rows.start) * volumes * 12e-6  # three copies in float32
            memory += locations * 1.2e-4  # of the series on disk, which the system maps in large pieces
            chunk = graph.step(f"fit{fit}_{name}_chunk{number}", steps.fit_chunk, memory)
            fitted[name].append(chunk(sources=needed, fit=fit, name=name, prepared=prepared[name], rows=rows))
    background = graph.step(f"fit{fit}_background", steps.gather_background, _need_mb([planned], 600))(
        fit=fit, after=sources.checked
    )
    write = graph.step(
        f"fit{fit}_write", steps.write_fit, _need_mb([planned], 600) + locations * 1.2e-4 * len(planned.analyses)
    )
    return Written(write(sources=sources, fit=fit, prepared=prepared, chunks=fitted, background=background), background)


def add_fits(graph: ParticipantGraph, plan: ParticipantPlan, checked: Output[list[CheckedFit]]) -> list[Written]:
    """Add everything from the check to the steps that write the maps, and return the last of those.

    Fits that build on the participant's maps come after the others, and after the areas have been found in those.
    """
    sources = _add_surveys(graph, plan, _add_gazes(graph, plan, FitSources(checked)))
    sources = sources._replace(hrf=_add_hrf(graph, plan, sources))
    early = [_add_fit(graph, fit, n, sources) for n, fit in enumerate(plan.fits) if not builds_on_maps(fit)]
    if not (late := [(number, fit) for number, fit in enumerate(plan.fits) if builds_on_maps(fit)]):
        return early
    if early:
        areas = graph.step("first_areas", steps.find_all_areas, _need_mb(plan.fits, 600))(written=early)
        again = graph.step("check_again", steps.check_again, _need_mb(plan.fits, 600))
        sources = sources._replace(checked=again(checked=checked, after=areas))
    return [_add_fit(graph, fit, number, sources) for number, fit in late]


def add_checked_runs(graph: ParticipantGraph, plan: ParticipantPlan) -> Output[list[CheckedFit]]:
    """Add everything up to the check of the inputs."""
    names = [fit.name for fit in plan.fits]  # two fits of one name share their runs
    sources = [[_add_run(graph, plan, names.index(fit.name), run) for run in range(len(fit.runs))] for fit in plan.fits]
    return graph.step("check", steps.check_inputs)(sources=sources)


def participant_graph(plan: ParticipantPlan, folder: Path) -> ParticipantGraph:
    """Build a participant's whole graph, to run in a work folder."""
    graph = Graph(folder, plan, f"sub-{plan.subject}")
    written = add_fits(graph, plan, add_checked_runs(graph, plan))
    areas = graph.step("areas", steps.find_all_areas, _need_mb(plan.fits, 600))(written=written)
    tables = graph.step("tables", steps.finish_participant, _need_mb(plan.fits, 600))(after=areas)
    if not plan.settings.running.no_report:
        graph.step("report", steps.report_participant, _need_mb(plan.fits, 900))(after=tables)
    return graph


def fit_in_memory(plan: ParticipantPlan, folder: Path) -> list[FitResult]:
    """Run the same steps on this process's threads. The areas and tables wait until a result is asked for them."""
    graph = Graph(folder, plan, f"sub-{plan.subject}", in_memory=True)
    written = add_fits(graph, plan, add_checked_runs(graph, plan))
    run_on_threads(graph, plan.settings.running.cores)
    for fit, (results, background) in zip(plan.fits, written, strict=True):
        pending = partial(summarise_alone, results.load(), {} if fit.regions else background.load().planes)
        for result in results.load():
            cast(MemoryStore, result.store).pending = pending
    return [result for each in written for result in each.results.load()]
