"""Two equal Gaussians, mirrored across the horizontal meridian."""

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.prf.models.mirror_vertical import MirrorVertical


class MirrorHorizontal(MirrorVertical):
    """Gaussians at (x, y) and (x, -y)."""

    title = "a pair of Gaussians mirrored across the horizontal meridian (Carvalho et al., 2020)"
    mirrored = 1

    def canonical(self, theta: Array, hemisphere: Array) -> Array:
        """Report the member in the upper field."""
        return np.column_stack([theta[:, 0], np.abs(theta[:, 1]), theta[:, 2:]])


MODEL = MirrorHorizontal
