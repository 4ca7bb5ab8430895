"""The default model: the whole field's pyramid, pooled by a Gaussian window.

With a weight for each frequency and orientation, that leaves 49 weights a location. The windows of all locations are
found by one matrix product.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from bids_prf.analyses.encoding import pyramid
from bids_prf.analyses.encoding.field import ImageField
from bids_prf.analyses.encoding.regression import apply_weights, ridge
from bids_prf.core.arrays import Array, batches
from bids_prf.core.parallel import side_by_side

# The paper has no such model, so all of these are our choices.
_SIZES = np.geomspace(1 / 80, 1 / 4, 10)  # of the field's side
_LEAST_REACH = 0.4  # of a level's spacing, so that a small window between its wavelets still meets some
_SPACING = 0.6  # of a candidate's SD, so that neighbouring candidates overlap
_FINEST_SPACING = 1 / 48  # of the field's side, which bounds the number of candidates
_FEWEST_MASKED = 12  # candidates across; a coarser grid is kept whole, since its windows reach the stimulus anyway
_DAMPING = 0.01  # added to the levels' correlations, which are close to singular under a large window
_TUNING_DEPTHS = (0.1, 1.0, 5.0)  # of orientation tuning: nearly flat, moderate and sharp


def _profiles(places: Array, sd: Array | float, level: int) -> Array:
    """Weigh a level's rows or columns under Gaussians, given in shares of the field. Returns (places, 2**level)."""
    variance = np.reshape(sd, (-1, 1)) ** 2 + (_LEAST_REACH / 2**level) ** 2
    distances = (pyramid.cell_centres(2**level) - places[:, None]) ** 2
    return np.exp(-np.minimum(distances / (2 * variance), 20), dtype=np.float32)


@dataclass(frozen=True, eq=False)
class Channels:
    """A set of images, seen through the pyramid."""

    energy: Array  # (positions, 8, images)
    luminance: Array  # (images,)
    kept: Array  # (positions,)
    side: float

    @classmethod
    def of(cls, images: Array, field: ImageField, levels: int) -> "Channels":
        """Pass images of the field through a pyramid of so many levels."""
        pixels = pyramid.pixels_of(levels)
        kept = pyramid.kept_positions(field.mask_in(pixels))
        return cls(*pyramid.channels(field.view(images, pixels), kept), kept, field.side)

    @property
    def levels(self) -> int:
        """The number of frequencies. A pyramid of l levels has (4**l - 1) / 3 positions."""
        return (3 * len(self.kept) + 1).bit_length() // 2

    def window_weights(self, windows: Array) -> Array:
        """Weigh each position under Gaussian windows of x, y and SD in degrees. Returns (windows, positions).

        Each level's weights add up to 1.
        """
        x, y, sd = (windows / self.side).T
        parts = []
        for level, positions in enumerate(pyramid.level_slices(self.levels)):
            down, across = _profiles(-y, sd, level), _profiles(x, sd, level)
            weights = (down[:, :, None] * across[:, None]).reshape(len(windows), -1) * self.kept[positions]
            parts.append(weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-4))
        return np.hstack(parts)

    def pooled(self, windows: Array) -> Array:
        """Average the energy under each window. Returns (windows, levels × 8 + 1, images), with luminance last."""
        weights = self.window_weights(windows)
        count = len(self.luminance)
        out = np.empty((len(windows), self.levels * 8 + 1, count), np.float32)
        for level, positions in enumerate(pyramid.level_slices(self.levels)):
            product = weights[:, positions] @ self.energy[positions].reshape(-1, 8 * count)
            out[:, 8 * level : 8 * level + 8] = product.reshape(-1, 8, count)
        out[:, -1] = self.luminance
        return out

    def predict(self, windows: Array, weights: Array) -> Array:
        """Predict the responses, (locations, images), from each location's window and weights."""
        parts = side_by_side(
            lambda some: apply_weights(weights[some], self.pooled(windows[some])), batches(len(windows), 64)
        )
        return np.concatenate(parts)


def _on_lattice(values: Array, levels: int, size: float, inside: Array) -> Array:
    """Sum values, (positions, k), under the windows of one size on a square lattice. Returns (windows, levels, k).

    A Gaussian is a product of two profiles, so rows are summed first and columns then. `inside` marks the windows.
    """
    out = np.empty((inside.sum(), levels, values.shape[1]), np.float32)
    for level, positions in enumerate(pyramid.level_slices(levels)):
        profiles = _profiles(pyramid.cell_centres(len(inside)), size, level)
        rows = profiles @ values[positions].reshape(2**level, -1)
        out[:, level] = (profiles @ rows.reshape(len(inside), 2**level, -1))[inside]
    return out


@dataclass(frozen=True, eq=False)
class WindowGrid:
    """The candidate windows, and what scores them all at once."""

    windows: Array  # (windows, 3): x, y and SD in degrees
    log_prior: Array  # (windows,) by the area that each stands for
    lattices: list[Array]  # for each of _SIZES, the places of its windows
    whitening: list[Array]  # for each of _SIZES, (windows, levels, levels)
    channels: Array  # (positions, images), summed over orientation and centred


def search_grid(training: Channels, field: ImageField) -> WindowGrid:
    """Lay candidate windows over the stimulus, and whiten each one's channels, summed over orientation."""
    summed = training.energy.sum(axis=1)
    summed -= summed.mean(axis=1, keepdims=True)
    windows, areas, lattices, whitening = [], [], [], []
    for size in _SIZES:
        count = int(np.ceil(1 / max(_SPACING * size, _FINEST_SPACING)))
        x, y = np.meshgrid(pyramid.cell_centres(count), -pyramid.cell_centres(count))
        inside = field.mask_in(count) | (count < _FEWEST_MASKED)
        windows.append(np.column_stack([x[inside], y[inside], np.full(inside.sum(), size)]) * field.side)
        areas.append(np.full(inside.sum(), count**-2.0))
        lattices.append(inside)
        parts = (_on_lattice(summed[:, some], training.levels, size, inside) for some in batches(summed.shape[1], 256))
        gram = np.sum([pooled @ pooled.mT for pooled in parts], axis=0, dtype=float)
        lengths = np.sqrt(np.maximum(np.diagonal(gram, axis1=1, axis2=2), 1e-20))
        correlations = gram / lengths[:, :, None] / lengths[:, None]
        factor = np.linalg.cholesky(correlations + _DAMPING * np.eye(training.levels))
        whitening.append((np.linalg.inv(factor) / lengths[:, None]).astype(np.float32))
    grid, log_prior = np.concatenate(windows, dtype=np.float32), np.log(np.concatenate(areas, dtype=np.float32))
    return WindowGrid(grid, log_prior, lattices, whitening, summed)


def locate(responses: Array, search: WindowGrid) -> Array:
    """Find each location's window from its responses, (locations, images). Returns x, y and SD in degrees.

    A candidate that explains R² of the responses to n images has the likelihood (1 - R²) ** (-n / 2). The window is the
    posterior mean of x, y and log SD over the candidates near the best one.
    """
    centred = responses - responses.mean(axis=1, keepdims=True)
    cross = search.channels @ (centred / np.linalg.norm(centred, axis=1, keepdims=True)).T
    explained = []
    for size, inside, whitening in zip(_SIZES, search.lattices, search.whitening, strict=True):
        white = whitening @ _on_lattice(cross, whitening.shape[1], size, inside)
        explained.append(np.einsum("glv,glv->gv", white, white))
    likelihood = -0.5 * responses.shape[1] * np.log1p(-np.minimum(np.concatenate(explained), 0.9999))
    log_odds = likelihood + search.log_prior[:, None]
    x, y, sd = search.windows.T
    best = log_odds.argmax(axis=0)
    reach = sd[best] + 4.01 * sd[0]  # no multiple of the spacing, where rounding would decide
    near = (x[:, None] - x[best]) ** 2 + (y[:, None] - y[best]) ** 2 < reach**2
    odds = near * np.exp(np.maximum(log_odds - log_odds.max(axis=0), -50))  # smaller odds are slow denormal numbers
    x, y, log_sd = np.array([x, y, np.log(sd)]) @ odds / odds.sum(axis=0)
    return np.column_stack([x, y, np.exp(log_sd)])


def sizes(windows: Array, frequency: Array, side: float) -> Array:
    """Compute the SD in degrees over which each window pools the wavelets of a frequency, in cycles a degree.

    The coarsest wavelets span the whole image and win by noise alone, so they may not swamp the window.
    """
    return np.hypot(windows[:, 2], np.minimum(_LEAST_REACH / frequency, np.maximum(windows[:, 2], side / 16)))


@cache
def fixed_priors(levels: int) -> list[Array]:
    """Build a prior for each of _TUNING_DEPTHS, as a Cholesky factor of the weights' covariance.

    Neighbouring frequencies and orientations get similar weights.
    """
    steps, turns = np.arange(levels), np.radians(pyramid.ORIENTATIONS)
    frequency = 0.8 * np.exp(-0.5 * (steps - steps[:, None]) ** 2) + 0.2 * np.eye(levels)
    orientation = np.exp(np.cos(2 * (turns - turns[:, None])) - 1)
    priors = []
    for depth in _TUNING_DEPTHS:
        covariance = np.eye(8 * levels + 1) / 8
        covariance[:-1, :-1] = (
            np.kron(frequency, 1 + depth * (orientation - orientation.mean()) + 1e-6 * np.eye(8)) / 64
        )
        priors.append(np.linalg.cholesky(covariance))
    return priors


def channel_scales(features: Array) -> Array:
    """Measure the SD of pooled channels. The orientations of a frequency share one, so that flat tuning stays flat."""
    scales = features.std(axis=2)
    scales[:, :-1] = np.repeat(scales[:, :-1].reshape(len(scales), -1, 8).mean(axis=2), 8, axis=1)
    return scales


def fit_weights(training: Channels, windows: Array, responses: Array, priors: Sequence[Array]) -> tuple[Array, Array]:
    """Fit the weights of the pooled channels. Returns them and their R², as `ridge` does."""

    def fit(some: slice) -> tuple[Array, Array]:
        features = training.pooled(windows[some])
        return ridge(features, responses[some], channel_scales(features), priors)

    parts = side_by_side(fit, batches(len(windows), 64))
    return np.concatenate([weights for weights, _ in parts]), np.concatenate([r2 for _, r2 in parts])
