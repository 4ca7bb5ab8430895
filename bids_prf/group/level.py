"""The group level: plan, run a graph for each fit, and report on whatever succeeded."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from bids_prf.anatomy.areas.files import possible_edits
from bids_prf.anatomy.atlas_spaces import atlas_files
from bids_prf.core.convert import build, plain
from bids_prf.core.errors import BidsPrfError, Failures, OutputError, UsageError
from bids_prf.core.messages import captured, replay
from bids_prf.core.options import declared_options
from bids_prf.group import contributions, outdated
from bids_prf.group.average.graph import pool_graph
from bids_prf.group.average.plan import PoolPlan, plan_pools
from bids_prf.group.cohorts import Cohort
from bids_prf.group.contributions import read_members
from bids_prf.group.depths import write_group_depths
from bids_prf.group.export import export_cohort
from bids_prf.group.field_use import check_group_options, field_files
from bids_prf.group.index import (
    GroupIndex,
    Notice,
    comparison_path,
    entities_in,
    group_file,
    manifest_path,
    stacked,
    write_index,
)
from bids_prf.group.options import GroupOptions
from bids_prf.group.plan import GroupPlan, Pairing, plan_group
from bids_prf.group.results import write_cohort
from bids_prf.group.statistics.comparison import compare
from bids_prf.group.verdicts import verdict_table
from bids_prf.inputs.bids.dataset import Dataset
from bids_prf.inputs.bids.layout import list_subjects
from bids_prf.io.bids_names import DESCRIPTION
from bids_prf.io.digest import digest, fingerprints, program_digest
from bids_prf.io.files import write_table
from bids_prf.io.ledger import guard, is_as_written
from bids_prf.io.output_names import report_path, sidecar_of
from bids_prf.io.text import read_json
from bids_prf.participant.areas import take_edits
from bids_prf.participant.plan import stored_study_anatomy
from bids_prf.participant.reporting import load_report_tools
from bids_prf.participant.reports_only import follow_field_files
from bids_prf.participant.run_log import start_log
from bids_prf.pipeline.execution import execute
from bids_prf.pipeline.graph import Graph, doing
from bids_prf.pipeline.pool import GuardedPool
from bids_prf.pipeline.workspace import Workspace
from bids_prf.results.description import describe_output, refuse_input_as_output
from bids_prf.results.export import TABLE
from bids_prf.results.field.options import FieldOptions
from bids_prf.results.folder import log_verdict, open_fit
from bids_prf.results.logged import logged_configs
from bids_prf.results.result import FitResult
from bids_prf.results.tables import read_stored_table
from bids_prf.settings import (
    Settings,
    all_options,
    by_key,
    config_by_key,
    given_options,
    read_settings,
    result_settings,
    spelled,
    updated,
)

log = logging.getLogger(__name__)

Pools = dict[str, tuple[PoolPlan, list[Cohort]]]


class Job(NamedTuple):
    """One graph of the group level."""

    label: str
    key: str  # changes with every input
    build: Callable[[Path], Graph[Any]]  # from its work folder


def _key(plan: GroupPlan, members: Sequence[FitResult]) -> str:
    files = [path for member in members for paths in member.store.files.values() for path in paths]
    for member in members:
        files += [member.path, *field_files(plan.settings, member)]
        files += possible_edits(plan.settings.output_dir, member.entities.subject)
        with contextlib.suppress(BidsPrfError):  # the node says who is left out
            files += [path for path, _ in atlas_files(plan.settings.anatomy.atlas, member.entities.subject)]
    chosen = (
        result_settings(plan.settings),
        plan.settings.running.stack_maps,
        plan.options,
        plan.settings.bids_dir,
        plan.settings.output_dir,
    )
    return digest(chosen, plan.roster, plan.anatomy, fingerprints(filter(Path.exists, files)), program_digest())


def _for_a_graph(plan: GroupPlan) -> GroupPlan:
    """Drop what no step needs, since every step loads the plan."""
    return replace(plan, failures={}, selected=(), left_out=())


def _cohort_graph(plan: GroupPlan, cohort: Cohort, folder: Path) -> Graph[GroupPlan]:
    graph = Graph(folder, replace(_for_a_graph(plan), cohorts=(cohort,), pairings=()), cohort.name)
    first = cohort.members[0]
    memory = (
        400 + (first.store.whole_geometry.size + 5 * len(cohort.geometry.locations)) * len(first.store.files) * 2e-5
    )
    batches = [
        graph.step(f"participants_from_{start + 1}", read_members, memory)(first=start)
        for start in range(0, len(cohort.members), contributions.BATCH)
    ]
    graph.step("write", write_cohort, memory)(batches=batches)
    return graph


def _comparison_graph(plan: GroupPlan, number: int, folder: Path) -> Graph[GroupPlan]:
    graph = Graph(folder, replace(_for_a_graph(plan), cohorts=()), plan.pairings[number].name)
    graph.step("compare", compare, 500)(number=number)
    return graph


@doing("writing the report")
def write_report(output: Path, folder: Path, desc: str | None) -> None:
    """Write the group's report. This is a step, so that the plotting libraries load in a worker."""
    from bids_prf.group.page.report import write_group_report

    write_group_report(output, desc)


def _report_graph(output: Path, desc: str | None, folder: Path) -> Graph[Path]:
    graph = Graph(folder, output, "group")
    graph.step("report", write_report, 500)(desc=desc)
    return graph


def _jobs(plan: GroupPlan, pools: Pools) -> Iterator[Job]:
    for cohort in plan.cohorts:
        yield Job(cohort.name, _key(plan, cohort.members), partial(_cohort_graph, plan, cohort))
    for number, pairing in enumerate(plan.pairings):
        yield Job(pairing.name, _key(plan, sum(pairing.pairs, ())), partial(_comparison_graph, plan, number))
    for label, (pool, _) in pools.items():
        yield Job(label, pool.key, partial(pool_graph, pool, label=label))


def _run(jobs: Sequence[Job], settings: Settings, workers: GuardedPool) -> Failures:
    """Run some jobs. Work folders outlive a failure, so that the same command resumes."""
    spaces: dict[str, Workspace] = {}
    try:
        for label, key, _ in jobs:
            spaces[label] = Workspace(settings.output_dir, settings.running.work_dir, f"group_{digest(label)}", key)
            spaces[label].claim()
        graphs = [job.build(spaces[job.label].folder) for job in jobs]
        failures = execute(graphs, settings.running, settings.datasets, pool=workers)
        for label in spaces.keys() - failures.keys():
            spaces[label].remove()
        return failures
    finally:
        for space in spaces.values():
            space.release()


def _describe(plan: GroupPlan, pools: Pools) -> Iterator[str]:
    for cohort in plan.cohorts:
        yield f"Group {cohort.name}: {len(cohort.members)} participants, on {cohort.geometry}"
        yield from (f"  {member.entities.participant}: {member.store.main_files[0]}" for member in cohort.members)
    for label, (pool, _) in pools.items():
        yield f"Average participant {label}, and two halves: {len(pool.fits[0].runs)} runs each"
    for pairing in plan.pairings:
        yield f"Comparison {pairing.name}: {', '.join(first.entities.participant for first, _ in pairing.pairs)}"


def _open_output(settings: Settings, options: GroupOptions) -> None:
    """Create group/ and start the log. The description of another program's maps is left as it is."""
    try:
        (settings.output_dir / "group").mkdir(exist_ok=True)
        guard(settings.output_dir)
    except OSError as error:
        raise OutputError(f"{settings.output_dir / 'group'} cannot be created ({error.strerror}).") from None
    start_log(settings, {"group": options})
    if not (settings.output_dir / DESCRIPTION).exists():
        describe_output(settings.output_dir, Dataset(settings.bids_dir, settings.bids_dir, None))


def _write_lists(plan: GroupPlan, done: Sequence[Cohort], failures: Failures, notices: Sequence[Notice]) -> None:
    """Write the list of the participants' verdicts, and the index of what this run made."""
    output, desc = plan.settings.output_dir, plan.settings.desc
    compared = [pairing.name for pairing in plan.pairings if pairing.name not in failures]
    sidecars = [manifest_path(output, cohort.entities) for cohort in done]
    sidecars += [sidecar_of(comparison_path(output, name, "differences")) for name in compared]
    used = {name for sidecar in sidecars for name in outdated.sources_of(read_json(sidecar).get("Sources", ()))}
    write_table(group_file(output, "verdicts.tsv", desc), verdict_table(plan.selected, used))
    drawn_on = [member for member in plan.selected if member.name in used and member.store.is_ours]
    index = GroupIndex(
        fits=[dict(cohort.entities) for cohort in done],
        comparisons=compared,
        notices=[*(Notice(f"failed: {error}", label) for label, error in failures.items()), *notices],
        digests={member.name: digest(member.metadata) for member in drawn_on},
    )
    write_index(output, desc, index)


def _write_study_tables(plan: GroupPlan, cohorts: Sequence[Cohort], pairings: Sequence[Pairing]) -> None:
    """Write the tables that span the fits. The effects of two compared fits are those of their one model."""
    output, desc = plan.settings.output_dir, plan.settings.desc
    fits = {cohort: open_fit(manifest_path(output, cohort.entities)) for cohort in cohorts}
    who = {"participant_id": "The participant."}
    regions = stacked(((cohort.entities, fit.table("regions")) for cohort, fit in fits.items()), who)
    write_table(group_file(output, "regions.tsv", desc), plan.roster.joined(regions))
    paired = {member.name for pairing in pairings for pair in pairing.pairs for member in pair}
    effects = [
        (cohort.entities, fit.table("effects"))
        for cohort, fit in fits.items()
        if paired.isdisjoint(member.name for member in cohort.members)
    ]
    effects += [
        (entities_in(each.name), read_stored_table(comparison_path(output, each.name, "effects"))) for each in pairings
    ]
    write_table(group_file(output, "effects.tsv", desc), stacked(effects, {}))


def _refuse_other_options(settings: Settings, options: GroupOptions) -> None:
    """Refuse, under --reports-only, any option that the last group run did not have."""
    last = next(iter(logged_configs(settings.output_dir, "group", settings.desc)), {})
    had = config_by_key(last)
    others = [
        spelled(key)
        for key, value in given_options(settings).items()
        if had.get(key, plain(all_options()[key].default)) != value
    ]
    for each in declared_options(GroupOptions, "group"):
        value = getattr(options, each.name)
        if value != each.default and last.get("group", {}).get(each.name) != plain(value):
            others.append(next(iter(each.flags), f"--set {each.key}"))
    if others:
        raise UsageError(
            f"{', '.join(others)}: the group's stored results were made otherwise, and --reports-only does not change "
            "them. Run the group level without it; it fits no participant again."
        )


def _last_run_with_field_options(settings: Settings, options: GroupOptions) -> tuple[Settings, GroupOptions]:
    """Repeat the last group run with --field-regions or --back-project. It fits no participant again."""
    _refuse_other_options(replace(settings, given=settings.given - vars(settings.field_use).keys()), options)
    last = dict(next(iter(logged_configs(settings.output_dir, "group", settings.desc)), {}))
    options = build(GroupOptions, last.pop("group", {}), "logs")
    last.pop("format_version", None)
    now = {key: value for key, value in by_key(settings).items() if key in settings.given}
    return updated(read_settings(last, "logs"), now | {"reports_only": False, "no_report": False}), options


def _make_outputs(plan: GroupPlan, pools: Pools, notices: Sequence[Notice], workers: GuardedPool) -> Failures:
    settings, output = plan.settings, plan.settings.output_dir
    outdated.remove_report(output, settings.desc)
    outdated.remove_what_drew_on(output, {member.name for member in plan.left_out})
    failures = {**plan.failures, **_run(list(_jobs(plan, pools)), settings, workers)}
    done = [cohort for cohort in plan.cohorts if cohort.name not in failures]
    pooled = [cohort for label, (_, cohorts) in pools.items() if label not in failures for cohort in cohorts]
    outdated.remove_pools(output, {cohort.name for cohort in done if cohort not in pooled})
    _write_study_tables(plan, done, [pairing for pairing in plan.pairings if pairing.name not in failures])
    write_group_depths(output, [(dict(cohort.entities), cohort.members) for cohort in done])
    if TABLE in settings.fitting.export:
        for cohort in done:
            export_cohort(plan, cohort)
    _write_lists(plan, done, failures, notices)
    if not settings.running.no_report:
        name = report_path(output, None, settings.desc).name
        key = digest(fingerprints(sorted((output / "group").glob("*index.json"))))
        failures |= _run([Job(name, key, partial(_report_graph, output, settings.desc))], settings, workers)
    return failures


def _take_edits(settings: Settings) -> None:
    """Take up the edits in the exported forms of everyone's areas, and in their files for the visual field."""
    output = settings.output_dir
    for subject in list_subjects(output) if output.is_dir() else ():
        if not all(map(is_as_written, possible_edits(output, subject))):
            take_edits(output, subject, stored_study_anatomy(settings))
        follow_field_files(settings, subject)


def run_group(settings: Settings, options: GroupOptions) -> Failures:
    """Run the group level, and return the errors of the fits that failed."""
    output, report = settings.output_dir, report_path(settings.output_dir, None, settings.desc)
    refuse_input_as_output([settings.bids_dir], output, settings.running.work_dir)
    if settings.running.reports_only and settings.field_use != FieldOptions():
        settings, options = _last_run_with_field_options(settings, options)
    if settings.running.reports_only:
        _refuse_other_options(settings, options)
        if not settings.running.dry_run:
            write_report(output, output, settings.desc)
        log.info("Report: %s", report)
        return {}
    if not settings.running.dry_run:
        _take_edits(settings)
    try:
        with captured() as messages:
            plan = plan_group(settings, options)
            check_group_options(plan)
            pools = plan_pools(plan)
    finally:
        replay(messages)
    if settings.running.dry_run:
        print("\n".join(_describe(plan, pools)))
    if settings.running.dry_run or not (plan.cohorts or plan.pairings or plan.left_out):
        return dict(plan.failures)
    _open_output(settings, options)
    notices = [each.fact or Notice(each.text) for each in messages if each.is_warning]
    with GuardedPool(None if settings.running.no_report else load_report_tools) as workers:
        failures = _make_outputs(plan, pools, notices, workers)
    for cohort in (cohort for cohort in plan.cohorts if cohort.name not in failures):
        log_verdict(open_fit(manifest_path(output, cohort.entities)))
    log.info(
        "The group is done. %s", f"Maps: {output / 'group'}" if settings.running.no_report else f"Report: {report}"
    )
    return failures
