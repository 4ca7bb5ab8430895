"""The same response to any stimulus, wherever it is."""

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.references import BENSON
from bids_prf.prf.model import Model, Parameter


class OnOff(Model):
    """The baseline of Benson et al. (2018): a gain, and nothing else."""

    title = "a model that responds alike to any stimulus (Benson et al., 2018)"
    references = (BENSON,)
    refinable = False

    def own_parameters(self) -> list[Parameter]:
        """List no parameters."""
        return []

    def respond(self, theta: Array, derivatives: bool) -> Array:
        """Respond with 1 to each frame that shows anything."""
        return np.tile(self.field.sides.any(axis=1).astype(np.float32), (len(theta), 1, 1))

    def grid(self) -> Array:
        """Return its one point."""
        return np.zeros((1, 0))


MODEL = OnOff
