"""Bring the tables and exports of a participant's stored results into line with their areas and the thresholds.

This is the last step of a fit, and all that --reports-only does before the report.
"""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bids_prf.anatomy.areas.finder import planes_of
from bids_prf.anatomy.areas.stored import HemisphereAreas, areas_of
from bids_prf.anatomy.meshes import Anatomy
from bids_prf.core.parallel import in_processes
from bids_prf.io.output_names import file_stem, report_path
from bids_prf.io.text import files_read
from bids_prf.participant.areas import by_mesh, find_areas, publish_areas
from bids_prf.participant.depths import write_depth_tables
from bids_prf.participant.field_use import export_regions
from bids_prf.participant.plan import anatomy_for
from bids_prf.participant.planning import regions_and_sides
from bids_prf.participant.provenance import recorded
from bids_prf.participant.reporting import write_report
from bids_prf.participant.sessions import write_session_tables
from bids_prf.participant.summaries import (
    FIELD_NOTES,
    TableRegions,
    areas_record,
    in_fitted_order,
    settings_of,
    summarise,
)
from bids_prf.results.export import export_result, export_table, locations_path
from bids_prf.results.field.options import FieldOptions
from bids_prf.results.folder import readable_fits
from bids_prf.results.inputs import ATLAS, FOR_THE_FIELD, Input
from bids_prf.results.meshes import write_flat_maps
from bids_prf.results.result import FitResult
from bids_prf.results.staleness import stale_results
from bids_prf.settings import Settings

log = logging.getLogger(__name__)

_OF_REGIONS = ("atlas", "atlas_labels", "areas")
_OF_THE_FIELD = tuple(vars(FieldOptions()))
TABLE_OPTIONS = (*_OF_REGIONS, *_OF_THE_FIELD, "min_r2", "eccentricity_range")  # those that change no map


def find_missing_areas(settings: Settings, subject: str, study: Anatomy) -> None:
    """Look for the areas in the stored results that were never searched for any."""
    output = settings.output_dir
    for on_mesh in by_mesh(output, readable_fits(output, subject)) if settings.anatomy.areas else ():
        first, anatomy = on_mesh[0], anatomy_for(on_mesh[0], study)
        has_areas = areas_of(output, first.entities, first.geometry)
        fits: dict[str, list[FitResult]] = {}
        for fit in in_fitted_order([fit for fit in on_mesh if not (has_areas and fit.record.is_summarised)]):
            fits.setdefault(file_stem(fit.entities.of_fit), []).append(fit)
        if fits and (planes := planes_of(first.geometry, first.entities.space, anatomy)):
            write_flat_maps(output, first.entities, first.geometry, anatomy)
            for results in fits.values():
                find_areas(output, results, planes)


def has_new(fit: FitResult, role: str, settings: Settings) -> bool:
    """Say whether one of a result's inputs of some role has changed."""
    place = (settings.bids_dir, settings.output_dir)
    return any(item.role == role and item.state(*place) == "changed" for item in fit.record.inputs)


class Finisher:
    """Finishes one participant. `changes` holds the TABLE_OPTIONS that were given for the `chosen` results."""

    def __init__(
        self,
        settings: Settings,
        study: Anatomy,
        changes: Mapping[str, Any] | None = None,
        chosen: Collection[str] = (),
        cohort: int = 1,
    ) -> None:
        self._settings, self._study, self._cohort = settings, study, cohort
        self._changes, self._chosen = changes or {}, chosen

    def _changes_for(self, fit: FitResult) -> dict[str, Any]:
        changes = dict(self._changes) if fit.name in self._chosen else {}
        if has_new(fit, ATLAS, self._settings):
            changes.setdefault("atlas", tuple(fit.record.settings["atlas"]))
        if "atlas" in changes and list(changes["atlas"]) != fit.record.settings.get("atlas", []):
            changes.setdefault("atlas_labels", ())  # the stored ones name the labels of another atlas
        return changes

    def _areas(self, fit: FitResult, wanted: Settings, changes: Mapping[str, Any]) -> list[HemisphereAreas]:
        """Read the areas that a result's tables are to follow.

        Tables that were made without them stay so, until the user asks for the areas or edits them.
        """
        if wanted.anatomy.atlas or not wanted.anatomy.areas:
            return []
        areas = areas_of(self._settings.output_dir, fit.entities, fit.geometry)
        asked = fit.record.areas or not fit.record.is_summarised or changes.keys() & {"atlas", "areas"}
        return areas if asked or any(each.is_edited for each in areas) else []

    def _summarise(self, fit: FitResult, current: Sequence[FitResult]) -> bool:
        """Make a result's tables, unless they would be those that it has. Returns whether they were made."""
        changes, anatomy, is_new = self._changes_for(fit), anatomy_for(fit, self._study), not fit.record.is_summarised
        before, wanted = settings_of(fit), settings_of(fit, changes)
        areas = self._areas(fit, wanted, changes)
        has_new_field = changes.keys() & set(_OF_THE_FIELD) or has_new(fit, FOR_THE_FIELD, self._settings)
        is_current = not (is_new or has_new_field) and fit.record.areas == areas_record(areas)
        if is_current and not changes:
            return False
        places, inputs = TableRegions.of(fit, areas), fit.record.inputs
        if changes.keys() & set(_OF_REGIONS):
            with files_read() as read:
                regions, sides = regions_and_sides(wanted.anatomy, fit.entities, fit.geometry, anatomy, self._cohort)
            inputs = [item for item in inputs if item.role != ATLAS]
            inputs += recorded([(ATLAS, path, "") for path in read], self._settings)
            places = TableRegions(places.regions if areas else regions, sides, areas)
        same_options = (before.thresholds, before.anatomy) == (wanted.thresholds, wanted.anatomy)
        if (
            is_current
            and same_options
            and places.matches(TableRegions.of(fit))
            and not has_new(fit, ATLAS, self._settings)
        ):
            return False

        def with_field_files(read: Collection[Path]) -> list[Input]:
            added = recorded([(FOR_THE_FIELD, path, "") for path in read], self._settings)
            return [item for item in inputs if item.role != FOR_THE_FIELD] + added

        summarise(fit, places, current, changes, with_field_files, anatomy)
        if is_new:
            for note in (note for note in fit.record.notes if note.name == FIELD_NOTES):  # its verdict is logged
                log.warning("%s: %s", fit.name, note.message)
            export_result(fit, anatomy)
            return True
        if locations_path(fit.path).exists():
            export_table(fit, anatomy)
        log.info("%s: its tables were made again.", fit.name)
        return True

    def _export_regions(self, fit: FitResult) -> bool:
        formats = self._settings.anatomy.export_labels if fit.entities.get("desc") == self._settings.desc else ()
        return export_regions(fit, formats, fit.record.settings.get("export_like"), anatomy_for(fit, self._study))

    def finish(self, subject: str) -> bool:
        """Take up any edit of the areas, and make the tables that are missing or outdated. Returns whether any was.

        The reports of other --desc variants are written again too; this variant's is left to the caller.
        """
        settings, output, changed = self._settings, self._settings.output_dir, False
        results = readable_fits(output, subject)
        firsts = [first for first, *_ in by_mesh(output, results)]
        with_areas = [(fit, areas) for fit in firsts if (areas := areas_of(output, fit.entities, fit.geometry))]
        for fit, areas in with_areas:
            publish_areas(areas, fit.geometry, anatomy_for(fit, self._study), settings.anatomy.export_labels)
        for desc in dict.fromkeys(fit.entities.get("desc") for fit in results):
            place = (output, subject, desc, settings.bids_dir)
            variant, stale = (
                [fit for fit in results if fit.entities.get("desc") == desc],
                stale_results(*place, tables=False),
            )
            current = [fit for fit in variant if fit.name not in stale]
            jobs = [(fit, [] if fit.name in stale else current) for fit in variant]
            if any(in_processes(lambda job: self._summarise(*job), jobs)):
                changed = True
                write_session_tables(*place)
                write_depth_tables(*place)
                if desc != settings.desc and report_path(output, subject, desc).exists():
                    write_report(replace(settings, desc=desc), subject)
        exported = [self._export_regions(fit) for fit in (readable_fits(output, subject) if changed else results)]
        if settings.anatomy.export_labels and not (with_areas or any(exported)):
            log.warning(
                "--export-labels wrote nothing, since sub-%s has no visual areas. They are found on a surface whose "
                "mesh is at hand: fit one with --space, or with --preprocess project.",
                subject,
            )
        return changed
