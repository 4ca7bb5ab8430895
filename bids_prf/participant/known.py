"""What a participant's other results already tell about a fit's locations: their areas, and where they see."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bids_prf.analyses.fit_plan import FitPlan
from bids_prf.anatomy.areas.finder import TemplateFinder, as_regions, planes_of
from bids_prf.anatomy.areas.measured import measured_map
from bids_prf.anatomy.areas.stored import HemisphereAreas, areas_of
from bids_prf.anatomy.meshes import Anatomy
from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError
from bids_prf.core.fit_input import KnownMaps
from bids_prf.core.result import MapKey
from bids_prf.io.output_names import output_of
from bids_prf.participant.areas import areas_in_memory
from bids_prf.results.folder import readable_fits
from bids_prf.results.on_disk import DiskStore
from bids_prf.results.result import FitResult


def _best_positions(results: Sequence[FitResult], fit: FitPlan) -> tuple[Array | None, str]:
    """Take the places of the trusted result on this mesh with the most responses, a pRF fit before others."""
    best: tuple[tuple[bool, bool, int], Array | None, str] = ((False, False, 0), None, "")
    for result in results:
        record, placing = result.record, ("angle", "eccentricity")
        is_fitting = result.entities.space == fit.entities.get("space") and set(placing) <= set(result)
        is_trusted = result.verdict != "unusable" and not (record.positions_from or record.mirrored)
        if not (is_fitting and is_trusted and result.geometry.matches(fit.geometry)):
            continue
        responsive = result.counting().responsive(result)
        measured = measured_map({name: result[name] for name in placing}, responsive, result.radius)
        assert measured is not None
        place = np.full(fit.geometry.size, np.nan, complex)
        place[result.geometry.locations] = measured.place
        same_variant = result.entities.get("desc") == fit.entities.get("desc")
        rank = (record.is_reference, same_variant, int(np.isfinite(place).sum()))
        best = max(best, (rank, place[fit.geometry.locations], result.name), key=lambda each: each[0])
    return best[1:]


def _known(results: Sequence[FitResult], found: Sequence[HemisphereAreas], fit: FitPlan, anatomy: Anatomy) -> KnownMaps:
    """Gather the areas, with their two parts, and the best positions. Without any areas, the prior's serve."""
    if found:
        areas = as_regions(fit.geometry, {str(each.files.hemi): each.labelling.masks | each.quarters for each in found})
        is_prior = all(each.record["Basis"] != "data" and not each.is_edited for each in found)
    else:
        planes = planes_of(fit.geometry, fit.entities.get("space"), anatomy)
        quarters, areas, is_prior = TemplateFinder(fit.geometry, planes, np.inf).expected, {}, True
        for name, members in quarters.items():
            areas[name[:-1]] = np.union1d(areas.get(name[:-1], members), members)
        areas |= quarters
    return KnownMaps(areas, is_prior, *_best_positions(results, fit))


def stored_maps(output: Path, fit: FitPlan, anatomy: Anatomy) -> KnownMaps:
    """Gather what an output folder knows."""
    if "sub" not in fit.entities:
        return KnownMaps()
    results = readable_fits(output, fit.entities["sub"])
    return _known(results, areas_of(output, fit.entities, fit.geometry), fit, anatomy)


def given_maps(results: Sequence[FitResult], fit: FitPlan, anatomy: Anatomy) -> KnownMaps:
    """Gather what the results that Python gave know. A stored one brings its areas, which may have been edited."""
    areas = []
    for result in results:
        if result.entities.space != fit.entities.get("space") or not result.geometry.matches(fit.geometry):
            raise DataError(f"{result.name} has {result.geometry}, but the runs have {fit.geometry}. Use one space.")
        if isinstance(result.store, DiskStore):
            areas = areas_of(output_of(result.path, result.entities), result.entities, fit.geometry)
    if results and not areas:
        areas = areas_in_memory(results, planes_of(fit.geometry, fit.entities.get("space"), anatomy))
    return _known(results, areas, fit, anatomy)


def known_files(output: Path, fit: FitPlan) -> Iterator[tuple[str, Path]]:
    """Yield the files from which `stored_maps` takes its areas and positions, each after its role."""
    results = readable_fits(output, fit.entities["sub"])
    source = _best_positions(results, fit)[1]
    for result in (each for each in results if each.name == source):
        yield from (("map", path) for name in ("angle", "eccentricity") for path in result.store.files[MapKey(name)])
    for areas in [] if fit.regions else areas_of(output, fit.entities, fit.geometry):
        yield from (("areas", path) for path in (areas.files.labels, areas.files.quarters))
