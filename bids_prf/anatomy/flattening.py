"""Cut the occipital cortex out of a hemisphere, and flatten it with as little distortion as it allows.

The patch is the cortex around the occipital pole. One cut relieves it, from its lateral edge toward the pole, so the
early visual areas stay in one piece. A least-squares conformal map gives the start, and every triangle is then made as
rigid as possible. Flat positions are complex numbers, x + iy, in mm.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bids_prf.anatomy.pose import upright
from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError
from bids_prf.core.libraries import csgraph, sparse, sparse_linalg
from bids_prf.core.mesh import Mesh, largest_piece, line_through

FEWEST_VERTICES = 2000  # of a hemisphere; fsaverage4 has 2,562
_SHARE = 0.22  # of the hemisphere's area. Our choice: it holds all of V1 to V3, hV4 and V3A/B, with a margin.
_SMOOTH_EDGE = 5.0  # mm over which the patch's outline is smoothed
_UNCUT = 0.45  # of the way from the pole to the lateral edge, which clears the foveal confluence
_ROUNDS = 25
_UNTANGLING_ROUNDS = 60


@dataclass(frozen=True, eq=False)
class FlatMap:
    """A flattened patch, as seen from outside the head and with dorsal at the top."""

    vertices: Array  # their numbers in the hemisphere's mesh
    patch: Mesh  # those vertices, still folded
    places: Array  # x + iy of each

    @property
    def distortion(self) -> float:
        """The mean share by which an edge is longer or shorter than on the cortex."""
        edges = self.patch.edges.tocoo()
        flat = np.abs(self.places[edges.row] - self.places[edges.col])
        return float(np.abs(flat - edges.data).sum() / edges.data.sum())


def _neighbour_means(mesh: Mesh) -> sparse.csr_array:
    joined = (mesh.edges > 0).astype(np.float64)
    return sparse.diags_array(1 / np.maximum(joined.sum(axis=1), 1)) @ joined


def _relief_cut(mesh: Mesh, inside: Array, pole: int, x: Array) -> Array:
    """Find the vertices of the shortest path from the patch's most lateral edge to near the pole."""
    rim = np.flatnonzero(~inside & (mesh.edges @ inside.astype(np.float64) > 0))
    path, distances = line_through(mesh, [pole, int(rim[np.abs(x[rim] - x[pole]).argmax()])])
    return np.asarray(path[distances > _UNCUT * distances[-1]])


def _occipital_patch(mesh: Mesh, x: Array, y: Array) -> Array:
    """Mark the vertices that lie nearest to the hemisphere's hindmost point, along the cortex, as one piece."""
    pole = int(y.argmin())
    distance = csgraph.dijkstra(mesh.edges, indices=pole)
    distance[~np.isfinite(distance)] = 1e4
    means, step = _neighbour_means(mesh), float(mesh.edges.data.mean())
    for _ in range(min(round(2 * (_SMOOTH_EDGE / max(step, 1e-3)) ** 2), 200)):
        distance = means @ distance
    order = np.argsort(distance)
    inside = np.zeros(len(mesh), bool)
    inside[order[np.cumsum(mesh.vertex_areas[order]) <= _SHARE * mesh.vertex_areas.sum()]] = True
    inside = ~largest_piece(mesh, ~inside)  # fills any hole
    inside[_relief_cut(mesh, inside, pole, x)] = False
    inside = np.isin(np.arange(len(mesh)), mesh.faces[inside[mesh.faces].all(axis=1)])
    return largest_piece(mesh, inside)


def _derivatives(patch: Mesh) -> tuple[sparse.csr_array, sparse.csr_array, Array]:
    """Build the matrices, (faces, vertices), that give a flat map's ∂/∂z and ∂/∂z̄ on each face, and the faces' weights.

    A map is rigid on a face where the first has a length of 1 and the second is 0.
    """
    first, second, third = patch.vertices[patch.faces.T].astype(np.float64)
    base = np.maximum(np.linalg.norm(second - first, axis=1), 1e-6)
    # A sliver is given some height, or it would be infinitely stiff.
    height = np.maximum(2 * patch.face_areas / base, 0.05 * np.median(base))
    corners = np.column_stack([0 * base, base, np.vecdot(third - first, second - first) / base + 1j * height])
    areas = base * height / 2
    gradients = 1j * (np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1)) / (2 * areas[:, None])
    where = np.arange(len(areas)).repeat(3), patch.faces.ravel()
    against = sparse.csr_array((gradients.ravel() / 2, where), (len(areas), len(patch)))
    return against.conj(), against, areas


def _conformal(against: sparse.csr_array, areas: Array, patch: Mesh) -> Array:
    """Minimise Σ area × |∂/∂z̄|², with two distant vertices pinned."""
    energy = (against.conj().T @ sparse.diags_array(areas) @ against).tocsr()
    one = int(csgraph.dijkstra(patch.edges, indices=0).argmax())
    distances = csgraph.dijkstra(patch.edges, indices=one)
    other = int(distances.argmax())
    free = np.setdiff1d(np.arange(len(patch)), [one, other])
    places = np.zeros(len(patch), complex)
    places[other] = distances[other]
    places[free] = sparse_linalg.splu(energy[free][:, free].tocsc()).solve(-(energy @ places)[free])
    return places


def _rigid(along: sparse.csr_array, against: sparse.csr_array, areas: Array, places: Array) -> Array:
    """Minimise Σ area × (|∂/∂z - turn|² + |∂/∂z̄|²), by turns over the faces' turns and the vertices' places."""
    weighted = along.conj().T @ sparse.diags_array(areas)
    stiffness = (weighted @ along + against.conj().T @ sparse.diags_array(areas) @ against).real
    solve = sparse_linalg.splu((stiffness + 1e-9 * sparse.eye_array(len(places))).tocsc()).solve
    for _ in range(_ROUNDS):
        pull = weighted @ np.exp(1j * np.angle(along @ places))
        places = solve(np.column_stack([pull.real, pull.imag])) @ [1, 1j]
    return places


def turned_over(places: Array, faces: Array) -> Array:
    """Mark the faces that run clockwise in a flat map."""
    first, second, third = places[faces.T]
    return np.asarray(((second - first).conj() * (third - first)).imag <= 0)


def _untangled(patch: Mesh, places: Array) -> Array:
    """Draw the corners of faces that have turned over toward their neighbours, until none has."""
    means = _neighbour_means(patch)
    for _ in range(_UNTANGLING_ROUNDS):
        corners = np.unique(patch.faces[turned_over(places, patch.faces)])
        if not len(corners):
            break
        places[corners] = (places[corners] + means[corners] @ places) / 2
    return places


@lru_cache(maxsize=2)
def flatten(mesh: Mesh, hemi: str) -> FlatMap:
    """Flatten the occipital part of a hemisphere's midthickness surface, given in RAS coordinates."""
    try:
        x, y, z = upright(mesh, hemi).T
        inside = _occipital_patch(mesh, x, y)
        patch = Mesh(mesh.vertices, mesh.faces[:, :: mesh.winding]).part(inside)
        along, against, areas = _derivatives(patch)
        places = _untangled(patch, _rigid(along, against, areas, _conformal(against, areas, patch)))
    except (RuntimeError, ValueError, IndexError):  # an empty patch, or a singular system
        raise DataError("its surface is not one connected sheet of triangles.") from None
    places -= places.mean()
    upward = np.sum(places * (z[inside] - z[inside].mean()))
    return FlatMap(np.flatnonzero(inside), patch, places * 1j * np.exp(-1j * np.angle(upward)))
