"""Bounded Levenberg-Marquardt for a batch of locations, with the gain in closed form.

For a prediction p(theta) and data y, the best gain is g = <p, y> / <p, p>, and it explains <p, y>² / <p, p>.
Steps follow the Gauss-Newton model of that, with the part of each derivative that lies along p left out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.compiled import inner_kernel, lean_kernel

TOLERANCE = 1e-5  # of R²: a location is done when a full step promises less
# Our choices. Noise alone seldom reaches this z. A fit below it is done when a step is under so many standard errors.
CLEAR_Z, _NEGLIGIBLE_STEP = 4.5, 0.2
MAX_ITERATIONS = 50
_TRUSTED_STEP, _TRUSTED_GAIN = 0.03, 0.05  # of the longest step; of the gain
# Our choices. If a step gained what was foreseen, to within this share, a short one after it may promise more and
# still be the last, by this factor.
_FORESEEN, _EARLIER = 0.1, 8.0
_RUNNING, _CONVERGED = 0, 1


@dataclass(frozen=True, eq=False)
class Limits:
    """What constrains each location's parameters."""

    low: Array  # (locations, parameters); equal to `high` for a parameter that is held
    high: Array
    longest_step: Array  # (parameters,)
    penalty: Array  # (locations, parameters): adds penalty * theta² to the squared error
    dof: float = math.inf  # of the noise; without them, every fit counts as clear

    def __getitem__(self, rows: Array | slice) -> "Limits":
        return Limits(self.low[rows], self.high[rows], self.longest_step, self.penalty[rows], self.dof)


@dataclass(frozen=True, eq=False)
class Solution:
    """Where the search ended, with a row a location."""

    theta: Array
    gain: Array
    explained: Array  # sum of squares, less the penalty
    converged: Array


def inner_products(vectors: Array, data: Array, rows: Array, chosen: Array | None = None) -> tuple[Array, Array]:
    """Take the inner products of vectors, (batch, count, length), with each other and with data[rows].

    `chosen` says which of the batch each row meets, if not one after the other.
    """
    batch, count = len(rows), vectors.shape[1]
    gram, cross = np.empty((batch, count, count)), np.empty((batch, count))
    _inner_products(vectors, np.arange(batch) if chosen is None else chosen, data, rows, gram, cross)
    return gram, cross


@lean_kernel
def _inner_products(vectors: Array, chosen: Array, data: Array, rows: Array, gram: Array, cross: Array) -> None:
    _, count, length = vectors.shape
    for b in range(len(rows)):
        own = vectors[chosen[b]]
        # These two decide whether a step is taken, and float32 sums would leave that to rounding.
        prediction, series, power, product = own[0], data[rows[b]], 0.0, 0.0
        for t in range(length):
            power += np.float64(prediction[t]) * np.float64(prediction[t])
            product += np.float64(prediction[t]) * np.float64(series[t])
        gram[b, 0, 0], cross[b, 0] = power, product
        for i in range(1, count):
            first = own[i]
            for j in range(i + 2):
                second, total = own[j] if j <= i else series, np.float32(0)
                for t in range(length):
                    total += first[t] * second[t]
                if j <= i:
                    gram[b, i, j] = gram[b, j, i] = total
                else:
                    cross[b, i] = total


@inner_kernel
def _solve(curvature: Array, slope: Array, free: Array, damping: float, factor: Array, step: Array) -> float:
    """Solve for the damped step in the free parameters, by Cholesky. Returns the gain that it promises."""
    count = len(slope)
    largest = 1e-100
    for i in range(count):
        largest = max(largest, curvature[i, i])
    for i in range(count):
        for j in range(i + 1):
            total = curvature[i, j] if free[i] and free[j] else 0.0
            if i == j:
                total = total * (1 + damping) + 1e-6 * largest * (damping + 0.1)
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(max(total, 1e-9 * largest)) if i == j else total / factor[j, j]
        total = slope[i] if free[i] else 0.0
        for k in range(i):
            total -= factor[i, k] * step[k]
        step[i] = total / factor[i, i]
    promised = 0.0
    for i in range(count - 1, -1, -1):
        promised += step[i] * step[i]
        for k in range(i + 1, count):
            step[i] -= factor[k, i] * step[k]
        step[i] /= factor[i, i]
    return promised


@lean_kernel
def _advance(
    rows: Array,
    gram: Array,
    cross: Array,
    limits: tuple[Array, Array, Array, Array, float],
    negative: bool,
    total: Array,
    trial: Array,
    state: tuple[Array, ...],
    scratch: tuple[Array, Array, Array],
) -> None:
    """Accept or reject each row's trial, then propose the next."""
    low, high, longest, penalty, dof = limits
    theta, gain, explained, curvature, slope, along, damping, status = state  # along: how the gain falls with each
    count = theta.shape[1]
    factor, step, free = scratch
    for b in range(len(rows)):
        row = rows[b]
        power = gram[b, 0, 0]
        g = cross[b, 0] / power if power > 1e-30 and (negative or cross[b, 0] > 0) else 0.0
        score = g * cross[b, 0]
        for i in range(count):
            score -= penalty[row, i] * trial[row, i] * trial[row, i]
        # Where the data hardly fix a parameter, the true curvature can be several times Gauss-Newton's. The damping
        # makes up the shortfall that the last step has shown.
        rise, bend = 0.0, 0.0
        for i in range(count):
            rise += 2 * slope[row, i] * (trial[row, i] - theta[row, i])
            for j in range(count):
                bend += (trial[row, i] - theta[row, i]) * curvature[row, i, j] * (trial[row, j] - theta[row, j])
        shortfall = (rise - (score - explained[row])) / bend - 1 if bend > 0 else 0.0
        as_foreseen = bend > 0 and abs(shortfall) < _FORESEEN
        if score > explained[row]:
            damping[row] = min(shortfall, 10.0) if shortfall > 0.3 else max(damping[row] / 4, 1e-4)
            gain[row], explained[row] = g, score
            for i in range(count):
                theta[row, i] = trial[row, i]
                slope[row, i] = g * (cross[b, i + 1] - g * gram[b, i + 1, 0]) - penalty[row, i] * theta[row, i]
                along[row, i] = g * gram[b, i + 1, 0] / max(power, 1e-30)
                for j in range(count):
                    curvature[row, i, j] = g * (g * gram[b, i + 1, j + 1] - along[row, i] * gram[b, j + 1, 0])
                curvature[row, i, i] += penalty[row, i]
        else:
            damping[row] = max(damping[row] * 4, min(shortfall, 3.0), 0.3)
        for i in range(count):
            pinned_low = theta[row, i] <= low[row, i] and slope[row, i] <= 0
            free[i] = not (pinned_low or (theta[row, i] >= high[row, i] and slope[row, i] >= 0))
        # A step may still push a parameter through the bound that it sits on; then solve without it.
        for _ in range(count + 1):
            promised, blocked = _solve(curvature[row], slope[row], free, damping[row], factor, step), False
            for i in range(count):
                if free[i] and (theta[row, i] <= low[row, i] if step[i] < 0 else theta[row, i] >= high[row, i]):
                    free[i], blocked = False, True
            if not blocked:
                break
        reach = 0.0
        for i in range(count):
            reach = max(reach, abs(step[i]) / longest[i])
        regain = 0.0
        for i in range(count):
            trial[row, i] = min(max(theta[row, i] + step[i] / max(reach, 1.0), low[row, i]), high[row, i])
            regain -= along[row, i] * (trial[row, i] - theta[row, i])
        # Cleaner data fix the parameters more finely, so above an R² of 0.9 the tolerance falls with the residual.
        enough = TOLERANCE * min(total[row], max(10 * (total[row] - explained[row]), 0.02 * total[row]))
        noise = (total[row] - explained[row]) / dof
        if explained[row] < CLEAR_Z**2 * noise:
            enough = max(enough, _NEGLIGIBLE_STEP**2 * noise)
        # A last short step is taken on trust, so that the result hardly depends on when the search stopped. Far off
        # the stimulus, even a short one changes the gain too much for that.
        short = reach < _TRUSTED_STEP and abs(regain) < _TRUSTED_GAIN * abs(gain[row])
        # Where the data fix some parameters not at all, rounding can make the step infinite.
        if not (_EARLIER * enough if short and as_foreseen else enough) < promised < math.inf:
            status[row] = _CONVERGED
        if status[row] == _CONVERGED and math.isfinite(promised) and short:
            gain[row] += regain
            for i in range(count):
                theta[row, i] = trial[row, i]


def refine(
    predict: Callable[[Array], Array],
    data: Array,
    total: Array,
    start: Array,
    limits: Limits,
    negative: bool,
    at_once: int | None = None,
) -> Solution:
    """Minimise |y - g p(theta)|² over theta and the gain g, for each location, from `start`.

    `predict` maps (n, parameters) to the prediction and its derivatives, (n, 1 + parameters, coordinates).
    `data` is (locations, coordinates) and `total` each location's sum of squares. `negative` allows g below 0.
    `at_once` locations are under way at a time, and the next takes the place of one that is done.
    """
    size, count = start.shape
    trial = np.clip(start, limits.low, limits.high)
    theta, gain, explained, status = trial.copy(), np.zeros(size), np.full(size, -1e300), np.zeros(size, np.int8)
    curvature, slope, along = np.zeros((size, count, count)), np.zeros((size, count)), np.zeros((size, count))
    state = (theta, gain, explained, curvature, slope, along, np.full(size, 4e-3), status)
    bounds = (limits.low, limits.high, limits.longest_step, limits.penalty, float(limits.dof))
    scratch = np.empty((count, count)), np.empty(count), np.empty(count, bool)
    total, trials = total.astype(np.float64), np.zeros(size, np.intp)
    rows, waiting = np.arange(0), np.arange(size)
    while len(rows) or len(waiting):
        room = (at_once or size) - len(rows)
        rows, waiting = np.concatenate([rows, waiting[:room]]), waiting[room:]
        points = trial[rows]
        is_new = np.ones(len(rows), bool)  # neighbours often start from one point of the grid
        is_new[1:] = (points[1:] != points[:-1]).any(axis=1)
        gram, cross = inner_products(predict(points[is_new]), data, rows, np.cumsum(is_new) - 1)
        _advance(rows, gram, cross, bounds, negative, total, trial, state, scratch)
        trials[rows] += 1
        rows = rows[(status[rows] == _RUNNING) & (trials[rows] < MAX_ITERATIONS)]
    return Solution(theta, gain, explained, status == _CONVERGED)
