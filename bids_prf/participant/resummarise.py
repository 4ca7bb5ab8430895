"""Make the tables of stored results again, for other thresholds or regions, through the analyses' own stages."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bids_prf.analyses import analysis_named
from bids_prf.analyses.previews import store_regions
from bids_prf.anatomy.areas.stored import RECORD_KEY, HemisphereAreas, areas_of
from bids_prf.anatomy.meshes import Anatomy
from bids_prf.anatomy.options import AnatomyOptions
from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError
from bids_prf.core.fit_input import FitInput
from bids_prf.core.result import Result
from bids_prf.core.run import Run, plain_run
from bids_prf.core.stimulus import NO_STIMULUS
from bids_prf.io.output_names import output_of
from bids_prf.participant.areas import areas_record, following, mark_source
from bids_prf.participant.planning import regions_and_sides
from bids_prf.results.export import export_table, locations_path
from bids_prf.results.reader import StoredFit, stored_regions
from bids_prf.results.writer import rewrite_tables
from bids_prf.settings import Settings, as_config, read_settings, updated

log = logging.getLogger(__name__)

TABLE_OPTIONS = ("atlas", "atlas_labels", "areas", "min_r2", "eccentricity_range")  # those that change no map


def _runs_without_data(stored: StoredFit) -> tuple[Run, ...]:
    """Stand in for a result's runs, with what its manifest records: their names, timing and the stimulus's size."""
    side = 2 * stored.radius if np.isfinite(stored.radius) else 0.0
    stimulus = replace(NO_STIMULUS, width=side, height=side)
    runs = []
    for run in stored.metadata["Runs"]:
        series = np.broadcast_to(np.float32(np.nan), (len(stored.geometry.locations), run["Volumes"]))
        bare = plain_run(series, stimulus, run["RepetitionTime"], run["StartTime"], run["Centred"])
        runs.append(replace(bare, name=run["Name"]))
    return tuple(runs)


def _fit_input(stored: StoredFit, settings: Settings, regions: Mapping[str, Array], hemisphere: Array) -> FitInput:
    return FitInput(
        stored.name,
        _runs_without_data(stored),
        hemisphere,
        regions=regions,
        structures=stored.geometry.structures(),
        common=settings.fitting,
        thresholds=settings.thresholds,
    )


def _summarise(fit: FitInput, settings: Settings, results: list[Result], references: list[Result]) -> None:
    analysis = analysis_named(results[0].analysis)
    stages, options = analysis.stages(), settings.options_of(analysis)
    if stages.review:
        stages.review(fit, options, results)
    if stages.summarise:
        stages.summarise(fit, options, results, references)


def _without_summaries(batch: Sequence[StoredFit], fit: FitInput, settings: Settings) -> list[Result]:
    """Read results back, without the warnings that their thresholds and regions gave. `fit` has those."""
    trial = [replace(stored.as_result(), warnings=[]) for stored in batch]
    _summarise(fit, settings, trial, [])
    results = [stored.as_result() for stored in batch]
    for result, again in zip(results, trial, strict=True):
        result.warnings = [text for text in result.warnings if text not in again.warnings]
    return results


def _references(stored: StoredFit, others: Sequence[StoredFit]) -> list[Result]:
    """Read the other analyses' reference results for the same inputs and locations."""
    results = [
        other.as_result()
        for other in others
        if other.analysis != stored.analysis
        and other.fit_entities == stored.fit_entities
        and other.run_names == stored.run_names
        and np.array_equal(other.geometry.locations, stored.geometry.locations)
    ]
    return [result for result in results if result.is_reference]


def _same_regions(first: FitInput, second: FitInput) -> bool:
    return (
        list(first.regions) == list(second.regions)
        and all(np.array_equal(members, second.regions[name]) for name, members in first.regions.items())
        and np.array_equal(first.hemisphere, second.hemisphere)
    )


def _batches(fits: Sequence[StoredFit]) -> list[list[StoredFit]]:
    """Gather the results that one analysis gave in one go, each batch in the order in which they were fitted."""

    def position(fit: StoredFit) -> int:
        models = fit.metadata["Settings"].get("model", [])
        return models.index(fit.model) if fit.model in models else len(models)

    batches: dict[Any, list[StoredFit]] = {}
    for fit in sorted(fits, key=position):
        batches.setdefault((tuple(fit.fit_entities.items()), fit.analysis, fit.written), []).append(fit)
    return list(batches.values())


class TableRemaker:
    """Remakes one participant's tables. `changes` holds the TABLE_OPTIONS that were given; the rest stay as stored."""

    def __init__(self, changes: Mapping[str, Any], anatomy: Anatomy, cohort: int) -> None:
        self._changes = changes
        self._anatomy = anatomy
        self._cohort = cohort

    def _anatomy_of(self, stored: StoredFit) -> Anatomy:
        return replace(self._anatomy, subject=stored.subject, session=stored.entities.get("ses"))

    def _inputs(
        self, stored: StoredFit, before: Settings, after: Settings, areas: list[HemisphereAreas]
    ) -> tuple[FitInput, FitInput]:
        """Return what a result's tables were made from, and what they are to be made from."""
        earlier = _fit_input(stored, before, stored_regions(stored.arrays), stored.arrays["hemisphere"])
        earlier = replace(earlier, tabulates_all=RECORD_KEY in stored.metadata)
        wanted = replace(earlier, thresholds=after.thresholds)
        if self._changes.keys() & {"atlas", "atlas_labels", "areas"}:
            anatomy = self._anatomy_of(stored)
            found = regions_and_sides(after.anatomy, stored.entities, stored.geometry, anatomy, self._cohort)
            wanted = _fit_input(stored, after, *found)
        return earlier, following(wanted, areas, stored.geometry) if areas else wanted

    def _areas(self, stored: StoredFit, options: AnatomyOptions) -> list[HemisphereAreas]:
        """Read the areas that a result's tables are to follow. One that was made without waits for an edit."""
        if options.atlas or not options.areas:
            return []
        areas = areas_of(output_of(stored.path, stored.entities), stored.entities, stored.geometry)
        asked = RECORD_KEY in stored.metadata or self._changes.keys() & {"atlas", "areas"}
        return areas if asked or any(each.is_edited for each in areas) else []

    def _remake(self, batch: Sequence[StoredFit], target: Sequence[StoredFit], others: Sequence[StoredFit]) -> bool:
        first = target[0]
        before = read_settings(first.metadata["Settings"], str(first.path), DataError)
        changes = dict(self._changes)
        if changes.get("atlas", before.anatomy.atlas) != before.anatomy.atlas:
            changes.setdefault("atlas_labels", ())  # the stored ones name the labels of another atlas
        after = updated(before, changes)
        areas = self._areas(first, after.anatomy)
        same_areas = first.metadata.get(RECORD_KEY, {}) == areas_record(areas)
        if same_areas and not changes:
            return False
        earlier, wanted = self._inputs(first, before, after, areas)
        same_options = (before.thresholds, before.anatomy) == (after.thresholds, after.anatomy)
        if same_areas and same_options and _same_regions(earlier, wanted):
            return False
        results = _without_summaries(batch, earlier, before)
        stored_tables = [dict(result.tables) for result in results]
        references = _references(first, others)
        if "min_r2" in changes:  # it takes the place of the analyses' own thresholds
            for result in (*results, *references):
                result.criterion = None
        _summarise(wanted, after, results, references)
        for stored, result, tables in zip(batch, results, stored_tables, strict=True):
            if stored not in target:
                continue
            for suffix, table in tables.items():
                if result.tables[suffix] is table and "region" in table.columns:
                    del result.tables[suffix]
                    log.warning("%s: its %s table is removed: a fit that it drew on has changed.", stored.name, suffix)
            store_regions(result, wanted)
            mark_source(result, areas)
            kept = {key: value for key, value in stored.metadata["Settings"].items() if key not in changes}
            rewrite_tables(stored, result, kept | as_config(changes))
            if locations_path(stored.path).exists():
                export_table(stored.unread(), self._anatomy_of(stored))
            log.info("%s: its tables were made again.", stored.name)
        return True

    def remake(self, chosen: Sequence[StoredFit], everything: Sequence[StoredFit], stale: Collection[str]) -> bool:
        """Remake the tables of the `chosen` among a participant's results. Returns whether any had to change."""
        batches = _batches(everything)
        current = [fit for batch in batches for fit in batch if fit.name not in stale]
        changed = False
        for batch in batches:
            # An earlier --reports-only may have changed some results of a batch, and not the others.
            alike: dict[str, list[StoredFit]] = {}
            for fit in batch:
                if fit in chosen:
                    alike.setdefault(repr(fit.metadata["Settings"]), []).append(fit)
            for target in alike.values():
                changed |= self._remake(batch, target, [] if target[0].name in stale else current)
        return changed
