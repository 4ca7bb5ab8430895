"""Choose the locations on which runs are judged, and say whether any responds more than noise would."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.core.run import Run
from bids_prf.quality.agreement import explained_of_repeatable, repeatable
from bids_prf.quality.candidates import Candidates
from bids_prf.quality.evidence import p_values, weigh
from bids_prf.quality.sample import Sample, State

JUDGED = 72  # locations. More would cost time and, sharing their noise, add little.
DISCOVERY_RATE = 0.01
_MOST_SCREENED, _FEWEST_SCREENED = 8000, 500
_MOST_VALUES = 12_000_000
_WEIGHED = 500  # locations whose evidence is weighed: the best by R², and ever fewer of the others
_CLEARLY_REPEATABLE = 0.15  # of the variance; weaker repeats say nothing about the model
_LUCK = 5.0  # SDs of a correlation between white series


class Signal(NamedTuple):
    """How many locations respond."""

    p: float  # that noise alone does as well anywhere, by Simes's rule, which allows for shared noise
    responsive: int  # at a false discovery rate of DISCOVERY_RATE
    tuned: int  # of those, the ones that respond positively, and to a part of the stimulus
    typical: Sample  # of the positive responses


def screened_rows(runs: Sequence[Run]) -> list[Array]:
    """Deal the locations into sets that each spread over the whole fit and are small enough to hold."""
    count, volumes = runs[0].series.shape[0], sum(len(run.times) for run in runs)
    size = min(_MOST_SCREENED, max(_FEWEST_SCREENED, _MOST_VALUES // volumes))
    sets = len(batches(count, size))
    sets += 1 - sets % 2  # an odd stride does not fall into step with the rows of a volume
    return [np.arange(first, count, sets) for first in range(min(sets, count))]


def _top(scores: Array, count: int) -> Array:
    return np.argsort(-scores, kind="stable")[:count]


def _typical(scores: Array, counts: Array) -> Array:
    """Spread JUDGED locations over the better half of some, each of which stands for a count.

    The very best would not do: a few veins, with their large and late responses, could fill the choice.
    """
    order = _top(scores, len(scores))
    reached = np.cumsum(counts[order])
    wanted = np.linspace(0, max(reached[-1] / 2, JUDGED), JUDGED, endpoint=False)
    return np.unique(order[np.searchsorted(reached, wanted, "right").clip(max=len(order) - 1)])


def _thinning_ranks(count: int) -> Array:
    """Choose up to _WEIGHED of the ranks 1 to `count`: all the first ones, then ever fewer."""
    if count <= _WEIGHED:
        return np.arange(1, count + 1)
    return np.union1d(np.arange(1, _WEIGHED // 2), np.geomspace(_WEIGHED // 2, count, _WEIGHED // 2).astype(int))


def find_signal(screened: Sample, state: State) -> Signal:
    """Test the screened locations for a response under one state."""
    count, ranks = len(screened.rows), _thinning_ranks(len(screened.rows))
    likely = screened.subset(_top(screened.match(state, coarse=True).explained / screened.total, count)[ranks - 1])
    counts, evidence = np.diff(ranks, prepend=0), weigh(likely, state)
    p = p_values(likely, state, evidence)
    order = np.argsort(p)
    adjusted = np.minimum(p[order] * count / np.cumsum(counts[order]), 1)  # Benjamini and Hochberg
    responsive = order[: np.flatnonzero(adjusted <= DISCOVERY_RATE).max(initial=-1) + 1]
    # Each run is fitted alone here, or the choice would favour the locations at which the runs happen to agree.
    apart = sum(likely.match({number: each}, coarse=True).explained for number, each in state.items())
    strength = np.where(likely.suppressed(state), 0, apart / likely.total)
    positive = responsive[strength[responsive] > 0]
    tuned = positive[likely.candidates.is_tuned[evidence.match.candidate[positive]]]
    typical = (
        positive[_typical(strength[positive], counts[positive])]
        if len(positive) > 8
        else _top(evidence.z2 * (strength > 0), 8)
    )
    return Signal(
        float(adjusted.min()), int(counts[responsive].sum()), int(counts[tuned].sum()), likely.subset(np.sort(typical))
    )


def promising(screened: Sample, state: State, groups: Sequence[Sequence[int]]) -> Sample:
    """Choose locations that may respond even if the state is wrong: by it, by one run alone, and by their repeats."""
    count = min(JUDGED, max(8, len(screened.rows) // 2))
    rankings = [screened.match(state, coarse=True).explained / screened.total]
    if len(state) > 1:
        apart = sum(screened.match({number: each}, coarse=True).explained for number, each in state.items())
        rankings.append(apart / screened.total)
    if groups:
        rankings.append(repeatable(screened, groups))
    ranks: Array = np.min([np.argsort(_top(scores, len(scores))) for scores in rankings], axis=0)
    best = _top(-ranks, 3 * count)
    return screened.subset(np.sort(best[_top(~screened.subset(best).suppressed(state) * 1, count)]))


def share_of_repeatable(screened: Sample, state: State, groups: Sequence[Sequence[int]]) -> float:
    """Give the share of what repeats have in common that a state explains; NaN if they share too little."""
    groups = [kept for group in groups if len(kept := [number for number in group if number in state]) > 1]
    if not groups:
        return float("nan")
    shared = repeatable(screened, groups)
    # Noise repeats by luck too: about as far as it goes the other way.
    products = sum(len(screened.runs[group[0]].times) * len(group) * (len(group) - 1) / 2 for group in groups)
    clear = np.flatnonzero(shared > max(_CLEARLY_REPEATABLE, -shared.min(), _LUCK / np.sqrt(products)))
    clear = clear[:: len(clear) // _WEIGHED + 1]
    if not len(clear) or not len(clear := clear[~screened.subset(clear).suppressed(state)]):
        return float("nan")
    chosen = clear[_typical(shared[clear], np.ones(len(clear)))]
    return explained_of_repeatable(screened.subset(chosen), state, groups)


def screen(runs: Sequence[Run], candidates: Candidates, state: State) -> Sample:
    """Read one set of locations or, if nothing responds there, the first of the others in which something does."""
    fallback = None
    for rows in screened_rows(runs):
        sample = Sample.read(runs, rows, candidates)
        if not len(sample.rows):
            continue
        sample = sample.weighted(sample.noise(state))
        fallback = fallback or sample
        if find_signal(sample, state).p * runs[0].series.shape[0] / len(rows) < DISCOVERY_RATE:
            return sample
    return fallback or sample
