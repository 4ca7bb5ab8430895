"""A participant's report, from whatever complete results the output folder holds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from bids_prf.analyses import ANALYSES, analysis_named, analysis_of
from bids_prf.core.errors import EmptySelectionError
from bids_prf.core.verdict import Finding
from bids_prf.io.bids_names import parse_name
from bids_prf.io.output_names import failure_markers, report_path
from bids_prf.io.text import read_text
from bids_prf.participant.depths import depth_sections
from bids_prf.participant.sessions import comparable, session_sections
from bids_prf.report.blocks import Block, MapSheet, Section, picture
from bids_prf.report.editor import area_sections, area_warnings, stored_areas
from bids_prf.report.field_use import field_sentences, field_use_sections
from bids_prf.report.inputs import input_blocks
from bids_prf.report.methods import area_sentences, counting_sentence, fit_sentences, methods_section
from bids_prf.report.opening import Opening, Standing
from bids_prf.report.page import PageLink, Part, drawn, load_templates, write_page
from bids_prf.report.reporting import Reporting
from bids_prf.report.subcortex import subcortex_blocks
from bids_prf.report.viewer.explored import Explored, explored_fit
from bids_prf.results.field.use import without_field_regions
from bids_prf.results.figures.layout import panels
from bids_prf.results.folder import failure_marker, stored_fits
from bids_prf.results.result import FitResult
from bids_prf.results.staleness import stale_results
from bids_prf.results.words import fit_name


def reporting_of(model: str, recorded: str = "") -> Reporting:
    """Find what a result's analysis, or else the one that writes its `model-` label, adds to the reports."""
    own = analysis_of(model, recorded).reporting
    return own() if own else Reporting()


def title_of(fit: FitResult) -> str:
    """Give a result its plain name."""
    return reporting_of(fit.entities["model"], fit.record.analysis).title(fit.model)


def explored_result(fit: FitResult) -> Explored:
    """Describe a result for the viewer, with its analysis's pictures and the plain names of any models it compares."""
    reporting = reporting_of(fit.entities["model"], fit.record.analysis)
    models = {model: reporting.title(model) for model in fit.record.models or ()}
    explored = explored_fit(fit, title_of(fit), list(reporting.closeups(fit)), models)
    return replace(explored, source=reporting.source(fit))


def by_fit(fits: Sequence[FitResult]) -> dict[str, list[FitResult]]:
    """Gather results under the names of their fits: the main one first, and in each the models that the user chose."""

    def order(fit: FitResult) -> tuple[bool, int, int, str]:
        analysis = analysis_named(fit.record.analysis)
        settings = fit.record.participant_settings or fit.record.settings
        models = [model.replace("-", "") for model in (*settings.get("model", ()), *analysis.models)]
        place = (*models, fit.entities["model"]).index(fit.entities["model"])
        return fit.verdict == "unusable", ANALYSES.index(analysis), place, fit_name(fit.entities)

    gathered: dict[str, list[FitResult]] = {}
    for fit in sorted(fits, key=order):
        gathered.setdefault(fit_name(fit.entities), []).append(fit)
    return gathered


def _standing(fit: FitResult, stale: Mapping[str, str]) -> Standing:
    outdated = None
    if marker := failure_marker(fit):
        found = "The last run failed, so these maps are from an earlier one."
        outdated = Finding("current", "noted", found, read_text(marker).strip())
    if fit.name in stale:
        found = f"{outdated.message if outdated else ''} It is stale: {stale[fit.name]}."
        outdated = Finding("current", "noted", found.strip(), "Fit it again, or delete its files.")
    evidence = reporting_of(fit.entities["model"], fit.record.analysis).evidence(fit)
    return Standing.of(fit, title_of(fit), evidence, outdated)


def _failed_fits(output: Path, subject: str, desc: str | None, fits: Sequence[FitResult]) -> Iterator[Standing]:
    """List the fits that failed without leaving a result."""
    of_results = {failure_marker(fit) for fit in fits}
    for marker in failure_markers(output, subject, desc):
        if marker not in of_results:
            failure = Finding("fit", "failed", "The fit failed.", read_text(marker).strip())
            yield Standing("Failed fit", fit_name(parse_name(marker).entities), "It left no maps.", "failed", [failure])


def _result_parts(fit: FitResult, explored: Explored | None, trusted: Mapping[FitResult, str]) -> list[Part]:
    reporting, shown = reporting_of(fit.entities["model"], fit.record.analysis), without_field_regions(fit)

    def section(*blocks: Block) -> Section:
        return Section(title_of(fit), blocks, fit_name(fit.entities), fit.name if fit.params else "")

    def rest() -> Section:
        of_subcortex = subcortex_blocks(explored) if explored else ()
        return section(*reporting.later_blocks(shown), *reporting.comparisons(fit, trusted), *of_subcortex)

    return [lambda: section(*reporting.blocks(shown)), rest]


def first_maps(sections: Sequence[Section]) -> list[MapSheet]:
    """Take the first map of the main result, for the overview."""
    for section in sections:
        for block in section.blocks:
            if isinstance(block, MapSheet):
                return [replace(block, title=section.title, finding="", caption="", maps=block.maps[:1])]
    return []


def _input_section(context: str, members: Sequence[FitResult], of_fits: int) -> Section:
    return Section("Runs and stimulus", list(input_blocks(members, title_of, of_fits)), context)


def methods_paragraph(fits: Sequence[FitResult]) -> list[str]:
    """Describe the results of one fit, in sentences."""
    areas = (sentence for fit in fits for sentence in area_sentences(fit.record))
    rules = ((title_of(fit), fit.counting().describe(fit.params)) for fit in fits)
    field = dict.fromkeys(sentence for fit in fits for sentence in field_sentences(fit))
    return [*fit_sentences(fits, title_of), counting_sentence("Tables and figures", rules), *areas, *field]


def _methods(gathered: Mapping[str, list[FitResult]]) -> Section:
    paragraphs = {context: methods_paragraph(members) for context, members in gathered.items()}
    return methods_section(paragraphs, {}, [fit for members in gathered.values() for fit in members])


def write_participant_report(output: Path, subject: str, desc: str | None, root: Path) -> None:
    """Write a participant's page. `root` is BIDS_DIR: if it is there, it shows which results are stale."""
    gathered = by_fit(stored_fits(output, subject, desc))
    fits = [fit for members in gathered.values() for fit in members]
    failed = list(_failed_fits(output, subject, desc, fits))
    if not (fits or failed):
        raise EmptySelectionError(f"{output} has no results for sub-{subject}. Fit first, and give the same --desc.")
    stale, areas = stale_results(output, subject, desc, root), stored_areas(fits)
    explored = {fit: explored_result(fit) for fit in fits if fit.params}
    trusted = {fit: title_of(fit) for fit in comparable(fits, stale)}
    parts: list[Part] = []
    for context, members in gathered.items():
        parts += [part for fit in members for part in _result_parts(fit, explored.get(fit), trusted)]
        parts.append(partial(_input_section, context, members, len(gathered)))
    parts.append(lambda: [Section(each.title, [], each.context) for each in failed])
    parts += [partial(field_use_sections, fit, title_of(fit)) for fit in fits]
    parts.append(partial(area_sections, areas, fits))
    parts += [partial(make, list(trusted), title_of) for make in (depth_sections, session_sections)]
    sections = drawn(parts)
    if fits:
        sections.append(_methods(gathered))
    opening = Opening(
        [*(_standing(fit, stale) for fit in fits), *failed], area_warnings(areas), beside=first_maps(sections)
    )
    path, group = report_path(output, subject, desc), report_path(output, None, desc)
    link = PageLink("The group", group.name, "" if group.exists() else "once the group level has run")
    write_page(path, path.stem.replace("_desc-", ", "), opening, sections, list(explored.values()), [link])


def rehearse() -> None:
    """Do what the first report of a process would otherwise wait for."""
    reporting_of("gaussian")
    drawn([lambda: Section("", [picture(panels()[0], "", "")])])
    load_templates()
