"""The participant level: plan everyone, run the graphs, and keep one failure from stopping the rest."""

import contextlib
import logging
import resource
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from bids_prf.core.errors import BidsPrfError, Failures, UsageError
from bids_prf.core.messages import captured, replay
from bids_prf.inputs.bids.dataset import open_dataset
from bids_prf.inputs.loose.runs import LooseRuns
from bids_prf.io.files import remove
from bids_prf.io.output_names import failure_markers, file_stem, participant_manifests, report_path, result_folder
from bids_prf.participant.areas import take_edits
from bids_prf.participant.dry_run import describe_plan
from bids_prf.participant.failures import FitMarkers, mark_unsound
from bids_prf.participant.field_use import check_planned
from bids_prf.participant.finishing import Finisher, find_missing_areas
from bids_prf.participant.graph import participant_graph
from bids_prf.participant.plan import GivenObjects, ParticipantPlan
from bids_prf.participant.planning import plan_participant
from bids_prf.participant.reporting import load_report_tools, write_report
from bids_prf.participant.run_log import start_log
from bids_prf.participant.selected_runs import SelectedRuns, select_runs
from bids_prf.participant.shared_movies import with_speed_warnings
from bids_prf.pipeline.graph import Graph
from bids_prf.pipeline.pool import GuardedPool
from bids_prf.pipeline.workspace import Workspace
from bids_prf.results.description import create_output, describe_output, refuse_input_as_output
from bids_prf.results.folder import failure_marker, log_verdict, log_warnings, stored_fits
from bids_prf.results.result import FitResult
from bids_prf.results.staleness import mark_stale
from bids_prf.settings import Settings

log = logging.getLogger(__name__)


def plan_with_warnings(
    selected: SelectedRuns | LooseRuns, subject: str, settings: Settings, objects: GivenObjects | None = None
) -> ParticipantPlan:
    """Plan a participant's fits. What is warned of on the way goes into their results too."""
    try:
        with captured() as messages:
            runs, cohort = selected.runs(subject), len(selected.subjects)
            plan = plan_participant(subject, runs, selected.entries, selected.dataset, settings, cohort, objects)
            check_planned(plan, cohort)
    finally:
        replay(messages)
    return replace(plan, warnings=tuple(dict.fromkeys(each.text for each in messages if each.is_warning)))


def _plan_everyone(selected: SelectedRuns | LooseRuns, settings: Settings) -> tuple[list[ParticipantPlan], Failures]:
    plans, failures = [], {}
    for subject in selected.subjects:
        try:
            plans.append(plan_with_warnings(selected, subject, settings))
        except UsageError:
            raise
        except BidsPrfError as error:
            failures[f"sub-{subject}"] = error
    return with_speed_warnings(plans), failures


def _dry_run(plans: list[ParticipantPlan], failures: Failures) -> None:
    for plan in plans:
        try:
            for line in describe_plan(plan):
                print(line)
        except BidsPrfError as error:
            failures[f"sub-{plan.subject}"] = error


def _desc_of(path: Path) -> str | None:
    return path.name.partition("_desc-")[2].partition("_")[0] or None


def _remove_report(settings: Settings, subject: str) -> None:
    if (outdated := report_path(settings.output_dir, subject, settings.desc)).exists():
        remove(outdated)
        log.info("%s showed the earlier maps, and was removed. --reports-only rebuilds it.", outdated.name)


def _refresh_report(settings: Settings, subject: str) -> None:
    if settings.running.no_report:
        _remove_report(settings, subject)
    else:
        write_report(settings, subject)


def _finish(plan: ParticipantPlan, space: Workspace) -> None:
    settings = plan.settings
    output, desc = settings.output_dir, settings.desc
    folders = {result_folder(output, fit.entities) for fit in plan.fits}
    written = [path for folder in folders for path in folder.glob("sub-*") if _desc_of(path) == desc]
    if settings.running.no_report:
        _remove_report(settings, plan.subject)
    else:
        written.append(report_path(output, plan.subject, desc))
    mark_stale(output, plan.subject, desc, settings.bids_dir)
    with contextlib.suppress(OSError):  # without the note, a rerun merely fits again
        space.finish(written)


def _results_of(plan: ParticipantPlan) -> list[FitResult]:
    names = {fit.name for fit in plan.fits}
    stored = stored_fits(plan.settings.output_dir, plan.subject, plan.settings.desc)
    return [fit for fit in stored if file_stem(fit.entities.of_fit) in names and not failure_marker(fit)]


def _sum_up(plan: ParticipantPlan) -> None:
    """Log the verdict of each of a participant's results, and where to look."""
    with contextlib.suppress(BidsPrfError):  # a failure has its own message
        if results := _results_of(plan):
            for fit in results:
                log_verdict(fit)
            report = report_path(plan.settings.output_dir, plan.subject, plan.settings.desc)
            where = f"Report: {report}" if report.exists() else f"Maps: {min(fit.path.parent for fit in results)}"
            log.info("sub-%s is done. %s", plan.subject, where)


def _after_failure(settings: Settings, subject: str, marked: bool, written: bool) -> None:
    """Bring a participant's report up to date, if some of their fits were `marked` as failed or were `written`."""
    output, desc = settings.output_dir, settings.desc
    if marked:
        log.warning("sub-%s keeps maps from an earlier run. The report and the group level mark them.", subject)
    if not (marked or written):
        has_no_maps = failure_markers(output, subject, desc) and not participant_manifests(output, subject)
        if has_no_maps and not settings.running.no_report:
            write_report(settings, subject)  # it says why there are no maps
        return
    mark_stale(output, subject, desc, settings.bids_dir)
    if written:
        _refresh_report(settings, subject)
    elif report_path(output, subject, desc).exists():
        write_report(settings, subject)


class _Attempt(NamedTuple):
    """What a run of the program holds for one participant."""

    plan: ParticipantPlan
    space: Workspace
    markers: FitMarkers


def _already_finished(attempt: _Attempt) -> None:
    plan = attempt.plan
    log.info("sub-%s was finished by the last run of this command.", plan.subject)
    for number in range(len(plan.fits)):
        attempt.markers.succeeded(number)
    for stored in _results_of(plan):
        log_warnings(stored)
    settings, fit = plan.settings, plan.fits[0]
    if Finisher(settings, plan.anatomy(fit, fit.runs[0])).finish(plan.subject):  # the areas were edited since
        _refresh_report(settings, plan.subject)


def _run(plans: list[ParticipantPlan], settings: Settings, keep_work: bool) -> Failures:
    """Run the participants' graphs. After any failure the work folders stay, so that the same command resumes."""
    from bids_prf.pipeline.execution import execute  # a dry run has no need of nipype

    with contextlib.suppress(ValueError, OSError):  # each participant's lock is an open file
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, len(plans) + 512), hard))
    attempts: dict[str, _Attempt] = {}
    graphs: list[Graph[Any]] = []
    try:
        for plan in plans:
            name = file_stem({"sub": plan.subject, "desc": settings.desc})
            space = Workspace(settings.output_dir, settings.running.work_dir, name, plan.key)
            space.claim()
            take_edits(settings.output_dir, plan.subject, plan.anatomy(plan.fits[0], plan.fits[0].runs[0]))
            attempt = attempts[f"sub-{plan.subject}"] = _Attempt(plan, space, FitMarkers(plan))
            if space.is_finished():
                _already_finished(attempt)
            else:
                graphs.append(participant_graph(plan, space.folder))
        with GuardedPool(None if settings.running.no_report else load_report_tools) as pool:
            failures = execute(
                graphs,
                settings.running,
                settings.datasets,
                on_done=lambda graph: _finish(graph.plan, attempts[graph.label].space),
                on_step=lambda graph, task, event: attempts[graph.label].markers.follow(task, event),
                pool=pool,
            )
        for label, error in failures.items():
            plan, _, markers = attempts[label]
            with contextlib.suppress(BidsPrfError):  # the error to report is the graph's own
                marked = markers.settle(error)
                if markers.written:  # the fits that succeeded have no areas and tables yet
                    anatomy = plan.anatomy(plan.fits[0], plan.fits[0].runs[0])
                    find_missing_areas(settings, plan.subject, anatomy)
                    Finisher(settings, anatomy).finish(plan.subject)
                _after_failure(settings, plan.subject, marked, bool(markers.written))
        for plan in plans:
            _sum_up(plan)
        if not (failures or keep_work):
            for attempt in attempts.values():
                attempt.space.remove()
        return failures
    finally:
        for attempt in attempts.values():
            attempt.space.release()


def run_participants(settings: Settings) -> Failures:
    """Run the participant level, and return the errors of those who failed."""
    dataset = open_dataset(settings.bids_dir, settings.selection)
    refuse_input_as_output([dataset.root, *dataset.links.values()], settings.output_dir, settings.running.work_dir)
    return fit_participants(select_runs(dataset, settings), settings)


def fit_participants(selected: SelectedRuns | LooseRuns, settings: Settings) -> Failures:
    """Fit the runs that were selected, and return the errors of the participants who failed."""
    plans, failures = _plan_everyone(selected, settings)
    if settings.running.dry_run:
        _dry_run(plans, failures)
        return failures
    for label, error in failures.items():
        with contextlib.suppress(BidsPrfError):  # the error to report is the participant's own
            subject = label.removeprefix("sub-")
            with captured():  # planning has said all this
                images = {path.name for run in selected.runs(subject) for path in run.images}
            if mark_unsound(settings, subject, images, error):
                _after_failure(settings, subject, marked=True, written=False)
    if plans:
        create_output(settings.output_dir)
        start_log(settings)
        describe_output(settings.output_dir, selected.dataset)
        failures |= _run(plans, settings, keep_work=bool(failures))
    return failures
