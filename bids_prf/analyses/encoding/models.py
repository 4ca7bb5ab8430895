"""Fitted models as plain arrays, and their predictions. The fit, the report and the Python API all predict here."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_prf.analyses.encoding import models as retinotopy
from bids_prf.analyses.encoding import pyramid, tailored
from bids_prf.analyses.encoding.field import ImageField
from bids_prf.analyses.encoding.pooled import Channels
from bids_prf.analyses.encoding.pyramid import cell_centres
from bids_prf.analyses.encoding.regression import apply_weights
from bids_prf.core.arrays import Array, Arrays, batches
from bids_prf.engine.resample import overlap_weights

POOLED, TAILORED, RETINOTOPY = "pooled", "tailored", "retinotopy"


def local_moments(images: Array) -> Array:
    """Average luminance and its square over cells of 2 × 2 pixels. Returns (2, cells, images).

    A window is nearly flat over such a cell, so these are all that it needs.
    """
    halve = overlap_weights(images.shape[1], images.shape[1] // 2)
    parts = []
    for some in batches(len(images), 256):
        values = images[some].astype(np.float32)
        parts.append([(halve @ power @ halve.T).reshape(len(values), -1).T for power in (values, values**2)])
    return np.concatenate(parts, axis=2)


def luminance_and_contrast(moments: Array, windows: Array, side: float) -> Array:
    """Compute each image's luminance and contrast under Gaussian windows. Returns (windows, 2, images).

    Luminance is |Σ w·I| and contrast is √(Σ w·I² - (Σ w·I)²), where the weights w add up to 1. `windows` holds x, y and
    SD, in degrees like the field's `side`.
    """
    centres = cell_centres(round(np.sqrt(moments.shape[1]))).astype(np.float32)
    x, y, sd = (windows / side).astype(np.float32).T[:, :, None]
    down, across = (np.exp(-np.minimum((centres - at) ** 2 / (2 * sd**2), 20)) for at in (-y, x))
    weights = (down[:, :, None] * across[:, None]).reshape(len(windows), -1)
    mean, square = weights / weights.sum(axis=1, keepdims=True) @ moments
    return np.stack([np.abs(mean), np.sqrt(np.maximum(square - mean**2, 0))], axis=1)


@dataclass(frozen=True, eq=False)
class FittedModels:
    """One model's windows and weights at every location. `kind` is POOLED, TAILORED or RETINOTOPY."""

    kind: str
    field: ImageField
    windows: Array  # (locations, 3): x, y and SD in degrees; NaN where nothing was fitted
    weights: Array  # (locations, channels + 1), the offset last

    @classmethod
    def stored(cls, kind: str, arrays: Arrays) -> "FittedModels":
        """Rebuild it from a result's arrays."""
        return cls(kind, ImageField.stored(arrays), arrays["windows"], arrays["weights"])

    @cached_property
    def fitted(self) -> Array:
        """The rows that have a model."""
        return np.flatnonzero(np.isfinite(self.windows[:, 0]))

    @property
    def levels(self) -> int:
        """The number of spatial frequencies."""
        return tailored.LEVELS if self.kind == TAILORED else (self.weights.shape[1] - 2) // 8

    def select(self, rows: Array) -> "FittedModels":
        """Keep only some locations."""
        return FittedModels(self.kind, self.field, self.windows[rows], self.weights[rows])

    def predict(self, images: Array) -> Array:
        """Predict the responses to images of the field: (locations, images), with NaN where there is no model."""
        out = np.full((len(self.windows), len(images)), np.nan, np.float32)
        if not len(self.fitted):
            return out
        for some in batches(len(images), 1024):
            out[self.fitted, some] = self.select(self.fitted)._predict(images[some])
        return out

    def _predict(self, images: Array) -> Array:
        if self.kind == POOLED:
            return Channels.of(images, self.field, self.levels).predict(self.windows, self.weights)
        if self.kind == TAILORED:
            spots = (tailored.Spot(self.field, window) for window in self.windows)
            pairs = zip(spots, self.weights, strict=True)
            return np.array([spot.design(spot.view(images)) @ weights[:-1] + weights[-1] for spot, weights in pairs])
        moments = retinotopy.local_moments(images)
        parts = []
        for some in batches(len(self.windows), 256):
            features = retinotopy.luminance_and_contrast(moments, self.windows[some], self.field.side)
            parts.append(apply_weights(self.weights[some], features))
        return np.concatenate(parts)

    def frequencies(self) -> Array:
        """Return the pyramid's frequencies in cycles a degree, (locations, levels)."""
        sides = 4 * self.windows[:, 2:] if self.kind == TAILORED else np.full((len(self.windows), 1), self.field.side)
        return 2.0 ** np.arange(self.levels) / sides

    def envelope(self, row: int) -> tuple[Array, tuple[float, float, float, float]]:
        """Draw a location's sensitivity over space. Also returns its left, right, bottom and top in degrees."""
        x, y, sd = self.windows[row].tolist()
        if self.kind == TAILORED:
            by_position = np.abs(self.weights[row, :-2]).reshape(1, -1, 8).sum(axis=2)
            extent = (x - 2 * sd, x + 2 * sd, y - 2 * sd, y + 2 * sd)
            return pyramid.spatial_envelope(by_position, self.levels)[0], extent
        centres = pyramid.cell_centres(96) * self.field.side
        limit = self.field.side / 2
        return np.exp(-((centres - x) ** 2 + (centres[:, None] + y) ** 2) / (2 * sd**2)), (-limit, limit, -limit, limit)
