"""The nine models that constrain orientation and frequency tuning (Supplementary Methods 9)."""

import itertools
from collections.abc import Callable, Mapping

import numpy as np

from bids_prf.analyses.encoding import pyramid, tailored
from bids_prf.analyses.encoding.fit import PreparedImages, fit_small
from bids_prf.analyses.encoding.identify import accuracy_by_size
from bids_prf.analyses.encoding.pooled import Channels
from bids_prf.analyses.encoding.regression import apply_weights
from bids_prf.analyses.encoding.scores import Scoring
from bids_prf.analyses.encoding.stages import FittedEncoding
from bids_prf.core.arrays import Array, batches
from bids_prf.core.fit_input import FitInput
from bids_prf.core.parallel import side_by_side
from bids_prf.core.result import Table

CONSTRAINTS = ("flat", "region", "individual")
_DAMPING = 0.01  # our choice: the coarsest wavelets hardly tell orientations apart, so GᵀG is nearly singular
_COLUMNS = {
    "model": "The paper's letter.",
    "orientation": "Orientation tuning is flat, the region's mean, or the location's own.",
    "frequency": "Spatial frequency tuning, likewise.",
    "averaged": "Share identified among the test images, from all trials of an image.",
    "single": "The same from one trial.",
    "library": "Share identified among the right image and the whole library, from all trials.",
}


def _pooling(prepared: PreparedImages) -> Callable[[Array], tuple[Array, Array]]:
    """Make the function that pools channels under windows: of all images (training, test, library), and of gratings.

    Both of its arrays are (windows, channels, images).
    """
    if plan := prepared.ridge:
        sets = [plan.training, plan.test]
        if len(prepared.library):
            sets.append(Channels.of(prepared.library, prepared.field, plan.training.levels))
        seen_gratings = plan.gratings

        def pooled_channels(windows: Array) -> tuple[Array, Array]:
            return np.concatenate([each.pooled(windows) for each in sets], axis=2), seen_gratings.pooled(windows)

        return pooled_channels

    def tailored_channels(windows: Array) -> tuple[Array, Array]:
        gratings = pyramid.gratings(tailored.LEVELS)
        parts = []
        for window in windows:
            spot = tailored.Spot(prepared.field, window)
            views = np.concatenate([spot.view(prepared.images), spot.view(prepared.library), gratings])
            parts.append(spot.pooled(views))
        seen = np.array(parts)
        return seen[:, :, : -len(gratings)], seen[:, :, -len(gratings) :]

    return tailored_channels


def as_grating_responses(features: Array, gratings: Array) -> Array:
    """Transform channels so that a model's weights on them are its responses to gratings.

    This is X (GᵀG)⁻¹ Gᵀ, slightly damped, where X holds the channels of the images and G those of the gratings. Both
    arguments are (locations, channels, images). Returns (locations, frequencies, 8, images).
    """
    responses = pyramid.over_phases(gratings[:, :-1]).astype(float)  # (locations, channels, gratings)
    peaks = np.maximum(responses.max(axis=2, keepdims=True), 1e-12)
    scaled = responses / peaks
    inverse = np.linalg.solve(scaled.mT @ scaled + _DAMPING * np.eye(scaled.shape[2]), scaled.mT) / peaks.mT
    return (inverse.astype(np.float32) @ features[:, :-1]).reshape(len(features), -1, 8, features.shape[2])


def _collapse(channels: Array, axis: int, constraint: str, curve: Array) -> Array:
    """Sum the channels along an axis, equally or weighted by the region's curve, unless each location is free."""
    if constraint == "individual":
        return channels
    if constraint == "region":
        channels = channels * curve[..., None]
    return np.asarray(np.sum(channels, axis=axis, keepdims=True))


def constrain(channels: Array, orientation: str, frequency: str, curves: Array) -> Array:
    """Merge the channels that a pair of CONSTRAINTS ties together. Returns (locations, channels, images).

    `channels` is (locations, frequencies, 8, images). `curves` is the tuning of each location's region, (locations,
    frequencies, 8).
    """
    channels = _collapse(channels, 2, orientation, curves.mean(axis=1, keepdims=True))
    channels = _collapse(channels, 1, frequency, curves.mean(axis=2, keepdims=True))
    return channels.reshape(len(channels), -1, channels.shape[3])


def _region_curves(tuning: Array, locations: Array, regions: Mapping[str, Array]) -> Array:
    """Give each of `locations` the mean tuning of those in its region. The ones in no region form one."""
    labels = np.zeros(len(locations), int)
    for number, members in enumerate(regions.values(), 1):
        labels[np.isin(locations, members)] = number
    means = {label: tuning[labels == label].mean(axis=0) for label in np.unique(labels)}
    return np.array([means[label] for label in labels]).reshape(len(locations), -1, 8)


def constrained_models(
    scoring: Scoring, prepared: PreparedImages, fitted: FittedEncoding, fit: FitInput, method: str
) -> Table:
    """Fit the nine constrained models, and tabulate how well each identifies the test images.

    All nine identify with the locations of the full Gabor model, so that only the constraint differs.
    """
    locations = scoring.rows[scoring.used]
    n_test = scoring.averaged.shape[1]
    n_training = len(prepared.images) - n_test
    pooling = _pooling(prepared)
    curves = _region_curves(fitted.gabor.tuning[locations], locations, fit.regions)
    kinds = list(itertools.product(CONSTRAINTS, repeat=2))

    def predict(some: slice) -> list[Array]:
        channels = as_grating_responses(*pooling(fitted.gabor.windows[locations[some]]))
        responses = fitted.responses.images[locations[some], :n_training].astype(np.float32)
        parts = []
        for frequency, orientation in kinds:
            features = constrain(channels, orientation, frequency, curves[some])
            weights, _ = fit_small(features[..., :n_training], responses, method, fit.common.seed)
            parts.append(apply_weights(weights, features[..., n_training:]))
        return parts

    predictions = np.concatenate(side_by_side(predict, batches(len(locations), 32)), axis=1)
    rows = []
    for letter, (frequency, orientation), own in zip("ABCDEFGHI", kinds, predictions, strict=True):
        predicted = scoring.with_library(own)
        row: dict[str, object] = {"model": letter, "orientation": orientation, "frequency": frequency}
        for name, pair in scoring.patterns.items():
            row[name] = scoring.identifier.accuracy(*pair, predicted[:, :n_test], scoring.count)
        if size := len(prepared.library):
            right, rivals = scoring.right_and_rivals("averaged", predicted)
            row["library"] = float(accuracy_by_size(right, rivals, np.array([size + 1]))[0])
        rows.append(row)
    return Table.of(rows, _COLUMNS, {"SetSize": n_test, "LibrarySize": len(prepared.library)})
