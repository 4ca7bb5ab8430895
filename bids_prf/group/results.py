"""The group graph's last step: from the participants' sums and rows to a cohort's maps and tables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.analyses import ANALYSES, analysis_named, analysis_of
from bids_prf.core.arrays import Arrays
from bids_prf.core.convert import plain
from bids_prf.core.counting import Counting, Criterion
from bids_prf.core.errors import UsageError, combined, suggestion
from bids_prf.core.fit_options import Thresholds
from bids_prf.core.libraries import pd
from bids_prf.core.result import Result, Row, Table
from bids_prf.core.structures import is_structure
from bids_prf.group.cohorts import Cohort, CohortFacts
from bids_prf.group.contributions import Batch, Contribution
from bids_prf.group.field_use import add_field_use
from bids_prf.group.labels import write_labels
from bids_prf.group.maps import agreement
from bids_prf.group.maps.areas import add_atlas, add_profiles
from bids_prf.group.maps.fields import add_fields, control_label
from bids_prf.group.maps.own_areas import AREA_COLUMNS
from bids_prf.group.maps.sums import Sums
from bids_prf.group.plan import GroupPlan, random_halves
from bids_prf.group.statistics import means as statistics
from bids_prf.group.statistics import noise
from bids_prf.group.statistics.by_group import add_groups, coverage_arrays
from bids_prf.group.statistics.contests import contest_table, pairwise_contests
from bids_prf.group.statistics.effects import AREA, GROUP, effects, noisy_regions
from bids_prf.group.statistics.hypotheses import run_tests
from bids_prf.group.statistics.inference import Bootstrap
from bids_prf.group.statistics.measures import BAND, CURVES, DOUBTS, MEASURES, WHERE, WHO, compared_areas
from bids_prf.group.statistics.reliability import add_reliability
from bids_prf.group.verdicts import VERDICT_COLUMN, participant_checks, table_checks
from bids_prf.pipeline.graph import Output, doing
from bids_prf.results.folder import log_warnings, open_fit
from bids_prf.results.in_memory import MemoryStore
from bids_prf.results.record import Provenance
from bids_prf.results.result import FitResult
from bids_prf.results.words import count_of

_SURFACE = {"surface": "Whose midthickness surface gave the magnification: own or template."}
_OVERVIEW = {
    **WHO,
    **VERDICT_COLUMN,
    **{name: MEASURES[name] for name in ("n", "r2", "r", "eccentricity", "median_size", "contralateral")},
    **{headline.name: headline.description for analysis in ANALYSES for headline in analysis.headlines},
    "agreement": "The circular correlation of their angles with the mean of the others, where half of those count.",
    "outlier": "Why the participant deserves a look. They are not left out for it.",
}


def describe_counting(criteria: Iterable[Criterion | None], thresholds: Thresholds, placed: bool) -> str:
    """Say what can follow "where". Each kind of criterion is named once, with the range of its thresholds."""
    kinds: dict[tuple[str, str], list[float]] = {}
    for criterion in filter(None, criteria):
        kinds.setdefault((criterion.param, criterion.reason), []).append(criterion.least)
    parts = [Criterion(param, min(found), reason).describe(max(found)) for (param, reason), found in kinds.items()]
    text = " or, in other participants, ".join(parts) or "there is a value"
    return f"{text} and {Counting(thresholds).describe_range()}" if placed else text


def used_columns(frame: pd.DataFrame, columns: Mapping[str, str], **metadata: Any) -> Table:
    """Make a table of those of the columns that the frame has."""
    return Table.of(frame, {name: text for name, text in columns.items() if name in frame or frame.empty}, metadata)


def agreement_tables(rows: Iterable[Row], bootstrap: Bootstrap) -> dict[str, Table]:
    """Tabulate the agreement within and between participants, with its summary; nothing if none is known."""
    table = Table.of(rows, agreement.COLUMNS)
    by, names = {"param": agreement.COLUMNS["param"]}, ["within", "between", "advantage"]
    summary = statistics.intervals(table.frame, by, names, bootstrap, tested=names)
    return {"agreement": table, "agreementsummary": summary} if len(summary.frame) else {}


def _add_agreement(
    result: Result, facts: CohortFacts, contributions: Sequence[Contribution], sums: Sums, bootstrap: Bootstrap
) -> None:
    split = [person for person in contributions if any(person.maps.load().halves)]
    chosen = split or contributions

    def side_of(number: int, side: int) -> Arrays:
        maps = chosen[number].maps.load()
        return maps.halves[side] if split else maps.compared

    rows = agreement.within_and_between([person.participant for person in chosen], side_of, bool(split))
    result.tables |= agreement_tables(rows, bootstrap)
    if len(contributions) > 1:
        halves = random_halves(len(contributions), bootstrap.seed)
        least = math.ceil(len(contributions) / 4)
        found = agreement.between_halves(
            halves, lambda n: contributions[n].maps.load().compared, len(sums.fitted), least
        )
        facts.halves_correlation = dict(found)
    for person in contributions:
        if "angle" in sums.columns and (own := person.maps.load()).angle is not None:
            others = len(contributions) - 1
            person.overall["agreement"] = agreement.with_the_rest(own.angle, own.compared["angle"], sums, others)


def _choose_sizes(result: Result, contributions: Sequence[Contribution], rows: pd.DataFrame) -> bool:
    """Say whether tests and figures use the pooled lines. They do only if everyone has the evidence."""
    lacking = [person.participant for person in contributions if not person.has_size_evidence]
    pooled = not lacking and "pooled_size" in rows
    if 0 < len(lacking) < len(contributions):
        result.note(
            "sizes",
            f"The results of {', '.join(lacking)} keep no evidence for a pooled line of size, so everyone's median "
            "sizes are tested.",
            "Fit them again.",
        )
    return pooled


def _add_fields(result: Result, plan: GroupPlan, contributions: Sequence[Contribution]) -> None:
    label = control_label(plan.groups, plan.options.controls)
    controls = [person.participant for person in contributions if label in (None, person.overall["group"])]
    fields = {person.participant: person.fields for person in contributions}
    lacking = add_fields(result, fields, controls, float(result.arrays["edges"][-1]))
    for person in contributions:
        person.overall[agreement.FIELD_DEFICIT] = person.participant in lacking


def _add_tables(
    result: Result,
    facts: CohortFacts,
    contributions: Sequence[Contribution],
    plan: GroupPlan,
) -> None:
    hierarchy, bootstrap = plan.options.hierarchy, plan.bootstrap
    rows = pd.DataFrame([row for person in contributions for row in person.rows])
    regions = list(rows["region"].unique())
    if unknown := [name for name in hierarchy if name not in regions]:
        raise UsageError(f"group.hierarchy: there is no region {unknown[0]}. {suggestion(unknown[0], regions)}")
    overall = [person.overall for person in contributions]
    counted = {"n": f"Locations where {facts.counted}."}
    origin = {"regions_from": "Own labels, a shared atlas, areas as proposed or edited, the runs' structures, or none."}
    tested = rows[[name in hierarchy or not is_structure(name) for name in rows["region"]]]
    facts.pooled_sizes = _choose_sizes(result, contributions, rows)
    areas = compared_areas(rows, hierarchy)
    tests = run_tests(tested, areas, facts.pooled_sizes, _add_own_tables(result, contributions, bootstrap))
    found = effects(tested, plan.roster.design(), areas, facts.pooled_sizes)
    result.findings += noise.findings("groups", noisy := noisy_regions(found, GROUP), "noted")
    in_order = rows.sort_values("region", key=lambda names: names.map(["all", *areas, *regions].index), kind="stable")
    result.tables |= {
        "participants": used_columns(
            pd.DataFrame(overall).assign(outlier=agreement.outliers(overall)), _OVERVIEW | counted
        ),
        "regions": used_columns(rows, WHO | WHERE | origin | MEASURES | DOUBTS | counted),
        "summary": statistics.summary(in_order, bootstrap, noisy),
        "tests": tests,
        "effects": found,
    }
    if len(curves := pd.DataFrame([row for person in contributions for row in person.curves])):
        result.tables["curves"] = used_columns(curves, WHO | WHERE | BAND | CURVES | DOUBTS | _SURFACE)
        by = {"region": "The region."} | BAND
        means = statistics.intervals(curves, by, list(CURVES), bootstrap)
        result.tables["curvesummary"] = statistics.with_caveats(means)
    if sheet := [row for person in contributions for row in person.areas]:
        result.tables["areas"] = Table.of(sheet, AREA_COLUMNS)


def _add_own_tables(result: Result, contributions: Sequence[Contribution], bootstrap: Bootstrap) -> list[Row]:
    """Add the tables that the analysis declares: its participants' tables pooled, and the means of its headlines.

    Returns the rows that they add to the table of tests.
    """
    analysis, tests = analysis_named(result.analysis), list[Row]()
    everyone = pd.DataFrame([person.overall for person in contributions]).assign(group="everyone")
    if names := [headline.name for headline in analysis.headlines if headline.averaged and headline.name in everyone]:
        result.tables["headlines"] = statistics.intervals(everyone, {"group": "Everyone."}, names, bootstrap)
    for pooled in analysis.pooled_tables:
        if frames := [person.pooled[pooled.suffix] for person in contributions if pooled.suffix in person.pooled]:
            rows = pd.concat(frames)
            result.tables[pooled.suffix] = statistics.intervals(rows, pooled.by, [pooled.column], bootstrap)
            if pooled.rivals and pooled.pairwise:
                gains, found = pairwise_contests(rows, pooled.rivals, pooled.column, bootstrap)
                result.tables[f"{pooled.suffix}gain"] = gains
                tests += found
            elif pooled.rivals:
                result.tables[f"{pooled.suffix}lead"] = contest_table(rows, pooled.rivals, pooled.column, bootstrap)
    return tests


def _summary(participants: int, found: Table) -> str:
    tested = found.frame["p_corrected"][found.frame["term"] != AREA].dropna()
    passing = f"; {(tested < 0.05).sum()} of {count_of(len(tested), 'effect')} found" if len(tested) else ""
    return count_of(participants, "participant") + passing


def source_uris(members: Iterable[FitResult], output: Path) -> list[str]:
    """List the participants' results as a sidecar's `Sources`."""
    return [f"bids::{path.relative_to(output).as_posix()}" for member in members for path in member.store.main_files]


def _provenance(plan: GroupPlan, used: Sequence[FitResult]) -> Provenance:
    settings = plan.settings
    chosen = {**vars(settings.thresholds), "seed": settings.fitting.seed}
    return Provenance(
        participants=[member.entities.participant for member in used],
        sources=source_uris(used, settings.output_dir),
        settings=plain(chosen | {"atlas": settings.anatomy.atlas, "group": plan.options}),
        participant_settings=used[0].record.settings,
    )


def _write(plan: GroupPlan, cohort: Cohort, result: Result, provenance: Provenance, **entities: str) -> Path:
    store = MemoryStore(result, {**cohort.entities, **entities}, cohort.geometry, provenance)
    store.stacked = plan.settings.running.stack_maps
    return store.save(plan.settings.output_dir, {})


def _gather(cohort: Cohort, batches: Sequence[Output[Batch]]) -> Batch:
    """Join the batches into one. Raises if nobody could be read."""
    whole = Batch(Sums(len(cohort.geometry.locations)), [], {}, np.array(batches[0].load().edges))
    for output in batches:
        batch = output.load()
        whole.sums.merge(batch.sums)
        whole.contributions.extend(batch.contributions)
        whole.histograms.add(batch.histograms.counts)
        whole.left_out.update(batch.left_out)
    if not whole.contributions:
        raise combined(list(whole.left_out.values())[:3])
    return whole


@doing("writing the maps and tables", 10)
def write_cohort(plan: GroupPlan, folder: Path, batches: Sequence[Output[Batch]]) -> None:
    """Write a cohort: a result for each statistic, and one without a statistic for the tables and the atlas."""
    (cohort,) = plan.cohorts
    settings = plan.settings
    whole = _gather(cohort, batches)
    sums, contributions = whole.sums, whole.contributions
    used = [member for member in cohort.members if member.entities.participant not in whole.left_out]
    criteria = [person.criterion for person in contributions]
    facts = CohortFacts(
        resampled_from=sorted({member.entities.space or "" for member in used} - {cohort.space or ""}),
        regions_from=sorted({person.source for person in contributions}),
        on_template_surface=[person.participant for person in contributions if person.own_surface is False],
        counted=describe_counting(criteria, settings.thresholds, "eccentricity" in sums.columns),
        left_out={who: f"{str(why).rstrip('.')}." for who, why in whole.left_out.items()},
    )
    model = cohort.entities["model"]
    result = Result(analysis_of(model, used[0].record.analysis).name, model, arrays={"edges": whole.edges})
    for who, why in facts.left_out.items():
        result.note("participants", f"{who} is left out: {why}")
    for note in dict.fromkeys(note for person in contributions for note in person.notes):
        result.note("participants", note)
    maps = sums.maps(plan.options.min_participants)
    _add_agreement(result, facts, contributions, sums, plan.bootstrap)
    _add_fields(result, plan, contributions)
    _add_tables(result, facts, contributions, plan)
    halves = (row for person in contributions for row in person.reliability)
    add_reliability(result, halves, whole.histograms, plan.bootstrap)
    result.arrays |= coverage_arrays(contributions)
    add_field_use(result, {person.participant: person.field_use for person in contributions}, plan.bootstrap)
    add_groups(result, contributions, len(sums.fitted), plan.bootstrap)
    atlas = add_atlas(result, plan, cohort, contributions, maps["count"])
    add_profiles(result, plan, cohort, maps)
    checks = [*participant_checks(used), *table_checks(result.tables["participants"].frame, plan.options.threshold)]
    result.findings += checks
    result.add(facts)
    result.summary = _summary(len(used), result.tables["effects"])
    provenance, resampled = _provenance(plan, used), {"ResampledFrom": facts.resampled_from}
    for stat, found in maps.items():
        _write(
            plan,
            cohort,
            Result(result.analysis, model, found, details=resampled, findings=checks),
            provenance,
            stat=stat,
        )
    manifest = _write(plan, cohort, result, provenance)
    log_warnings(open_fit(manifest))
    if atlas is not None:
        everywhere = np.zeros(cohort.geometry.size, np.int32)
        everywhere[cohort.geometry.locations] = atlas
        write_labels(manifest.parent, cohort.entities, cohort.geometry, everywhere, result.maps["probability"].labels)
