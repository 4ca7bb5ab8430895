"""All that a fit needs of a model: `predict(parameters)`. From that follow the gain and the refinement.

Parameters are `theta`, (n, parameters). A prediction has a gain of 1 and is (n, 1, values) in float32. With
`derivatives`, those by each parameter follow it: (n, 1 + parameters, values).
"""

from collections.abc import Callable

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.engine.operator import Operator
from bids_prf.engine.solver import Limits, Solution, refine

Respond = Callable[[Array, bool], Array]


class Predictor:
    """Predicts a model that responds to each frame as it is shown. The operator adds time."""

    def __init__(self, respond: Respond, operator: Operator, searched: Respond | None = None) -> None:
        """`searched` takes the place of `respond` in a search, which it may keep from some parameters."""
        self.respond, self.operator, self._searched = respond, operator, searched or respond

    def series(self, theta: Array, derivatives: bool = False) -> Array:
        """Predict the kept volumes of all runs, with drift and confounds still in."""
        return self.operator.convolve(self.respond(theta, derivatives))

    def predict(self, theta: Array, derivatives: bool = False) -> Array:
        """Predict the cleaned series, in the operator's coordinates."""
        return self.operator.apply(self._searched(theta, derivatives))

    def with_peaks(self, theta: Array) -> tuple[Array, Array]:
        """Predict, as (n, coordinates), and also find the peak of each series."""
        responses = self._searched(theta, False)[:, 0]
        return self.operator.apply(responses), self.operator.peaks(self.operator.convolve(responses))

    def fit_gain(self, theta: Array, data: Array, allow_negative: bool = False) -> tuple[Array, Array]:
        """Return each location's best gain, and its prediction at a gain of 1. `data` are in those coordinates."""
        predictions = self.predict(theta)[:, 0]
        cross, power = np.vecdot(predictions, data), np.vecdot(predictions, predictions)
        return (cross if allow_negative else cross.clip(0)) / np.maximum(power, 1e-30), predictions

    def refine(
        self,
        data: Array,
        total: Array,
        start: Array,
        limits: Limits,
        negative: bool = False,
        at_once: int | None = None,
    ) -> Solution:
        """Refine each location's parameters from a start. `total` is its sum of squares; the gain may be `negative`."""
        return refine(lambda theta: self.predict(theta, True), data, total, start, limits, negative, at_once)


class TimeCourse(Predictor):
    """Predicts a model with a time course of its own, which responds with a value for each kept volume."""

    def __init__(self, respond: Respond, operator: Operator) -> None:
        super().__init__(respond, operator.over_volumes())

    def series(self, theta: Array, derivatives: bool = False) -> Array:
        """Weight the model's own series as the runs are weighted."""
        return np.asarray(self.respond(theta, derivatives) * self.operator.scales, np.float32)

    def predict(self, theta: Array, derivatives: bool = False) -> Array:
        """Clean those series."""
        return self.operator.clean(self.series(theta, derivatives))

    def with_peaks(self, theta: Array) -> tuple[Array, Array]:
        """Predict, as (n, volumes), and also find the peak of each series."""
        series = self.series(theta)[:, 0]
        peaks = self.operator.peaks(series)
        return self.operator.clean(series), peaks
