"""What a user's model need not give: derivatives, a grid, starts and variants. Its mistakes become messages."""

import inspect
import traceback
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.errors import BidsPrfError, UsageError
from bids_prf.prf.curves.curve import Curve
from bids_prf.prf.field import VisualField
from bids_prf.prf.grids import position_grid
from bids_prf.prf.model import Model, Parameter, extended

# Our choices. A step is long enough for the rounding of float32, and short enough for the response's curvature.
_RELATIVE_STEP, _SHORTEST_STEP = 0.01, 2e-4  # of the value or of the pRF's size; of the parameter's range
_GRID_SAMPLES, _START_SAMPLES, _ATTEMPTS, _VARIANTS = 4, 8, 2, 5
_START_SIZES = (0.6, 1.0, 1.4)  # times the Gaussian's: compression makes a pRF look larger, and a surround smaller
_POINTS_WITHOUT_POSITION = 4096
_CHECKED, _TOLERABLE_SLOPE_ERROR = 31, 0.08
_PACKAGE = str(Path(__file__).parents[2])


def _step(model: Model, parameter: Parameter, theta: Array, column: int) -> Array:
    """Choose the step of a numerical derivative. It leads away from the nearer bound."""
    low, high = float(parameter.encode(parameter.low)), float(parameter.encode(parameter.high))
    values = theta[:, column]
    if isinstance(model, Curve) and column == 0:
        step = _RELATIVE_STEP * model.widths(theta)
    elif model.has_position and column < 2:
        step = _RELATIVE_STEP * np.exp(theta[:, 2])
    elif parameter.log:
        step = np.full(len(theta), _RELATIVE_STEP)
    else:
        step = np.maximum(_RELATIVE_STEP * np.abs(values), _SHORTEST_STEP * (high - low))
    return np.asarray(np.minimum(step, (high - low) / 2) * np.where(values < (low + high) / 2, 1, -1))


def with_numerical_slopes(
    model: Model, respond: Callable[[Array], Array], theta: Array, columns: Iterable[int]
) -> Array:
    """Give the responses and their derivatives by some parameters, as (n, 1 + columns, frames).

    A pRF and its moved copies are computed one after the other, since those in one place share most of the work.
    """
    parameters, listed = model.own_parameters(), list(columns)
    steps = np.zeros((len(theta), 1 + len(listed), theta.shape[1]))
    for place, column in enumerate(listed, 1):
        steps[:, place, column] = _step(model, parameters[column], theta, column)
    moved = (theta[:, None] + steps).reshape(len(theta) * (1 + len(listed)), theta.shape[1])
    out = np.array(respond(moved), np.float32).reshape(*steps.shape[:2], -1)
    out[:, 1:] -= out[:, :1]
    out[:, 1:] /= steps[:, 1:].sum(axis=2, keepdims=True).astype(np.float32)
    return out


def spread_points(bounds: Array, count: int) -> Array:
    """Spread points evenly between bounds, (2, parameters). The first lies in the middle."""
    from scipy.stats import qmc

    fractions = qmc.Sobol(bounds.shape[1], scramble=False).random_base2(count.bit_length())[1 : count + 1]
    return np.asarray(bounds[0] + fractions * (bounds[1] - bounds[0]))


class Completed(Model):
    """Comes before a user's class, and supplies what that leaves as `Model` has it."""

    own: type[Model]
    _typical: Array | None = None

    def __init__(self, field: VisualField) -> None:
        super().__init__(field)
        self.title = self.title or f"the user's own model, {self.own.__name__}"
        if not self._gives("embed"):
            self.parent = None
            self.guided = self.has_position and (len(self.parameters) > 3 or self.has_time_course)
            self.attempts = self.attempts if self._gives("attempts") or not self.guided else _ATTEMPTS

    def _gives(self, member: str) -> bool:
        return getattr(self.own, member) is not getattr(Model, member)

    @cached_property
    def _takes_derivatives(self) -> bool:
        return len(inspect.signature(super().respond).parameters) > 1

    def _checked(self, theta: Array, derivatives: bool = False) -> Array:
        respond: Any = super().respond
        try:
            with np.errstate(all="ignore"):
                out = np.asarray(respond(theta, derivatives) if self._takes_derivatives else respond(theta), np.float32)
        except (BidsPrfError, MemoryError):
            raise
        except Exception as error:
            places = traceback.extract_tb(error.__traceback__)
            theirs = [place for place in places if not place.filename.startswith(_PACKAGE)]
            where = f" ({theirs[0].filename}, line {theirs[0].lineno})" if theirs else ""
            raise UsageError(f"The model {self.own.__name__} failed{where}: {type(error).__name__}: {error}") from error
        out = out[:, None] if out.ndim == 2 else out
        count, frames = len(theta), self.n_columns
        if out.shape not in ((count, 1, frames), (count, 1 + theta.shape[1], frames)):
            raise UsageError(
                f"The model {self.own.__name__} must respond with (pRFs, frames), here ({count}, {frames}), but gave "
                f"{out.shape[:1] + out.shape[2:] if out.shape[1:2] == (1,) else out.shape}."
            )
        return out

    def _numerical(self, theta: Array) -> Array:
        return with_numerical_slopes(self, lambda at: self._checked(at)[:, 0], theta, range(theta.shape[1]))

    def respond(self, theta: Array, derivatives: bool) -> Array:
        """Call the user's response, and add numerical derivatives if it gives none."""
        if not len(theta):
            return np.zeros((0, 1 + derivatives * theta.shape[1], self.n_columns), np.float32)
        out = self._checked(theta, derivatives) if self._takes_derivatives or not derivatives else None
        if out is None or (derivatives and out.shape[1] == 1):
            out = self._numerical(theta)
        out = np.array(out if derivatives else out[:, :1], np.float32, order="C")
        # As with 0 / 0 for a blank frame. Tiny values would be denormal in later products, which is very slow.
        out[~np.isfinite(out) | (np.abs(out) < 1e-15)] = 0
        return out

    def wrong_slopes(self) -> dict[str, float]:
        """Find the parameters by which the user's derivatives are not those of the response, with their errors."""
        bounds = self.bounds.copy()
        if self.has_position:  # where the stimulus tells much
            usual = np.array([[-0.7, -0.7, 0.15], [0.7, 0.7, 0.4]]) * self.field.radius
            bounds[:, :3] = np.column_stack([usual[:, :2], np.log(usual[:, 2])]).clip(*bounds[:, :3])
        theta = spread_points(bounds, _CHECKED) if self.parameters else np.zeros((1, 0))
        given, numerical, wrong = np.nan_to_num(self._checked(theta, True)), np.nan_to_num(self._numerical(theta)), {}
        for number, parameter in enumerate(self.parameters[: given.shape[1] - 1]):
            slopes = numerical[:, 1 + number]
            errors, lengths = (np.linalg.norm(each, axis=1) for each in (given[:, 1 + number] - slopes, slopes))
            # Rounding spoils a faint slope, and a kink the odd point.
            least = 1e-3 * np.linalg.norm(given[:, 0], axis=1) + 0.1 * lengths.mean() + 1e-30
            if (error := float(np.quantile(errors / np.maximum(lengths, least), 0.75))) > _TOLERABLE_SLOPE_ERROR:
                wrong[parameter.name] = error
        return wrong

    def grid(self) -> Array | None:
        """Repeat the grid of positions for some values of the further parameters."""
        if self._gives("grid") or self.parent or (self.has_position and not self.guided):
            return super().grid()
        if not self.has_position:
            return spread_points(self.bounds, _POINTS_WITHOUT_POSITION) if self.parameters else np.zeros((1, 0))
        places = position_grid(self.field)
        return np.vstack([extended(places, *further) for further in spread_points(self.bounds[:, 3:], _GRID_SAMPLES)])

    def starts(self, parent: Array) -> list[Array]:
        """Try the Gaussian's place at several sizes, and with several values of the further parameters."""
        if self._gives("starts") or not self.guided:
            return super().starts(parent)
        samples = spread_points(self.bounds[:, 3:], _START_SAMPLES * (len(self.parameters) - 3))
        return [extended(parent, *further, size_factor=factor) for factor in _START_SIZES for further in samples]

    def adapt(self, theta: Array) -> None:
        """Take the variants from fitted pRFs: the medians of equal parts, along the way in which they differ most."""
        further = theta[:, 3 : len(self.parameters)].astype(np.float64)
        if self.has_position and further.shape[1] and len(further):
            scaled = (further - further.mean(axis=0)) / np.maximum(np.ptp(self.bounds[:, 3:], axis=0), 1e-30)
            order = np.argsort(scaled @ np.linalg.svd(scaled, full_matrices=False)[2][0], kind="stable")
            parts = np.array_split(further[order], min(_VARIANTS, len(further)))
            self._typical = np.array([np.median(part, axis=0) for part in parts])

    def variants(self) -> Array | None:
        """List typical values of the further parameters."""
        if self._gives("variants") or not self.has_position or len(self.parameters) == 3:
            return super().variants()
        return spread_points(self.bounds[:, 3:], _VARIANTS) if self._typical is None else self._typical


def completed(own: type[Model]) -> type[Model]:
    """Derive from a user's class one that has all that the fitter needs."""
    return type(own.__name__, (Completed, own), {"own": own})
