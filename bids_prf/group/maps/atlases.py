"""From participants' labels: probabilities, the most probable area, and overlaps."""

from collections.abc import Iterator, Mapping

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.result import Row
from bids_prf.group.statistics.measures import WHERE
from bids_prf.results.summaries.regions import HEMISPHERES

Labels = Mapping[str, Array]  # each area's locations

OVERLAP_COLUMNS = {
    "participant_id": "The participant, or group for the maximum-probability atlas.",
    **WHERE,
    "leave_one_out": "Dice's coefficient with the maximum-probability atlas of the others.",
    "atlas": "Dice's coefficient with the area of that name in the shared --atlas.",
    "atlas_mapped": "The same, with that area cut down to where half of the participants have a map.",
}


class LabelCounts:
    """How many participants have each area at each location."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.participants = 0
        self.counts: dict[str, Array] = {}

    def add(self, labels: Labels) -> None:
        """Count one participant's areas."""
        self.participants += 1
        for name, members in labels.items():
            self.counts.setdefault(name, np.zeros(self.size, np.int32))[members] += 1

    def probabilities(self) -> Array:
        """Return the share of the participants with each area, (locations, areas)."""
        return np.column_stack([count.astype(np.float32) / self.participants for count in self.counts.values()])

    def most_probable(self, least: int = 1, without: Labels | None = None) -> Array:
        """Number the most frequent area at each location, from 1, leaving one participant's areas out if given.

        It is 0 where under half of the participants, or under `least`, have any area.
        """
        best, highest, total = (np.zeros(self.size, np.int32) for _ in range(3))
        for number, (name, count) in enumerate(self.counts.items(), 1):
            if without and name in without:
                count = count - np.bincount(without[name], minlength=self.size).astype(np.int32)
            best[count > highest] = number
            highest = np.maximum(highest, count)
            total = total + count
        participants = self.participants if without is None else self.participants - 1
        return np.where((2 * total >= participants) & (total >= least), best, 0)

    def as_labels(self, numbers: Array) -> dict[str, Array]:
        """Turn such numbers into each area's locations."""
        return {name: np.flatnonzero(numbers == number) for number, name in enumerate(self.counts, 1)}


def dice(first: Array, second: Array) -> float:
    """Compute Dice's coefficient of two sets of locations: 2 |A ∩ B| / (|A| + |B|)."""
    total = len(first) + len(second)
    return 2 * len(np.intersect1d(first, second)) / total if total else np.nan


def _namesake(name: str, atlas: Labels) -> Array | None:
    """Find an area in an atlas: V2 is its V2, or its V2v and V2d together."""
    spellings = [name.casefold() + end for end in ("", "v", "d")]
    found = [members for own, members in atlas.items() if own.casefold() in spellings]
    return np.concatenate(found) if found else None


def overlaps(who: str, labels: Labels, references: Mapping[str, Labels], hemisphere: Array) -> Iterator[Row]:
    """Yield a row for each area and hemisphere, with its Dice's coefficient against each of the references."""
    for name, members in labels.items():
        others = {column: _namesake(name, reference) for column, reference in references.items()}
        for side, label in HEMISPHERES.items():
            own = members[hemisphere[members] == side]
            scores = {
                key: dice(own, other[hemisphere[other] == side]) for key, other in others.items() if other is not None
            }
            if len(own) and scores:
                yield {"participant_id": who, "hemisphere": label, "region": name, **scores}
