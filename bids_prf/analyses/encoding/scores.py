"""One model's identification: its tables, and the figures for its sidecars."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bids_prf.analyses.encoding import identify
from bids_prf.analyses.encoding.fit import ModelFit
from bids_prf.analyses.encoding.models import FittedModels
from bids_prf.analyses.encoding.options import EncodingOptions
from bids_prf.analyses.encoding.responses import Responses
from bids_prf.analyses.encoding.trials import Trials
from bids_prf.analyses.encoding.whitening import ResidualNoise
from bids_prf.core.arrays import Array
from bids_prf.core.facts import jsonable
from bids_prf.core.libraries import pd
from bids_prf.core.result import Result, Table

FEWEST_LOCATIONS = 3  # a correlation over two is always ±1
_COUNTS = (5, 10, 20, 50, 100, 200, 300, 500, 750, 1000, 1500, 2000)  # of locations, for `locationcount`
_FEWEST_TO_EXTRAPOLATE = 30  # rivals; our choice, since fewer say too little about the tail of their correlations
_LOG_SIZES = np.arange(0, identify.LARGEST_LOG_SIZE + 0.01, 0.05)  # at which accuracy is extrapolated
_TABULATED = slice(0, 301, 10)  # of those: every half decade up to 10**15
_LOW_ACCURACY = 0.1  # the sidecar gives the set size at which this much is left
_CHOICES = {
    "image": "The test image that was shown, under stimuli/.",
    "chosen": "The test image whose predicted pattern correlates best with the measured one, after any whitening.",
    "correct": "1 if they are the same, else 0.",
    "r_image": "The correlation with the shown image's prediction.",
    "r_chosen": "The correlation with the chosen image's prediction.",
}
_CEILING = (
    "A simulated estimate of the accuracy that a model without error would reach, with the same locations and the same "
    "whitening. It is no limit for other decoders, and an accuracy can pass it by chance."
)
_SUFFIXES = {"averaged": "identification", "single": "singletrials"}
_ACCURACIES = {
    "averaged": "Share identified, from all trials of an image.",
    "single": "Share identified, from one trial.",
}


@dataclass(frozen=True, eq=False)
class Scoring:
    """The measured and predicted patterns that identification compares.

    Arrays hold only `rows`, the locations that some test image may be identified with.
    """

    rows: Array
    identifier: identify.Identifier
    count: int
    averaged: Array  # (rows, test images)
    singles: Array  # (rows, test trials)
    shown: Array  # (test trials,)
    predicted: Array  # (rows, test images)

    @cached_property
    def used(self) -> Array:
        """The places in `rows` of the locations that are among the best `count` for some image."""
        return np.unique(self.identifier.order[:, : self.count])

    @property
    def patterns(self) -> dict[str, tuple[Array, Array]]:
        """The measured patterns and the image that each shows, for averaged and for single trials."""
        return {"averaged": (self.averaged, np.arange(self.averaged.shape[1])), "single": (self.singles, self.shown)}

    def whitened(self, noise: ResidualNoise | None) -> "Scoring":
        """Identify after whitening by the noise of `rows`, or by plain correlation."""
        return replace(self, identifier=identify.Identifier(self.identifier.order, noise))

    def with_library(self, used_predictions: Array) -> Array:
        """Spread predictions for the `used` rows over all rows, with 0 in the others."""
        out = np.zeros((len(self.rows), used_predictions.shape[1]), np.float32)
        out[self.used] = used_predictions
        return out

    def right_and_rivals(self, name: str, predicted: Array) -> tuple[Array, Array]:
        """Correlate each pattern with the right image, (patterns,), and with its rivals, (patterns, rivals).

        `predicted` has the test images, then the library. Without a library the other test images are the rivals.
        """
        measured, shown = self.patterns[name]
        n_test = self.averaged.shape[1]
        found = self.identifier.correlations(measured, shown, predicted, self.count)
        right = found[np.arange(len(shown)), shown]
        if found.shape[1] > n_test:
            return right, found[:, n_test:]
        return right, found[np.arange(n_test) != shown[:, None]].reshape(len(shown), -1)


def choose_locations(model: ModelFit, responses: Responses, trials: Trials, options: EncodingOptions) -> Scoring | None:
    """Rank the locations for identification. Returns None if too few have a model."""
    fitted = np.flatnonzero(np.isfinite(model.score))
    if len(fitted) < FEWEST_LOCATIONS:
        return None
    measured, predicted = responses.images[:, trials.n_training :], model.predicted
    most = max(options.locations, _COUNTS[-1])
    if options.ranks_by_test:
        order = identify.ranks_without_each(predicted[fitted], measured[fitted], most)
    else:
        order = np.tile(np.argsort(-model.score[fitted], kind="stable")[:most], (trials.n_test, 1))
    rows, places = np.unique(fitted[order], return_inverse=True)
    return Scoring(
        rows=rows,
        identifier=identify.Identifier(places.reshape(order.shape)),
        count=min(options.locations, len(fitted)),
        averaged=measured[rows].astype(np.float32),
        singles=responses.singles[rows].astype(np.float32),
        shown=trials.image[trials.tests] - trials.n_training,
        predicted=predicted[rows],
    )


def _choices(found: Array, shown: Array, names: list[str]) -> "pd.DataFrame":
    """Tabulate the image that each pattern chose, from the correlations, (patterns, test images)."""
    patterns = np.arange(len(shown))
    chosen = found.argmax(axis=1)
    return pd.DataFrame(
        {
            "image": [names[number] for number in shown],
            "chosen": [names[number] for number in chosen],
            "correct": (chosen == shown).astype(int),
            "r_image": found[patterns, shown].astype(float),
            "r_chosen": found[patterns, chosen].astype(float),
        }
    )


def _set_sizes(scoring: Scoring, predicted: Array) -> Table:
    """Tabulate accuracy against set size. `predicted` has the test images, then the library."""
    n_test = len(scoring.identifier.order)
    library = predicted.shape[1] - n_test
    largest = library + 1 if library else n_test
    sizes = np.unique(np.append(np.geomspace(2, largest, 30).round().astype(int), min(n_test, largest)))
    extrapolating = largest - 1 >= _FEWEST_TO_EXTRAPOLATE
    beyond = np.zeros(len(_LOG_SIZES), bool)
    if extrapolating:
        beyond[_TABULATED] = _LOG_SIZES[_TABULATED] > np.log10(largest)
    frame = pd.DataFrame({"size": np.append(sizes, np.round(10 ** _LOG_SIZES[beyond])).astype(np.int64)})
    frame["extrapolated"] = (frame.index >= len(sizes)).astype(int)

    metadata = {}
    for name in _ACCURACIES:
        right, rivals = scoring.right_and_rivals(name, predicted)
        curve = identify.accuracy_by_size(right, rivals, sizes)
        if extrapolating:
            smooth = identify.extrapolate(right, rivals, _LOG_SIZES)
            curve = np.append(curve, smooth[beyond])
            low = smooth <= _LOW_ACCURACY
            metadata[f"Log10SetSizeAt10Percent{name.title()}"] = _LOG_SIZES[np.argmax(low)] if low[-1] else None
        frame[name] = curve
    columns = {"size": "Candidate images, the right one included.", "extrapolated": "1 beyond the images at hand."}
    return Table.of(frame, columns | _ACCURACIES, metadata | {"LibrarySize": library})


def _location_counts(scoring: Scoring) -> Table:
    available, accuracy = scoring.identifier.order.shape[1], scoring.identifier.accuracy
    rows = [
        {"locations": count}
        | {name: accuracy(*pair, scoring.predicted, count) for name, pair in scoring.patterns.items()}
        for count in sorted({min(count, available) for count in (*_COUNTS, scoring.count)})
    ]
    return Table.of(rows, {"locations": "The most predictive locations used."} | _ACCURACIES)


def add_identification(
    result: Result, scoring: Scoring, models: FittedModels, library: Array, trials: Trials, seed: int
) -> None:
    """Identify the test images with one model, and add the tables and figures of that to its result."""
    names = trials.names[trials.n_training :]
    identifier, count = scoring.identifier, scoring.count
    plain = scoring.whitened(None).identifier
    ceilings = identify.noise_ceilings(
        identifier,
        count,
        scoring.predicted,
        scoring.averaged,
        scoring.singles,
        scoring.shown,
        trials.run[trials.tests],
        seed,
    )
    for (name, suffix), ceiling in zip(_SUFFIXES.items(), ceilings, strict=True):
        measured, shown = scoring.patterns[name]
        found = identifier.correlations(measured, shown, scoring.predicted, count)
        choices = _choices(found, shown, names)
        figures = {
            "Accuracy": float(choices["correct"].mean()),
            "SetSize": len(names),
            "NoiseCeiling": ceiling,
            "NoiseCeilingDescription": _CEILING,
            "Whitened": identifier.noise is not None,
            "UnwhitenedAccuracy": plain.accuracy(measured, shown, scoring.predicted, count),
            "Chance": 1 / len(names),
            "Locations": count,
        }
        result.tables[suffix] = Table.of(choices, _CHOICES, figures)
        if name == "averaged":
            result.arrays["correlations"] = found
    summary = result.tables["identification"].metadata
    summary["SingleTrialAccuracy"] = result.tables["singletrials"].metadata["Accuracy"]
    summary["SplitHalfAccuracy"] = identify.split_half_accuracy(identifier, count, scoring.singles, scoring.shown, seed)
    further = scoring.with_library(models.select(scoring.rows[scoring.used]).predict(library))
    result.tables["setsize"] = _set_sizes(scoring, np.hstack([scoring.predicted, further]))
    result.tables["locationcount"] = _location_counts(scoring)
    result.details["Identification"] = jsonable(summary)
    result.summary = f"{summary['Accuracy']:.0%} of {len(names)} test images identified"
