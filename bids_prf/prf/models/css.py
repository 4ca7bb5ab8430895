"""Compressive spatial summation: overlap ** exponent, where size = sigma / sqrt(exponent)."""

import math
from collections.abc import Sequence

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.options import flag
from bids_prf.core.run import Run
from bids_prf.core.stimulus import Stimulus
from bids_prf.prf.field import VisualField
from bids_prf.prf.grids import position_grid
from bids_prf.prf.model import Derived, Model, Parameter, extended
from bids_prf.prf.options import PrfOptions

LEAST_FREE_EXPONENT = 0.05  # that of Benson et al. (2018)
_ONE_SIZE = 1.3  # stimuli whose areas differ by less than this factor count as one size
_MEANING = "The power to which the overlap is raised."


def _largest_area(stimulus: Stimulus) -> float:
    """Find the most square degrees that a frame covers, among 50 or so."""
    frames = stimulus.frames[:: len(stimulus.frames) // 50 + 1]
    return float(frames.mean(axis=(1, 2)).max()) * stimulus.width * stimulus.height


class Css(Model):
    """A Gaussian whose overlap with the stimulus is raised to a power, fixed or fitted."""

    references = (
        "Kay, Winawer, Mezer and Wandell (2013). Compressive spatial summation in human visual cortex. "
        "Journal of Neurophysiology, 110, 481–494. doi:10.1152/jn.00105.2013",
    )
    takes_exponent = True
    estimates_hrf = True

    def __init__(self, field: VisualField) -> None:
        super().__init__(field)
        self.fixed = field.options.exponent
        low, high = field.options.bounds.get("exponent", (0, 1))
        self.parent = None if self.fixed or field.options.grid_only or not low <= 1 <= high else "gaussian"
        exponent = f"fixed at {self.fixed:g}" if self.fixed else "fitted"
        self.title = f"a Gaussian pRF with compressive spatial summation (Kay et al., 2013), its exponent {exponent}"

    @classmethod
    def exponent_range(cls, options: PrfOptions) -> tuple[float, float]:
        """Give the fixed exponent, or the bounds of the fitted one."""
        if options.exponent:
            return options.exponent, options.exponent
        low, high = options.bounds.get("exponent", (LEAST_FREE_EXPONENT, 1.0))
        return min(low, 1.0), max(high, 1.0)

    def caveat(self, runs: Sequence[Run]) -> str | None:
        """Warn of a free exponent if all the stimuli have one size."""
        stimuli = {run.stimulus.digest: run.stimulus for run in runs}.values()
        areas = [_largest_area(stimulus) for stimulus in stimuli]
        if self.fixed or max(areas) >= _ONE_SIZE * min(areas):
            return None
        return (
            "With one bar width or stimulus size, a free exponent trades against sigma, and both are poorly "
            f"determined. Trust size more than either, or fix {flag('--exponent')}."
        )

    def own_parameters(self) -> list[Parameter]:
        """List x, y, size and, unless it is fixed, the exponent."""
        free = [] if self.fixed else [Parameter("exponent", LEAST_FREE_EXPONENT, 1.0, "", _MEANING, log=True)]
        return super().own_parameters() + free

    def exponent(self, theta: Array) -> Array:
        """Return each pRF's exponent n."""
        return np.full(len(theta), self.fixed) if self.fixed else np.exp(theta[:, 3])

    def respond(self, theta: Array, derivatives: bool) -> Array:
        """Compute overlap ** n, for a Gaussian of sigma = size × sqrt(n)."""
        exponent = self.exponent(theta)
        rows = 1 + theta.shape[1] if derivatives else 1
        out = self.table.lookup(theta[:, 0], theta[:, 1], theta[:, 2] + np.log(exponent) / 2, exponent, rows)
        if rows == 5:  # at a constant size, sigma moves with the exponent
            out[:, 4] += out[:, 3] / 2
        return out

    def grid(self) -> Array:
        """Repeat the grid of positions for each of `grid_exponents`."""
        places = position_grid(self.field)
        if self.fixed:
            return places
        return np.vstack([extended(places, math.log(exponent)) for exponent in self.field.options.grid_exponents])

    def variants(self) -> Array | None:
        """List five exponents between the bounds, unless the exponent is fixed."""
        return super().variants() if self.fixed else np.linspace(self.bounds[0, 3], self.bounds[1, 3], 5)[:, None]

    def embed(self, parent: Array) -> Array:
        """Set the exponent to 1."""
        return extended(parent, 0.0)

    def derived(self, theta: Array) -> dict[str, Derived]:
        """Report the exponent, even where it is fixed."""
        return {"exponent": Derived(self.exponent(theta), "", _MEANING)}


MODEL = Css
