"""`--compare`: paired differences, taken in each participant's own space, so that no common one is needed."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bids_prf.anatomy.areas.stored import regions_of
from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError, MissingInputError
from bids_prf.core.libraries import pd
from bids_prf.core.result import Row
from bids_prf.group.cohorts import anatomy_of
from bids_prf.group.index import comparison_path
from bids_prf.group.labels import given_regions
from bids_prf.group.maps import agreement
from bids_prf.group.maps.own_areas import found_areas
from bids_prf.group.maps.shifts import shift_rows, shift_table
from bids_prf.group.maps.sums import masked
from bids_prf.group.members import band_edges, read_member
from bids_prf.group.plan import GroupPlan
from bids_prf.group.results import agreement_tables, source_uris, used_columns
from bids_prf.group.statistics import noise
from bids_prf.group.statistics.effects import CONDITION, effects, noisy_regions
from bids_prf.group.statistics.measures import compared_areas
from bids_prf.group.statistics.paired import paired_rows
from bids_prf.group.statistics.paired_tables import DIFFERENCE_COLUMNS, paired_summary, with_size_change
from bids_prf.group.statistics.retest import retest_table
from bids_prf.group.statistics.whole_regions import read_whole_regions
from bids_prf.io.files import write_table
from bids_prf.io.geometry import is_native
from bids_prf.io.work_files import load_value, save_value
from bids_prf.pipeline.graph import doing
from bids_prf.results.result import FitResult

log = logging.getLogger(__name__)


class _Compared(NamedTuple):
    """What one participant adds to a comparison."""

    rows: list[Row]
    levels: list[Row]  # the measures of each condition
    shifts: list[Row]
    has_evidence: bool  # on size, in both results


def _compare_pair(plan: GroupPlan, pair: Sequence[FitResult], edges: Array, folder: Path) -> _Compared:
    """Compare a participant's two results. Their maps are saved in `folder`."""
    member = pair[0]
    first, second = (read_member(each, plan.settings.thresholds) for each in pair)
    regions = given_regions(member, plan.settings.anatomy, anatomy := anatomy_of(member, plan.anatomy))
    if plan.settings.anatomy.areas and not regions.members:
        areas = found_areas(plan.settings.output_dir, member, first, anatomy)
        regions = replace(regions, members=regions_of(areas, member.store.whole_geometry), source="proposed")
    kept = [
        {name: masked(side.values[name], side.counted) for name in agreement.COMPARED if name in side.values}
        for side in (first, second)
    ]
    save_value(folder, kept)
    places = {"all": np.arange(member.store.whole_geometry.size), **regions.members}
    who = {"participant_id": member.entities.participant, "group": plan.groups.get(member.entities.subject, "")}
    both = first.responsive & second.responsive & ~(first.off_stimulus & second.off_stimulus)
    before = read_whole_regions(pair[0], first.values, pair, plan.settings.thresholds)
    after = read_whole_regions(pair[1], second.values, pair, plan.settings.thresholds)
    least = plan.options.min_bin_locations
    changed, measured = paired_rows(before, after, places, regions.hemisphere, edges, both, least)
    rows, levels = [who | row for row in changed], [who | {"regions_from": regions.source} | row for row in measured]
    shifts = []
    if "x" in first.values and "x" in second.values:
        start, end = (np.where(both, side.values["x"] + 1j * side.values["y"], np.nan) for side in (first, second))
        changes = [float(row["noise_change"]) for row in rows if row["region"] == "all" and "noise_change" in row]
        noise_ratio = np.nan_to_num(2 ** np.mean(changes or [0]), nan=1)
        shifts = list(shift_rows(start, end, noise_ratio, places, edges[-1], least))
    return _Compared(rows, levels, shifts, bool(before.evidence and after.evidence))


@doing("comparing the conditions", 10)
def compare(plan: GroupPlan, folder: Path, number: int) -> None:
    """Write the tables of one of the plan's pairings."""
    pairing = plan.pairings[number]
    rows, levels, shifts, have_evidence = [], [], [], True
    done = list[FitResult]()
    edges = band_edges([first for first, _ in pairing.pairs], plan.settings.thresholds, plan.options.eccentricity_bins)
    for pair in pairing.pairs:
        try:
            own = _compare_pair(plan, pair, edges, folder / pair[0].entities.participant)
            rows += own.rows
            levels += own.levels
            shifts += own.shifts
            have_evidence &= own.has_evidence
            done.append(pair[0])
        except (DataError, MissingInputError) as error:
            log.warning("%s is left out of the comparison %s: %s", pair[0].entities.participant, pairing.name, error)
    if not done:
        raise DataError(f"No participant of the comparison {pairing.name} could be read.")
    frame = with_size_change(pd.DataFrame(rows), have_evidence)
    sides = dict(zip("AB", pairing.labels, strict=True))
    measured = pd.DataFrame(levels, columns=None if levels else ["participant_id", "region", CONDITION])
    measured[CONDITION] = pd.Categorical.from_codes(measured[CONDITION].astype(int), pairing.labels)
    pooled = have_evidence and "pooled_size" in measured
    found_effects = effects(measured, plan.roster.design(), compared_areas(measured, plan.options.hierarchy), pooled)
    noisy = noisy_regions(found_effects, CONDITION)
    summary = paired_summary(frame, plan.options.min_participants, plan.bootstrap, noisy)
    warnings = [each.message for each in noise.findings("conditions", noisy, "noted")]
    for text in warnings:
        log.warning("%s: %s", pairing.name, text)
    read = [member for pair in pairing.pairs if pair[0] in done for member in pair]
    sources = source_uris(read, plan.settings.output_dir)
    tables = {
        "differences": plan.roster.joined(used_columns(frame, DIFFERENCE_COLUMNS, **sides, Sources=sources)),
        "effects": found_effects,
        "retest": retest_table(measured, pooled),
        "summary": replace(summary, metadata=sides | {"Warnings": warnings}),
    }
    if shifts:
        tables["shifts"] = shift_table(shifts, plan.options.min_participants)
    if not is_native(done[0].entities.space) and all(
        each.store.whole_geometry.matches(done[0].store.whole_geometry) for each in done
    ):
        labels = [member.entities.participant for member in done]
        found = agreement.within_and_between(labels, lambda n, side: load_value(folder / labels[n])[side], True)
        tables |= agreement_tables(found, plan.bootstrap)
    for suffix, table in tables.items():
        write_table(comparison_path(plan.settings.output_dir, pairing.name, suffix), table)
