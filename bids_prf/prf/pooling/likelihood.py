"""Sum each location's likelihood over a dense grid of positions and sizes.

With the gain and the noise's variance fitted, the likelihood of a pRF that correlates r with a whitened series is
(1 - r²) ** (-dof / 2). The grid reaches past the stimulus. It is cut into tiles. Probes say which a location
needs, and each tile's predictions are made once and meet all those locations in one matrix product.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.core.compiled import inner_kernel, lean_kernel
from bids_prf.core.parallel import side_by_side
from bids_prf.prf.fitter import Fitter
from bids_prf.prf.model import Model

N_SIZES, N_BANDS = 20, 19
REACH = 1.5  # radii: the farthest band of eccentricity
SPACING = 1 / 20  # radii between positions; half that for strong locations, whose likelihood is narrower
_STRONG_Z, MOST_Z = 11.0, 24.0  # beyond the second, the degrees of freedom are lowered until the grid resolves it
_TILE = 5  # positions across
_FAINT_Z, _FAINTEST_Z = 5.0, 3.5  # below these, the likelihood is so broad that 3 and 2 positions across will do
_FEW_SIZES = (0, 2, 5, 8, 11, 14, 17, 19)  # between which that of a faint location is interpolated, without a prior
_SIZE_KNEE = 0.08  # radii: sizes are evenly spaced below this, and by a constant factor above
_PROBED_SIZES = (1, 5, 9, 13, 17)
# A tile is needed unless its probes, allowed this much more z², still fall short of the best by the second number.
_BETWEEN_PROBES, _NEGLIGIBLE = 1.3, 18.0
_FARTHEST_GAIN = 20.0  # a flat prior on z up to this gives the odds against noise

# A location's prior, as columns: its place and the variance of that; then its line of size, and the log's SD around it.
PRIOR_X, PRIOR_Y, PRIOR_VARIANCE, PRIOR_INTERCEPT, PRIOR_SLOPE, PRIOR_SD = range(6)
_NORMAL_WITHIN = 2.0  # SDs
STRAY = 0.01  # the share of that prior which lies anywhere, for a location unlike its neighbours


@dataclass(frozen=True, eq=False)
class Observed:
    """Some whitened series, with the best fit that is known of each."""

    reduced: Array  # (locations, coordinates), over the length of the series
    dof: Array
    r2: Array

    @property
    def z2(self) -> Array:
        """Twice the log-likelihood of the best fit, against noise alone."""
        return np.asarray(-self.dof * np.log1p(-self.r2))

    def __getitem__(self, rows: Array) -> "Observed":
        return Observed(self.reduced[rows], self.dof[rows], self.r2[rows])


@dataclass(frozen=True, eq=False)
class GridSums:
    """GridSums of likelihood × prior, on a scale at which noise alone has the likelihood `noise`."""

    by_size: Array  # (locations, sizes, bands of eccentricity)
    moments: Array  # (locations, 5): of x, y, x², y² and eccentricity²; then `by_size` sums to their weight
    noise: Array


class _Tile(NamedTuple):
    """A square of the grid."""

    places: Array  # x + iy
    across: int
    n_sizes: int
    members: Array  # the locations that need it


def size_levels(model: Model) -> tuple[Array, Array]:
    """Return the grid's sizes and the edges between them, in degrees. The outer edges are 0 and infinity."""
    knee, (least, most) = _SIZE_KNEE * model.field.radius, np.exp(model.bounds[:, 2])
    most = max(min(most, model.field.radius), 1.001 * least)
    steps = knee * np.sinh(np.linspace(np.arcsinh(least / knee), np.arcsinh(most / knee), 2 * N_SIZES - 1))
    return steps[::2], np.concatenate([[0], steps[1::2], [np.inf]])


def band_centres(radius: float) -> Array:
    """Return the eccentricities between which a position's likelihood is shared."""
    return np.linspace(0, REACH * radius, N_BANDS)


def _tile_centres(model: Model) -> Array:
    side, (x, y) = _TILE * SPACING * model.field.radius, model.field.position_limits
    across, down = ((np.arange(-np.ceil(limit / side), np.ceil(limit / side)) + 0.5) * side for limit in (x, y))
    centres = (across + 1j * down[:, None]).ravel()
    return np.asarray(centres[np.abs(centres) < REACH * model.field.radius + side / 2])


def _square(count: int, side: float) -> Array:
    steps = ((np.arange(count) + 0.5) / count - 0.5) * side
    return np.asarray((steps + 1j * steps[:, None]).ravel())


def size_penalty(off: Array) -> Array:
    """Give the negative log of the prior on size, `off` SDs from its centre: normal, with exponential tails."""
    inner = np.minimum(np.abs(off), _NORMAL_WITHIN)
    return np.asarray(inner * (np.abs(off) - inner / 2))


@inner_kernel
def _likelihoods(correlations: Array, r2: np.float32, dof: np.float32, logs: Array, out: Array) -> np.float32:
    """Set out = exp(logs) × ((1 - r²) / (1 - r2)) ** (-dof / 2), and return the sum. Short series vectorise it."""
    zero, one, total = np.float32(0), np.float32(1), np.float32(0)
    for i in range(len(out)):
        r = correlations[i]
        squared = min(r * r, np.float32(0.9999))
        u = (r2 - squared) / (np.float32(2) - r2 - squared)  # the log of the ratio is 2 artanh(u)
        v = u * u
        tail = np.float32(1 / 7) + v * np.float32(1 / 9) / (one - np.float32(0.85) * v)
        exponent = -dof * u * (one + v * (np.float32(1 / 3) + v * (np.float32(1 / 5) + v * tail)))
        w = min(max(exponent + logs[i], np.float32(-60)), np.float32(70)) * np.float32(1 / 256)
        value = one + w * (one + w * (np.float32(1 / 2) + w * (np.float32(1 / 6) + w * np.float32(1 / 24))))
        for _ in range(8):
            value *= value
        out[i] = value if r > zero and exponent > np.float32(-_NEGLIGIBLE) else zero
        total += out[i]
    return total


@lean_kernel
def _add_tile(
    correlations: Array,
    rows: Array,
    observed: tuple[Array, Array],
    tile: tuple[Array, Array, Array, tuple[float, float], Array, Array],
    prior: Array,
    scratch: Array,
    by_band: Array,
    moments: Array,
) -> None:
    """Add one tile's `correlations`, (rows, positions × sizes), to those rows' sums. `scratch` starts as zeros."""
    (dof, r2), sizes = observed, len(tile[4])
    xs, ys, bands, (area, whole_area), log_sizes, log_steps = tile
    logs, values = scratch[0], scratch[1]
    for n in range(len(rows)):
        row = rows[n]
        for p in range(len(xs) if len(prior) else 0):
            line = prior[row, PRIOR_INTERCEPT] + prior[row, PRIOR_SLOPE] * math.sqrt(xs[p] * xs[p] + ys[p] * ys[p])
            usual, precision = np.float32(math.log(max(line, 0.05))), np.float32(1 / prior[row, PRIOR_SD])
            for s in range(sizes):
                off = abs(log_sizes[s] - usual) * precision  # then as in `size_penalty`
                inner = min(off, np.float32(_NORMAL_WITHIN))
                logs[p * sizes + s] = log_steps[s] - inner * (off - np.float32(0.5) * inner)
        if _likelihoods(correlations[n], np.float32(r2[row]), np.float32(dof[row]), logs, values) == 0:
            continue
        for p in range(len(xs)):
            x, y, weight, total = xs[p], ys[p], area, np.float32(0)
            for s in range(sizes):
                total += values[p * sizes + s]
            if total == 0:
                continue
            if len(prior):
                dx, dy, variance = x - prior[row, PRIOR_X], y - prior[row, PRIOR_Y], prior[row, PRIOR_VARIANCE]
                far = 1 + (dx * dx + dy * dy) / (4 * variance)
                weight *= STRAY / whole_area + 1 / (far * far * far * 2 * np.pi * variance)
                weight /= math.sqrt(2 * np.pi) * prior[row, PRIOR_SD]
            band = int(bands[p])
            outer = weight * (bands[p] - band)
            for s in range(sizes):
                by_band[row, band, s] += (weight - outer) * values[p * sizes + s]
                by_band[row, band + 1, s] += outer * values[p * sizes + s]
            factors = (x, y, x * x, y * y, x * x + y * y)
            for column in range(5):
                moments[row, column] += weight * total * factors[column]


def compile_sums() -> None:
    """Compile the kernel behind `DenseGrid.sums`, by calling it for no locations."""
    single, double = np.zeros((2, 0), np.float32), np.zeros((2, 0))
    tile = (double[0], double[0], double[0], (1.0, 1.0), single[0], single[0])
    _add_tile(single, np.zeros(0, np.intp), (double[0], double[0]), tile, double, single, double[None], double)


class DenseGrid:
    """The grid of one model, with any further parameters at fixed values."""

    def __init__(self, fitter: Fitter, model: Model, further: Array) -> None:
        self.fitter, self.model, self.further = fitter, model, further
        self.radius, self.sizes = model.field.radius, size_levels(model)[0]
        self.side, self.centres = _TILE * SPACING * self.radius, _tile_centres(model)

    def _directions(self, places: Array, sizes: Array) -> Array:
        """Predict each place at each size, as (places × sizes, coordinates), with a length of 1 or else 0."""
        theta = np.empty((len(places), len(sizes), 3 + len(self.further)))
        theta[..., 0], theta[..., 1], theta[..., 2] = places.real[:, None], places.imag[:, None], np.log(sizes)
        theta[..., 3:] = self.further
        responses = self.model.respond_if_reached(theta.reshape(-1, theta.shape[2]), False)[:, 0]
        predictions = self.fitter.operator.apply(responses)
        predictions *= 1 / np.maximum(np.sqrt(np.vecdot(predictions, predictions)), 1e-20)[:, None]
        return predictions

    def _needed(self, observed: Observed, prior: Array) -> Array:
        """Count the sizes, from the least on, that each location needs in each tile. A faint one may lie anywhere."""
        probes = (_square(2, self.side)[:, None] + self.centres).ravel()
        directions = self._directions(probes, self.sizes[list(_PROBED_SIZES)])
        needed = np.full((len(observed.dof), len(self.centres)), N_SIZES, np.uint8)
        up_to_next = np.array([*_PROBED_SIZES[1:], N_SIZES], np.uint8)[:, None]
        probed = np.flatnonzero(observed.z2 > (0 if len(prior) else _FAINT_Z**2))
        for rows in (probed[some] for some in batches(len(probed), 128)):
            r = (observed.reduced[rows] @ directions.T).reshape(len(rows), 4, len(self.centres), -1).max(axis=1)
            r = np.ascontiguousarray(r.mT)  # (rows, sizes, tiles)
            r = r.max(axis=1, keepdims=True) if len(prior) else r  # a prior may prefer any size
            z2 = -observed.dof[rows, None, None] * np.log1p(-(r.clip(0, 0.9999) ** 2))
            unlikely = self._unlikely(prior[rows])[:, None] if len(prior) else 0.0
            best = (z2 - unlikely).max(axis=(1, 2), keepdims=True)
            possible = _BETWEEN_PROBES * z2 - unlikely > best - (_NEGLIGIBLE - 6 if len(prior) else _NEGLIGIBLE)
            needed[rows] = (possible * up_to_next[-r.shape[1] :]).max(axis=1)
        return needed

    def _unlikely(self, prior: Array) -> Array:
        """Give what each location's prior takes from z² in each tile, at least."""
        gap = np.abs(self.centres - (prior[:, PRIOR_X] + 1j * prior[:, PRIOR_Y])[:, None]) - 0.7 * self.side
        return np.asarray(np.minimum(6 * np.log1p(gap.clip(0) ** 2 / prior[:, PRIOR_VARIANCE, None] / 4), 22))

    def _across(self, z2: Array, prior: Array) -> Array:
        """Choose how many positions each location needs across a tile."""
        across = np.select([z2 > _STRONG_Z**2, z2 > _FAINT_Z**2], [2 * _TILE, _TILE], 3)
        if len(prior):
            across[z2 < _FAINTEST_Z**2] = 2  # too few for the bands of eccentricity, of which a line makes much
            spread = np.sqrt(prior[:, PRIOR_VARIANCE])
            across[(spread < self.side / across) & (across < _TILE)] = _TILE
            across[spread < self.side / _TILE] = 2 * _TILE
        return across

    def _tiles(self, needed: Array, across: Array) -> Iterator[_Tile]:
        """Yield each tile at each spacing that some location needs."""
        (left, bottom), (right, top) = self.model.bounds[:, :2]
        for count in np.unique(across):
            chosen, places = np.flatnonzero(across == count), self.centres[:, None] + _square(count, self.side)
            x, y, wanted = places.real, places.imag, needed[chosen].T.copy()
            inside = (left <= x) & (x <= right) & (bottom <= y) & (y <= top) & (np.abs(places) < REACH * self.radius)
            for tile in np.flatnonzero(wanted.any(axis=1) & inside.any(axis=1)):
                yield _Tile(places[tile, inside[tile]], count, wanted[tile].max(), chosen[wanted[tile] > 0])

    def sums(self, observed: Observed, prior: Array | None = None) -> GridSums:
        """Sum over the grid. Without a prior, (locations, 6), each position counts by its area."""
        count, prior = len(observed.dof), np.zeros((0, 6)) if prior is None else prior
        across = self._across(observed.z2, prior)
        observed = Observed(
            observed.reduced, observed.dof * np.minimum(1, MOST_Z**2 / observed.z2.clip(1)), observed.r2
        )
        band_width, coarsest = REACH * self.radius / (N_BANDS - 1), 0 if len(prior) else 3
        known, whole_area = (observed.dof, observed.r2.astype(np.float64)), np.pi * (band_width * N_BANDS) ** 2
        log_steps = np.log(np.gradient(np.log(self.sizes))).astype(np.float32)
        few_sizes = self.sizes[list(_FEW_SIZES)]

        def add_up(tiles: Sequence[_Tile]) -> tuple[Array, Array]:
            by_band, moments = np.zeros((count, N_BANDS, N_SIZES)), np.zeros((count, 5))
            for places, number, n_sizes, members in tiles:
                sizes = few_sizes if number == coarsest else self.sizes[:n_sizes]
                directions = self._directions(places, sizes).T
                bands = np.minimum(np.abs(places) / band_width, N_BANDS - 1.001)
                areas, logs = ((self.side / number) ** 2, whole_area), np.log(sizes).astype(np.float32)
                tile = (places.real.copy(), places.imag.copy(), bands, areas, logs, log_steps)
                scratch = np.zeros((2, directions.shape[1]), np.float32)
                for rows in (members[some] for some in batches(len(members), 256)):
                    _add_tile(observed.reduced[rows] @ directions, rows, known, tile, prior, scratch, by_band, moments)
            return by_band, moments

        tiles = list(self._tiles(self._needed(observed, prior), across))
        (by_band, moments), others = side_by_side(add_up, (tiles[::2], tiles[1::2]))
        by_band += others[0]
        moments += others[1]
        spreading = [np.interp(np.arange(N_SIZES), _FEW_SIZES, one) for one in np.eye(len(_FEW_SIZES))]
        by_band[across == coarsest] = by_band[across == coarsest, :, : len(_FEW_SIZES)] @ spreading
        noise = np.exp(-observed.z2 / 2) * _FARTHEST_GAIN / np.sqrt(2 * np.pi)
        return GridSums(by_band.transpose(0, 2, 1), moments, noise)


def observe(fitter: Fitter, model: Model, rows: Array, theta: Array) -> tuple[Observed, Array]:
    """Read some locations through a whitening fitter, and measure them against their fitted pRFs `theta`.

    A location whose noise is still slow has fewer degrees of freedom. Also returns those residuals.
    """
    data = fitter.load(rows)
    predicted = fitter.operator.clean(fitter.predict(model, theta, np.ones(len(rows))))
    gain = np.vecdot(predicted, data.series).clip(0) / np.maximum(np.vecdot(predicted, predicted), 1e-30)
    residuals = data.series - gain[:, None] * predicted
    left = np.maximum(np.vecdot(residuals, residuals), 1e-4 * data.total)
    slowness = np.log(fitter.band.variance(residuals, len(model.parameters) + 1) * fitter.operator.dof / left)
    real = max(0.0, 1 - 2 / (fitter.band.dof * slowness.var() + 1e-9))  # the share that is not sampling error
    dof = fitter.operator.dof * np.exp(-slowness.mean() - real * (slowness - slowness.mean())).clip(0.03, 3)
    reduced = data.reduced / np.sqrt(data.total)[:, None].astype(np.float32)
    return Observed(reduced, dof.astype(np.float64), (1 - left / data.total).clip(0)), residuals
