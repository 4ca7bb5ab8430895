"""The Gabor wavelet pyramid (Supplementary Methods 6).

Level l has 2**l cycles across the field of view, on a grid of 2**l × 2**l positions, in rows from the top left. An
orientation is that of the stripes, counter-clockwise from the horizontal with y upward.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.core.parallel import side_by_side

ORIENTATIONS = np.arange(8) * 22.5
ENVELOPE = 3 * np.sqrt(np.log(2) / 2) / np.pi  # SD in wavelengths, for a bandwidth of one octave at half height
_CUT = 0.01  # of the envelope's peak, below which the paper sets a wavelet to 0
_GRATING_PHASES = 4
_GRATING_CONTRAST = 0.25  # our choice of amplitude; it scales the tuning curves and leaves their shape alone
_LEAST_ON_STIMULUS = 0.5  # of a wavelet's mask, as in the paper


@dataclass(frozen=True, eq=False)
class _Wavelets:
    """The wavelets of one position, on the patch of the image that they reach."""

    rows: slice
    columns: slice
    envelope: Array  # (rows, columns)
    filters: Array  # (2 phases × 8 orientations, pixels of the patch)


def n_positions(levels: int) -> int:
    """Count the positions of a pyramid: 1 + 4 + 16 + …"""
    return (4**levels - 1) // 3


def level_slices(levels: int) -> list[slice]:
    """Return each level's range among the positions."""
    return [slice(n_positions(level), n_positions(level + 1)) for level in range(levels)]


def cell_centres(count: int) -> Array:
    """Return the centres of so many equal cells between -0.5 and 0.5 of the field of view."""
    return (np.arange(count) + 0.5) / count - 0.5


def _filters(cycles: int, across: Array, down: Array) -> tuple[Array, Array]:
    """Build the envelope, and the wavelets of mean 0 and length 1, on pixels at these distances from their centre."""
    sd = ENVELOPE / cycles
    dx, dy = np.meshgrid(across, -down)
    envelope = np.exp(-(dx**2 + dy**2) / (2 * sd**2))
    inside = envelope >= _CUT
    turns = np.radians(ORIENTATIONS)[:, None, None]
    phase = 2 * np.pi * cycles * (dy * np.cos(turns) - dx * np.sin(turns))
    filters = np.concatenate([np.cos(phase), np.sin(phase)]) * envelope
    filters = ((filters - filters[:, inside].mean(axis=1)[:, None, None]) * inside).reshape(len(filters), -1)
    filters /= np.linalg.norm(filters, axis=1, keepdims=True)
    return (envelope * inside).astype(np.float32), filters.astype(np.float32)


def _level(pixels: int, cycles: int) -> Iterator[_Wavelets]:
    """Build the wavelets of one frequency. Positions differ only in how the image's edges cut them, so most share."""
    offsets = cell_centres(pixels) - cell_centres(cycles)[:, None]
    near = np.abs(offsets) <= ENVELOPE / cycles * np.sqrt(-2 * np.log(_CUT))
    reaches = [slice(int(some[0]), int(some[-1]) + 1) for some in map(np.flatnonzero, near)]
    cuts = [tuple(own[reach]) for own, reach in zip(offsets, reaches, strict=True)]
    shared = {
        (down, across): _filters(cycles, np.array(across), np.array(down))
        for down, across in product({*cuts}, repeat=2)
    }
    for (rows, down), (columns, across) in product(zip(reaches, cuts, strict=True), repeat=2):
        yield _Wavelets(rows, columns, *shared[down, across])


@lru_cache(maxsize=3)
def _pyramid(levels: int) -> list[_Wavelets]:
    return [each for level in range(levels) for each in _level(pixels_of(levels), 2**level)]


def pixels_of(levels: int) -> int:
    """Return the width of a pyramid's images: 4 pixels for each cycle of the finest wavelet."""
    return 2 ** (levels + 1)


def levels_of(pixels: int) -> int:
    """Return the number of levels for images of this width; the inverse of `pixels_of`."""
    return pixels.bit_length() - 2


def kept_positions(mask: Array) -> Array:
    """Mark the positions whose wavelets lie mostly on the stimulus, which `mask`, (pixels, pixels), marks."""
    pyramid = _pyramid(levels_of(len(mask)))
    return np.array([mask[each.rows, each.columns][each.envelope > 0].mean() >= _LEAST_ON_STIMULUS for each in pyramid])


def channels(images: Array, kept: Array) -> tuple[Array, Array]:
    """Compute the contrast energy, (positions, 8, images), and the luminance channel, (images,).

    `images` is (images, pixels, pixels), with 0 at mean luminance. The energy is √(c² + s²), where c and s are an
    image's products with the cosine and the sine wavelet. It is 0 at positions that are not `kept`.
    """
    pyramid = _pyramid(levels_of(images.shape[1]))
    count = len(images)
    energy = np.zeros((len(pyramid), len(ORIENTATIONS), count), np.float32)

    def fill(some: slice) -> None:
        stack = np.ascontiguousarray(images[some].transpose(1, 2, 0), np.float32)
        for position in np.flatnonzero(kept):
            each = pyramid[position]
            pairs = np.square(each.filters @ stack[each.rows, each.columns].reshape(-1, stack.shape[2]))
            energy[position, :, some] = np.sqrt(pairs[:8] + pairs[8:])

    side_by_side(fill, batches(count, 192))
    luminance = np.sqrt(np.float32(2)) * np.abs(images.sum(axis=(1, 2), dtype=np.float32)) / images.shape[1]
    return energy, luminance


def design_matrix(images: Array, kept: Array, summed: bool = False) -> Array:
    """Arrange the channels as (images, channels), with luminance last.

    `summed` adds up the orientations, as the initial models do.
    """
    energy, luminance = channels(images, kept)
    return np.vstack([energy.sum(axis=1) if summed else energy.reshape(-1, len(images)), luminance]).T


def spatial_envelope(weights: Array, levels: int) -> Array:
    """Add up the positions' masks, each of sum 1, by `weights`, (models, positions).

    Returns (models, pixels, pixels).
    """
    out = np.zeros((len(weights), pixels_of(levels), pixels_of(levels)), np.float32)
    for each, weight in zip(_pyramid(levels), weights.T, strict=True):
        out[:, each.rows, each.columns] += weight[:, None, None] * (each.envelope / each.envelope.sum())
    return out


def _gratings(levels: int) -> Iterator[Array]:
    x, y = np.meshgrid(cell_centres(pixels_of(levels)), -cell_centres(pixels_of(levels)))
    for level in range(levels):
        for turn in np.radians(ORIENTATIONS):
            for phase in np.pi * np.arange(_GRATING_PHASES) / _GRATING_PHASES:
                yield np.cos(2 * np.pi * 2**level * (y * np.cos(turn) - x * np.sin(turn)) + phase)


@lru_cache(maxsize=2)
def gratings(levels: int) -> Array:
    """Draw gratings by frequency, orientation and phase: (gratings, pixels, pixels).

    Energy repeats after half a cycle, so the phases span only that.
    """
    return (_GRATING_CONTRAST * np.array(list(_gratings(levels)))).astype(np.float32)


def over_phases(values: Array) -> Array:
    """Average responses to the gratings over phase: (..., gratings) becomes (..., frequencies × orientations)."""
    return values.reshape(*values.shape[:-1], -1, _GRATING_PHASES).mean(axis=-1)
