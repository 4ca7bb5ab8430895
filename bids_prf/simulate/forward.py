"""The literal forward model: Gaussians drawn pixel by pixel, and convolution on a fine clock."""

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.simulate.cortex import TrueCortex
from bids_prf.simulate.hrfs import ImpulseResponse, own_hrf

CLOCK = 0.05  # seconds
_FAINTEST = np.exp(-50)  # smaller numbers would be denormal in the product, which is very slow


def aperture_responses(cortex: TrueCortex, movie: Array, radius: float, upward: float | None = None) -> Array:
    """Sum each pRF's Gaussian over the aperture of each frame. Returns (responsive locations, frames).

    The movie is (frames, rows, columns), with row 0 at the top. It reaches `radius` degrees to each side, and as far
    up and down unless `upward` says how far.
    """
    down, across = ((np.arange(count) + 0.5) / count * 2 - 1 for count in movie.shape[1:])
    x, y = across * radius, -down[:, None] * (upward or radius)
    pixels = movie.astype(np.float32)
    if cortex.scotoma:
        pixels *= np.hypot(x - cortex.scotoma[0], y - cortex.scotoma[1]) > cortex.scotoma[2] / 2
    fields = np.zeros((len(cortex.x), *movie.shape[1:]), np.float32)
    for row, (x0, y0, sigma) in enumerate(zip(cortex.x, cortex.y, cortex.sigma, strict=True)):
        for centre in (x0, -x0) if cortex.mirrored else (x0,):
            field = np.exp(-((x - centre) ** 2) / (2 * sigma**2)) * np.exp(-((y - y0) ** 2) / (2 * sigma**2))
            fields[row] += np.maximum(field, _FAINTEST) / sigma**2
    return np.asarray(np.tensordot(fields, pixels, ((1, 2), (1, 2))), np.float64)


def bold(
    responses: Array, onsets: Array, durations: Array, times: Array, delay: float = 0.0, hrf: ImpulseResponse = own_hrf
) -> Array:
    """Convolve neural responses with the HRF, `delay` seconds late, at `times`. Returns (locations, volumes).

    `responses` is (locations, events); each event lasts from its onset for its duration, in seconds.
    """
    design = np.empty((len(onsets), len(times)))
    onsets, durations = np.asarray(onsets), np.asarray(durations)
    for duration in np.unique(durations):
        alike, ticks = durations == duration, max(1, round(duration / CLOCK))
        lags, places = np.unique(np.round(times - onsets[alike, None] - delay, 9), return_inverse=True)  # most repeat
        total = np.zeros(len(lags))
        for moment in (np.arange(ticks) + 0.5) * duration / ticks:
            total += hrf(lags - moment)
        design[alike] = total[places] * duration / ticks
    return np.asarray(responses @ design)


def autocorrelated_noise(shape: tuple[int, int], coefficient: float, rng: np.random.Generator) -> Array:
    """Draw AR(1) noise of variance 1, (locations, volumes)."""
    noise = rng.standard_normal(shape[::-1], np.float32)
    for volume in range(1, len(noise)):
        noise[volume] = coefficient * noise[volume - 1] + np.sqrt(1 - coefficient**2) * noise[volume]
    return noise.T
