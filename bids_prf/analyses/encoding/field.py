"""The square of the visual field in which the images lie, and views of a part of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_prf.analyses.encoding.pyramid import cell_centres
from bids_prf.core.arrays import Array, Arrays, batches
from bids_prf.core.errors import DataError
from bids_prf.core.run import Run
from bids_prf.inputs.stimulus.luminance import centred_on

_CIRCLE = 0.45  # of the side: the paper keeps wavelets within 90% of the stimulus's radius
# Our choices for the automatic mask, which keeps the pixels that vary over the training images.
_LEAST_VARIATION = 1e-3  # an SD of luminance below one step of an 8-bit image
_VARYING = 0.1  # of the largest SD: pixels above it define the typical SD
_ON_STIMULUS = 0.4  # of the typical SD, so that the mask ends about halfway through a faded edge
_MOST_SAMPLED = 400  # images are enough to estimate the SD


@dataclass(frozen=True, eq=False)
class ImageField:
    """A square of the visual field. Its images are square, have row 0 at the top, and are 0 at mean luminance."""

    side: float  # degrees, centred on fixation
    luminance: float  # the training images' mean, which is subtracted from every image
    mask: Array  # (pixels, pixels): True on the stimulus

    def place(self, frame: Array, width: float, height: float) -> Array:
        """Turn a frame of luminance, so many degrees wide and high, into an image of this field, with 0 around it."""
        frame = np.asarray(frame, np.float32) - np.float32(self.luminance)
        return centred_on(frame, self.mask.shape, (height / self.side, width / self.side), 0.0).astype(np.float16)

    def view(self, images: Array, pixels: int, box: Sequence[float] | None = None) -> Array:
        """Resample images to (images, pixels, pixels) within a box of x, y and side in degrees.

        Without a box, the whole field is taken.
        """
        x, y, side = (0.0, 0.0, self.side) if box is None else box
        if box is None and images.shape[1] == pixels:
            return images
        down = _filter(images.shape[1], pixels, -y / self.side, side / self.side)
        across = _filter(images.shape[1], pixels, x / self.side, side / self.side)
        rows, columns = _reach(down), _reach(across)
        out = np.empty((len(images), pixels, pixels), np.float32)
        for some in batches(len(images), 256):
            out[some] = down[:, rows] @ images[some, rows, columns].astype(np.float32) @ across[:, columns].T
        return out

    def mask_in(self, pixels: int, box: Sequence[float] | None = None) -> Array:
        """Mark the pixels of such a view that lie on the stimulus."""
        return self.view(self.mask[None].astype(np.float32), pixels, box)[0] >= 0.5

    def arrays(self) -> Arrays:
        """Name its arrays as a stored result does."""
        return {"field": np.array([self.side, self.luminance]), "field_mask": self.mask}

    @classmethod
    def stored(cls, arrays: Arrays) -> "ImageField":
        """Rebuild it from a result's arrays."""
        return cls(float(arrays["field"][0]), float(arrays["field"][1]), np.array(arrays["field_mask"]))


def _filter(old: int, new: int, centre: float, extent: float) -> Array:
    """Build the (new, old) weights that resample one axis. `centre` and `extent` are shares of the field's side.

    Each new pixel is a triangle as wide as the coarser of the two pixels. Beyond the field it is 0.
    """
    places = centre + extent * cell_centres(new)
    width = max(extent / new, 1 / old)
    weights = np.maximum(1 - np.abs(places[:, None] - cell_centres(old)) / width, 0)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)
    weights[np.abs(places) >= 0.5] = 0
    return weights.astype(np.float32)


def _reach(weights: Array) -> slice:
    """Find the range of old pixels that a filter reads."""
    used = np.flatnonzero(weights.any(axis=0))
    return slice(used[0], used[-1] + 1) if len(used) else slice(0, 0)


def _mask(training: Array, kind: str) -> Array:
    """Mark the pixels on the stimulus, by the rule that `encoding.mask` names."""
    if kind == "none":
        return np.ones(training.shape[1:], bool)
    if kind == "circle":
        centres = cell_centres(training.shape[1])
        return np.hypot(centres, centres[:, None]) <= _CIRCLE
    spread = training[:: 1 + len(training) // _MOST_SAMPLED].astype(np.float32).std(axis=0)
    if spread.max() < _LEAST_VARIATION:
        raise DataError(
            "The training images are all alike, so no model can be fitted. Check the files the events name."
        )
    return spread > _ON_STIMULUS * np.median(spread[spread > _VARYING * spread.max()])


def place_images(
    sources: Sequence[tuple[Run, int]], n_training: int, pixels: int, mask: str
) -> tuple[ImageField, Array]:
    """Define the field from the training images alone, and place every image in it.

    `sources` gives each image's run and frame, training images first. The images are (images, pixels, pixels), float16.
    """
    side = 2 * max(run.stimulus.radius for run, _ in sources)
    luminance = float(np.mean([run.stimulus.frames[frame].mean() for run, frame in sources[:n_training]]))
    field = ImageField(side, luminance, np.ones((pixels, pixels), bool))
    images = np.empty((len(sources), pixels, pixels), np.float16)
    for image, (run, frame) in zip(images, sources, strict=True):
        image[:] = field.place(run.stimulus.frames[frame], run.stimulus.width, run.stimulus.height)
    return ImageField(side, luminance, _mask(images[:n_training], mask)), images
