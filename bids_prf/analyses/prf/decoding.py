"""Reconstruct a stimulus from the series of locations whose pRFs are known.

With the aperture S as (cells, volumes), the series are Y = W S H' + noise. W holds each location's response to each
cell of the field, and H convolves with the HRF. The noise's covariance is the product of one between locations, taken
from the fit's residuals, and one in time. S is a blur of sources that cannot be negative. Their prior knows nothing of
bars, and the new data choose its strength. The most probable sources are found by ADMM, in the singular vectors of
both sides.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bids_prf.analyses.prf.rebuilt import RebuiltModel
from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError, UsageError
from bids_prf.core.libraries import ndimage, optimize
from bids_prf.core.run import Run
from bids_prf.core.stimulus import Stimulus
from bids_prf.engine.convolution import convolve
from bids_prf.engine.nuisance import nuisance_basis, project_out
from bids_prf.engine.scaling import load_block
from bids_prf.prf.catalogue import field_for, model_class

MOST_VOLUMES = 3000  # of one run; the time grows with their cube
# Our choices, from simulated bars and wedges.
_CELLS = 32  # across the longer side
_MOST_LOCATIONS, _FEWEST_LOCATIONS = 3000, 3
_BLUR_CELLS, _BLUR_SECONDS = 1.5, 0.5  # SDs
_SPARSITY = 0.15  # the prior's cost of a source of one SD, beyond the Gaussian's
_MOST_UNSEEN = 5.0  # a response to the whole field over the fitted peak, in medians of that ratio
_LEAST_SHRINKAGE = 0.1
_STEPS, _PULL = 25, 2.0  # of ADMM
_BARS, _BAR_CELLS = 12, 4  # positions in each of four directions, and their width


class _Residuals(NamedTuple):
    """What the fit left unexplained at the locations that decode."""

    rows: Array
    values: Array  # (rows, volumes of the fit)


def _residuals(rebuilt: RebuiltModel, usable: Array) -> _Residuals:
    """Choose the best locations that respond, among those whose series and predictions the result keeps."""
    fit, arrays = rebuilt.fit, rebuilt.fit.arrays
    rows = arrays["sample_rows"]
    placed = usable[rows] & (np.nan_to_num(fit.values("gain")[rows]) != 0)
    responsive = placed & fit.counting().responsive(fit)[rows]
    chosen = np.flatnonzero(responsive if responsive.sum() >= _FEWEST_LOCATIONS else placed)
    if len(chosen) < _FEWEST_LOCATIONS:
        raise DataError(f"Decoding needs {_FEWEST_LOCATIONS} or more locations that have a pRF and a usable series.")
    chosen = np.sort(chosen[np.argsort(-fit.values("r2")[rows[chosen]], kind="stable")[:_MOST_LOCATIONS]])
    left = arrays["sample_data"][chosen].astype(np.float32) - arrays["sample_prediction"][chosen]
    return _Residuals(rows[chosen], left * arrays["sample_scale"][chosen, None])


def _probes(width: float, height: float) -> tuple[Stimulus, int]:
    """Make a stimulus that shows each cell alone, and then some bars. Also returns the number of cells."""
    shape = tuple(max(1, round(_CELLS * side / max(width, height))) for side in (height, width))
    count = shape[0] * shape[1]
    down, across = np.indices(shape) - (np.array(shape)[:, None, None] - 1) / 2
    alongs = [across * np.cos(turn) + down * np.sin(turn) for turn in np.radians([0, 45, 90, 135])]
    bars = [
        np.abs(along - at) <= _BAR_CELLS / 2 for along in alongs for at in np.linspace(along.min(), along.max(), _BARS)
    ]
    frames = np.concatenate([np.eye(count).reshape(count, *shape), bars]).astype(np.float32)
    order = np.arange(len(frames))
    return Stimulus(frames, order, order * 1.0, np.ones(len(frames)), width, height), count


def _filters(rebuilt: RebuiltModel, rows: Array, width: float, height: float) -> Array:
    """Compute each location's response to each cell, as (locations, rows of cells, columns of cells).

    A model that does not sum linearly is scaled so that the sum matches its response to bars.
    """
    probes, cells = _probes(width, height)
    least, most = rebuilt.options.bounds["size"]
    bounds = rebuilt.options.bounds | {"size": (max(least, max(width, height) / _CELLS / 2), most)}
    options = replace(rebuilt.options, bounds=bounds, hrf=None, discrete_hrf=False)
    field = field_for([replace(rebuilt, options=options).run(probes, 1, 1.0)], options)
    model = model_class(options.model[0], options)(field)
    theta = rebuilt.theta(model)[rows]
    theta[:, 2] = np.maximum(theta[:, 2], np.log(field.least_size))
    responses = model.respond(theta, False)[:, 0, field.columns[probes.digest]].astype(np.float64)
    linear = responses[:, :cells] @ probes.frames[cells:].reshape(-1, cells).T
    scale = np.vecdot(linear, responses[:, cells:]) / np.maximum(np.vecdot(linear, linear), 1e-30)
    filters = responses[:, :cells] * (scale * rebuilt.fit.values("gain")[rows])[:, None]
    return np.asarray(filters.reshape(-1, *probes.frames.shape[1:]))


def _whiten_locations(values: Array, residuals: Array, covariance: bool) -> Array:
    """Transform (locations, n) so that the noise would be independent between locations, with a variance of 1.

    The residuals' correlations are shrunk toward none, by Ledoit and Wolf's rule.
    """
    from sklearn.covariance import ledoit_wolf_shrinkage

    spread = residuals.std(axis=1, keepdims=True)
    spread = np.maximum(spread, 0.1 * np.median(spread) + 1e-30)
    values, standard = values / spread, residuals / spread
    if not covariance:
        return np.asarray(values)
    shrinkage = float(np.clip(ledoit_wolf_shrinkage(standard.T, assume_centered=True), _LEAST_SHRINKAGE, 1))
    directions, strengths, _ = np.linalg.svd(standard / np.sqrt(standard.shape[1]), full_matrices=False)
    change = ((1 - shrinkage) * strengths**2 + shrinkage) ** -0.5 - shrinkage**-0.5
    return np.asarray(values * shrinkage**-0.5 + directions @ (change[:, None] * (directions.T @ values)))


def _time_filter(run: Run, residuals: Array) -> Array:
    """Build the (volumes, kept volumes) matrix that whitens AR(1) noise and projects the drift out."""
    lagged = np.vecdot(residuals[:, 1:], residuals[:, :-1]) / np.maximum(np.vecdot(residuals, residuals), 1e-30)
    count = int(run.keep.sum())
    whitening = np.eye(count) - np.clip(np.median(lagged), 0, 0.9) * np.eye(count, k=1)
    drift = np.linalg.qr(whitening.T @ nuisance_basis(run))[0]
    return project_out(whitening, drift)


def _blur(count: int, sd: float) -> Array:
    """Build the symmetric matrix of a Gaussian blur along one axis."""
    return np.asarray(ndimage.gaussian_filter1d(np.eye(count), sd, mode="reflect"))


def _prior(power: Array, squares: Array, rest: float, count: int) -> tuple[float, float]:
    """Find the variances of the noise and of the sources that make the data most likely.

    `power` is the design's in each direction, `squares` the data's there, and `rest` the data's in all others.
    """

    def noise(ratio: float) -> float:
        return float(np.sum(squares / (1 + power / ratio)) + rest) / count

    def cost(log_ratio: float) -> float:
        return float(count * np.log(noise(np.exp(log_ratio))) + np.log1p(power / np.exp(log_ratio)).sum())

    top = np.log(power.max())
    ratio = float(np.exp(optimize.minimize_scalar(cost, bounds=(top - 16, top + 4), options={"xatol": 0.05}).x))
    return noise(ratio), noise(ratio) / ratio


def _sources(space: Array, time: Array, series: Array) -> Array:
    """Solve series ≈ space @ Z @ time for Z ≥ 0, (cells, volumes), which the prior wants few and small."""
    left, by_space, across = np.linalg.svd(space, full_matrices=False)
    along, by_time, right = np.linalg.svd(time, full_matrices=False)
    strengths, projected = by_space[:, None] * by_time, left.T @ series @ right.T
    rest = max(float(np.sum(series**2) - np.sum(projected**2)), 0.0)
    noise, variance = _prior(strengths**2, projected**2, rest, series.size)
    # From here on, sources are in SDs of their prior, and series in SDs of the noise.
    strengths *= np.sqrt(variance / noise)
    data, damping = strengths * projected / np.sqrt(noise), strengths**2 + 1 + _PULL
    positive = np.zeros((space.shape[1], len(time)))
    owed = positive.copy()
    for _ in range(_STEPS):
        target = _PULL * (positive - owed)
        seen = across @ target @ along
        free = target / (1 + _PULL) + across.T @ ((data + seen) / damping - seen / (1 + _PULL)) @ along.T
        positive = np.maximum(free + owed - _SPARSITY / _PULL, 0)
        owed += free - positive
    return np.asarray(positive * np.sqrt(variance))


def decode(rebuilt: RebuiltModel, run: Run, usable: Array, covariance: bool, shape: tuple[int, int]) -> Array:
    """Reconstruct the aperture during each volume of a run, as (volumes, *shape), from the `usable` locations."""
    if "size" not in rebuilt.options.bounds:
        raise UsageError(f"The model {rebuilt.fit.model} has no position, so nothing can be decoded with it.")
    volumes, block = len(run.times), load_block([run], slice(None))
    rows, residuals = _residuals(rebuilt, usable & block.valid)
    width, height = rebuilt.fit.arrays["stimulus_sizes"].max(axis=0)
    filters = _filters(rebuilt, rows, float(width), float(height))
    # A pRF that the fitted stimulus only grazed has an absurd gain, and would outweigh all the others.
    reach = np.abs(filters).sum(axis=(1, 2)) / np.abs(rebuilt.fit.values("amplitude")[rows]).clip(1e-30)
    sound = reach <= _MOST_UNSEEN * np.median(reach)
    rows, residuals, filters = rows[sound], residuals[sound], filters[sound]
    cells, in_time, order = filters[0].size, _time_filter(run, residuals), np.arange(volumes)
    both = np.hstack([filters.reshape(-1, cells), block.data[rows] @ in_time])
    both = _whiten_locations(both, residuals.astype(np.float64), covariance)
    responses = convolve(run, rebuilt.hrf, order * run.tr, np.full(volumes, run.tr), order, volumes).T
    over_cells = np.kron(*(_blur(count, _BLUR_CELLS) for count in filters.shape[1:]))
    over_time = _blur(volumes, _BLUR_SECONDS / run.tr)
    sources = _sources(both[:, :cells] @ over_cells, over_time @ responses @ in_time, both[:, cells:])
    movie = (over_cells @ sources @ over_time).T.reshape(volumes, *filters.shape[1:])
    movie = ndimage.zoom(movie, (1, *np.divide(shape, movie.shape[1:])), order=1, mode="nearest", grid_mode=True)
    return np.asarray(np.minimum(movie / max(1.0, np.percentile(movie, 99.9)), 1), np.float32)
