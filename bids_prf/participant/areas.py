"""The areas that all of a participant's fits share: which result they come from, and what follows when they change."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from bids_prf.anatomy.areas.edits import find_edit
from bids_prf.anatomy.areas.exports import export_areas, exported_formats
from bids_prf.anatomy.areas.files import files_of
from bids_prf.anatomy.areas.measured import MeasuredMap, measured_map, nothing_measured
from bids_prf.anatomy.areas.measures import area_tables
from bids_prf.anatomy.areas.plane import Plane
from bids_prf.anatomy.areas.proposal import evidence_of, propose
from bids_prf.anatomy.areas.stored import (
    RECORD_KEY,
    HemisphereAreas,
    new_areas,
    read_areas,
    regions_of,
    write_labels,
    write_proposal,
)
from bids_prf.anatomy.meshes import Anatomy
from bids_prf.core.counting import Counting
from bids_prf.core.fit_input import INHERITED, FitInput
from bids_prf.core.result import Result, Table
from bids_prf.core.structures import is_structure
from bids_prf.io.files import write_table
from bids_prf.io.geometry import Geometry
from bids_prf.io.output_names import MANIFEST, file_stem, result_folder

log = logging.getLogger(__name__)


class Offer(NamedTuple):
    """The positions that one fit offers, and the result that has them."""

    entities: Mapping[str, str]  # with its model
    measured: MeasuredMap

    @property
    def manifest(self) -> str:
        """The result's `_fit.json`, from the output folder."""
        return (result_folder(Path(), self.entities) / (file_stem(self.entities) + MANIFEST)).as_posix()


def offer_of(entities: Mapping[str, str], results: Sequence[tuple[Result, Counting]], size: int) -> Offer:
    """Take the first of a fit's results that has positions and can be trusted. `size` counts its locations."""

    def named(result: Result) -> dict[str, str]:
        return {**entities, "model": result.model.replace("-", "")}

    for result, rule in results:
        # A flipped map is unusable too, but the areas should say what is wrong with it.
        failed = {check.name for check in result.checks if check.status == "failed"} - {"hemispheres", "upright"}
        if not (failed or result.mirrored or INHERITED in result.metadata or "angle" not in result.maps):
            measured = measured_map(result.values, rule.responsive(result.values), rule.radius)
            assert measured is not None
            return Offer(named(result), measured)
    return Offer(named(results[0][0]), nothing_measured(size, results[0][1].radius))


def _gives_way(stored: HemisphereAreas, offer: Offer, evidence: float) -> bool:
    """Say whether a new result's areas replace the stored ones. A --desc variant never displaces the main fit's."""
    record = stored.record
    if record["Source"] == offer.manifest:
        return True
    standing = record["Evidence"] if record["Basis"] != "prior" else 0.0
    if record["Desc"] != offer.entities.get("desc") and standing > 0 and evidence > 0:
        return "desc" not in offer.entities
    return bool((evidence, offer.manifest) > (record["Evidence"], record["Source"]))


def settle_areas(output: Path, offer: Offer, geometry: Geometry, planes: Mapping[str, Plane]) -> list[HemisphereAreas]:
    """Find and store each hemisphere's areas, unless a better map has given some. Returns those that hold."""
    settled = []
    for cortex in geometry.cortices():
        if not (plane := planes.get(cortex.hemi)):
            continue
        files, measured = files_of(output, offer.entities, cortex), offer.measured.on(cortex, geometry)
        stored, evidence = read_areas(files), round(evidence_of(plane, measured), 1)
        if stored and not _gives_way(stored, offer, evidence):
            settled.append(stored)
            continue
        source = {"Source": offer.manifest, "Desc": offer.entities.get("desc"), "Evidence": evidence}
        settled.append(
            write_proposal(new_areas(files, plane, measured, propose(plane, cortex.hemi, measured), **source))
        )
    return settled


def require_sound_edits(output: Path, entities: Mapping[str, str], geometry: Geometry) -> None:
    """Refuse an edit that cannot be read before any work is done."""
    for cortex in geometry.cortices():
        find_edit(files_of(output, entities, cortex))


def following(fit: FitInput, areas: list[HemisphereAreas], geometry: Geometry) -> FitInput:
    """Make the participant's areas the regions of a fit."""
    return replace(fit, regions=regions_of(areas, geometry), tabulates_all=True)


def areas_record(areas: Sequence[HemisphereAreas]) -> dict[str, dict[str, str]]:
    """Say which labels a result's tables follow, by hemisphere."""
    return {str(each.files.hemi): {"Source": each.source, "Digest": each.labelling.digest} for each in areas}


def mark_source(result: Result, areas: Sequence[HemisphereAreas]) -> None:
    """Record the areas that a result's tables follow, and say in its table of regions which were edited."""
    result.metadata.pop(RECORD_KEY, None)
    if not areas:
        return
    result.metadata[RECORD_KEY] = areas_record(areas)
    if table := result.tables.get("regions"):
        sources = table.frame["hemisphere"].map({each.files.hemi: each.source for each in areas})
        is_area = [name != "all" and not is_structure(name) for name in table.frame["region"]]
        frame = table.frame.assign(source=sources.where(is_area))
        columns = table.columns | {"source": "Whether the area is as proposed, or was edited by hand."}
        result.tables["regions"] = Table.of(frame, columns, table.metadata)


def _log_standing(areas: HemisphereAreas) -> None:
    name, record = areas.files.labels.name, areas.record
    if areas.is_edited:
        log.info("%s: the edited areas are kept and used.", name)
        return
    log.info(
        "%s: confidence %s.", name, ", ".join(f"{area} {value:.2f}" for area, value in record["Confidence"].items())
    )
    for finding in record["Findings"]:
        log.log(logging.INFO if record["Basis"] == "prior" else logging.WARNING, "%s: %s", name, finding)


def publish_areas(
    areas: Sequence[HemisphereAreas], geometry: Geometry, anatomy: Anatomy, formats: Collection[str]
) -> list[HemisphereAreas]:
    """Take up any edit of one space's areas, and write their tables and exports. Earlier exports are kept current."""
    current = list(map(write_labels, areas))
    for each in current:
        _log_standing(each)
    for suffix, table in area_tables(current).items():
        write_table(current[0].files.of_both.path(f"{suffix}.tsv"), table)
    export_areas(current, {*formats, *exported_formats(current)}, geometry, anatomy)
    return current
