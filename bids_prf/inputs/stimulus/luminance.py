"""Photographs as luminance from 0 to 1, on a canvas of square pixels."""

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.engine.resample import overlap_weights

_COLOUR_WEIGHTS = np.array([0.2126, 0.7152, 0.0722], np.float32)  # ITU-R BT.709


def to_luminance(pixels: Array, gamma: float, background: float | None) -> tuple[Array, float]:
    """Convert an image to luminance of (rows, columns), and give the luminance behind and around it.

    luminance = alpha · Σ weight · channel^gamma + (1 − alpha) · background^gamma
    `pixels` run from 0 to 1, with 1 to 4 channels: grey or RGB, then alpha. `background` is a grey level from 0 to 1;
    without one the image's own mean is behind it, which adds the least contrast.
    """
    pixels = np.asarray(pixels, np.float32).reshape(*pixels.shape[:2], -1)
    if pixels.shape[2] < 3:
        grey = pixels[..., 0] ** np.float32(gamma)
    else:
        grey = pixels[..., :3] ** np.float32(gamma) @ _COLOUR_WEIGHTS
    alpha = pixels[..., -1] if pixels.shape[2] in (2, 4) else np.ones_like(grey)
    behind = float(np.sum(grey * alpha) / max(alpha.sum(), 1e-9)) if background is None else background**gamma
    return grey * alpha + np.float32(behind) * (1 - alpha), behind


def centred_on(image: Array, shape: tuple[int, int], extent: tuple[float, float], fill: float) -> Array:
    """Average an image by area onto the middle of a canvas. `extent` is its share of the height and width."""
    down, across = (overlap_weights(*sides) for sides in zip(image.shape, shape, extent, strict=True))
    return np.asarray(down @ (image - np.float32(fill)) @ across.T + np.float32(fill), np.float32)
