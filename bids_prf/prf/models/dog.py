"""A difference of Gaussians: centre - a * surround, each of volume 1."""

import math

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.compiled import kernel
from bids_prf.prf.model import Derived, Model, Parameter, extended


@kernel
def _subtract(centre: Array, surround: Array, strength: Array, widens: Array, out: Array) -> None:
    for n in range(len(out)):
        a, follows = np.float32(strength[n]), np.float32(widens[n])
        for row in range(centre.shape[1]):
            weight, inner, outer, target = a * follows if row == 3 else a, centre[n, row], surround[n, row], out[n, row]
            for f in range(len(target)):
                target[f] = inner[f] - weight * outer[f]
        if out.shape[1] > 1:
            for f in range(out.shape[2]):
                out[n, 4, f] = -a * follows * surround[n, 3, f]
                out[n, 5, f] = -surround[n, 0, f]


class DifferenceOfGaussians(Model):
    """A Gaussian centre with a wider, subtracted surround."""

    title = "a difference of Gaussians (Zuiderbaan et al., 2012)"
    references: tuple[str, ...] = (
        "Zuiderbaan, Harvey and Dumoulin (2012). Modeling center-surround configurations in population receptive "
        "fields using fMRI. Journal of Vision, 12(3), 10. doi:10.1167/12.3.10",
    )
    parent = "gaussian"
    attempts = 2

    def own_parameters(self) -> list[Parameter]:
        """List x, y and size, then the surround's width over the centre's, and its strength a."""
        meaning = "The gain of the subtracted surround as a fraction of the centre's; both have volume 1."
        return [
            *super().own_parameters(),
            Parameter("surroundratio", 1.3, 12.0, log=True, flagged=False, longest_step=0.5),
            Parameter("surroundamplitude", 0.0, 3.0, "fraction", meaning, flagged=False, longest_step=0.4),
        ]

    def log_surround(self, theta: Array) -> Array:
        """Return the log of the surround's sigma, at most the table's widest."""
        return np.minimum(theta[:, 2] + theta[:, 3], math.log(self.field.widest_sigma))

    def overlaps(self, theta: Array, derivatives: bool) -> tuple[Array, Array, Array]:
        """Look up the centre and the surround, and say whether the surround can still widen."""
        rows, wide = 4 if derivatives else 1, self.log_surround(theta)
        centre, surround = (self.table.lookup(theta[:, 0], theta[:, 1], s, rows=rows) for s in (theta[:, 2], wide))
        return centre, surround, wide >= theta[:, 2] + theta[:, 3]

    def respond(self, theta: Array, derivatives: bool) -> Array:
        """Compute G(centre) - a G(surround)."""
        centre, surround, widens = self.overlaps(theta, derivatives)
        out = np.empty((len(theta), 6 if derivatives else 1, centre.shape[2]), np.float32)
        _subtract(centre, surround, theta[:, 4].copy(), widens, out)
        return out

    def embed(self, parent: Array) -> Array:
        """Set a to 0."""
        return extended(parent, math.log(3), 0.0)

    def starts(self, parent: Array) -> list[Array]:
        """Try three typical surrounds."""
        shapes = ((3, 0.1, 1.0), (2, 0.6, 1.25), (4, 0.6, 1.12))  # a surround makes a lone Gaussian look smaller
        return [extended(parent, math.log(ratio), a, size_factor=factor) for ratio, a, factor in shapes]

    def derived(self, theta: Array) -> dict[str, Derived]:
        """Report the surround's sigma."""
        return {"surroundsigma": Derived(np.exp(self.log_surround(theta)), "degrees", "SD of the surround.")}


MODEL = DifferenceOfGaussians
