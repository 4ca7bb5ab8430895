"""The [encoding] table of the config file."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bids_prf.core.options import option

_flag = partial(option, group="Encoding models")


@dataclass(frozen=True)
class EncodingOptions:
    """How encoding models are fitted, and images identified."""

    method: str = _flag(
        "ridge",
        "Pooled ridge regression (default), or the paper's far slower procedure.",
        flags=("--encoding-method",),
        choices=("ridge", "paper"),
    )
    amplitudes: Path | None = _flag(
        None,
        "An amplitude for each trial, such as GLMsingle's, in place of ours. It may hold {subject} and {hemi}.",
        flags=("--amplitudes",),
        personal=True,
        metavar="F",
    )
    library: Path | None = _flag(
        None,
        "A folder of further images, for identification among larger sets.",
        flags=("--image-library",),
        metavar="DIR",
    )
    locations: int = _flag(
        500,
        "Identify images with this many locations, the most predictive.",
        flags=("--identify-with",),
        metavar="N",
        low=3,
    )
    selection: str | None = option(
        None,
        "Which images rank the locations. Default: training for ridge, test for the paper's procedure.",
        choices=("training", "test"),
    )
    gamma: float = _flag(
        1.0,
        "Luminance is the pixel value to this power.",
        flags=("--display-gamma",),
        metavar="G",
        low=0.2,
        high=5,
    )
    frequencies: int = option(6, "Ridge: octaves of the pyramid, from 1 cycle per image.", low=5, high=7)
    learn_prior: bool = option(True, "Ridge: learn a prior on the weights from all locations.")
    whiten: bool = option(True, "Ridge: discount shared noise in identification.")
    image_pixels: int | None = option(
        None,
        "Images are resampled to this width. Default: 4 for each cycle of the finest wavelet; 256 for the paper's.",
        low=64,
        high=512,
    )
    mask: str = option(
        "auto",
        "Where wavelets are kept: where the images vary (auto), within 90% of the radius (circle), or everywhere.",
        choices=("auto", "circle", "none"),
    )
    bootstraps: int = option(100, "The paper's procedure: samples for the final model. 0 fits once.", low=0, high=1000)
    constrained_models: bool = option(True, "Also fit the nine models that constrain orientation and frequency.")
    hrf_iterations: int = option(5, "How often the time course and the amplitudes are fitted in turn.", low=1, high=50)
    drift_degree: int = option(3, "Degree of each run's polynomial baseline.", low=0, high=20)

    @property
    def pixels(self) -> int:
        """The width to which images are resampled."""
        if self.image_pixels:
            return self.image_pixels
        return 256 if self.method == "paper" else 2 ** (self.frequencies + 1)

    @property
    def ranks_by_test(self) -> bool:
        """Whether the test images rank the locations, instead of the training images."""
        return self.selection == "test" or (self.selection is None and self.method == "paper")

    @property
    def whitens(self) -> bool:
        """Whether identification may whiten the patterns. That needs the same locations for every image."""
        return self.whiten and self.method == "ridge" and not self.ranks_by_test
