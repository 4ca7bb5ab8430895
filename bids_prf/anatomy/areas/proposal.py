"""Propose one hemisphere's areas: bend the template where the data allow it, and say how far they bear it out."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bids_prf.anatomy.areas.bending import bend, moved_to_suit, unbent
from bids_prf.anatomy.areas.measured import MeasuredMap
from bids_prf.anatomy.areas.observations import ELEVATION_SD, observe
from bids_prf.anatomy.areas.plane import Plane
from bids_prf.anatomy.areas.support import Support
from bids_prf.anatomy.areas.template import Expected, depth_of
from bids_prf.core.arrays import Array
from bids_prf.core.libraries import csgraph
from bids_prf.core.mesh import Mesh, largest_piece

NAMES = {1: "V1", 2: "V2", 3: "V3", 4: "hV4", 5: "V3AB"}
EARLY = (1, 2, 3)  # the areas that have a dorsal and a ventral part
Basis = Literal["data", "weak", "prior", "contradicted"]

# Our choices.
_LEAST_EVIDENCE = 15.0  # about 100 mm² of V1 to V3 at an R² of 0.2
WEAK = 0.4  # an area of a lower confidence is mostly the prior's; hV4 and V3A/B are then left out
_HV4_ENDS, _V3AB_STARTS = 6.0, 2.0  # degrees of the V3 beside them; VO and LO lie along the rest


@dataclass(frozen=True, eq=False)
class Proposal:
    """A hemisphere's areas as the program finds them. Arrays have a value for each vertex."""

    labels: Array  # keys of NAMES, or 0
    dorsal: Array  # whether it lies dorsal of V1's horizontal meridian
    stimulated: Array  # whether the template puts it within the stimulus
    confidence: dict[str, float]  # by area, from 0 to 1
    basis: Basis
    findings: list[str]


def _in_one_piece(mesh: Mesh, codes: Array) -> Array:
    """Give each crumb, which a thin band leaves on a coarse mesh, the code of the nearest whole piece."""
    whole = codes == 0
    for code in np.unique(codes[codes != 0]):
        whole |= largest_piece(mesh, codes == code)
    if whole.all():
        return codes
    near = np.flatnonzero(whole & (mesh.edges @ (~whole).astype(float) > 0))
    nearest = csgraph.dijkstra(mesh.edges, indices=near, min_only=True, return_predecessors=True, limit=20)[2]
    return np.where(whole, codes, np.where(nearest >= 0, codes[nearest.clip(0)], 0))


def template_codes(found: Expected) -> Array:
    """Number each point's area as NAMES does, with a minus sign for the ventral side."""
    band = found.band
    early = np.where(band < 0, np.floor(band), np.floor(band) + 1)
    hv4 = (band > -5) & (band <= -3) & (found.depth < depth_of(_HV4_ENDS))
    v3ab = (band < 5) & (band >= 3) & (found.depth > depth_of(_V3AB_STARTS))
    return np.select([np.abs(band) < 3, hv4, v3ab], [early, -4, 5]).astype(int) * ~found.in_front


def evidence_of(plane: Plane, measured: MeasuredMap) -> float:
    """Count how many sharp observations of polar angle a map is worth, in and around the prior's V1 to V3."""
    seen = observe(plane, measured)
    worth = seen.weights * (ELEVATION_SD / seen.sds[0]) ** 2
    return float(worth[np.abs(unbent().at(seen.points).band) < 4].sum())


def _weak_areas(confidence: dict[str, float]) -> list[str]:
    if weak := [NAMES[key] for key in EARLY if confidence[NAMES[key]] < WEAK]:
        return [f"The data hardly bear out {', '.join(weak)}, so the prior decides much of the borders there."]
    return []


def _proposal(plane: Plane, found: Expected, support: Support, basis: Basis, findings: list[str]) -> Proposal:
    codes = _in_one_piece(plane.mesh, template_codes(found))
    labels = np.abs(codes)
    confidence = dict.fromkeys(NAMES.values(), 0.0)
    if basis == "data":
        confidence = {name: round(support.confidence(codes, key), 2) for key, name in NAMES.items()}
        weak = _weak_areas(confidence)
        basis, findings = "weak" if weak else "data", weak + support.gaps(codes)
    for key, name in NAMES.items():
        if key not in EARLY and confidence[name] < WEAK:
            labels[labels == key] = 0
            del confidence[name]
    if not plane.is_registered:
        findings.append(
            f"There is no registration sphere of {len(labels):,} vertices, so the prior was placed by the surface's "
            "shape."
        )
    stimulated = found.depth < depth_of(support.measured.radius)
    return Proposal(labels, found.band >= 0, stimulated, confidence, basis, findings)


def _bent(plane: Plane, measured: MeasuredMap) -> Expected:
    if not plane.is_registered:
        plane = plane._replace(points=moved_to_suit(observe(plane, measured), plane.points))
    return bend(observe(plane, measured)).at(plane.points)


def propose(plane: Plane, hemi: str, measured: MeasuredMap) -> Proposal:
    """Find the areas of a hemisphere's map. A map that is weak, or contradicts the template, gives the prior."""
    prior = unbent().at(plane.points)
    as_prior = Support(plane, measured, prior)
    if evidence_of(plane, measured) < _LEAST_EVIDENCE:
        finding = "Too little of V1 to V3 has a measured position, so the areas are the anatomical prior alone."
        return _proposal(plane, prior, as_prior, "prior", [finding])
    if not (contradiction := as_prior.wrong_way(hemi)):
        found = _bent(plane, measured)
        support = Support(plane, measured, found)
        if not (contradiction := support.misfit()):
            return _proposal(plane, found, support, "data", [])
    finding = (
        f"{contradiction} The template was not bent onto it: the areas are the anatomical prior. Draw them by hand."
    )
    return _proposal(plane, prior, as_prior, "contradicted", [finding])
