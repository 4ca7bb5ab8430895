"""The base of a user's model that gives nothing but its response."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.prf.models.css import LEAST_FREE_EXPONENT
from bids_prf.prf.options import PrfOptions
from bids_prf.prf.own.completion import with_numerical_slopes
from bids_prf.prf.own.further import WithFurther

_SQUARINGS = 4
_AT_ONCE, _ON_PIXELS_AT_ONCE = 640, 128  # pRFs, so that their arrays stay in the cache


class PrfModel(WithFurther):
    """A pRF model of your own. List its `further` parameters, and define its `response`.

    The search, derivatives, gain, HRF, standard errors, maps and report are the fitter's.
    """

    needs_frames = True

    def response(self, x: Array, y: Array, size: Array, *further: Array) -> Array:
        """Compute the response of n pRFs to each distinct frame of the stimulus, as (n, frames).

        Each argument is a column, (n, 1), in its own unit. The further ones come in the order of `further`.
        """
        raise NotImplementedError("it defines no response(self, x, y, size, …)")

    def derivatives(self, x: Array, y: Array, size: Array, *further: Array) -> Mapping[str, Array]:
        """Give the response's derivatives by any of the parameters, each as (n, frames). The rest are numerical."""
        return {}

    def overlap(self, x: Array, y: Array, sigma: Array) -> Array:
        """Look up how much of a round Gaussian of volume 1 each frame covers, from 0 to 1, as (n, frames)."""
        x, y, sigma = (np.ravel(values) for values in np.broadcast_arrays(x, y, sigma))
        reach, levels = 3 * self.field.radius, self.table.levels
        logs = np.log(np.maximum(sigma, 1e-9)).clip(levels[0], levels[-1])
        # A root keeps the far tails in single precision, and a compressive response magnifies them.
        roots = self.table.lookup(x.clip(-reach, reach), y.clip(-reach, reach), logs, 2.0**-_SQUARINGS, rows=1)
        overlaps = roots[:, 0].astype(np.float64)
        for _ in range(_SQUARINGS):
            overlaps *= overlaps
        return overlaps

    @cached_property
    def _screen(self) -> tuple[Array, Array, Array]:
        """The x and y of the pixels that some frame covers, and (pixels, frames) of their cover in square degrees."""
        bank = self.field.bank
        assert bank is not None
        canvas, frames = bank.canvas, bank.read()
        used = frames.any(axis=0)
        x, y = (grid[used].astype(np.float32) for grid in np.meshgrid(canvas.x, canvas.y))
        return x, y, np.ascontiguousarray(frames[:, used].T * np.float32(canvas.width * canvas.height / used.size))

    @property
    def pixels(self) -> tuple[Array, Array]:
        """The x and the y of every pixel that the stimulus reaches, in degrees, each as (pixels,)."""
        return self._screen[:2]

    def integrate(self, weights: Array) -> Array:
        """Integrate weights per square degree at the `pixels`, (n, pixels), over each frame. Returns (n, frames)."""
        single = np.asarray(weights, np.float32)
        return np.asarray(np.where(np.abs(single) < 1e-25, 0, single) @ self._screen[2])  # denormals are very slow

    @classmethod
    def exponent_range(cls, options: PrfOptions) -> tuple[float, float]:
        """Ask for a table that serves any power of an overlap that the CSS model could take."""
        return LEAST_FREE_EXPONENT, 1.0

    def _plain(self, theta: Array) -> Array:
        parts = batches(len(theta), _ON_PIXELS_AT_ONCE if "_screen" in vars(self) else _AT_ONCE)
        return np.concatenate([self.response(*self._columns(theta[some])) for some in parts])

    def respond(self, theta: Array, derivatives: bool) -> Array:
        """Put the user's response, and its derivatives in the solver's terms, into the fitter's layout."""
        if not derivatives:
            return self._plain(theta)[:, None]
        columns = self._columns(theta)
        given = self.derivatives(*columns)
        missing = [number for number, parameter in enumerate(self.parameters) if parameter.name not in given]
        found = with_numerical_slopes(self, self._plain, theta, missing)
        for number, (parameter, values) in enumerate(zip(self.parameters, columns, strict=True)):
            if parameter.name in given:
                found = np.insert(found, 1 + number, given[parameter.name] * (values if parameter.log else 1), axis=1)
        return found
