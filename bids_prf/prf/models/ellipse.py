"""An elliptical Gaussian, whose size is sqrt(major * minor)."""

import math

import numpy as np

from bids_prf.core.angles import wrap
from bids_prf.core.arrays import Array
from bids_prf.engine.ellipses import MOST_ELONGATED, ellipse_responses
from bids_prf.prf.model import Derived, Model, Parameter, extended


class Ellipse(Model):
    """A Gaussian that may be longer in one direction."""

    title = "an elliptical Gaussian pRF"
    parent = "gaussian"

    def own_parameters(self) -> list[Parameter]:
        """List x, y and size, then major / minor, and the turn of the major axis in radians."""
        return [
            *super().own_parameters(),
            Parameter("aspect", 1.0, MOST_ELONGATED, log=True, flagged=False, longest_step=0.4),
            Parameter("turn", -100.0, 100.0, flagged=False, longest_step=0.6),  # radians
        ]

    def respond(self, theta: Array, derivatives: bool) -> Array:
        """Sum each frame under the ellipse."""
        return ellipse_responses(self.table, self.field.radius, theta, derivatives)

    def embed(self, parent: Array) -> Array:
        """Make it round."""
        return extended(parent, 0.0, 0.0)

    def starts(self, parent: Array) -> list[Array]:
        """Try a slight elongation in four directions."""
        return [extended(parent, math.log(1.3), turn) for turn in np.radians([0, 45, 90, 135])]

    def derived(self, theta: Array) -> dict[str, Derived]:
        """Report both axes and the orientation."""
        major, minor = (np.exp(theta[:, 2] + sign * theta[:, 3] / 2) for sign in (1, -1))
        meaning = "Of the major axis, counter-clockwise from horizontal."
        return {
            "major": Derived(major, "degrees", "SD along the major axis."),
            "minor": Derived(minor, "degrees", "SD along the minor axis."),
            "orientation": Derived(wrap(np.degrees(theta[:, 4]), 180), "degrees", meaning, "orientation"),
        }


MODEL = Ellipse
