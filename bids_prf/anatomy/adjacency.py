"""Which of a fit's locations adjoin: along the edges of a mesh, or across the faces of voxels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.libraries import sparse
from bids_prf.core.mesh import CortexMesh


def adjacency(pairs: Array, count: int) -> Any:
    """Make a sparse, symmetric matrix of ones from pairs of locations, (pairs, 2). A location of -1 is absent."""
    first, second = pairs[(pairs >= 0).all(axis=1) & (pairs[:, 0] != pairs[:, 1])].T
    half = sparse.csr_array((np.ones(len(first)), (first, second)), (count, count))
    return ((half + half.T) > 0).astype(np.float64)


def face_edges(faces: Array) -> Array:
    """List the sides of triangles, (faces, 3), as pairs."""
    return np.column_stack([faces.ravel(), np.roll(faces, 1, axis=1).ravel()])


def on_meshes(meshes: Sequence[CortexMesh], count: int) -> Any:
    """Join the locations that share an edge."""
    pairs = []
    for cortex in meshes:
        rows = np.full(len(cortex.mesh), -1)
        rows[cortex.vertices] = cortex.rows
        pairs.append(rows[face_edges(cortex.mesh.faces)])
    return adjacency(np.vstack(pairs), count)


def in_volume(shape: Sequence[int], locations: Array, hemisphere: Array) -> Any:
    """Join the voxels that share a face, but not across the midline where that is known."""
    rows = np.full(int(np.prod(shape)), -1)
    rows[locations] = np.arange(len(locations))
    grid = rows.reshape(tuple(shape), order="F")
    along = [np.moveaxis(grid, axis, 0) for axis in range(3)]
    pairs = np.vstack([np.column_stack([each[:-1].ravel(), each[1:].ravel()]) for each in along])
    return adjacency(pairs[hemisphere[pairs].prod(axis=1) >= 0], len(locations))
