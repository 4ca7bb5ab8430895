"""--reports-only: the reports, and if asked the tables, from the stored maps. An option that needs a fit is refused."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

from bids_prf.analyses import analysis_named
from bids_prf.core.convert import plain
from bids_prf.core.errors import BidsPrfError, EmptySelectionError, Failures, Problems, UsageError
from bids_prf.inputs.bids.layout import list_subjects
from bids_prf.inputs.bids.selection import choose_subjects
from bids_prf.io.bids_names import same_label
from bids_prf.io.output_names import in_space, report_path
from bids_prf.participant.areas import take_edits
from bids_prf.participant.field_use import check_field_options
from bids_prf.participant.finishing import TABLE_OPTIONS, Finisher, find_missing_areas, has_new
from bids_prf.participant.plan import anatomy_for, stored_study_anatomy
from bids_prf.participant.reporting import write_report
from bids_prf.results.export import TABLE, export_table
from bids_prf.results.field.prfs import has_positions
from bids_prf.results.folder import log_verdict, log_warnings, readable_fits, stored_fits
from bids_prf.results.images import placed
from bids_prf.results.inputs import FOR_THE_FIELD, run_entities
from bids_prf.results.logged import logged_configs
from bids_prf.results.result import FitResult
from bids_prf.results.staleness import mark_stale
from bids_prf.settings import Settings, all_options, by_key, config_by_key, given_options, spelled

log = logging.getLogger(__name__)

_NEEDING_NO_FIT = ("export_labels",)
_SELECTING = ("participant_label", "session_label", "task", "space", "analysis", "model")


def _has_label(fit: FitResult, key: str, labels: Sequence[str]) -> bool:
    """Say whether a result has one of some labels in its name, or else in the name of each of its runs."""

    def among(entities: Mapping[str, str]) -> bool:
        return key in entities and any(same_label(key, entities[key], label) for label in labels)

    return not labels or among(fit.entities) or all(among(run_entities(name)) for name in fit.record.run_names)


def _asked_models(fit: FitResult, settings: Settings) -> tuple[str, ...]:
    analysis = analysis_named(fit.record.analysis)
    if analysis.chosen_models and "model" in settings.given:
        return analysis.chosen_models(settings.options_of(analysis))
    return ()


def _is_chosen(fit: FitResult, settings: Settings) -> bool:
    selection = settings.selection
    models = _asked_models(fit, settings)
    return (
        fit.record.analysis in (settings.analysis or [fit.record.analysis])
        and (not models or fit.model in (*models, *analysis_named(fit.record.analysis).models))
        and _has_label(fit, "task", selection.task)
        and _has_label(fit, "ses", selection.session_label)
        and (not selection.space or any(in_space(fit.entities, request) for request in selection.space))
    )


def _require_all_that_is_named(
    chosen: Sequence[FitResult], everything: Sequence[FitResult], settings: Settings
) -> None:
    selection = settings.selection
    absent = [f"--analysis {name}" for name in settings.analysis if all(fit.record.analysis != name for fit in chosen)]
    asked = dict.fromkeys(model for fit in everything for model in _asked_models(fit, settings))
    if not settings.analysis or any(_asked_models(fit, settings) for fit in chosen):
        absent += [f"--model {model}" for model in asked if all(fit.model != model for fit in chosen)]
    absent += [f"--space {name}" for name in selection.space if not any(in_space(fit.entities, name) for fit in chosen)]
    if absent or not chosen:
        raise EmptySelectionError(
            f"No stored result suits {', '.join(absent) or 'the options'}, and --reports-only fits nothing. "
            f"There are: {', '.join(fit.name for fit in everything)}."
        )


def _was_fitted_with(fit: FitResult, key: str, value: Any) -> bool:
    """Say whether a result had a value for an option. A switch that changes maps was off before it existed."""
    recorded = config_by_key(fit.record.settings)
    declared = all_options()[key]
    if key in recorded:
        return bool(recorded[key] == value)
    if isinstance(declared.default, bool) and declared.option.changes_maps:
        return value is False
    return bool(value == plain(declared.default))


def _applies_to(fit: FitResult, key: str) -> bool:
    """Say whether an option is one that a result's analysis records."""
    return key in by_key(Settings(), [analysis_named(fit.record.analysis)])


def _refuse_what_needs_a_fit(chosen: Sequence[FitResult], settings: Settings) -> None:
    """Raise for each option that none of the results was fitted with. The command that fitted them passes."""
    problems = Problems()
    logs = [config_by_key(logged) for logged in logged_configs(settings.output_dir, "participant", settings.desc)]
    for key, value in given_options(settings).items():
        if key in (*TABLE_OPTIONS, *_NEEDING_NO_FIT, *_SELECTING) or (key.endswith(".export") and value == [TABLE]):
            continue
        declared = all_options()[key]
        was_logged = any(logged.get(key) == value for logged in logs)
        if declared.option.affects_results:
            concerned = [fit for fit in chosen if _applies_to(fit, key)]
            others = [fit.name for fit in concerned if not _was_fitted_with(fit, key, value)]
            if not others:
                continue
            # A config file from logs/ spells out the defaults of the analyses that it did not run, too.
            if len(others) < len(concerned) or (was_logged and value == plain(declared.default)):
                log.warning("%s does not hold for %s.", spelled(key), ", ".join(others))
                continue
        elif was_logged:  # it names input files, which only the logs record
            continue
        problems.errors.append(
            UsageError(
                f"The stored maps were not fitted with this {spelled(key)} ({value}), and it cannot take effect "
                "without a fit. Leave it out, or leave out --reports-only."
            )
        )
    problems.raise_any()


def _choose(settings: Settings, subject: str) -> list[FitResult]:
    """Open the participant's results that the options select."""
    everything = stored_fits(settings.output_dir, subject, settings.desc)
    if not everything:
        raise EmptySelectionError(
            f"{settings.output_dir} has no results for sub-{subject}. Fit first, and give the same --desc."
        )
    chosen = [fit for fit in everything if _is_chosen(fit, settings)]
    _require_all_that_is_named(chosen, everything, settings)
    _refuse_what_needs_a_fit(chosen, settings)
    return chosen


def _rebuild(settings: Settings, subject: str, cohort: int) -> None:
    fits = _choose(settings, subject)
    chosen = {fit.name for fit in fits}
    anatomy = stored_study_anatomy(settings)
    if settings.field_use.field_regions or settings.field_use.maps or settings.field_use.export_like:
        if not (with_positions := list(filter(has_positions, fits))):
            raise EmptySelectionError(f"No result of sub-{subject} has positions in the visual field. Fit a pRF model.")
        targets = [(placed(fit), anatomy_for(fit, anatomy)) for fit in with_positions]
        check_field_options(settings.field_use, subject, targets, cohort)
    if settings.running.dry_run:
        return
    take_edits(settings.output_dir, subject, anatomy)
    find_missing_areas(settings, subject, anatomy)
    changes = {key: value for key, value in by_key(settings).items() if key in TABLE_OPTIONS and key in settings.given}
    Finisher(settings, anatomy, changes, chosen, cohort).finish(subject)
    for fit in stored_fits(settings.output_dir, subject, settings.desc):
        if TABLE in settings.fitting.export and fit.name in chosen:
            export_table(fit, anatomy_for(fit, anatomy))
        log_warnings(fit)
        log_verdict(fit)
    mark_stale(settings.output_dir, subject, settings.desc, settings.bids_dir)
    write_report(settings, subject)


def follow_field_files(settings: Settings, subject: str) -> None:
    """Make a participant's tables and report again, if a file of --field-regions or --back-project has changed."""
    output = settings.output_dir
    if any(has_new(fit, FOR_THE_FIELD, settings) for fit in readable_fits(output, subject)):
        Finisher(settings, stored_study_anatomy(settings)).finish(subject)
        mark_stale(output, subject, settings.desc, settings.bids_dir)
        if report_path(output, subject, settings.desc).exists():
            write_report(settings, subject)


def rebuild_reports(settings: Settings) -> Failures:
    """Write the chosen participants' reports again, and return the errors of those who failed."""
    output = settings.output_dir
    subjects = choose_subjects(settings.selection.participant_label, list_subjects(output), output)
    failures = {}
    for subject in subjects:
        try:
            _rebuild(settings, subject, len(subjects))
            log.info("Report: %s", report_path(output, subject, settings.desc))
        except BidsPrfError as error:
            failures[f"sub-{subject}"] = error
    return failures
