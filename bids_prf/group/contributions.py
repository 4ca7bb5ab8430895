"""The group graph's first nodes: each takes some participants, one at a time, and leaves sums and rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bids_prf.analyses import analysis_of
from bids_prf.anatomy.field_sign import Sheet, lay_out
from bids_prf.anatomy.magnification import FilledMap, fill_map, magnification, trusted_bands
from bids_prf.anatomy.registration import midthickness, transfer
from bids_prf.anatomy.resampling import carry
from bids_prf.core.arrays import Array, Arrays
from bids_prf.core.counting import Criterion
from bids_prf.core.errors import DataError, Failures, MissingInputError
from bids_prf.core.libraries import pd
from bids_prf.core.result import Map, Row
from bids_prf.core.run import LEFT, RIGHT, UNKNOWN
from bids_prf.core.structures import is_structure
from bids_prf.group.cohorts import Cohort, anatomy_of
from bids_prf.group.field_use import MemberField, member_field
from bids_prf.group.labels import Regions, given_regions
from bids_prf.group.maps.agreement import COMPARED
from bids_prf.group.maps.fields import Fields, prf_fields
from bids_prf.group.maps.own_areas import OwnAreas, own_areas
from bids_prf.group.maps.sums import Sums, masked
from bids_prf.group.members import MemberMaps, band_edges, read_member
from bids_prf.group.plan import GroupPlan
from bids_prf.group.statistics import measures
from bids_prf.group.statistics.reliability import Histograms, compare_halves
from bids_prf.group.statistics.whole_regions import WholeRegions, read_whole_regions
from bids_prf.group.verdicts import verdict_of_member
from bids_prf.io.files import writing
from bids_prf.io.geometry import Cortex
from bids_prf.io.work_files import save_value
from bids_prf.pipeline.graph import Output, doing
from bids_prf.results.field.use import without_field_regions
from bids_prf.results.result import FitResult
from bids_prf.results.summaries import field_use
from bids_prf.results.summaries.regions import RegionPart
from bids_prf.results.writer import write_map

BATCH = 16
_LEAST_REACH = 0.95  # of the group's field; a smaller stimulus would pass for a loss of the periphery
FIELD_SIGN = "Visual field sign: -1 where the cortex holds a mirror image of the field (V1, V3), 1 where not (V2)."


@dataclass(frozen=True, eq=False)
class GroupSpaceMaps:
    """A participant's maps and areas on the group's grid or mesh."""

    compared: Arrays  # those of COMPARED, NaN where a location does not count
    halves: list[Arrays]  # the same of the two halves of their data, if those were fitted
    labels: Arrays  # the locations of each of their own areas
    angle: Array | None = None  # whether it counts or not


@dataclass(eq=False)
class Contribution:
    """What is kept of a participant beside the sums. Their maps stay on disk until they are needed."""

    participant: str
    maps: Output[GroupSpaceMaps]
    criterion: Criterion | None  # by which their locations count
    overall: Row = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    curves: list[Row] = field(default_factory=list)
    reliability: list[Row] = field(default_factory=list)
    pooled: dict[str, pd.DataFrame] = field(default_factory=dict)  # the analysis's `pooled_tables`, by suffix
    coverage: Arrays = field(default_factory=dict)  # by region, with the contralateral field on the right
    fields: Fields = field(default_factory=dict)
    field_use: MemberField = field(default_factory=MemberField)
    areas: list[Row] = field(default_factory=list)  # for the sheet of borders
    has_labels: bool = False
    has_size_evidence: bool = False
    source: str = "none"  # of the regions
    notes: list[str] = field(default_factory=list)
    own_surface: bool | None = None


@dataclass(frozen=True, eq=False)
class Batch:
    """What one step leaves of some participants."""

    sums: Sums
    contributions: list[Contribution]
    left_out: Failures
    edges: Array  # of the bands of eccentricity
    histograms: Histograms = field(default_factory=Histograms)  # of the participants' two halves


class _Hemisphere(NamedTuple):
    """One hemisphere's map on its mesh."""

    cortex: Cortex
    sheet: Sheet  # of the locations that count
    filled: FilledMap  # of all that respond, so that those beyond the stimulus are not taken for holes


def _sheets(plan: GroupPlan, member: FitResult, person: Contribution, whole: MemberMaps) -> list[_Hemisphere]:
    """Lay each hemisphere's map out on its mesh, and add each location's area and field sign to its `values`."""
    values, passes = whole.values, whole.counted
    if "x" not in values:
        return []
    sheets = []
    anatomy = anatomy_of(member, plan.anatomy)
    for cortex in member.store.whole_geometry.cortices():
        try:
            mesh, person.own_surface = midthickness(member.entities.space, cortex.hemi, cortex.size, anatomy)
        except MissingInputError as error:
            person.notes.append(f"No field sign, magnification or proposed areas. {error}")
            return []
        place = cortex.spread(np.where(passes, values["x"] + 1j * values["y"], np.nan))
        sheet = lay_out(mesh, place, plan.options.sign_fwhm)
        sign = np.full(cortex.size, np.nan)
        sign[sheet.vertices] = sheet.sign
        for name, found in {"area": mesh.vertex_areas, "fieldsign": sign}.items():
            values.setdefault(name, np.full(len(passes), np.nan, np.float32))[cortex.rows] = found[cortex.vertices]
        responding = cortex.spread(np.where(whole.responsive, values["x"] + 1j * values["y"], np.nan))
        sheets.append(_Hemisphere(cortex, sheet, fill_map(mesh, responding)))
    return sheets


def _tabulate(
    person: Contribution,
    values: Mapping[str, Array],
    passes: Array,
    regions: Regions,
    parts: Sequence[RegionPart],
    sheets: list[_Hemisphere],
    edges: Array,
    radius: float,
) -> None:
    """Fill in a participant's rows, curves and coverage."""
    coverage: dict[str, list[Array]] = {}
    for part in parts:
        where, members = part.place, part.members
        person.rows.append(where | measures.measures(values, members, where["hemisphere"]))
        if "area" in values and part.region in regions.members:
            label = regions.members[part.region]
            side = {"L": LEFT, "R": RIGHT}.get(part.hemisphere, UNKNOWN)
            person.rows[-1]["label_area"] = float(np.nansum(values["area"][label[regions.hemisphere[label] == side]]))
        curves = {}
        if "x" in values and "size" in values and len(sized := members[values["size"][members] > 0]):
            x, y, size = (values[name][sized] for name in ("x", "y", "size"))
            curves["median_size"] = measures.band_medians(size, values["eccentricity"][sized], edges)
            if where["hemisphere"]:
                mirror = -1 if where["hemisphere"] == "R" else 1
                coverage.setdefault(where["region"], []).append(field_use.coverage(mirror * x, y, size, edges[-1])[0])
        for cortex, sheet, filled in sheets:
            if cortex.hemi == part.hemisphere and part.region in regions.members and len(members):
                inside = cortex.spread(np.bincount(regions.members[part.region], minlength=len(passes)) > 0, False)
                curves["magnification"] = magnification(sheet, filled, inside, edges)
                curves["magnification"][~trusted_bands(edges, radius)] = np.nan
                curves["magnification"][max(1, len(edges) - 2) :] = np.nan  # the limit cuts into the last band's field
                where = where | {"surface": "own" if person.own_surface else "template"}
        person.curves += [where | row for row in measures.curve_rows(curves, edges)]
    whole = [row for row in person.rows if row["region"] == "all" and "contralateral" in row]
    person.overall = measures.measures(values, np.flatnonzero(passes), "")
    if whole:
        person.overall["contralateral"] = np.average(
            [r["contralateral"] for r in whole], weights=[r["n"] for r in whole]
        )
    person.coverage = {region: np.mean(found, axis=0) for region, found in coverage.items()}


def _add_whole_regions(person: Contribution, whole: WholeRegions, regions: Regions, edges: Array) -> None:
    """Add each region's noise and pooled line to a participant's rows, and the line to their curves of size."""
    person.has_size_evidence = whole.evidence is not None
    middles = measures.band_middles(edges)
    cells, sizes = {}, {}
    for region, hemisphere, members in regions.parts():
        cells[region, hemisphere], on_line = whole.measure(members, middles)
        sizes[region, hemisphere] = dict(zip(middles, on_line, strict=True))
    for row in person.rows:
        row |= cells[row["region"], row["hemisphere"]]
    for row in person.curves:
        if "median_size" in row:
            row |= sizes[row["region"], row["hemisphere"]][row["eccentricity"]]


def _add_declared(person: Contribution, member: FitResult, parts: Sequence[RegionPart]) -> None:
    """Add the tables and headlines that the result's analysis declares."""
    analysis = analysis_of(member.entities["model"])
    for pooled in analysis.pooled_tables:
        if not (table := pooled.tabulate(member, parts) if pooled.tabulate else member.table(pooled.suffix)):
            continue
        if pooled.needs and not table.metadata.get(pooled.needs[0]):
            why = pooled.needs[1]
            person.notes.append(
                f"{member.entities.participant} is left out of the table {pooled.suffix}: {why}. Fit them again."
            )
        else:
            person.pooled[pooled.suffix] = table.frame.assign(participant_id=member.entities.participant)
    for headline in analysis.headlines:
        if (value := headline.read(member)) is not None:
            person.overall[headline.name] = value


def _contribute(plan: GroupPlan, cohort: Cohort, member: FitResult, batch: Batch, folder: Path) -> Contribution:
    """Read a participant, add their maps to the batch's sums, and return the rest."""
    thresholds, sums, edges = plan.settings.thresholds, batch.sums, batch.edges
    anatomy = anatomy_of(member, plan.anatomy)
    whole = read_member(member, thresholds)
    halves = [
        read_member(member, thresholds, half, whole.rule)
        for half in "12"
        if any(key.half == half for key in member.store.files)
    ]
    maps, values, passes = whole.maps, whole.values, whole.counted
    regions = given_regions(member, plan.settings.anatomy, anatomy)
    matrix = transfer(member.store.whole_geometry, member.entities.space, cohort.geometry, cohort.space, anatomy)

    person = Contribution(member.entities.participant, Output(folder), whole.rule.criterion(values))
    output = plan.settings.output_dir
    if sheets := _sheets(plan, member, person, whole):
        maps["fieldsign"] = Map(values["fieldsign"], "", FIELD_SIGN)
        with writing(own_folder := output / "group" / member.entities.participant):
            own_folder.mkdir(parents=True, exist_ok=True)
            write_map(
                own_folder, member.entities | {"param": "fieldsign"}, member.store.whole_geometry, maps["fieldsign"], {}
            )
    areas = OwnAreas({}, {}, {}, [])
    if plan.settings.anatomy.areas:
        mapped = {cortex.hemi: np.isfinite(filled.place) for cortex, _, filled in sheets}
        areas = own_areas(output, member, whole, mapped, anatomy)
    sources = {}
    if areas.whole and not regions.members:
        sources = areas.sources
        regions = replace(regions, members=areas.whole, source="edited" if "edited" in sources.values() else "proposed")
    own = regions.members if regions.source == "own labels" else areas.mapped
    person.source, person.has_labels, person.areas = regions.source, bool(own), areas.rows
    parts = regions.parts(passes)
    _tabulate(person, values, passes, regions, parts, sheets, edges, member.radius)
    _add_whole_regions(person, read_whole_regions(member, values, cohort.members, thresholds), regions, edges)
    _add_declared(person, without_field_regions(member), parts)
    if len(halves) == 2:
        compared_parts = parts if plan.options.threshold else regions.parts()
        person.reliability, counts = compare_halves(halves[0].values, halves[1].values, compared_parts, edges[-1])
        batch.histograms.add(counts)
    if member.radius >= _LEAST_REACH * edges[-1]:
        own_way = analysis_of(member.entities["model"]).visual_fields
        person.fields = (
            own_way(without_field_regions(member), edges[-1])
            if own_way
            else prf_fields(member, whole, regions.members, edges[-1])
        )
    person.field_use = member_field(plan, cohort, member, whole, regions, areas.hemispheres, edges[-1])
    for row in person.rows:
        row["regions_from"] = "runs" if is_structure(row["region"]) else sources.get(row["hemisphere"], person.source)

    def moved(item: Array, kind: str = "linear") -> Array:
        return (item if matrix is None else carry(matrix, item, kind))[cohort.geometry.locations]

    def compared(found: Arrays, inside: Array) -> Arrays:
        return {name: moved(masked(found[name], inside), name) for name in COMPARED if name in found}

    def located(members: Array) -> Array:
        return np.flatnonzero(moved(np.bincount(members, minlength=len(passes)).astype(np.float32)) >= 0.5)

    counted = passes if plan.options.threshold else np.ones(len(passes), bool)
    kept = GroupSpaceMaps(
        compared(values, counted),
        [compared(half.values, passes & half.counted) for half in halves],
        {name: located(members) for name, members in own.items()},
        moved(values["angle"], "angle") if "angle" in values else None,
    )
    save_value(folder, kept)
    fitted = np.any([np.isfinite(item) for name, item in values.items() if name != "area"], axis=0)
    sums.fitted |= moved(fitted.astype(np.float32)) >= 0.5
    for name, item in maps.items():
        sums.add(name, replace(item, values=moved(masked(item.values, counted), item.kind)))
    return person


@doing("reading participants", 15)
def read_members(plan: GroupPlan, folder: Path, first: int) -> Batch:
    """Read BATCH participants of the plan's one cohort, from the `first` on."""
    (cohort,) = plan.cohorts
    edges = band_edges(cohort.members, plan.settings.thresholds, plan.options.eccentricity_bins)
    batch = Batch(Sums(len(cohort.geometry.locations)), [], {}, edges)
    for member in cohort.members[first : first + BATCH]:
        try:
            person = _contribute(plan, cohort, member, batch, folder / member.entities.participant)
        except (DataError, MissingInputError) as error:
            batch.left_out[member.entities.participant] = error
            continue
        who = {"participant_id": member.entities.participant, "group": plan.groups.get(member.entities.subject, "")}
        person.overall = who | {"verdict": verdict_of_member(member)} | person.overall
        person.rows = [who | row for row in person.rows]
        person.curves = [who | row for row in person.curves]
        person.reliability = [who | row for row in person.reliability]
        batch.contributions.append(person)
    return batch
