"""The areas that all of a participant's fits share: which result they come from, and their tables and exports."""

import contextlib
import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from bids_prf.anatomy.areas.asymmetry import asymmetry_table
from bids_prf.anatomy.areas.edits import find_edit
from bids_prf.anatomy.areas.exports import export_areas, exported_formats
from bids_prf.anatomy.areas.files import AreaFiles, files_of, loose_label_files
from bids_prf.anatomy.areas.measured import MeasuredMap, measured_map, nothing_measured
from bids_prf.anatomy.areas.measures import area_tables
from bids_prf.anatomy.areas.other_forms import take_other_forms
from bids_prf.anatomy.areas.plane import Plane
from bids_prf.anatomy.areas.proposal import evidence_of, propose
from bids_prf.anatomy.areas.stored import (
    HemisphereAreas,
    areas_of,
    new_areas,
    read_areas,
    write_labels,
    write_proposal,
    write_whole_map,
)
from bids_prf.anatomy.meshes import Anatomy, display_mesh
from bids_prf.anatomy.registration import midthickness
from bids_prf.core.errors import BidsPrfError, MissingInputError
from bids_prf.core.parallel import in_processes
from bids_prf.core.result import Table
from bids_prf.io.files import write_table
from bids_prf.io.geometry import Cortex, Geometry
from bids_prf.io.output_names import result_folder
from bids_prf.participant.plan import anatomy_for
from bids_prf.results.field.applied import asymmetry_of
from bids_prf.results.folder import open_fit, readable_fits
from bids_prf.results.result import FitResult

log = logging.getLogger(__name__)


def by_mesh(output: Path, results: Sequence[FitResult]) -> list[list[FitResult]]:
    """Gather the results that share their areas, those with both hemispheres first."""
    shared: dict[object, list[FitResult]] = {}
    for fit in results:
        if cortices := fit.geometry.cortices():
            shared.setdefault(files_of(output, fit.entities, cortices[0]).of_both, []).append(fit)
    return [sorted(each, key=lambda fit: -len(fit.geometry.cortices())) for each in shared.values()]


class BestMap(NamedTuple):
    """The positions in which one fit's areas are looked for, and the result that has them."""

    source: FitResult
    measured: MeasuredMap

    @property
    def manifest(self) -> str:
        """The result's `_fit.json`, from the output folder."""
        return (result_folder(Path(), self.source.entities) / self.source.path.name).as_posix()


def _best_map(results: Sequence[FitResult]) -> BestMap:
    """Take the first of one fit's results that has positions and can be trusted."""
    for fit in results:
        # A flipped map is unusable too, but the areas should say what is wrong with it.
        failed = {check.name for check in fit.checks if check.status == "failed"} - {"hemispheres", "upright"}
        if not (failed or fit.record.mirrored or fit.record.positions_from or "angle" not in fit):
            measured = measured_map(fit, fit.counting().responsive(fit), fit.radius)
            assert measured is not None
            return BestMap(fit, measured)
    return BestMap(results[0], nothing_measured(len(results[0].geometry.locations), results[0].radius))


def _gives_way(stored: HemisphereAreas, new: BestMap, evidence: float) -> bool:
    """Say whether a new result's areas replace the stored ones. A --desc variant never displaces the main fit's."""
    record, desc = stored.record, new.source.entities.get("desc")
    if record["Source"] == new.manifest:
        return True
    standing = record["Evidence"] if record["Basis"] != "prior" else 0.0
    if record["Desc"] != desc and standing > 0 and evidence > 0:
        return desc is None
    return bool((evidence, new.manifest) > (record["Evidence"], record["Source"]))


def _hemispheres(best: BestMap, planes: Mapping[str, Plane]) -> Iterator[tuple[Cortex, Plane, MeasuredMap]]:
    geometry = best.source.geometry
    for cortex in geometry.cortices():
        if plane := planes.get(cortex.hemi):
            yield cortex, plane, best.measured.on(cortex, geometry)


def find_areas(output: Path, results: Sequence[FitResult], planes: Mapping[str, Plane]) -> None:
    """Find and store each hemisphere's areas in one fit's results, unless a better map has given some."""
    best = _best_map(results)

    def find(hemisphere: tuple[Cortex, Plane, MeasuredMap]) -> None:
        cortex, plane, measured = hemisphere
        files = files_of(output, best.source.entities, cortex)
        stored, evidence = read_areas(files), round(evidence_of(plane, measured), 1)
        if stored is None or _gives_way(stored, best, evidence):
            source = {"Source": best.manifest, "Desc": best.source.entities.get("desc"), "Evidence": evidence}
            write_proposal(new_areas(files, plane, measured, propose(plane, cortex.hemi, measured), **source))

    in_processes(find, _hemispheres(best, planes))


def areas_in_memory(results: Sequence[FitResult], planes: Mapping[str, Plane]) -> list[HemisphereAreas]:
    """Find each hemisphere's areas in one fit's results, and store nothing."""
    best, found = _best_map(results), []
    for cortex, plane, measured in _hemispheres(best, planes):
        files = AreaFiles(Path(), best.source.entities.subject, best.source.entities.space, cortex.hemi, cortex.size)
        found.append(replace(new_areas(files, plane, measured, propose(plane, cortex.hemi, measured)), is_stored=False))
    return found


def require_sound_edits(output: Path, entities: Mapping[str, str], geometry: Geometry) -> None:
    """Refuse an edit that cannot be read before any work is done."""
    for cortex in geometry.cortices():
        find_edit(files_of(output, entities, cortex))


def _log_standing(areas: HemisphereAreas) -> None:
    name, record = areas.files.labels.name, areas.record
    if areas.is_edited:
        log.info("%s: the edited areas are kept and used.", name)
        for finding in areas.findings:
            log.warning("%s: %s", name, finding)
        return
    log.info(
        "%s: confidence %s.", name, ", ".join(f"{area} {value:.2f}" for area, value in record["Confidence"].items())
    )
    for finding in record["Findings"]:
        log.log(logging.INFO if record["Basis"] == "prior" else logging.WARNING, "%s: %s", name, finding)


def _with_labels_written(areas: HemisphereAreas, anatomy: Anatomy) -> HemisphereAreas:
    files = areas.files
    shown = display_mesh(files.space, str(files.hemi), files.size, anatomy) if areas.is_edited else None
    return write_labels(areas, shown[0] if shown else None)


def _asymmetry(areas: Sequence[HemisphereAreas], anatomy: Anatomy) -> Table:
    """Measure the asymmetries with the sizes of the result that gave the areas, if that is still there."""
    with contextlib.suppress(BidsPrfError, KeyError):
        return asymmetry_of(open_fit(areas[0].files.output / areas[0].record["Source"]), areas, anatomy)
    return asymmetry_table(areas)


def publish_areas(
    areas: Sequence[HemisphereAreas], geometry: Geometry, anatomy: Anatomy, formats: Collection[str]
) -> None:
    """Take up any edit of one space's areas, and write their tables and exports. Earlier exports are kept current."""
    current = [_with_labels_written(each, anatomy) for each in areas]
    for each in current:
        _log_standing(each)
    tables = area_tables(current) | {"asymmetry": _asymmetry(current, anatomy)}
    for suffix, table in tables.items():
        write_table(current[0].files.of_both.path(f"{suffix}.tsv"), table)
    export_areas(current, {*formats, *exported_formats(current)}, geometry, anatomy)


def _complete_maps(output: Path, results: Sequence[FitResult], anatomy: Anatomy) -> None:
    """Give areas that hold only the occipital map the rest of it, so that one drawn elsewhere is measured rightly."""
    for areas in areas_of(output, results[0].entities, results[0].geometry):
        sources = [fit for fit in results if fit.path.name == Path(areas.record.get("Source", "")).name]
        if sources and not areas.record.get("HasWholeMap"):
            files, geometry = areas.files, sources[0].geometry
            with contextlib.suppress(MissingInputError):  # a later run may find the surface
                mesh = midthickness(files.space, str(files.hemi), files.size, anatomy)[0]
                if cortex := geometry.cortex(str(files.hemi)):
                    write_whole_map(areas, mesh, _best_map(sources).measured.on(cortex, geometry))


def take_edits(output: Path, subject: str, study: Anatomy) -> None:
    """Take up the edits in all forms of a participant's areas, before anything reads or replaces those.

    A label file that will not be used is named.
    """
    waiting: list[Path] = []
    for results in by_mesh(output, readable_fits(output, subject)):
        first, anatomy = results[0], anatomy_for(results[0], study)
        _complete_maps(output, results, anatomy)
        if (areas := areas_of(output, first.entities, first.geometry)) and take_other_forms(areas, anatomy):
            publish_areas(areas := areas_of(output, first.entities, first.geometry), first.geometry, anatomy, ())
        for each in areas:
            if not each.is_edited and find_edit(each.files):  # the proposal came back, and a new fit may change it
                write_labels(each)
        for cortex in first.geometry.cortices():
            waiting += files_of(output, first.entities, cortex).dropped()
    for path in loose_label_files(output, subject):
        if path not in waiting:
            log.warning(
                "%s is not used as an edit of sub-%s's areas. If it is one, give it the name of the label file in "
                "anat/ that it is to replace, and put it into %s.",
                path,
                subject,
                output,
            )
