"""Intervals, tests and corrections over participants: arrays in, numbers out."""

from functools import lru_cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.core.libraries import special, stats

# Our choices. Of 4 values from a skewed measure, Student's interval covers 92%. The bootstrap-t mends that, but is
# five times as wide on average, so its stretch is limited.
_FEWEST_TO_STRETCH = 4
_MOST_STRETCH = 1.5
_MOST_PERMUTED = 30  # participants or regions; with more, Friedman's statistic follows χ² closely
_MOST_ENUMERATED_REGIONS = 7
_MOST_ENUMERATED = 2_000_000  # sets of rank sums at once
_RANDOM_ORDERS = 20_000
_SIGN_FLIPS = 4096  # all that 13 participants have; more get a sample


class Bootstrap(NamedTuple):
    """How participants are redrawn for an interval."""

    draws: int = 2000
    seed: int = 0


class Outcome(NamedTuple):
    """What a test gives."""

    statistic: float = np.nan
    p: float = np.nan


def _standard_error(values: Array) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))


def mean_interval(values: Array, bootstrap: Bootstrap, shared_error: float = 0.0) -> tuple[float, float]:
    """Give the 95% interval of a mean: Student's, with each end stretched where the bootstrap-t reaches farther.

    `shared_error` is the SD of an error that all the values may have in common, which averaging does not shrink.
    """
    count, mean = len(values), float(values.mean())
    if count < 2:
        return np.nan, np.nan
    student = special.stdtrit(count - 1, 0.975)
    reach = np.full(2, student)
    if count >= _FEWEST_TO_STRETCH:
        drawn = values[np.random.default_rng(bootstrap.seed).integers(count, size=(bootstrap.draws, count))]
        t = np.sqrt(count) * (drawn.mean(axis=1) - mean) / (drawn.std(axis=1, ddof=1) + 1e-30)
        reach = np.clip(np.percentile(t, [97.5, 2.5]) * [1, -1], student, _MOST_STRETCH * student)
    below, above = np.hypot(reach * _standard_error(values), special.ndtri(0.975) * shared_error)
    return float(mean - below), float(mean + above)


def signed_ranks(differences: Array, shared_error: float = 0.0) -> Outcome:
    """Run Wilcoxon's signed-rank test against 0; NaN with too few values.

    Ranks cannot allow for a `shared_error`, so with one, p is never below that of a t test which does.
    """
    if len(differences) < 2 or not differences.any():
        return Outcome()
    statistic, p = stats.wilcoxon(differences[differences != 0])
    if shared_error:
        t = differences.mean() / np.hypot(_standard_error(differences), shared_error)
        p = max(p, 2 * stats.t.sf(abs(t), len(differences) - 1))
    return Outcome(float(statistic), float(p))


Ranks = tuple[tuple[int, ...], ...]  # each participant's, doubled so that those of ties are whole


def _enumerated(ranks: Ranks) -> tuple[Array, Array] | None:
    """List the regions' possible rank sums, with their probabilities; None if there are too many."""
    if len(ranks[0]) > _MOST_ENUMERATED_REGIONS:
        return None
    sums, chances = np.array(ranks[:1], np.int16), np.ones(1)
    for own in ranks[1:]:
        orders = np.array(sorted(set(permutations(own))), np.int16)
        if len(sums) * len(orders) > _MOST_ENUMERATED:
            return None
        # The statistic ignores which region has which sum, so sorted sums can be merged.
        grown = np.sort((sums[:, None] + orders).reshape(-1, len(own)), axis=1)
        codes = np.ravel_multi_index(tuple(grown.T), (int(grown.max()) + 1,) * len(own))
        _, first, merged = np.unique(codes, return_index=True, return_inverse=True)
        sums, chances = grown[first], np.bincount(merged, np.repeat(chances, len(orders))) / len(orders)
    return sums, chances


@lru_cache(16)
def _squared_rank_sums(ranks: Ranks) -> tuple[Array, Array]:
    """Give the distribution of Σ (rank sum)² when each participant's regions come in any order."""
    if found := _enumerated(ranks):
        sums, chances = found
    else:
        rng = np.random.default_rng(0)
        sums = np.sum(
            [rng.permuted(np.tile(np.array(own, np.int16), (_RANDOM_ORDERS, 1)), axis=1) for own in ranks], axis=0
        )
        sums[0] = np.sum(ranks, axis=0)  # full agreement, so that no p is 0
        chances = np.full(_RANDOM_ORDERS, 1 / _RANDOM_ORDERS)
    return np.sum(sums.astype(np.int64) ** 2, axis=1), chances


def friedman(values: Array) -> Outcome:
    """Run Friedman's test on (participants, regions). For a small group, p is from the permutations of its ranks."""
    statistic, p = stats.friedmanchisquare(*values.T)
    if max(values.shape) <= _MOST_PERMUTED:
        ranks = np.rint(2 * stats.rankdata(values, axis=1)).astype(int)
        squares, chances = _squared_rank_sums(tuple(sorted(map(tuple, np.sort(ranks, axis=1).tolist()))))
        p = min(1.0, chances[squares >= np.sum(ranks.sum(axis=0) ** 2)].sum())
    return Outcome(float(statistic), float(p))


def holm(p: Array) -> Array:
    """Correct p values by Holm's method, so that the chance of any false one is kept. NaN stays NaN."""
    order = np.argsort(p)[: np.isfinite(p).sum()]
    corrected = np.full(len(p), np.nan)
    corrected[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return corrected


def _signs(count: int, seed: int) -> Array:
    """List flips of the participants' signs, (flips, participants). The first flips none, so that no p is 0."""
    if 2 ** (count - 1) <= _SIGN_FLIPS:  # a flip and its negative say the same
        flipped = np.arange(2 ** (count - 1))[:, None] >> np.arange(count) & 1
    else:
        flipped = np.random.default_rng(seed).integers(2, size=(_SIGN_FLIPS, count))
        flipped[0] = 0
    return np.asarray(1 - 2 * flipped, np.float32)


def step_down_p(terms: Array, seed: int = 0) -> Array:
    """Test the sum of each column of (participants, tests) against 0, by Westfall and Young's step-down maximum.

    A sum is compared with the greatest flipped one among those that are no stronger than it. A participant's terms are
    all flipped together, so tests that say the same cost little.
    """
    signs, observed = _signs(len(terms), seed), np.abs(terms.sum(axis=0))
    rising, greatest = np.argsort(observed), np.zeros((len(signs), 1), np.float32)
    reached = np.zeros(len(observed))
    for some in batches(len(rising), 1024):
        flipped = np.abs(signs @ terms[:, rising[some]])
        greatest = np.maximum(np.maximum.accumulate(flipped, axis=1), greatest[:, -1:])
        reached[some] = np.count_nonzero(greatest[1:] >= observed[rising[some]] * (1 - 1e-5) - 1e-9, axis=0) + 1
    p = np.empty(len(observed))
    p[rising] = np.maximum.accumulate(reached[::-1])[::-1] / len(signs)
    return p


def corrected_by_sign_flips(differences: Array) -> Array:
    """Give a family-wise p for each row of (tests, participants) against 0. NaN marks a missing participant.

    The statistic is |Σd| / √Σd², which rises with t.
    """
    known = np.nan_to_num(differences)
    return step_down_p((known / (np.linalg.norm(known, axis=1, keepdims=True) + 1e-30)).T)
