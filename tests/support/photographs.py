"""Crops of the photographs in scikit-image's wheel, and voxels that no single window and set of weights can describe.

The voxels see through the simulator's log-Gabor filters, and share no code with the fitter.
"""

from dataclasses import dataclass
from importlib.metadata import distribution

import numpy as np
from PIL import Image

from bids_prf.simulate import textures

# No test image comes from a photograph that gave training images.
FOR_TRAINING = ("astronaut.png", "brick.png", "chelsea.png", "coins.png", "grass.png", "gravel.png", "ihc.png")
FOR_TRAINING += ("hubble_deep_field.jpg", "moon.png", "rocket.jpg", "text.png")
FOR_TESTING = ("camera.png", "coffee.png", "motorcycle_left.png")
FREQUENCIES, STRIPES, CELLS = 0.17 * 1.7 ** np.arange(5), np.radians(np.arange(6) * 30 + 10), 32  # of `energies`


def _places(count):
    centres = np.linspace(-1, 1, 2 * count + 1)[1::2] * textures.RADIUS
    return centres - 1j * centres[:, None]


def crops(names, count, rng):
    """uint8 squares of any size, place and quarter turn, with the paper's contrast and faded disc."""
    folder = distribution("scikit-image").locate_file("skimage/data")
    photographs = [Image.open(folder / name).convert("L").convert("F") for name in names]
    fade = np.clip(10 * (1 - np.abs(_places(textures.PIXELS)) / textures.RADIUS), 0, 1)
    images = []
    for number in rng.integers(len(names), size=count):
        photograph = photographs[number]
        side = rng.uniform(textures.PIXELS, max(0.7 * min(photograph.size), textures.PIXELS))
        left, top = rng.uniform(0, np.subtract(photograph.size, side))
        crop = np.asarray(photograph.resize((textures.PIXELS,) * 2, box=(left, top, left + side, top + side)))
        dark, bright = np.percentile(crop, [0.1, 99.9])
        stretched = np.rot90(np.clip((crop - dark) / (bright - dark), 0, 1), rng.integers(4))
        images.append(np.rint(255 * (0.5 + (stretched - 0.5) * fade)))
    return np.array(images, np.uint8)


def photographs(training, test, seed):
    """The training crops, then the test crops, and their energies in the simulated voxels' own filters."""
    rng = np.random.default_rng(seed)
    images = np.concatenate([crops(FOR_TRAINING, training, rng), crops(FOR_TESTING, test, rng)])
    return images, textures.energies(images)


def _pooled(places, sigma, cells):
    windows = np.exp(-np.minimum(np.abs(_places(CELLS).ravel() - places[:, None]) ** 2 / (2 * sigma[:, None] ** 2), 30))
    return (windows / windows.sum(axis=1, keepdims=True)).astype(np.float32) @ cells


@dataclass
class Subunits:
    """Each voxel adds up three subunits, and is divided by the untuned energy in a surround three times as wide.

    A subunit has its own place, strength, orientation and frequency. The last two have nothing to do with the voxel's
    place, so that neighbours tell nothing about them. Arrays are (voxels, subunits).
    """

    centre: np.ndarray  # (voxels,) x + iy
    sigma: np.ndarray  # (voxels,) of the subunits together
    place: np.ndarray
    strength: np.ndarray
    orientation: np.ndarray
    frequency: np.ndarray

    @classmethod
    def at(cls, voxels, rng):
        centre, shape = voxels.x + 1j * voxels.y, (len(voxels.x), 3)
        strength = rng.dirichlet([3, 3, 3], len(centre))
        offsets = 0.8 * voxels.sigma[:, None] * (rng.normal(size=shape) + 1j * rng.normal(size=shape))
        place = centre[:, None] + offsets - np.sum(strength * offsets, axis=1, keepdims=True)
        frequency = 0.6 * 2 ** rng.normal(0, 0.7, shape)
        return cls(centre, voxels.sigma, place, strength, rng.uniform(0, np.pi, shape), frequency)

    def responses(self, energy):
        """(voxels, images), each voxel with an SD of 1."""
        by_frequency = np.exp(-0.5 * (np.log2(FREQUENCIES[:, None, None] / self.frequency) / 0.6) ** 2)
        by_orientation = np.exp(1.5 * np.cos(2 * (STRIPES[:, None, None] - self.orientation)))
        tuning = (by_frequency[:, None] * by_orientation).reshape(len(energy), -1)
        places, sigma = self.place.ravel(), np.repeat(0.7 * self.sigma, 3)
        drive = sum(
            weight[:, None] * _pooled(places, sigma, cells)
            for weight, cells in zip((tuning / tuning.sum(axis=0)).astype(np.float32), energy, strict=True)
        )
        excitation = np.sum(self.strength[..., None] * drive.reshape(*self.place.shape, -1) ** 0.8, axis=1)
        surround = _pooled(self.centre, 3 * self.sigma, energy.mean(axis=0))
        values = excitation / (surround + surround.mean(axis=1, keepdims=True))
        return values / values.std(axis=1, keepdims=True)
