"""Bring all of a participant's stored results into line with their areas, after a fit or an edit."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bids_prf.anatomy.areas.files import files_of
from bids_prf.anatomy.areas.finder import planes_of
from bids_prf.anatomy.areas.stored import areas_of
from bids_prf.anatomy.meshes import Anatomy
from bids_prf.core.errors import BidsPrfError
from bids_prf.io.output_names import participant_manifests, report_path
from bids_prf.participant.areas import offer_of, publish_areas, settle_areas
from bids_prf.participant.resummarise import TableRemaker
from bids_prf.participant.sessions import write_session_tables
from bids_prf.results.meshes import write_flat_maps
from bids_prf.results.reader import StoredFit
from bids_prf.results.staleness import stale_results
from bids_prf.settings import Settings


def _surface_results(output: Path, subject: str) -> list[StoredFit]:
    """Open a participant's results on a mesh, of every variant. A damaged one is its own report's to speak of."""
    found = []
    for fit in map(StoredFit, participant_manifests(output, subject)):
        with contextlib.suppress(BidsPrfError):
            if fit.params and fit.geometry.cortices():
                found.append(fit)
    return found


def _by_mesh(output: Path, fits: Sequence[StoredFit]) -> list[list[StoredFit]]:
    shared: dict[object, list[StoredFit]] = {}
    for fit in fits:
        shared.setdefault(files_of(output, fit.entities, fit.geometry.cortices()[0]).of_both, []).append(fit)
    return [sorted(each, key=lambda fit: -len(fit.geometry.cortices())) for each in shared.values()]


def find_missing_areas(output: Path, subject: str, anatomy: Anatomy) -> None:
    """Find the areas in stored maps that have none, such as those of the first release."""
    for fits in _by_mesh(output, _surface_results(output, subject)):
        first = fits[0]
        own = replace(anatomy, subject=subject, session=first.entities.get("ses"))
        if areas_of(output, first.entities, first.geometry):
            continue
        if planes := planes_of(first.geometry, first.space, own):
            write_flat_maps(output, first.entities, first.geometry, own)
            for fit in fits:
                offer = offer_of(fit.fit_entities, [(fit.as_result(), fit.counting())], len(fit.geometry.locations))
                settle_areas(output, offer, fit.geometry, planes)


def share_with_results(settings: Settings, subject: str, anatomy: Anatomy) -> bool:
    """Publish the areas of each space, and remake the tables that follow others. Returns whether any did.

    The reports of other --desc variants are written again too; this variant's is left to the caller.
    """
    output, changed = settings.output_dir, False
    results = _surface_results(output, subject)
    for first, *_ in _by_mesh(output, results):
        if areas := areas_of(output, first.entities, first.geometry):
            own = replace(anatomy, subject=subject, session=first.entities.get("ses"))
            publish_areas(areas, first.geometry, own, settings.anatomy.export_labels)
    for desc in dict.fromkeys(fit.entities.get("desc") for fit in results):
        place = (output, subject, desc, settings.bids_dir)
        variant = [fit for fit in results if fit.entities.get("desc") == desc]
        if TableRemaker({}, anatomy, 1).remake(variant, variant, stale_results(*place)):
            changed = True
            write_session_tables(*place)
            if desc != settings.desc and report_path(output, subject, desc).exists():
                from bids_prf.participant.report import write_participant_report

                write_participant_report(*place)
    return changed
