"""The group's report, from the derivatives that its index lists."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from bids_prf.core.verdict import Finding, verdict_of
from bids_prf.group.depths import group_depth_sections
from bids_prf.group.index import manifest_path, read_index
from bids_prf.group.page import figures, maps
from bids_prf.group.page.area_sheet import area_sheet
from bids_prf.group.page.census import Census, participant_links, participants_warnings
from bids_prf.group.page.cohort import ShownCohort
from bids_prf.group.page.comparison import ShownComparison
from bids_prf.group.page.effects import answer, effect_blocks
from bids_prf.group.page.fields import field_blocks, field_sections
from bids_prf.group.page.methods import group_methods
from bids_prf.group.page.midpoints import midpoint_blocks
from bids_prf.group.page.reliability import reliability_blocks
from bids_prf.group.page.tables import further_views, leading_views
from bids_prf.io.output_names import report_path
from bids_prf.participant.report import by_fit, first_maps
from bids_prf.report.blocks import Block, Picture, Section, Text
from bids_prf.report.field_use import field_use_sections
from bids_prf.report.opening import Opening, Standing
from bids_prf.report.page import Part, drawn, write_page
from bids_prf.report.subcortex import subcortex_blocks
from bids_prf.report.viewer.explored import Explored
from bids_prf.results.folder import open_fit
from bids_prf.results.words import count_of, number, term

_POOLED_SIZES = (
    "Sizes in these figures and in the tests are those of each region's pooled line, which noise does not bend."
)
_MEDIAN_SIZES = (
    "Sizes here are medians, since not every result has a pooled line of size. Noise can bend them: "
    "a noisier participant, group or condition seems to have smaller pRFs."
)


def _evidence(cohort: ShownCohort) -> str:
    who, each = count_of(len(cohort.participants), "participant"), cohort.overall
    if own := cohort.reporting.group_evidence(cohort.base):
        return f"{who}. {own}"
    typical = f"{who}, with a median of {each['n'].median():,.0f} locations that respond"
    name = next((name for name in ("r", "r2") if name in each and each[name].notna().any()), None)
    return f"{typical}, at {term(name).unit} = {number(each[name].median())}." if name else f"{typical}."


def _standing(cohort: ShownCohort, outdated: Finding | None, of_participants: Sequence[Finding]) -> Standing:
    evidence = f"{_evidence(cohort)} {answer(cohort.base.table('effects'))}".strip()
    standing = Standing.of(cohort.base, cohort.title, evidence, outdated)
    return replace(standing, findings=[*standing.findings, *of_participants])


def _pool_standing(cohort: ShownCohort, outdated: Finding | None) -> Standing:
    """Judge the average participant together with its two halves."""
    whole = cohort.pools[0]
    checks = [*whole.checks, *(check for half in cohort.pools[1:] for check in half.checks if check.is_fault)]
    context, evidence = f"average participant, {cohort.context}", cohort.reporting.evidence(whole)
    return Standing(cohort.title, context, evidence, verdict_of(checks), [*checks, *whole.record.notes], outdated)


def _notes(cohort: ShownCohort, size: str) -> Iterator[str]:
    if borrowed := cohort.facts.on_template_surface:
        yield (
            f"No surface of their own was found for {count_of(len(borrowed), 'participant')}, so surface areas and "
            "magnification are the template's, which is smoother and smaller than a real cortex."
        )
    if (rows := cohort.table("regions")) and size in rows.columns:
        yield _MEDIAN_SIZES if size == "median_size" else _POOLED_SIZES


def _region_blocks(cohort: ShownCohort) -> Iterator[Block]:
    base = cohort.base
    rows, summary = cohort.table("regions"), cohort.table("summary")
    size = "pooled_size" if cohort.facts.pooled_sizes else "median_size"
    if rows and summary:
        caption = "Small dots are participants. Large ones are means, with their 95% intervals."
        if size == "pooled_size":
            caption += " The pooled size is that at half the stimulus's radius."
        yield from figures.region_picture(rows, summary, size, caption)
    if curves := cohort.table("groupcurves") or cohort.table("curvesummary"):
        caption = "Lines are means over participants, and bands their 95% intervals."
        yield from figures.curve_picture(curves, [size, "magnification"], "Against eccentricity", caption)
    if notes := " ".join(_notes(cohort, size)):
        yield Text(notes)
    yield from figures.coverage_picture(cohort)
    yield from field_blocks(base)
    if profiles := base.table("profiles"):
        yield from figures.profile_pictures(profiles)


def _section(cohort: ShownCohort, mean: Explored, cohorts: Sequence[ShownCohort], links: Mapping[str, str]) -> Section:
    peers = [
        each.base
        for each in cohorts
        if (each.context, each.base.record.analysis) == (cohort.context, cohort.base.record.analysis)
    ]
    blocks = [*effect_blocks(cohort.base.table("effects")), *leading_views(cohort, links)]
    shown = [*reliability_blocks(cohort.base), *cohort.reporting.group_blocks(cohort.base, peers)]
    shown += [*_region_blocks(cohort), *maps.mean_sheets(cohort, mean), *subcortex_blocks(mean)]
    shown += [*further_views(cohort), *midpoint_blocks(cohort.base)]
    for block in shown:  # a saved figure takes its caption along
        if isinstance(block, Picture):
            block = replace(block, caption=f"{block.caption} From {cohort.who}.")
        blocks.append(block)
    return Section(cohort.title, blocks, cohort.context, mean.fit.name)


def write_group_report(output: Path, desc: str | None) -> None:
    """Write the page of the fits and comparisons that the last group run lists."""
    index = read_index(output, desc)
    bases = [
        open_fit(manifest_path(output, {key: Path(label).name for key, label in fit.items()})) for fit in index.fits
    ]
    cohorts = [ShownCohort(output, base) for members in by_fit(bases).values() for base in members]
    comparisons = [ShownComparison(output, name) for name in index.comparisons]
    outdated = {cohort: cohort.changed_since(index.digests) for cohort in cohorts}
    pools = {cohort: _pool_standing(cohort, outdated[cohort]) for cohort in cohorts if cohort.pools}
    means = {cohort: maps.explored_mean(cohort) for cohort in cohorts}
    census = Census(output, desc, cohorts, index.notices)
    links = participant_links(output, (who for cohort in cohorts for who in cohort.participants), desc)
    parts: list[Part] = [census.section, *(comparison.section for comparison in comparisons)]
    parts += [partial(_section, cohort, means[cohort], cohorts, links) for cohort in cohorts]
    parts += [partial(field_sections, cohort) for cohort in cohorts]
    parts += [partial(field_use_sections, cohort.base, cohort.title) for cohort in cohorts]
    parts.append(partial(group_depth_sections, [(cohort.base, cohort.title) for cohort in cohorts]))
    sections = drawn(parts)
    averages = {cohort: maps.explored_pool(cohort) for cohort in pools}
    for cohort, standing in pools.items():
        blocks = [*maps.pool_blocks(*cohort.pools), *subcortex_blocks(averages[cohort])]
        sections.append(Section(standing.title, blocks, standing.context, cohort.pools[0].name))
    sections += area_sheet(output, [cohort.base for cohort in cohorts], desc)
    if cohorts or comparisons:
        sections.append(group_methods(cohorts, comparisons))
    warnings = participants_warnings(cohorts)
    standings = [comparison.standing() for comparison in comparisons]
    standings += [*(_standing(cohort, outdated[cohort], warnings[cohort]) for cohort in cohorts), *pools.values()]
    opening = Opening(standings, census.notes, [census.block()], first_maps(sections))
    explored = [*means.values(), *averages.values()]
    write_page(report_path(output, None, desc), f"Group, {desc}" if desc else "Group", opening, sections, explored)
