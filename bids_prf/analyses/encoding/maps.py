"""The encoding models' maps, and the words that describe them."""

import numpy as np

from bids_prf.analyses.encoding.facts import EncodingFacts
from bids_prf.analyses.encoding.models import TAILORED, FittedModels
from bids_prf.analyses.encoding.options import EncodingOptions
from bids_prf.analyses.encoding.pyramid import ORIENTATIONS
from bids_prf.analyses.encoding.regression import correlation
from bids_prf.analyses.encoding.trials import Trials
from bids_prf.core.angles import polar_angle, wrap
from bids_prf.core.arrays import Array
from bids_prf.core.counting import Criterion, discovery_criterion
from bids_prf.core.libraries import special
from bids_prf.core.result import Map, Result

REFERENCE = (
    "Kay et al. (2008). Identifying natural images from human brain activity. Nature 452. doi:10.1038/nature06713"
)
ENOUGH_TEST_IMAGES = 12  # our choice: with fewer, hardly any correlation can be told from chance
_RESPONSE = "SD of the training responses"


def common_maps(windows: Array, predicted: Array, measured: Array, snr: Array) -> dict[str, Map]:
    """Make the maps that both models have.

    `windows` holds each location's x, y and SD in degrees. `predicted` and `measured` are (locations, test images).
    """
    x, y, size = windows.T
    r = correlation(predicted, measured.astype(np.float32))
    return {
        "x": Map(x, "degrees", "Horizontal position of the receptive field, growing to the right."),
        "y": Map(y, "degrees", "Vertical position of the receptive field, growing upward."),
        "angle": Map(polar_angle(x, y), "degrees", "Polar angle, counter-clockwise from the right.", "angle"),
        "eccentricity": Map(np.hypot(x, y), "degrees", "Distance from fixation."),
        "size": Map(size, "degrees", "One SD of the receptive field's Gaussian; the paper's size is four times this."),
        "r": Map(r, "correlation", "Between predicted and measured responses to the test images."),
        "r2": Map(np.maximum(r, 0) ** 2, "fraction", "The square of r, and 0 where r is negative."),
        "snr": Map(snr, "ratio", "Median over the training images of the absolute amplitude over its standard error."),
    }


def preferred_frequency(curves: Array, frequencies: Array) -> Array:
    """Find the peak of each tuning curve, in the unit of `frequencies`. Both are (locations, levels).

    It is the top of a parabola in octaves, through the best frequency and its neighbours. At an end, it is that end.
    """
    rows = np.arange(len(curves))
    best = np.nan_to_num(curves).argmax(axis=1)
    inner = np.clip(best, 1, curves.shape[1] - 2)
    before, at, after = (curves[rows, inner + step] for step in (-1, 0, 1))
    shift = 0.5 * (after - before) / np.maximum(2 * at - before - after, 1e-20)
    return np.where(np.isnan(at), np.nan, frequencies[rows, best] * 2 ** np.where(best == inner, shift, 0))


def tuning_maps(
    models: FittedModels, tuning: Array, orientation_se: Array | None, frequency_se: Array | None
) -> tuple[dict[str, Map], dict[str, Map]]:
    """Make the maps of tuning, and their standard errors, which only bootstraps give.

    `tuning` is (locations, frequencies × 8). The preferred orientation is half the angle of Σ response · exp(2iθ).
    """
    joint = tuning.reshape(len(models.windows), -1, 8)
    frequencies = models.frequencies()
    by_orientation, by_frequency = joint.mean(axis=1), joint.mean(axis=2)
    orientation = wrap(np.degrees(np.angle(by_orientation @ np.exp(2j * np.radians(ORIENTATIONS)))) / 2, 180)
    angles = tuple(f"{angle:g}" for angle in ORIENTATIONS)
    if models.kind == TAILORED:
        levels = tuple(str(2**level) for level in range(models.levels))
        unit = "cycles across four times the size"
    else:
        levels = tuple(f"{frequency:.3g}" for frequency in frequencies[0])
        unit = "cycles a degree"
    maps = {
        "orientation": Map(
            orientation, "degrees", "Of the preferred stripes, counter-clockwise from horizontal.", "orientation"
        ),
        "spatialfrequency": Map(
            preferred_frequency(by_frequency, frequencies), "cycles/degree", "Preferred frequency."
        ),
        "orientationtuning": Map(by_orientation, _RESPONSE, "Response to gratings of each orientation.", labels=angles),
        "frequencytuning": Map(by_frequency, _RESPONSE, f"Response to gratings of so many {unit}.", labels=levels),
    }
    errors = {
        f"{name}tuning": Map(values, _RESPONSE, "SD over the bootstraps.", labels=labels)
        for name, values, labels in (("orientation", orientation_se, angles), ("frequency", frequency_se, levels))
        if values is not None and np.isfinite(values).any()
    }
    return maps, errors


def methods(options: EncodingOptions, fixed_hrf: bool, trials: Trials, count: int, learnt_prior: bool) -> str:
    """Describe what was run, for a paper's methods. `count` locations identified the images."""
    course = "a fixed HRF" if fixed_hrf else "a time course of seven Fourier functions for each location"
    amplitudes = (
        "Response amplitudes were supplied for each trial and averaged by image"
        if options.amplitudes
        else f"An amplitude for each image was estimated with {course}, polynomial drift and AR(1) noise"
    )
    model = (
        f"The contrast energy of a Gabor pyramid ({options.frequencies} frequencies, 8 orientations) was pooled by a "
        "Gaussian window for each location and weighted by ridge regression"
        if options.method == "ridge"
        else "Each receptive field was located with three initial Gabor pyramids, and fitted with a tailored one by "
        f"gradient descent with early stopping ({options.bootstraps} bootstraps)"
    )
    if learnt_prior:
        model += " (for predictions, though not for tuning, under a prior that was learnt across locations)"
    whitening = (
        " Patterns were first whitened by a factor model of the training residuals' covariance; held-out training "
        "images chose the number of factors, or no whitening."
    )
    ranked = "the other test images" if options.ranks_by_test else "the training images"
    return (
        f"Encoding models followed Kay et al. (2008). {amplitudes}, and standardised by session. Images were "
        f"converted to luminance with a gamma of {options.gamma:g}. {model}, "
        f"on {trials.n_training:,} training images; a "
        f"retinotopy-only model used luminance and contrast at the same place. Each of {trials.n_test:,} test images "
        f"was identified by pattern correlation over the {count:,} locations that best predicted {ranked}."
        f"{whitening if options.whitens else ''}"
    )


def criterion(result: Result) -> Criterion | None:
    """Count by the test of r against chance, which with few test images reaches high: t = r √(dof / (1 - r²))."""
    images = result.facts(EncodingFacts).test_images
    if images < ENOUGH_TEST_IMAGES:
        return None
    dof = images - 2

    def reached_by_chance(rate: Array) -> Array:
        t = -special.stdtrit(dof, rate)
        return np.asarray(t / np.sqrt(t**2 + dof))

    return discovery_criterion("r", result.maps["r"].values, reached_by_chance)
