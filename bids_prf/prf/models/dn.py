"""Divisive normalisation (Aqil et al., 2021): (a G1 + b) / (c G2 + d) - b / d.

Two of its four constants only rescale the others, so it is fitted as gain * (G1 - s G2) / (1 + k G2), where
gain = a / d, k = c / d and s = b c / (a d). With k = 0 that is the difference of Gaussians.
"""

import math

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.compiled import kernel
from bids_prf.prf.model import Derived, Parameter, extended
from bids_prf.prf.models.dog import DifferenceOfGaussians


@kernel
def _normalise(centre: Array, pool: Array, theta: Array, widens: Array, out: Array) -> None:
    frames = out.shape[2]
    scale, by_pool = np.empty(frames, np.float32), np.empty(frames, np.float32)
    for n in range(len(out)):
        s, k, follows = np.float32(theta[n, 4]), np.float32(np.expm1(theta[n, 5])), np.float32(widens[n])
        drive, pooled, response = centre[n, 0], pool[n, 0], out[n, 0]
        for f in range(frames):
            scale[f] = np.float32(1) / (np.float32(1) + k * pooled[f])
            response[f] = (drive[f] - s * pooled[f]) * scale[f]
            by_pool[f] = -(s + k * response[f]) * scale[f]
        if out.shape[1] == 1:
            continue
        for row in range(1, 4):
            weight, inner, outer, target = (
                follows if row == 3 else np.float32(1),
                centre[n, row],
                pool[n, row],
                out[n, row],
            )
            for f in range(frames):
                target[f] = scale[f] * inner[f] + weight * by_pool[f] * outer[f]
        for f in range(frames):
            out[n, 4, f] = follows * by_pool[f] * pool[n, 3, f]
            out[n, 5, f] = -pooled[f] * scale[f]
            out[n, 6, f] = -response[f] * pooled[f] * scale[f] * (k + np.float32(1))


class DivisiveNormalisation(DifferenceOfGaussians):
    """A difference of Gaussians that its surround also divides."""

    title = "a divisive normalisation model (Aqil et al., 2021)"
    references = (
        "Aqil, Knapen and Dumoulin (2021). Divisive normalization unifies disparate response signatures throughout "
        "the human visual hierarchy. PNAS, 118(46), e2108713118. doi:10.1073/pnas.2108713118",
    )
    parent = "dog"
    attempts = 4

    def own_parameters(self) -> list[Parameter]:
        """List those of the difference of Gaussians, then log(1 + k)."""
        return [*super().own_parameters(), Parameter("lognormalization", 0.0, math.log(201), flagged=False)]

    def respond(self, theta: Array, derivatives: bool) -> Array:
        """Compute (G1 - s G2) / (1 + k G2)."""
        centre, pool, widens = self.overlaps(theta, derivatives)
        out = np.empty((len(theta), 7 if derivatives else 1, centre.shape[2]), np.float32)
        _normalise(centre, pool, np.ascontiguousarray(theta), widens, out)
        return out

    def embed(self, parent: Array) -> Array:
        """Set k to 0."""
        return extended(parent, 0.0)

    def starts(self, parent: Array) -> list[Array]:
        """Try a little division of the parent's fit, and three typical shapes at its place."""
        shapes = ((2, 0.1, 3, 0.9), (1.5, 0.1, 15, 0.7), (3, 0.6, 8, 1.3))  # compression makes a pRF look larger
        fresh = [extended(parent[:, :3], math.log(r), s, math.log1p(k), size_factor=f) for r, s, k, f in shapes]
        return [extended(parent, 0.5), *fresh]

    def derived(self, theta: Array) -> dict[str, Derived]:
        """Report the surround, k, and an exponent of 1."""
        return super().derived(theta) | {
            "normalization": Derived(np.expm1(theta[:, 5]), "", "k = c / d: how strongly the surround divides."),
            "exponent": Derived(self.exponent(theta), "", "Always 1: this model compresses by division."),
        }


MODEL = DivisiveNormalisation
