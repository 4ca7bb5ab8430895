"""Smoothing along a mesh, by diffusion. Nothing crosses a sulcus, or enters from a vertex without data."""

import math

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.libraries import sparse
from bids_prf.core.mesh import Mesh

_FEWEST_STEPS = 3
_MOST_LEAVING = 0.8  # of a vertex's value in one step. Our choice: safely below 1, past which the steps oscillate


class Smoother:
    """Smooths values on a mesh by `fwhm` mm, among the vertices that are `present`.

    Heat that spreads for a time t makes a Gaussian of variance 2t, so t = fwhm² / (16 ln 2). It is taken in small
    steps of v ← v + dt · L v / area, where L is the cotangent Laplacian.
    """

    def __init__(self, mesh: Mesh, fwhm: float, present: Array | None = None) -> None:
        flow = mesh.conductance
        if present is not None and not present.all():
            kept = sparse.diags_array(present.astype(float))
            flow = kept @ flow @ kept
        time = fwhm**2 / (16 * math.log(2))
        total = flow.sum(axis=1)
        rates = total / np.maximum(mesh.vertex_areas, 1e-9)
        # A few slivers must not set the step for all: they hand on as much as is stable, and no more.
        usual = np.percentile(rates[rates > 0], 98) if rates.any() else 0.0
        self.steps = max(_FEWEST_STEPS, math.ceil(time * usual / _MOST_LEAVING))
        leaving = np.minimum(rates * time / self.steps, _MOST_LEAVING)
        moving = sparse.diags_array(leaving / np.maximum(total, 1e-30)) @ flow
        self.step = sparse.csr_array(sparse.diags_array(1 - leaving) + moving, dtype=np.float32)

    def __call__(self, values: Array) -> Array:
        """Smooth values of (vertices, ...), which must be finite wherever they are present."""
        for _ in range(self.steps):
            values = self.step @ values
        return values
