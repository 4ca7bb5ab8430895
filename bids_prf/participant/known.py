"""What a participant's stored results already tell about a fit's locations: their areas, and where they see."""

import contextlib
from pathlib import Path

import numpy as np

from bids_prf.analyses.fit_plan import FitPlan
from bids_prf.anatomy.areas.finder import TemplateFinder, as_regions, planes_of
from bids_prf.anatomy.areas.measured import measured_map
from bids_prf.anatomy.areas.stored import areas_of
from bids_prf.anatomy.meshes import Anatomy
from bids_prf.core.arrays import Array
from bids_prf.core.errors import BidsPrfError
from bids_prf.core.fit_input import INHERITED, KnownMaps
from bids_prf.io.output_names import participant_manifests
from bids_prf.results.reader import StoredFit


def _best_positions(output: Path, fit: FitPlan) -> tuple[Array | None, str]:
    """Read the places of the trusted result on this mesh with the most responses, a pRF fit before others."""
    best: tuple[tuple[bool, bool, int], Array | None, str] = ((False, False, 0), None, "")
    for stored in map(StoredFit, participant_manifests(output, fit.entities["sub"])):
        with contextlib.suppress(BidsPrfError):  # a damaged result is its own report's to speak of
            record, placing = stored.metadata, ("angle", "eccentricity")
            is_fitting = stored.space == fit.entities.get("space") and set(placing) <= set(stored.params)
            is_trusted = stored.verdict != "unusable" and INHERITED not in record and not record.get("Mirrored")
            if not (is_fitting and is_trusted and stored.geometry.matches(fit.geometry)):
                continue
            measured = measured_map({name: stored.values(name) for name in placing}, stored.responsive(), stored.radius)
            assert measured is not None
            place = np.full(fit.geometry.size, np.nan, complex)
            place[stored.geometry.locations] = measured.place
            same_variant = stored.entities.get("desc") == fit.entities.get("desc")
            rank = (bool(record.get("IsReference")), same_variant, int(np.isfinite(place).sum()))
            best = max(best, (rank, place[fit.geometry.locations], stored.name), key=lambda each: each[0])
    return best[1:]


def known_maps(output: Path, fit: FitPlan, anatomy: Anatomy) -> KnownMaps:
    """Gather the areas, with their two parts, and the best positions. Without stored areas, the prior's serve."""
    if "sub" not in fit.entities:
        return KnownMaps()
    if stored := areas_of(output, fit.entities, fit.geometry):
        areas = as_regions(
            fit.geometry, {str(each.files.hemi): each.labelling.masks | each.quarters for each in stored}
        )
        is_prior = all(each.record["Basis"] != "data" and not each.is_edited for each in stored)
    else:
        planes = planes_of(fit.geometry, fit.entities.get("space"), anatomy)
        quarters, areas, is_prior = TemplateFinder(fit.geometry, planes, np.inf).expected, {}, True
        for name, members in quarters.items():
            areas[name[:-1]] = np.union1d(areas.get(name[:-1], members), members)
        areas |= quarters
    return KnownMaps(areas, is_prior, *_best_positions(output, fit))
