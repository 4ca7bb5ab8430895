"""Stored encoding models: predict responses to new images, and identify among them."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.analyses.encoding.facts import EncodingFacts
from bids_prf.analyses.encoding.models import FittedModels
from bids_prf.analyses.encoding.scores import FEWEST_LOCATIONS
from bids_prf.analyses.encoding.whitening import ResidualNoise, correlator
from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError, UsageError
from bids_prf.inputs.stimulus.readers.images import as_shown, read_pixels, unit_pixels
from bids_prf.results.folder import find_manifest
from bids_prf.results.on_disk import DiskStore
from bids_prf.results.result import FitResult

Images = Sequence[str | Path | Array] | Array


class EncodingModel(FitResult):
    """A stored encoding model of every location, which predicts responses to images and identifies them.

    Arrays have a row for each image and a column for each of `locations`. `test_images` names the test images, and
    `test_responses` holds the measured responses to them.
    """

    @cached_property
    def _models(self) -> FittedModels:
        if not (kind := self.facts(EncodingFacts).model_kind):
            raise UsageError(f"{self.name} holds no fitted model. Open a participant's result.")
        return FittedModels.stored(kind, self.arrays)

    @cached_property
    def _shown(self) -> dict[str, float]:
        stored = self.arrays.items()
        return {name.removeprefix("shown_"): float(values[0]) for name, values in stored if name.startswith("shown_")}

    @cached_property
    def locations(self) -> Array:
        """The numbers of the fitted locations."""
        return self.arrays["locations"]

    @cached_property
    def test_images(self) -> list[str]:
        """The names of the test images."""
        return list(self.arrays["test_images"].tolist())

    @cached_property
    def test_responses(self) -> Array:
        """The measured responses to the test images."""
        return self.arrays["test_responses"].T.astype(np.float32)

    def _in_field(self, image: Any) -> Array:
        if isinstance(image, (str, Path)):
            pixels = read_pixels(Path(image))
        else:
            pixels = np.asarray(image)
            known_type = pixels.dtype.kind == "f" or pixels.dtype in (np.uint8, np.uint16)
            known_shape = pixels.ndim == 2 or (pixels.ndim == 3 and pixels.shape[2] <= 4)
            if not (known_type and known_shape and pixels.size):
                raise DataError(
                    "An image is a file or (rows, columns) with 1 to 4 channels, as uint8, uint16 or floats up to 1. "
                    f"Got {pixels.dtype} of shape {pixels.shape}. Put a single image in a list."
                )
            pixels = unit_pixels(pixels, "An image")
        field = self._models.field
        frame = as_shown(pixels, self._shown, len(field.mask), field.side)
        return field.place(frame, field.side, field.side)

    def _predict(self, models: FittedModels, images: Images) -> Array:
        if isinstance(images, (str, Path)) or not len(images):
            raise UsageError("Give a list of one or more images.")
        return models.predict(np.array([self._in_field(image) for image in images])).T

    def predict(self, images: Images) -> Array:
        """Predict the responses to images: (images, locations), in SDs of the training responses; NaN without a model.

        Images are files or arrays. They are taken to be shown as the experiment's were: same width, same gamma.
        """
        return self._predict(self._models, images)

    def correlate(self, responses: Array, images: Images, locations: int = 500) -> Array:
        """Correlate each measured pattern with each image's predicted one. Returns (patterns, images).

        `responses` is (patterns, locations), standardised as `test_responses` are. The locations that predicted the
        training images best are used, apart from those where a response is NaN. Both patterns are whitened
        if the stored identification was.
        """
        measured = np.atleast_2d(np.asarray(responses, np.float32))
        if measured.ndim != 2 or measured.shape[1] != len(self.locations):
            raise DataError(f"Expected responses as (patterns, {len(self.locations)} locations); got {measured.shape}.")
        score = self.arrays["score"]
        usable = np.flatnonzero(np.isfinite(score) & np.isfinite(measured).all(axis=0))
        rows = usable[np.argsort(-score[usable], kind="stable")[: max(locations, 0)]]
        if len(rows) < FEWEST_LOCATIONS:
            raise DataError(f"Identification needs {FEWEST_LOCATIONS} or more locations with a model and a response.")
        predicted = self._predict(self._models.select(rows), images)
        return correlator(ResidualNoise.stored(self.arrays), rows)(measured.T[rows], predicted.T)

    def identify(self, responses: Array, images: Images, locations: int = 500) -> Array:
        """Return, for each pattern, the index of the image that `correlate` scores highest."""
        return self.correlate(responses, images, locations).argmax(axis=1)


def load_encoding(path: str | Path) -> EncodingModel:
    """Open an encoding model from the `_fit.json` or any map of a `model-gabor` or `model-retinotopyonly` result."""
    fit = EncodingModel(DiskStore(find_manifest(path)))
    if fit.record.analysis != "encoding":
        raise UsageError(f"{fit.name} is no encoding model. Open a result with model-gabor or model-retinotopyonly.")
    return fit
