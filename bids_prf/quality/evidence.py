"""How strongly the data speak for a response, or for one alignment over another, whatever the colour of the noise.

A fit's sum of squares is measured against the noise at the prediction's own frequencies. That gives z², which noise
alone makes about 1 for any one candidate.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.libraries import fft, ndimage, special
from bids_prf.quality.sample import Match, Sample, State

_NEIGHBOURS = 15  # cosines over which the noise is averaged, since a periodic prediction leaves none at its own
# Our choices. The best of a few thousand trials gains about 2 ln(trials) = 16 in z² by luck.
_CONVINCING = 40.0
_LEAST_GAIN = 0.01  # of what is explained; less may be the coarse model's own error
_SIMULATED = 400
_SAME_REACH = 0.85  # of a run
_FEWEST_SHARED = 12  # bins


@dataclass(frozen=True, eq=False)
class Evidence:
    """Each location's best candidate, against its noise."""

    match: Match
    density: Array  # the variance of the noise along a prediction of length 1
    dof: Array  # with which that is known

    @property
    def z2(self) -> Array:
        """The explained sum of squares, in units of the noise."""
        return np.asarray(self.match.explained / self.density)


def fitted_series(sample: Sample, state: State, match: Match) -> list[tuple[Array, Array]]:
    """Return each run's predictions at gain 1, and its residuals, both as (locations, bins)."""
    pairs = []
    for number, alignment in state.items():
        run = sample.runs[number]
        predicted = np.ascontiguousarray(sample.predictions(number, alignment).T)[match.candidate]
        pairs.append((predicted, run.series * np.float32(run.scale) - match.gain[:, None] * predicted))
    return pairs


def weigh(sample: Sample, state: State) -> Evidence:
    """Fit every location, and estimate the noise from the spectrum of its residuals."""
    match = sample.match(state)
    noise, weight, weight_squared = np.full((3, len(sample.rows)), 1e-30)
    for number, (predicted, residuals) in zip(state, fitted_series(sample, state, match), strict=True):
        spectrum = ndimage.uniform_filter1d(fft.dct(predicted, norm="ortho") ** 2, _NEIGHBOURS, mode="reflect").clip(0)
        left_by_drift = 1 - np.sum(fft.dct(sample.runs[number].drift.T, norm="ortho") ** 2, axis=0)
        noise += np.vecdot(spectrum, fft.dct(residuals, norm="ortho") ** 2)
        weight += spectrum @ left_by_drift
        weight_squared += spectrum.astype(np.float64) ** 2 @ left_by_drift**2
    dof = np.maximum(weight**2 / weight_squared, 2)
    # The fit has taken one of those degrees of freedom.
    return Evidence(match, np.maximum(noise / weight * dof / (dof - 1), 1e-9 * sample.total), dof - 1)


@lru_cache(maxsize=2)
def _white_noise(bins: int) -> Array:
    return np.random.default_rng(0).standard_normal((_SIMULATED, bins), np.float32)


def p_values(sample: Sample, state: State, evidence: Evidence) -> Array:
    """Give the chance that noise alone is fitted as well as each location, by the best of all candidates."""
    predicted = np.vstack([sample.predictions(number, alignment) for number, alignment in state.items()])
    predicted /= np.maximum(np.linalg.norm(predicted, axis=0), 1e-10)
    noise = _white_noise(len(predicted))
    # As many independent candidates would reach this 95th percentile. Twice that, for the tail beyond it.
    independent = 2 * 0.05 / special.ndtr(-np.quantile((noise @ predicted).max(axis=1), 0.95))
    return np.minimum(max(independent, 1) * special.stdtr(evidence.dof, -np.sqrt(evidence.z2)), 1)


def _correlations(series: Array) -> Array:
    unit = series / np.maximum(np.linalg.norm(series, axis=1, keepdims=True), 1e-20)
    return np.asarray(unit @ unit.T)


def is_convincing(sample: Sample, state: State, gained: Array, least: float = _LEAST_GAIN) -> bool:
    """Say whether the sums of squares that a state has gained exceed luck, and a share of what it explains.

    Locations that share both their noise and their response tell the same story, so they count as fewer.
    """
    evidence = weigh(sample, state)
    z2 = np.sum(gained / evidence.density)
    predicted, residuals = map(np.hstack, zip(*fitted_series(sample, state, evidence.match), strict=True))
    alike = max(1.0, float(np.sum(_correlations(predicted) * _correlations(residuals))) / len(predicted))
    return bool(z2 / alike > _CONVINCING and z2 > least * evidence.z2.sum())


def _within_reach(sample: Sample, after: State, before: State) -> Sample:
    """Cut runs to what `after` covers, where it leaves blank much of what `before` covers."""
    runs = list(sample.runs)
    for number in after:
        times = runs[number].times
        spans = (sample.candidates.reach(state[number]) for state in (after, before))
        kept, given = ((times >= start) & (times <= end) for start, end in spans)
        if kept.sum() >= _FEWEST_SHARED and np.sum(kept & given) < _SAME_REACH * given.sum():
            runs[number] = runs[number].part(kept)
    return sample if runs == list(sample.runs) else Sample(runs, sample.rows, sample.candidates)


def is_better(sample: Sample, after: State, before: State, least: float = _LEAST_GAIN) -> bool:
    """Say whether the change from one state to another deserves to be advised.

    A change also gains by moving the stimulus away from a stretch without a response, as when the participant slept.
    So it must gain where it still predicts something, too.
    """

    def gains(on: Sample) -> bool:
        return is_convincing(on, after, on.match(after).explained - on.match(before).explained, least)

    return gains(sample) and ((reached := _within_reach(sample, after, before)) is sample or gains(reached))
