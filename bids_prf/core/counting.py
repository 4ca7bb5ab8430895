"""The one rule for which locations count, in tables, in figures and at the group level."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import msgspec
import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.facts import Facts
from bids_prf.core.fit_options import USUAL_MIN_R2, Thresholds

OUTSIDE_FLAG = 8  # the bit of a `flags` map that marks a centre outside the stimulus
FALSE_DISCOVERY_RATE = 0.05  # the customary level
# The maps that --min-r2 can judge, in order of preference, and the power that turns each into an R².
MEASURES_OF_FIT = {"r2": 1, "cvr2": 1, "coherence": 2, "r": 2}
_SYMBOLS = {"r2": "R²", "f": "F"}


class Criterion(Facts):
    """A location responds if this map reaches `least`. Of several values a location, one is enough."""

    param: str = msgspec.field(name="Map")
    least: float
    reason: str = ""  # where the threshold comes from, as it reads in brackets

    def describe(self, highest: float | None = None) -> str:
        """Put it into words. `highest` is the greatest of several participants' thresholds, if this is the least."""
        ends = dict.fromkeys(f"{value:.3g}" for value in (self.least, highest or self.least))
        text = f"{_SYMBOLS.get(self.param, self.param)} is at least {' to '.join(ends)}"
        return f"{text} ({self.reason})" if self.reason else text


class NullThreshold(Facts):
    """The R² that a share of pure noise exceeds."""

    r2: float
    false_positive_rate: float


def discovery_criterion(param: str, values: Array, least_at: Callable[[Array], Array]) -> Criterion:
    """Find the threshold that keeps the false discovery rate, by Benjamini and Hochberg's rule.

    `least_at` gives the values that noise exceeds with some probabilities. Of m locations, the k best pass for the
    greatest k whose value reaches least_at(rate × k / m). If there is none, the threshold is that for k = 1.
    """
    falling = np.sort(-values[np.isfinite(values)].astype(np.float64))
    count = max(len(falling), 1)
    passing = count
    while True:  # no k passes beyond the number of values that reach the threshold of a greater k
        least = least_at(np.array([FALSE_DISCOVERY_RATE * passing / count]))[0]
        reaching = max(int(np.searchsorted(falling, -np.float64(least), "right")), 1)
        if reaching >= passing:
            break
        passing = reaching
    return Criterion(param, float(least), f"a false discovery rate of {FALSE_DISCOVERY_RATE:.0%}")


@dataclass(frozen=True)
class Counting:
    """A location counts if it responds and, where the analysis gives positions, lies within the range."""

    thresholds: Thresholds
    radius: float = math.inf  # of the stimulus, in degrees
    own_criterion: Criterion | None = None  # the analysis's; None where --min-r2 was given, or it has none

    @property
    def eccentricity_range(self) -> tuple[float, float]:
        """The user's range, or else that of the stimulus."""
        return self.thresholds.eccentricity_range or (0.0, self.radius)

    def criterion(self, params: Collection[str]) -> Criterion | None:
        """Choose the criterion for a result that has these maps."""
        if self.own_criterion and self.own_criterion.param in params:
            return self.own_criterion
        least_r2 = USUAL_MIN_R2 if self.thresholds.min_r2 is None else self.thresholds.min_r2
        for param, power in MEASURES_OF_FIT.items():
            if param in params:
                return Criterion(param, least_r2 ** (1 / power))
        return None

    def describe_range(self) -> str:
        """Say where a position must lie."""
        if self.thresholds.eccentricity_range:
            return "the eccentricity is {:g}° to {:g}°".format(*self.eccentricity_range)
        return "the position lies within the stimulus"

    def describe(self, params: Collection[str]) -> str:
        """Put the rule into words that can follow "where", for a result that has these maps."""
        criterion = self.criterion(params)
        text = criterion.describe() if criterion else "there is a value"
        return f"{text} and {self.describe_range()}" if "eccentricity" in params else text

    def responsive(self, values: Mapping[str, Array]) -> Array:
        """Mark the locations that meet the criterion or, without one, that have any value."""
        if criterion := self.criterion(values):
            return _in_any_column(values[criterion.param] >= criterion.least)
        return np.any([_in_any_column(np.isfinite(item)) for item in values.values()], axis=0)

    def off_stimulus(self, values: Mapping[str, Array]) -> Array:
        """Mark the centres that are flagged as outside the stimulus, unless the user gave a range."""
        if "flags" not in values or self.thresholds.eccentricity_range:
            return _everywhere(values, False)
        return np.asarray((np.nan_to_num(values["flags"]).astype(int) & OUTSIDE_FLAG) > 0)

    def in_range(self, values: Mapping[str, Array]) -> Array:
        """Mark the locations whose position may count; all, where the analysis gives none."""
        if "eccentricity" in values:
            # A flag follows the stimulus's outline, which a radius only stands for.
            is_flagged = "flags" in values and not self.thresholds.eccentricity_range
            nearest, farthest = (0, np.inf) if is_flagged else self.eccentricity_range
            within = (values["eccentricity"] >= nearest) & (values["eccentricity"] <= farthest)
            return np.asarray(within & ~self.off_stimulus(values))
        if "angle" in values:  # wedges alone give no eccentricity
            return np.asarray(np.isfinite(values["angle"]))
        return _everywhere(values, True)

    def counted(self, values: Mapping[str, Array]) -> Array:
        """Mark the locations that count. `values` holds a result's maps by name."""
        return np.asarray(self.responsive(values) & self.in_range(values))


def _everywhere(values: Mapping[str, Array], mark: bool) -> Array:
    return np.full(len(next(iter(values.values()))), mark)


def _in_any_column(marks: Array) -> Array:
    return marks if marks.ndim == 1 else np.asarray(marks.any(axis=1))
