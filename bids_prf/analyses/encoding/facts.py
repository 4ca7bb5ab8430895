"""What an encoding fit knows beside its runs, and what it records."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bids_prf.core.arrays import Array
from bids_prf.core.facts import Facts
from bids_prf.core.fit_input import FitInput
from bids_prf.core.libraries import special


@dataclass(frozen=True, eq=False)
class EncodingExtras:
    """The `extras` of an encoding fit."""

    presentation: Mapping[str, float] = field(default_factory=dict)  # how images were put on the screen
    amplitudes: Array | None = None  # (locations, trials): the user's own estimates
    library: Array | None = None  # (images, pixels, pixels): further images, as luminance
    library_side: float = 0.0  # the degrees that those span


def extras_of(fit: FitInput) -> EncodingExtras:
    """Return a fit's extras; empty ones if it was given none."""
    return fit.extras or EncodingExtras()


class Identification(Facts):
    """How well the test images were identified. The file has further figures."""

    accuracy: float
    set_size: int
    chance: float
    locations: int
    single_trial_accuracy: float | None = None
    noise_ceiling: float | None = None

    @property
    def right(self) -> int:
        """The number of images that were identified."""
        return round(self.accuracy * self.set_size)

    @property
    def p_against_chance(self) -> float:
        """The probability that guessing identifies at least as many."""
        return float(special.bdtrc(self.right - 1, self.set_size, 1 / self.set_size))


class EncodingFacts(Facts):
    """The keys that an encoding model adds to its `_fit.json`. A result of the group has none."""

    model_kind: str = ""
    training_images: int = 0
    test_images: int = 0
    identification: Identification | None = None
