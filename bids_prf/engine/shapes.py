"""Least-squares fits of two or three round Gaussians, and of the single pRFs that could pass for several.

A sum of k Gaussians has the parameters x, y and log size of the first, and for each further one those three and the
logarithm of its gain over the first one's: 4 k - 1 in all. Twins share their size and gain, and have five.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.engine.ellipses import MOST_ELONGATED, ellipse_responses
from bids_prf.engine.operator import Operator
from bids_prf.engine.predictor import Predictor, Respond
from bids_prf.engine.solver import Limits
from bids_prf.engine.table import OverlapTable

# Our choices.
_LOG_RATIO = 5.0  # the bound on a component's log gain over the first one's
_LEAST_EXPONENT = 0.2  # that a table for linear models still serves
_SMALL = 0.12  # in radii: a grid pRF of at most this size cannot cover two that the stimulus resolves
_EXCHANGES = 2


@dataclass(eq=False)
class Candidate:
    """One shape, fitted to each of some locations."""

    theta: Array  # (locations, parameters)
    fitted: Array  # (locations, coordinates): the prediction times its gain

    @property
    def explained(self) -> Array:
        """The sum of squares that it explains."""
        return np.asarray(np.vecdot(self.fitted, self.fitted))

    def __setitem__(self, rows: Array, other: "Candidate") -> None:
        self.theta[rows], self.fitted[rows] = other.theta, other.fitted

    def best_of(self, other: "Candidate") -> "Candidate":
        """Take at each location the one that explains more."""
        better = (other.explained > self.explained)[:, None]
        return Candidate(np.where(better, other.theta, self.theta), np.where(better, other.fitted, self.fitted))


def parts_of(theta: Array) -> Array:
    """Lay the parameters of sums out as (locations, components, 4): x, y, log size and log gain."""
    return np.insert(theta, 3, 0, axis=1).reshape(len(theta), (theta.shape[1] + 1) // 4, 4)


def _theta_of(parts: Array) -> Array:
    """Undo `parts_of`, with the gains taken relative to the first."""
    relative = parts - parts[:, :1] * [0, 0, 0, 1]
    return np.delete(relative.reshape(len(parts), 4 * parts.shape[1]), 3, axis=1)


def _sum_responses(table: OverlapTable, theta: Array, derivatives: bool) -> Array:
    parts = parts_of(theta)
    x, y, log_size, _ = parts.reshape(-1, 4).T
    each = table.lookup(x, y, log_size, rows=4 if derivatives else 1)
    each = each.reshape(*parts.shape[:2], *each.shape[1:])
    each *= np.exp(parts[:, :, 3, None, None], dtype=np.float32)
    out = np.empty((len(theta), 1 + derivatives * theta.shape[1], table.n_frames), np.float32)
    np.sum(each[:, :, 0], axis=1, out=out[:, 0])
    for number in range(parts.shape[1] if derivatives else 0):
        first = max(4 * number, 1)
        out[:, first : first + 3] = each[:, number, 1:]
        if number:
            out[:, first + 3] = each[:, number, 0]
    return out


def twins_as_sum(theta: Array) -> Array:
    """Turn the parameters of twins, x, y and log size and then the second's x and y, into those of a sum."""
    return np.column_stack([theta, theta[:, 2], np.zeros(len(theta))])


def _twin_responses(table: OverlapTable, theta: Array, derivatives: bool) -> Array:
    out = _sum_responses(table, twins_as_sum(theta), derivatives)
    if derivatives:
        out[:, 3] += out[:, 6]
    return out[:, :6]


def _compressed_responses(table: OverlapTable, theta: Array, derivatives: bool) -> Array:
    """Raise the overlap to a power. `theta` is x, y, log size and log exponent."""
    log_sigma = np.maximum(theta[:, 2] + theta[:, 3] / 2, table.levels[0])
    out = table.lookup(theta[:, 0], theta[:, 1], log_sigma, np.exp(theta[:, 3]), 5 if derivatives else 1)
    if derivatives:  # at a constant size, sigma moves with the exponent
        out[:, 4] += out[:, 3] / 2
    return out


def _ellipse_limits(aspect: float) -> Array:
    return np.array([[0.0, -100.0], [math.log(aspect), 100.0], [0.4, 0.6]])


def _ends(ellipse: Array) -> Array:
    """Find two round pRFs, (locations, 2, 3), whose sum has about the ellipse's variances."""
    size, aspect = np.exp(ellipse[:, 2]), np.exp(np.maximum(ellipse[:, 3], 0.2))
    along = size * np.sqrt(aspect - 1 / aspect) * np.exp(1j * ellipse[:, 4])
    places = (ellipse[:, 0] + 1j * ellipse[:, 1])[:, None] + along[:, None] * [1, -1]
    return np.dstack([places.real, places.imag, np.log(size / np.sqrt(aspect))[:, None].repeat(2, axis=1)])


class ShapeSearch:
    """Fits each shape to series that are given in an operator's coordinates. No gain is negative."""

    def __init__(self, table: OverlapTable, operator: Operator, grid: Array, bounds: Array, radius: float) -> None:
        """Take the round pRFs to start from, (points, 3), and the bounds on their x, y and log size, (2, 3)."""
        self.table, self.operator, self.radius = table, operator, radius
        self._sum: Respond = partial(_sum_responses, table)
        self._ellipse: Respond = partial(ellipse_responses, table, radius)
        self._round = np.vstack([bounds, [radius / 3, radius / 3, 1.0]])  # lowest, highest and longest step
        grid = np.clip(grid, *bounds)
        predictions = np.concatenate([self.predict(grid[some]) for some in batches(len(grid), 256)])
        norms = np.linalg.norm(predictions, axis=1)
        seen = norms > 1e-3 * norms.max()
        self._grid = grid[seen]
        self._directions = predictions[seen] / norms[seen, None]
        self._is_small = self._grid[:, 2] <= max(math.log(_SMALL * radius), self._grid[:, 2].min())

    def predict(self, places: Array) -> Array:
        """Predict round pRFs of gain 1, (..., 3), as (..., coordinates)."""
        responses = self._sum(places.reshape(-1, 3), False)
        return self.operator.apply(responses[:, 0]).reshape(*places.shape[:-1], self.operator.size)

    def _at(self, respond: Respond, theta: Array, data: Array) -> Candidate:
        def unless_missed(theta: Array, derivatives: bool) -> Array:
            responses = respond(theta, derivatives)
            responses[responses[:, 0].max(axis=1) < self.table.faintest(1.0)] = 0
            return responses

        gain, predictions = Predictor(unless_missed, self.operator).fit_gain(theta, data)
        return Candidate(theta, gain[:, None] * predictions)

    def _refined(
        self,
        respond: Respond,
        starts: list[Array],
        further: Array,
        data: Array,
        total: Array,
        penalty: Array | None = None,
    ) -> Candidate:
        """Refine the best of the starts. `further` has the limits of the parameters after x, y and size."""
        low, high, steps = np.hstack([self._round, further])
        best = self._at(respond, np.clip(starts[0], low, high), data)
        for start in starts[1:]:
            best = best.best_of(self._at(respond, np.clip(start, low, high), data))
        low, high = (np.tile(bound, (len(data), 1)) for bound in (low, high))
        limits = Limits(low, high, steps, np.zeros_like(low) if penalty is None else penalty)
        found = Predictor(respond, self.operator).refine(data, total, best.theta, limits)
        refined = self._at(respond, found.theta, data)  # which is nothing if it has left the stimulus
        return best.best_of(refined) if penalty is None else refined

    def _refined_sum(self, starts: list[Array], data: Array, total: Array) -> Candidate:
        """Refine the best of some sums, each given as its parts."""
        further = np.tile(np.column_stack([self._round, [-_LOG_RATIO, _LOG_RATIO, 1.0]]), starts[0].shape[1] - 1)
        return self._refined(self._sum, [_theta_of(parts) for parts in starts], further, data, total)

    def round(self, data: Array, total: Array) -> Candidate:
        """Fit one round Gaussian."""
        start = self._grid[np.argmax(data @ self._directions.T, axis=1)]
        return self._refined(self._sum, [start], np.zeros((3, 0)), data, total)

    def round_at(self, theta: Array, data: Array) -> Candidate:
        """Take one round Gaussian as it was fitted elsewhere."""
        return self._at(self._sum, theta, data)

    def ellipse(self, single: Array, data: Array, total: Array, rounding: Array | None = None) -> Candidate:
        """Fit an ellipse, starting from the round pRFs `single`. It adds log (major / minor) and the turn.

        `rounding` times the square of the former is added to each location's squared error.
        """
        shapes = [(math.log(1.5), turn) for turn in np.radians([0, 45, 90, 135])]
        starts = [np.column_stack([single, np.tile(shape, (len(single), 1))]) for shape in shapes]
        penalty = None if rounding is None else np.outer(rounding, np.arange(5) == 3)
        return self._refined(self._ellipse, starts, _ellipse_limits(MOST_ELONGATED), data, total, penalty)

    def shortened(self, ellipse: Candidate, aspect: float, data: Array, total: Array) -> Candidate:
        """Fit the ellipses again that are more elongated than `aspect`, with that as their bound."""
        out = Candidate(ellipse.theta.copy(), ellipse.fitted.copy())
        if len(rows := np.flatnonzero(ellipse.theta[:, 3] > math.log(aspect))):
            out[rows] = self._refined(
                self._ellipse, [out.theta[rows]], _ellipse_limits(aspect), data[rows], total[rows]
            )
        return out

    def compressive(self, single: Array, data: Array, total: Array) -> Candidate:
        """Fit a Gaussian whose overlap is raised to a power. It adds the log exponent."""
        starts = [np.column_stack([single, np.full(len(single), math.log(power))]) for power in (0.3, 0.8)]
        further = np.array([[math.log(_LEAST_EXPONENT)], [0.0], [1.0]])
        return self._refined(partial(_compressed_responses, self.table), starts, further, data, total)

    def _best_addition(self, places: Array, data: Array) -> Array:
        """Find the grid's pRF that explains most beside the pRFs at `places`, (locations, k, 3)."""
        left, overlap = data.copy(), np.zeros((len(data), len(self._grid)), np.float32)
        basis: list[Array] = []
        for vector in self.predict(places).transpose(1, 0, 2):
            for earlier in basis:
                vector = vector - np.vecdot(vector, earlier)[:, None] * earlier
            basis.append(vector / np.maximum(np.linalg.norm(vector, axis=1, keepdims=True), 1e-20))
            left -= np.vecdot(left, basis[-1])[:, None] * basis[-1]
            overlap += np.square(basis[-1] @ self._directions.T)
        scores = left @ self._directions.T / np.sqrt(np.maximum(1 - overlap, 0.1))
        return np.asarray(self._grid[np.argmax(scores, axis=1)])

    def _with_gains(self, places: Array, data: Array) -> Array:
        """Give pRFs, (locations, k, 3), the log gains of their joint fit. One that would be negative is made weak."""
        predictions = self.predict(places).astype(np.float64)
        gram = predictions @ predictions.transpose(0, 2, 1)
        ridge = (1e-4 * np.trace(gram, axis1=1, axis2=2) + 1e-30)[:, None, None] * np.eye(places.shape[1])
        gains = np.linalg.solve(gram + ridge, predictions @ data[:, :, None])
        return np.dstack([places, np.log(np.maximum(gains, 0.05 * gains.max(axis=1, keepdims=True)).clip(1e-30))])

    def _with_another(self, places: Array, data: Array) -> Array:
        return np.concatenate([places, self._best_addition(places, data)[:, None]], axis=1)

    def _exchanged(self, places: Array, data: Array) -> Array:
        """Add a pRF of the grid to `places`, and then replace the oldest in turn by the best beside the others."""
        places = self._with_another(places, data)
        for _ in range(_EXCHANGES):
            places = self._with_another(places[:, 1:], data)
        return places

    def pairs(self, single: Array, ellipse: Array, data: Array, total: Array) -> tuple[Candidate, Candidate]:
        """Fit twins, and then any two. A near pair starts from the ellipse's ends, a far one from the grid."""
        small = self._grid[np.argmax(np.where(self._is_small, data @ self._directions.T, -np.inf), axis=1)]
        far = [self._exchanged(small[:, None], data), self._with_another(single[:, None], data)]
        starts = [
            np.column_stack([places[:, 0, :2], places[:, :, 2].mean(axis=1), places[:, 1, :2]])
            for places in (_ends(ellipse), *far)
        ]
        twins = self._refined(partial(_twin_responses, self.table), starts, self._round[:, :2], data, total)
        near = self._refined_sum([parts_of(twins_as_sum(twins.theta))], data, total)
        return twins, near.best_of(self._refined_sum([self._with_gains(places, data) for places in far], data, total))

    def triple(self, pair: Candidate, worth: Array, data: Array, total: Array) -> Candidate:
        """Fit three Gaussians. The grid's guess is refined only where it explains `worth` more than the pair."""
        places = parts_of(pair.theta)[:, :, :3]
        first, second = (
            self._at(self._sum, _theta_of(self._with_gains(guess, data)), data)
            for guess in (self._with_another(places, data), self._exchanged(places, data))
        )
        best = first.best_of(second)
        if len(rows := np.flatnonzero(best.explained > pair.explained + worth)):
            best[rows] = self._refined_sum([parts_of(best.theta[rows])], data[rows], total[rows])
        return best
