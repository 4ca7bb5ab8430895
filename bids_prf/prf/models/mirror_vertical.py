"""Two equal Gaussians, mirrored across the vertical meridian."""

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.references import CARVALHO
from bids_prf.core.run import RIGHT
from bids_prf.prf.grids import position_grid
from bids_prf.prf.model import Model


class MirrorVertical(Model):
    """Gaussians at (x, y) and (-x, y)."""

    title = "a pair of Gaussians mirrored across the vertical meridian (Carvalho et al., 2020)"
    references = (CARVALHO,)
    mirrored: int = 0  # the parameter that changes sign

    def respond(self, theta: Array, derivatives: bool) -> Array:
        """Add the responses of the two members."""
        twin = theta.copy()
        twin[:, self.mirrored] *= -1
        out, other = (self.table.lookup(t[:, 0], t[:, 1], t[:, 2], rows=4 if derivatives else 1) for t in (theta, twin))
        if derivatives:
            other[:, 1 + self.mirrored] *= -1
        out += other
        return out

    def grid(self) -> Array:
        """Search one half of the field, since the other gives the same pairs."""
        points = position_grid(self.field)
        return np.asarray(points[points[:, self.mirrored] > 1e-6])

    def canonical(self, theta: Array, hemisphere: Array) -> Array:
        """Report the member in the contralateral field; the right one where the hemisphere is unknown."""
        return np.column_stack([np.abs(theta[:, 0]) * np.where(hemisphere == RIGHT, -1, 1), theta[:, 1:]])


MODEL = MirrorVertical
