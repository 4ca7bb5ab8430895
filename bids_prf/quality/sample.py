"""Some locations of a fit, and how well the candidates explain them under an alignment of each run.

With one gain for all runs, a candidate p explains (Σ <p, y>)² / Σ <p, p> of series y. Both sums are over runs, so a
run's part is computed once for each alignment, and a trial adds parts up. Runs with the same predictions are one part.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.core.parallel import side_by_side
from bids_prf.core.run import Run
from bids_prf.engine.nuisance import drift_degree, nuisance_basis, project_out
from bids_prf.engine.scaling import load_block
from bids_prf.quality.candidates import Alignment, Candidates

_BIN = 2.05  # seconds. Volumes are averaged in bins up to this long, since the response is slower still.
_PARTS_KEPT = 64
_ROUNDING = 1e-5  # of a sum of squares in single precision, with room to spare
_SMALL = 1000  # locations. A sample up to this size keeps its parts; a larger one is matched this many at a time.
_MOST_FOR_NOISE = 2000  # locations
_MORE_NEGATIVE = 1.3

State = Mapping[int, Alignment]  # by the number of each run that takes part


def without(state: State, number: int) -> State:
    """Leave one run out of a state."""
    return {other: alignment for other, alignment in state.items() if other != number}


def _drift(times: Array, degree: int) -> Array:
    position = 2 * (times - times[0]) / max(float(np.ptp(times)), 1e-9) - 1
    return np.linalg.qr(np.polynomial.legendre.legvander(position, min(degree, len(times) // 4)))[0].astype(np.float32)


@dataclass(frozen=True, eq=False)
class BinnedRun:
    """One run at some locations, without its drift and confounds."""

    times: Array  # (bins,)
    drift: Array  # (bins, columns), orthonormal
    series: Array  # (locations, bins): the sum of each bin over the root of its volumes, which keeps sums of squares
    squares: Array  # (locations,): the sum of squares before binning
    dof: int
    root: float  # of the volumes in a bin
    scale: float = 1.0  # the root of its weight

    def has_clock_of(self, other: "BinnedRun") -> bool:
        """Say whether a stimulus gives both runs the same predictions, but for their weights."""
        return (
            self.root == other.root
            and self.drift.shape == other.drift.shape
            and np.array_equal(self.times, other.times)
        )

    def part(self, inside: Array) -> "BinnedRun":
        """Keep the marked bins, with a drift of their own."""
        drift = _drift(self.times[inside], max(1, self.drift.shape[1] // 2))
        return replace(self, times=self.times[inside], drift=drift, series=project_out(self.series[:, inside], drift))


def _binned(run: Run, rows: Array) -> tuple[BinnedRun, Array]:
    times, basis = run.times[run.keep], nuisance_basis(run)
    size = max(1, min(int(_BIN / run.tr), len(times) // 20))
    used = len(times) // size * size
    drift = _drift(times[:used].reshape(-1, size).mean(axis=1), drift_degree(run))
    series, squares, valid = [], [], []
    for some in batches(len(rows), 4096):
        block = load_block([run], rows[some])
        cleaned = project_out(block.data, basis)
        summed = sum(cleaned[:, first:used:size] for first in range(size))
        series.append(project_out(np.asarray(summed) / np.float32(np.sqrt(size)), drift))
        squares.append(np.vecdot(cleaned, cleaned))
        valid.append(block.valid & (squares[-1] > 1e-9 * np.vecdot(block.data, block.data)))
    binned = BinnedRun(
        times=times[:used].reshape(-1, size).mean(axis=1),
        drift=drift,
        series=np.vstack(series),
        squares=np.concatenate(squares),
        dof=max(len(times) - basis.shape[1], 1),
        root=float(np.sqrt(size)),
    )
    return binned, np.concatenate(valid)


class Part(NamedTuple):
    """What some runs add to the score of each candidate."""

    products: Array  # (locations, candidates)
    squares: Array  # (candidates,)


class Match(NamedTuple):
    """Each location's best candidate."""

    candidate: Array
    gain: Array
    explained: Array  # sum of squares


def _lengths(squares: Sequence[Array]) -> Array:
    total = reduce(np.add, squares)
    return np.asarray(np.sqrt(np.maximum(total, 1e-6 * total.max() + 1e-20)))


def _best(along: Array, lengths: Array) -> Match:
    best = along.argmax(axis=1)
    reach = np.maximum(along[np.arange(len(best)), best], 0)
    return Match(best, reach / lengths[best], reach**2)


class Sample:
    """Some locations of all the runs. `rows` numbers them among the fit's."""

    def __init__(self, runs: Sequence[BinnedRun], rows: Array, candidates: Candidates) -> None:
        self.runs, self.rows, self.candidates = runs, rows, candidates
        self.total = np.maximum(sum(run.scale**2 * np.vecdot(run.series, run.series) for run in runs), 1e-30)
        self._clocks = [next(n for n, other in enumerate(runs) if run.has_clock_of(other)) for run in runs]
        self._parts: dict[tuple[tuple[int, ...], Alignment, bool], Part] = {}
        self._matches: dict[tuple[Any, ...], Match] = {}

    @classmethod
    def read(cls, runs: Sequence[Run], rows: Array, candidates: Candidates) -> "Sample":
        """Read those of some locations that have a usable series in every run."""
        binned, valid = zip(*side_by_side(lambda run: _binned(run, rows), runs), strict=True)
        return cls(binned, rows, candidates).subset(np.flatnonzero(np.all(valid, axis=0)))

    def subset(self, chosen: Array) -> "Sample":
        """Keep some of its locations, given by their places in this sample."""
        runs = [replace(run, series=run.series[chosen], squares=run.squares[chosen]) for run in self.runs]
        return Sample(runs, self.rows[chosen], self.candidates)

    def negated(self) -> "Sample":
        """Turn every series upside down."""
        return Sample([replace(run, series=-run.series) for run in self.runs], self.rows, self.candidates)

    def weighted(self, noise: Array) -> "Sample":
        """Weight each run by the inverse of its noise's variance. `noise` is each run's SD."""
        scales = noise.min() / noise
        runs = [replace(run, scale=float(scale)) for run, scale in zip(self.runs, scales, strict=True)]
        return Sample(runs, self.rows, self.candidates)

    def predictions(self, number: int, alignment: Alignment) -> Array:
        """Predict one run for every candidate, as (bins, candidates): weighted, and without drift."""
        run = self.runs[number]
        predicted = self.candidates.at(run.times, alignment)
        predicted -= run.drift @ (run.drift.T @ predicted)
        predicted *= np.float32(run.scale * run.root)
        return predicted

    def _alike(self, state: State) -> list[tuple[int, ...]]:
        """Group the runs that have the same predictions."""
        groups: dict[tuple[Any, ...], list[int]] = {}
        for number, each in state.items():
            shown = self.candidates.stimuli[each.source].digest
            key = (self._clocks[number], shown, each.change, each.shift, each.speed, each.scale)
            groups.setdefault(key, []).append(number)
        return [tuple(group) for group in groups.values()]

    def _factors(self, numbers: tuple[int, ...], alignment: Alignment, coarse: bool) -> tuple[Array, Array]:
        """Predict some alike runs without weights, and sum the squares of their weighted predictions.

        The series have no drift, so only the squares need that of the predictions taken out.
        """
        run = self.runs[numbers[0]]
        predicted = self.candidates.at(run.times, alignment, coarse)
        whole, of_drift = (np.einsum("tg,tg->g", each, each) for each in (predicted, run.drift.T @ predicted))
        weight = sum(self.runs[number].scale ** 2 for number in numbers) * run.root**2
        return predicted, np.maximum(whole - of_drift, _ROUNDING * whole) * np.float32(weight)

    def _series(self, numbers: tuple[int, ...], rows: slice = slice(None)) -> Array:
        """Add up alike runs, with their own weights and those of their predictions."""
        runs = [self.runs[number] for number in numbers]
        return np.asarray(reduce(np.add, (run.series[rows] * np.float32(run.scale**2 * run.root) for run in runs)))

    def part(self, numbers: tuple[int, ...], alignment: Alignment, coarse: bool = False) -> Part:
        """Compute the part of the scores that some alike runs add. A small sample remembers those that it used last."""
        key = (numbers, alignment, coarse)
        part = self._parts.pop(key, None)
        if part is None:
            predicted, squares = self._factors(numbers, alignment, coarse)
            part = Part(self._series(numbers) @ predicted, squares)
        if len(self.rows) <= _SMALL:
            self._parts[key] = part
        if len(self._parts) > _PARTS_KEPT + len(self.runs):
            del self._parts[next(iter(self._parts))]
        return part

    def _summed(self, state: State, coarse: bool) -> tuple[Array, Array]:
        products, squares = zip(
            *(self.part(group, state[group[0]], coarse) for group in self._alike(state)), strict=True
        )
        return reduce(np.add, products), _lengths(squares)

    def along(self, state: State) -> Array:
        """Measure each series along each candidate's prediction, as (locations, candidates)."""
        products, lengths = self._summed(state, False)
        return np.asarray(products / lengths)

    def _match_few(self, state: State, coarse: bool) -> Match:
        products, lengths = self._summed(state, coarse)
        return _best(products / lengths, lengths)

    def _match_many(self, state: State, coarse: bool) -> Match:
        groups = self._alike(state)
        predicted, squares = zip(*(self._factors(group, state[group[0]], coarse) for group in groups), strict=True)
        lengths = _lengths(squares)
        directions = np.vstack(predicted) / lengths

        def matched(rows: slice) -> Match:
            return _best(np.hstack([self._series(group, rows) for group in groups]) @ directions, lengths)

        return Match(*map(np.concatenate, zip(*side_by_side(matched, batches(len(self.rows), _SMALL)), strict=True)))

    def match(self, state: State, coarse: bool = False) -> Match:
        """Find each location's best candidate, with a gain that is not negative."""
        if (key := (*state.items(), coarse)) not in self._matches:
            self._matches[key] = (self._match_many if len(self.rows) > _SMALL else self._match_few)(state, coarse)
        return self._matches[key]

    def places(self, state: State) -> Array:
        """Give each location's best place, as x + iy in degrees; NaN if its best candidate has none."""
        candidate, places = self.match(state).candidate, self.candidates.places
        return np.asarray(np.append(places, np.nan)[np.minimum(candidate, len(places))])

    def suppressed(self, state: State) -> Array:
        """Mark the locations that a negative response suits clearly better, such as veins and the far periphery."""
        return np.asarray(self.negated().match(state).explained > _MORE_NEGATIVE * self.match(state).explained)

    def score(self, state: State, coarse: bool = False) -> float:
        """Return the mean share of the variance that is explained."""
        return float((self.match(state, coarse).explained / self.total).sum()) / len(self.rows)

    def noise(self, state: State) -> Array:
        """Estimate each run's noise as an SD: what its own best candidates leave, at the typical location."""
        if len(self.rows) > _MOST_FOR_NOISE:
            return self.subset(np.linspace(0, len(self.rows) - 1, _MOST_FOR_NOISE).astype(int)).noise(state)
        logs = []
        for number, run in enumerate(self.runs):
            left = run.squares - self.match({number: state[number]}).explained / run.scale**2
            logs.append(np.log(np.maximum(left, 1e-3 * run.squares) / run.dof) / 2)
        levels = np.mean(logs, axis=0)
        return np.asarray(np.exp(np.median(logs - levels, axis=1) + np.median(levels)))
