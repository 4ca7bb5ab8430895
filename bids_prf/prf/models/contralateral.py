"""The same response to any stimulus that reaches into the opposite half of the field."""

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.references import MACKEY
from bids_prf.core.run import UNKNOWN
from bids_prf.prf.model import Model, Parameter


class Contralateral(Model):
    """The baseline of Mackey et al. (2017): a side, but no position."""

    title = "a model that responds alike to any contralateral stimulus (Mackey et al., 2017)"
    references = (MACKEY,)
    refinable = False

    def own_parameters(self) -> list[Parameter]:
        """List its one parameter, the side."""
        meaning = "The half of the field: -1 left, 1 right. The better one where the hemisphere is unknown."
        return [Parameter("side", -1.0, 1.0, "", meaning, flagged=False, kind="label")]

    def respond(self, theta: Array, derivatives: bool) -> Array:
        """Respond with 1 to each frame that shows anything on that side."""
        return np.ascontiguousarray(self.field.sides.T[(theta[:, 0] > 0).astype(int), None], np.float32)

    def grid(self) -> Array:
        """Try both sides."""
        return np.array([[-1.0], [1.0]])

    def known(self, hemisphere: Array) -> dict[str, Array]:
        """Take the side opposite to the hemisphere, where that is known."""
        return {"side": np.where(hemisphere == UNKNOWN, np.nan, -hemisphere)}


MODEL = Contralateral
