"""A round Gaussian that sums the stimulus linearly."""

from bids_prf.core.arrays import Array
from bids_prf.prf.model import Model


class Gaussian(Model):
    """The standard pRF: a centre and a size."""

    title = "an isotropic Gaussian pRF (Dumoulin and Wandell, 2008)"
    references = (
        "Dumoulin and Wandell (2008). Population receptive field estimates in human visual cortex. "
        "NeuroImage, 39, 647–660. doi:10.1016/j.neuroimage.2007.09.034",
    )

    def respond(self, theta: Array, derivatives: bool) -> Array:
        """Sum each frame times exp(-distance² / 2 sigma²) / 2π sigma²."""
        return self.table.lookup(theta[:, 0], theta[:, 1], theta[:, 2], rows=4 if derivatives else 1)


MODEL = Gaussian
