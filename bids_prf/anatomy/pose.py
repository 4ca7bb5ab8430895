"""Lay a hemisphere over fsaverage's by its shape alone, so that it does not matter how the head lay."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bids_prf.anatomy.templates import shipped_mesh
from bids_prf.core.arrays import Array
from bids_prf.core.libraries import linalg, spatial
from bids_prf.core.mesh import Mesh, unit

# Our choices.
_SAMPLED = 3000  # faces
_FACING = 8.0  # mm that the unit normals count for, so that a sulcus's two banks are kept apart
_ROUNDS = 15


class Pose(NamedTuple):
    """An affine map from a hemisphere's millimetres to fsaverage's."""

    matrix: Array  # (3, 3), to multiply rows by
    shift: Array

    @property
    def turn(self) -> Array:
        """The nearest rotation."""
        return np.asarray(linalg.polar(self.matrix)[0])

    def moved(self, points: Array) -> Array:
        """Bring points to fsaverage's space."""
        return np.asarray(points @ self.matrix + self.shift)


def _samples(mesh: Mesh) -> tuple[Array, Array]:
    """Take the centres and the outward normals of some faces, each of which stands for the same area."""
    shares = np.cumsum(mesh.face_areas) / mesh.face_areas.sum()
    chosen = np.searchsorted(shares, (np.arange(_SAMPLED) + 0.5) / _SAMPLED)
    return mesh.vertices[mesh.faces[chosen]].mean(axis=1, dtype=float), mesh.winding * unit(mesh.normals[chosen])


def _by_main_axes(points: Array, usual: Array) -> Pose:
    """Match the length, height and width of two hemispheres. Each axis keeps the end that it lies nearer to."""
    (spread, axes), (usual_spread, usual_axes) = (np.linalg.eigh(np.cov(each.T)) for each in (points, usual))
    matrix = axes * np.sign(np.vecdot(axes.T, usual_axes.T)) * np.sqrt(usual_spread / spread) @ usual_axes.T
    return Pose(matrix, usual.mean(axis=0) - points.mean(axis=0) @ matrix)


def upright(mesh: Mesh, hemi: str) -> Array:
    """Turn a hemisphere's vertices until its main axes lie as fsaverage's do."""
    points, usual = (_samples(each)[0] for each in (mesh, shipped_mesh("fsaverage", hemi, "midthickness")))
    return np.asarray(mesh.vertices @ _by_main_axes(points, usual).turn)


@lru_cache(maxsize=2)
def pose_of(mesh: Mesh, hemi: str) -> Pose:
    """Start from the main axes, and then draw the two surfaces toward each other's nearest points."""
    (points, normals), (usual, usual_normals) = map(_samples, (mesh, shipped_mesh("fsaverage", hemi, "midthickness")))
    pose, fixed = _by_main_axes(points, usual), np.hstack([usual, _FACING * usual_normals])
    in_usual = spatial.KDTree(fixed)
    for _ in range(_ROUNDS):
        moved = np.hstack([pose.moved(points), _FACING * normals @ pose.turn])
        # Pairs are sought both ways, or the hemisphere would shrink into the other.
        own = np.vstack([points, points[spatial.KDTree(moved).query(fixed)[1]]])
        theirs = np.vstack([usual[in_usual.query(moved)[1]], usual])
        solved = np.linalg.lstsq(np.column_stack([own, np.ones(len(own))]), theirs)[0]
        pose = Pose(solved[:3], solved[3])
    return pose
