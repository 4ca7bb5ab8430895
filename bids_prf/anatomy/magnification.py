"""Cortical magnification: mm² of cortex per deg² of visual field, by band of eccentricity."""

import itertools
from dataclasses import dataclass

import numpy as np

from bids_prf.anatomy.field_sign import Sheet, field_areas
from bids_prf.anatomy.smoothing import Smoother
from bids_prf.core.arrays import Array
from bids_prf.core.libraries import csgraph, sparse, sparse_linalg
from bids_prf.core.mesh import Mesh

# All these are our choices.
_HOLE_RADIUS = 8.0  # mm; a gap in the map that is up to twice as wide is filled
_FWHM = 5.0  # mm, for eccentricity
_FEWEST_VERTICES = 5  # with a place of their own, in a band
_LEAST_MEASURED = 0.25  # of a band's cortex; the rest may be filled in
_LEAST_IN_OCTANT = 0.3  # of an even share. Measured maps are thin near the vertical meridian
_MOST_ASTRAY = 0.2  # of a region's cortex may see past its hemifield or quadrant
_LEAST_IN_QUADRANT = 0.15  # of a band's cortex, for both quadrants of a hemifield
_INNER_GAP = 0.25  # the share of a band's field that may lie nearer to fixation than all of the region
_TRUSTED = (1 / 4, 3 / 4)  # radii
_FEWEST_FACES = 5  # in a band
_LEAST_ORDER = 0.4  # of the field area that must be left after folds cancel; with less, the ratio is mostly noise


@dataclass(frozen=True, eq=False)
class FilledMap:
    """A hemisphere's map with its holes filled. Each array has a value for every vertex of the mesh."""

    mesh: Mesh
    place: Array  # x + iy in degrees; NaN off the map
    measured: Array  # False in the holes


def _holes(mesh: Mesh, known: Array) -> Array:
    """Mark the vertices that the known ones enclose: grow those by _HOLE_RADIUS, and shrink them back."""

    def near(marked: Array) -> Array:
        if not marked.any():
            return marked
        return np.asarray(
            np.isfinite(csgraph.dijkstra(mesh.edges, indices=np.flatnonzero(marked), min_only=True, limit=_HOLE_RADIUS))
        )

    return np.asarray(~near(~near(known)) & ~known)


def fill_map(mesh: Mesh, place: Array) -> FilledMap:
    """Fill the holes of a map, x + iy, which is NaN at the vertices that do not respond, and smooth its eccentricity.

    Noise leaves many holes, and their cortex belongs to the map too. Each gets the mean of its neighbours' direction
    and log eccentricity. That grows evenly along the cortex, so neither filling nor smoothing bends it.
    """
    known = np.isfinite(place)
    holes = _holes(mesh, known)
    direction = np.exp(1j * np.angle(place))
    parts = np.column_stack([np.log1p(np.abs(place)), direction.real, direction.imag]).astype(np.float64)
    parts[~known] = 0
    if holes.any():
        links = mesh.edges.sign()[holes]
        degree = links @ (known | holes).astype(float) + 1e-9
        laplacian = sparse.csc_array(sparse.diags_array(degree) - links[:, holes])
        parts[holes] = sparse_linalg.spsolve(laplacian, links @ parts)
    depth, right, up = parts.T
    eccentricity = np.expm1(Smoother(mesh, _FWHM, known | holes)(depth))
    return FilledMap(mesh, np.where(known | holes, eccentricity * np.exp(1j * np.arctan2(up, right)), np.nan), known)


def _mapped_quadrants(place: Array, areas: Array) -> list[int]:
    """Number the quadrants, 0 to 3, that a region maps: those of one hemifield, one alone, or else none."""
    octant = (np.angle(place) // (np.pi / 4)).astype(int) % 8
    shares = (np.bincount(octant, areas, 8) / areas.sum()).reshape(4, 2)
    for quadrants in ([0, 3], [1, 2], [0], [1], [2], [3]):
        own = shares[quadrants]
        if own.sum() >= 1 - _MOST_ASTRAY and own.min() >= _LEAST_IN_OCTANT / own.size:
            return quadrants
    return []


def trusted_bands(edges: Array, radius: float) -> Array:
    """Mark the bands in which magnification is right, under a stimulus of some radius.

    Near fixation, errors of position are as large as the bands. Near the edge, pRFs beyond it are drawn inward.
    """
    nearest, farthest = (radius if np.isfinite(radius) else edges[-1]) * np.array(_TRUSTED)
    return np.asarray((edges[:-1] >= 0.999 * nearest) & (edges[1:] <= 1.001 * farthest))


def by_annulus(place: Array, areas: Array, measured: Array, edges: Array) -> Array:
    """Divide the cortex in each band by its half or quarter of the annulus; NaN where that is not fully mapped.

    The arrays hold a region's vertices: their filled places, their mm², and whether each has a place of its own.
    """
    found = np.full(len(edges) - 1, np.nan)
    eccentricity = np.abs(place)
    within = (eccentricity >= edges[0]) & (eccentricity < edges[-1])
    if not within.any() or not (quadrants := _mapped_quadrants(place[within], areas[within])):
        return found
    for band, (inner, outer) in enumerate(itertools.pairwise(edges)):
        inside = (eccentricity >= inner) & (eccentricity < outer)
        if np.count_nonzero(inside & measured) < _FEWEST_VERTICES:
            continue
        cortex, ring = areas[inside].sum(), outer**2 - inner**2
        spanned = eccentricity.min() ** 2 - inner**2 <= _INNER_GAP * ring and eccentricity.max() >= outer
        upper = areas[inside & (place.imag > 0)].sum() / cortex
        balanced = len(quadrants) == 1 or min(upper, 1 - upper) >= _LEAST_IN_QUADRANT
        if spanned and balanced and areas[inside & measured].sum() >= _LEAST_MEASURED * cortex:
            found[band] = cortex / (len(quadrants) * np.pi / 4 * ring)
    return found


def _by_triangles(sheet: Sheet, region: Array, edges: Array) -> Array:
    """Divide the cortex in each band by the field that its triangles cover, whatever part of the field that is.

    `region` is a mask of the sheet's vertices. Field areas are summed with their sign, so that those which noise folds
    over cancel rather than add.
    """
    faces = sheet.mesh.faces
    chosen = (region & np.isfinite(sheet.measured))[faces].all(axis=1)
    faces, cortex = faces[chosen], sheet.mesh.face_areas[chosen]
    field = field_areas(sheet.measured, faces) * sheet.winding * np.sign(sheet.sign[faces].sum(axis=1))
    band = np.digitize(np.abs(sheet.place)[faces].mean(axis=1), edges)

    def by_band(values: Array | None) -> Array:
        return np.bincount(band, values, len(edges) + 1)[1:-1]

    net = by_band(field)
    trusted = (by_band(None) >= _FEWEST_FACES) & (net > _LEAST_ORDER * by_band(np.abs(field)))
    return np.asarray(by_band(cortex) / np.where(trusted, net, np.nan))


def magnification(sheet: Sheet, filled: FilledMap, region: Array, edges: Array) -> Array:
    """Give the mm² of cortex per deg² of visual field, in each band of eccentricity between `edges`.

    `region` is a mask of the whole mesh. Where it maps a whole hemifield or quadrant, the field's area is known, and
    noise in the angles does not matter. Elsewhere that area has to be measured.
    """
    mapped = region & np.isfinite(filled.place)
    whole = by_annulus(filled.place[mapped], filled.mesh.vertex_areas[mapped], filled.measured[mapped], edges)
    return np.where(np.isfinite(whole), whole, _by_triangles(sheet, region[sheet.vertices], edges))
