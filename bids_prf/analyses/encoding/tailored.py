"""The paper's procedure (Supplementary Methods 5): three initial models, a Gaussian, then a pyramid on that spot."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_prf.analyses.encoding import pyramid
from bids_prf.analyses.encoding.field import ImageField
from bids_prf.analyses.encoding.regression import FOLDS, correlation, descend
from bids_prf.core.arrays import Array
from bids_prf.core.libraries import ndimage

VIEWS = (1.0, 10.1 / 20, 5.2 / 20)  # of the field's side: the paper's initial models span 20°, 10.1° and 5.2°
INITIAL_LEVELS = 6
LEVELS = 5  # of the final model
PARAMETERS = pyramid.n_positions(LEVELS) * 8 + 2
_PIXELS = pyramid.pixels_of(LEVELS)
_SIGNIFICANT = 2.713  # z for the paper's p < 0.01, one-tailed, shared among the three initial models
_CELLS = 32  # across the envelope to which the Gaussian is fitted


def initial_designs(training: Array, field: ImageField) -> list[Array]:
    """Build the design, (images, channels), of the initial model for each of VIEWS."""
    pixels = pyramid.pixels_of(INITIAL_LEVELS)
    designs = []
    for share in VIEWS:
        box = (0.0, 0.0, share * field.side)
        kept = pyramid.kept_positions(field.mask_in(pixels, box))
        designs.append(pyramid.design_matrix(field.view(training, pixels, box), kept, summed=True))
    return designs


def _coarse(envelope: Array) -> Array:
    values = envelope.reshape(_CELLS, len(envelope) // _CELLS, _CELLS, -1).mean(axis=(1, 3)).astype(float)
    return values / max(values.max(), 1e-30)


def fit_gaussian(envelope: Array, floor: Array) -> Array:
    """Fit a round Gaussian to an envelope. Returns x, y and SD as shares of the envelope's side.

    Noise in the weights raises the whole stimulus above 0, and a lone Gaussian would fit that disc. So a multiple of
    `floor`, the envelope of equal standardised weights, is fitted with it.
    """
    from scipy.optimize import least_squares

    values, floor = _coarse(envelope), _coarse(floor)
    x, y = (grid.ravel() for grid in np.meshgrid(pyramid.cell_centres(_CELLS), -pyramid.cell_centres(_CELLS)))
    level = values.sum() / floor.sum()
    trust = 1 / np.maximum(floor, np.median(floor))  # the noise grows with the floor
    excess = ndimage.gaussian_filter((values - level * floor) * trust, 1.2)

    def misfit(parameters: Array) -> Array:
        x0, y0, sd, height, floor_height = parameters
        gaussian = height * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / (2 * sd**2))
        return (gaussian + (floor_height * floor - values).ravel()) * trust.ravel()

    start = [x[excess.argmax()], y[excess.argmax()], 0.06, max(excess.max(), 0) * np.median(floor), level]
    bounds = [-0.5, -0.5, 1 / 64, 0, 0], [0.5, 0.5, 0.5, np.inf, np.inf]
    return least_squares(misfit, start, bounds=bounds, ftol=1e-4).x[:3]


def _initial_models(design: Array, responses: Array, counts: Array) -> tuple[Array, Array]:
    """Fit an initial model for each stopping set. Returns their mean weights, and their held-out predictions."""
    count = len(responses)
    weights, _ = descend(design, np.repeat(responses, FOLDS, axis=0).T, np.tile(counts, count), together=FOLDS)
    kernels = weights[:, :-1].reshape(count, FOLDS, -1)
    # Without the offsets: a fold's own is low just where its stopping set is high, which would pass for a misfit.
    predicted = kernels @ (design - design.mean(axis=0)).T
    return kernels.mean(axis=1), np.sum(predicted * (counts.T == 0), axis=1)


def locate(responses: Array, designs: Sequence[Array], side: float, counts: Array) -> Array:
    """Locate receptive fields with the initial models. Returns (locations, 3): x, y and SD in degrees.

    `responses` is (locations, images). A row is NaN if the best initial model does not predict the stopping sets.
    """
    windows = np.full((len(responses), 3), np.nan, np.float32)
    least = np.full(len(responses), np.inf)  # the best model's squared error on the stopping sets
    power = np.zeros(len(responses))  # and its correlation there
    for number, (share, design) in enumerate(zip(VIEWS, designs, strict=True)):
        kernels, predicted = _initial_models(design, responses, counts)
        errors = np.var(predicted - responses, axis=1)
        r = correlation(predicted, responses)
        better = np.flatnonzero(errors < least)
        # Raw weights are largest where a channel hardly varies, as at the rim, and would draw the Gaussian there.
        spread = design[:, :-1].std(axis=0)
        envelopes = pyramid.spatial_envelope(np.square(kernels[better, :-1] * spread), INITIAL_LEVELS)
        floor = pyramid.spatial_envelope((spread > 0)[None], INITIAL_LEVELS)[0]
        for row, envelope in zip(better, envelopes, strict=True):
            found = fit_gaussian(envelope, floor)
            # As in the paper, a central view counts only if it holds the whole of ±2 SD.
            if number == 0 or np.abs(found[:2]).max() + 2 * found[2] <= 0.5:
                windows[row] = found * share * side
                least[row] = errors[row]
                power[row] = r[row]
    # Any two images help to predict each other, which doubles the variance of a cross-validated correlation.
    fisher_z = np.arctanh(np.minimum(power, 0.9999)) * np.sqrt((responses.shape[1] - 3) / 2)
    windows[fisher_z <= _SIGNIFICANT] = np.nan
    return windows


@dataclass(frozen=True, eq=False)
class Spot:
    """A pyramid of five levels over ±2 SD of a receptive field."""

    field: ImageField
    window: Array

    @property
    def box(self) -> tuple[float, float, float]:
        """Its centre's x and y, and its side, in degrees."""
        return float(self.window[0]), float(self.window[1]), 4 * float(self.window[2])

    def view(self, images: Array) -> Array:
        """Cut its box out of images of the field."""
        return self.field.view(images, _PIXELS, self.box)

    def design(self, views: Array) -> Array:
        """Build the design, (images, channels), of such views."""
        return pyramid.design_matrix(views, pyramid.kept_positions(self.field.mask_in(_PIXELS, self.box)))

    def pooled(self, views: Array) -> Array:
        """Taper views by the Gaussian, and sum their channels over position. Returns (41, images)."""
        taper = np.exp(-8 * pyramid.cell_centres(_PIXELS) ** 2).astype(np.float32)
        design = self.design(views * taper * taper[:, None])
        energy = design[:, :-1].reshape(len(views), -1, 8)
        return np.hstack([*(energy[:, part].sum(axis=1) for part in pyramid.level_slices(LEVELS)), design[:, -1:]]).T


def fit_final(
    design: Array, responses: Array, counts: Array, bootstraps: int, rng: np.random.Generator
) -> tuple[Array, float]:
    """Fit one location's final model. Returns its weights, and its correlation on the stopping set.

    The weights are (samples, channels + 1), a row for each bootstrap sample or for the one fit. The samples take as
    many steps as the first fit did.
    """
    weights, (steps,) = descend(design, responses[:, None], counts[:, :1])
    stop = counts[:, 0] == 0
    count = len(responses)
    power = float(correlation(design[stop] @ weights[0, :-1], responses[stop]))
    if bootstraps:
        drawn = rng.multinomial(round((1 - 1 / FOLDS) * count), np.full(count, 1 / count), bootstraps)
        weights = descend(design, responses[:, None], drawn.T, int(steps))[0]
    return weights, power
