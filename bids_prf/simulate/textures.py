"""Generated pictures, and voxels that see them through filters unlike the Gabor pyramid's."""

from functools import cache

import numpy as np
from scipy import fft

from bids_prf.core.arrays import Array

RADIUS = 10.0
PIXELS = 128
_PATCHES = 9
_CELLS = 32
_FREQUENCIES = 0.17 * 1.7 ** np.arange(5)  # cycles a degree; none is one of the pyramid's
_STRIPES = np.radians(np.arange(6) * 30 + 10)


@cache
def _places(count: int) -> Array:
    centres = ((np.arange(count) + 0.5) / count * 2 - 1) * RADIUS
    return np.asarray(centres - 1j * centres[:, None], np.complex64)


@cache
def _spectrum() -> tuple[Array, Array]:
    """Return each Fourier component's frequency, in octaves above 1 cycle a degree, and its stripes' direction."""
    steps = fft.fftfreq(PIXELS, 2 * RADIUS / PIXELS)
    wave = steps - 1j * steps[:, None]
    return np.log2(np.maximum(np.abs(wave), 1e-4)).astype("f4"), (np.angle(wave) + np.pi / 2).astype("f4")


def texture(rng: np.random.Generator) -> Array:
    """Draw a uint8 picture: patches of noise, each with its own grain, direction and contrast, in a disc on grey."""
    octaves, stripes = (each[:, : PIXELS // 2 + 1] for each in _spectrum())  # a real picture needs half of it
    places = _places(PIXELS)
    grain, heading, sharpness, contrast = (
        rng.uniform((-2.3, 0, 0, 0), (0.7, np.pi, 3, 1), (_PATCHES, 4)).astype("f4").T[..., None, None]
    )
    gain = np.exp(sharpness * np.cos(2 * (stripes - heading)) - (octaves - grain) ** 2) / 2**octaves
    noise = fft.irfft2(fft.rfft2(rng.standard_normal((PIXELS, PIXELS), np.float32)) * gain)
    scales = (0.2 * contrast).ravel() / noise.std(axis=(1, 2))
    greys = rng.normal(0, 0.06, _PATCHES)
    seeds = RADIUS * np.sqrt(rng.random(_PATCHES)) * np.exp(2j * np.pi * rng.random(_PATCHES))
    across, down = (places[0].real[:, None] - seeds.real) ** 2, (places[:, 0].imag[:, None] - seeds.imag) ** 2
    patch = (down[:, None] + across).argmin(axis=2)
    image = np.take_along_axis(noise, patch[None], 0)[0] * scales[patch] + greys[patch]
    fade = np.clip(10 * (1 - np.abs(places) / RADIUS), 0, 1)
    return np.rint(255 * np.clip(0.5 + image * fade, 0, 1)).astype(np.uint8)


def energies(images: Array) -> Array:
    """Compute the local amplitude after log-Gabor filters, in the Fourier domain. Returns (filters, cells, images)."""
    octaves, stripes = _spectrum()
    steps = fft.fftfreq(PIXELS)
    radial = np.exp(-0.5 * ((octaves - np.log2(_FREQUENCIES)[:, None, None, None]) / 0.55) ** 2)
    filters = (radial * np.exp(7 * (np.cos(stripes - _STRIPES[:, None, None]) - 1))).reshape(-1, PIXELS, PIXELS)
    # Half a pixel on, so that the samples lie evenly within the cells.
    filters = (filters * np.exp(1j * np.pi * (steps + steps[:, None]))).astype(np.complex64)
    out = np.empty((len(images), len(filters), _CELLS**2), np.float32)
    for cells, image in zip(out, images, strict=True):
        # Folding the spectrum in four gives every second pixel, which is plenty for a smooth amplitude.
        filtered = (fft.fft2(image / np.float32(255) - 0.5) * filters).reshape(-1, 2, PIXELS // 2, 2, PIXELS // 2)
        amplitude = np.abs(fft.ifft2(filtered.sum(axis=(1, 3))))
        cells[:] = np.sum([amplitude[:, i::2, j::2] for i in (0, 1) for j in (0, 1)], axis=0).reshape(cells.shape) / 16
    return np.ascontiguousarray(out.transpose(1, 2, 0))


def preferences(x: Array, y: Array) -> tuple[Array, Array]:
    """Return the preferred orientation (degrees, radial) and frequency (cycles a degree, lower in the periphery)."""
    return np.degrees(np.arctan2(y, x)) % 180, 1.3 / (1 + 0.3 * np.hypot(x, y))


def responses(x: Array, y: Array, sigma: Array, energy: Array) -> Array:
    """Pool energy under each Gaussian, weigh it by tuning, and compress it slightly. Returns (locations, images)."""
    distances = np.abs(_places(_CELLS).ravel() - (x + 1j * y)[:, None])
    windows = np.exp(-np.minimum(distances**2 / (2 * sigma[:, None] ** 2), 30))
    windows = (windows / windows.sum(axis=1, keepdims=True)).astype(np.float32)
    orientation, frequency = preferences(x, y)
    by_frequency = np.exp(-0.5 * (np.log2(_FREQUENCIES[:, None] / frequency) / 0.8) ** 2)
    by_orientation = np.exp(0.7 * np.cos(2 * (_STRIPES[:, None] - np.radians(orientation))))
    tuning = (by_frequency[:, None] * by_orientation).reshape(len(energy), -1)
    drive = sum(weight[:, None] * (windows @ cells) for weight, cells in zip(tuning, energy, strict=True))
    return np.asarray(drive) ** 0.8
