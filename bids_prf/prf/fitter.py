"""Fitting models to the locations of some runs: grid search, then refinement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from enum import IntFlag
from functools import cached_property

import numpy as np

from bids_prf.core.arrays import Array, Rows, batches
from bids_prf.core.counting import OUTSIDE_FLAG
from bids_prf.core.hrf import Hrf
from bids_prf.core.run import Run
from bids_prf.engine.grid import GridScorer
from bids_prf.engine.predictor import Predictor
from bids_prf.engine.scaling import load_block
from bids_prf.engine.solver import CLEAR_Z, Limits
from bids_prf.engine.uncertainty import ResponseBand
from bids_prf.prf.catalogue import model_class
from bids_prf.prf.field import Field
from bids_prf.prf.hrf.by_location import WithOwnHrf
from bids_prf.prf.model import Model
from bids_prf.prf.options import PrfOptions

_VALUES_AT_ONCE = 300_000  # of responses and derivatives: enough to feed BLAS, few enough to stay in the cache
_STRIPS = 12  # to a radius; finer than the rows of the default grid
_HELD_SIZES = (0.04, 0.1, 0.25, 0.6)  # in radii: tried where a held position overrules the grid

# Our choices, from simulated noise. The grid's best R² on noise falls as 1 / volumes, and rarely passes this over them.
_NOISE_TIMES_VOLUMES = 35
_ALWAYS_REFINED_R2 = 0.03
# A location is suppressed if its best negative response beats the positive one by a margin, and is well above noise.
_SUPPRESSION_MARGIN = 1.1
_SUPPRESSION_OVER_NOISE = 3
_LEAST_SUPPRESSION_R2 = 0.05


class Flag(IntFlag):
    """The bits of the `flags` map. `results.FLAG_MEANINGS` explains each."""

    BOUND = 1
    NOT_CONVERGED = 2
    NO_SIGNAL = 4
    OUTSIDE = OUTSIDE_FLAG
    NEGATIVE = 16
    WEAK = 32
    NO_PEAK = 64


UNPEAKED = Flag.OUTSIDE | Flag.NO_PEAK  # either keeps a tuning curve from counting as tuned


@dataclass(eq=False)
class CleanSeries:
    """Some locations, with drift and confounds projected out."""

    series: Array  # (locations, volumes)
    reduced: Array  # the same, in the operator's coordinates
    total: Array  # each one's sum of squares, never quite 0
    valid: Array
    mean: Array
    plain: Array  # the series without whitening, by which R² is measured


@dataclass(eq=False)
class Estimate:
    """One model's parameters so far, with a row a location."""

    theta: Array
    gain: Array
    explained: Array  # sum of squares
    opposed: Array  # what the grid's best negative response would explain
    peak: Array  # of the prediction at gain 1, where it is known from the grid; else NaN
    flags: Array

    def improve(self, rows: Array, theta: Array, gain: Array, explained: Array) -> Array:
        """Take other parameters at those of the `rows` where they explain more, and mark these."""
        better = explained > self.explained[rows]
        kept = rows[better]
        self.theta[kept], self.gain[kept] = theta[better], gain[better]
        self.explained[kept], self.peak[kept] = explained[better], np.nan
        return np.asarray(better)

    def copy(self) -> "Estimate":
        """Copy it with all its arrays."""
        return self[:]

    def __getitem__(self, rows: Rows) -> "Estimate":
        return Estimate(*(getattr(self, field.name)[rows].copy() for field in fields(self)))


@dataclass(frozen=True, eq=False)
class _Grid:
    theta: Array
    peaks: Array
    scorer: GridScorer


def weakest_refined(options: PrfOptions, runs: Sequence[Run], part: Sequence[Run] = ()) -> float:
    """Give the grid R² below which a location is left unrefined. In a `part` of the runs, noise reaches more."""
    if options.refine_above is not None:
        return options.refine_above
    volumes, own = (sum(int(run.keep.sum()) for run in each) for each in (runs, part or runs))
    return min(_ALWAYS_REFINED_R2 * volumes, _NOISE_TIMES_VOLUMES) / own


class Fitter:
    """Fits the models of a field's options to some runs, under one HRF and, if it is given one, a whitening filter."""

    def __init__(self, field: Field, runs: Sequence[Run], hrf: Hrf, whitening: Array | None = None) -> None:
        self.field, self.runs, self.hrf, self.options = field, runs, hrf, field.options
        self.whitening = whitening
        self.operator = field.operator(runs, [hrf], whitening=whitening)
        self._models: dict[str, Model] = {}
        self._own_hrf_models: dict[str, WithOwnHrf] = {}
        self._grids: dict[Model, _Grid | None] = {}
        self._predictors: dict[Model, Predictor] = {}

    @cached_property
    def band(self) -> ResponseBand:
        """The frequencies whose noise can move a fit."""
        return ResponseBand(self.operator, self.hrf)

    @cached_property
    def weakest(self) -> float:
        """The grid R² below which a location is left unrefined: about what noise alone reaches."""
        return weakest_refined(self.options, self.runs)

    @property
    def effort(self) -> int:
        """That of its slowest model."""
        return max(self._plain_model(name).effort for name in self.options.model)

    def _plain_model(self, name: str) -> Model:
        if name not in self._models:
            self._models[name] = model_class(name, self.options)(self.field)
        return self._models[name]

    def model(self, name: str) -> Model:
        """Return a model as it is reported: under `--hrf voxel`, with the parameters of the HRF."""
        plain = self._plain_model(name)
        if self.field.options.hrf != "voxel" or not plain.refinable or self.options.grid_only:
            return plain
        if name not in self._own_hrf_models:
            self._own_hrf_models[name] = WithOwnHrf(plain, self.hrf)
        return self._own_hrf_models[name]

    def predictor(self, model: Model) -> Predictor:
        """Return what turns a model's parameters into series of these runs."""
        if model not in self._predictors:
            self._predictors[model] = model.predictor(self.operator, self.hrf)
        return self._predictors[model]

    def _coordinates(self, model: Model, data: CleanSeries, rows: Rows = slice(None)) -> Array:
        """Express some series in the coordinates in which a model is predicted."""
        operator = self.predictor(model).operator
        return data.reduced[rows] if operator is self.operator else operator.reduce(data.series[rows])

    def _batch_size(self, model: Model) -> int:
        operator = self.predictor(model).operator
        return max(_VALUES_AT_ONCE // ((len(model.parameters) + 1) * max(operator.n_columns, operator.size)), 48)

    def _in_table_order(self, model: Model, rows: Array, theta: Array) -> Array:
        """Put together the rows whose pRFs read the same part of the table. Equal pRFs end up side by side."""
        if not model.has_position:
            return rows
        x, y = theta[rows, 0] / model.field.radius, theta[rows, 1] / model.field.radius
        strip = 1000 * np.floor(2 * theta[rows, 2]) + np.floor(_STRIPS * y)
        return np.asarray(rows[np.argsort(10 * strip + x + 1e-3 * y)])  # one key sorts far faster than three

    def batches(self, model: Model, rows: Array, theta: Array | None = None) -> list[Array]:
        """Cut rows into batches whose responses stay in the processor's cache. Given `theta`, sort them by it first."""
        rows = rows if theta is None else self._in_table_order(model, rows, theta)
        return [rows[some] for some in batches(len(rows), self._batch_size(model))]

    def prepare(self, series: Array, valid: Array, mean: Array) -> CleanSeries:
        """Project drift and confounds out of series, (locations, volumes), which are overwritten."""
        before = np.vecdot(series, series)
        plain = self.operator.detrend(series)
        valid = valid & (np.vecdot(plain, plain) > 1e-11 * before)  # else the nuisance was all there was
        cleaned = plain if self.whitening is None else self.operator.clean(plain.copy())
        total = np.maximum(np.vecdot(cleaned, cleaned).astype(np.float64), 1e-30)
        return CleanSeries(cleaned, self.operator.reduce(cleaned), total, valid, mean, plain)

    def load(self, rows: Rows) -> CleanSeries:
        """Read some locations, scale them and clean them."""
        block = load_block(self.runs, rows)
        return self.prepare(block.data, block.valid, block.mean)

    def _new_grid(self, model: Model) -> _Grid | None:
        if (theta := model.grid()) is None:
            return None
        theta = np.clip(theta, *model.bounds)
        parts = [self.predictor(model).with_peaks(theta[some]) for some in batches(len(theta), 256)]
        predictions, peaks = map(np.concatenate, zip(*parts, strict=True))
        return _Grid(theta, peaks, GridScorer(predictions, exact=self.options.grid_only))

    def _search(self, model: Model, data: CleanSeries) -> Estimate | None:
        """Find each location's best point of a model's grid; None if it has no grid."""
        if model not in self._grids:
            self._grids[model] = self._new_grid(model)
        if (grid := self._grids[model]) is None:
            return None
        index, length = grid.scorer.extremes(self._coordinates(model, data))
        opposed = np.minimum(length[:, 1], 0).astype(np.float64) ** 2
        flipped = (opposed > np.maximum(length[:, 0], 0) ** 2) & self.options.allow_negative
        best = np.where(flipped, index[:, 1], index[:, 0])
        along = np.where(flipped, length[:, 1], length[:, 0].clip(0)).astype(np.float64)
        flags = np.zeros(len(best), np.uint8)
        return Estimate(grid.theta[best], along / grid.scorer.norms[best], along**2, opposed, grid.peaks[best], flags)

    def limits(self, model: Model, held: Mapping[str, Array], count: int, noise: Array | None = None) -> Limits:
        """Set each location's bounds, with held parameters pinned.

        `noise` is each location's variance, against which the parameters' priors are weighed.
        """
        low, high = (np.tile(bound, (count, 1)) for bound in model.bounds)
        for column, parameter in enumerate(model.parameters):
            if parameter.name in held:
                known = np.isfinite(held[parameter.name])
                values = parameter.encode(held[parameter.name][known].clip(parameter.low, parameter.high))
                low[known, column] = high[known, column] = values
        precision = np.array([parameter.prior_sd**-2 for parameter in model.parameters])
        penalty = np.zeros_like(low) if noise is None else np.outer(noise, precision)
        steps = np.array([parameter.longest_step for parameter in model.parameters])
        return Limits(low, high, steps, penalty, self.operator.dof)

    def _ranked(self, model: Model, starts: list[Array], reduced: Array) -> tuple[list[Array], Array, Array]:
        """Sort each location's starts from best to worst. Also returns the best one's gain and sum of squares."""
        predictor, count = self.predictor(model), len(starts)
        stacked = np.stack(starts, axis=1)  # starts in one place share most of the work
        gains, scores = np.zeros((2, len(reduced), count))
        for some in batches(len(reduced), max(1, 4 * self._batch_size(model) // count)):
            data = reduced[some].repeat(count, axis=0)
            theta = stacked[some].reshape(len(data), stacked.shape[2])
            gain, predictions = predictor.fit_gain(theta, data, self.options.allow_negative)
            gains[some], scores[some] = np.reshape([gain, gain * np.vecdot(predictions, data)], (2, -1, count))
        order, rows = np.argsort(-scores, axis=1, kind="stable").T, np.arange(len(reduced))
        return list(stacked[rows, order]), gains[rows, order[0]], scores[rows, order[0]]

    def estimate_at(self, model: Model, theta: Array, data: CleanSeries) -> Estimate:
        """Fit only the gain, with each location's parameters given."""
        _, gain, explained = self._ranked(model, [theta], self._coordinates(model, data))
        count = len(theta)
        return Estimate(theta, gain, explained, np.zeros(count), np.full(count, np.nan), np.zeros(count, np.uint8))

    def polish(
        self, model: Model, estimate: Estimate, rows: Array, start: Array, data: CleanSeries, limits: Limits
    ) -> None:
        """Refine `rows` from `start`, and keep the outcome wherever it beats the estimate."""
        given = (self._coordinates(model, data, rows), data.total[rows], start, limits[rows])
        solution = self.predictor(model).refine(*given, self.options.allow_negative, self._batch_size(model))
        better = estimate.improve(rows, solution.theta, solution.gain, solution.explained)
        estimate.flags[rows[better]] = np.where(solution.converged[better], 0, Flag.NOT_CONVERGED)

    def _fit_components(self, model: Model, data: CleanSeries, parent: Estimate) -> Estimate:
        """Let a model with several pRFs search for them, wherever its parent was refined."""
        estimate = replace(parent.copy(), theta=model.embed(parent.theta))
        rows = np.flatnonzero(data.valid & (parent.flags & Flag.WEAK == 0) & (parent.gain != 0))
        if len(rows):
            positive = data.series[rows] * np.sign(parent.gain[rows, None]).astype(np.float32)
            estimate.theta[rows] = model.search(self.operator, positive, parent.theta[rows])
            _, gain, explained = self._ranked(model, [estimate.theta[rows]], self._coordinates(model, data, rows))
            estimate.gain[rows], estimate.explained[rows], estimate.peak[rows] = gain, explained, np.nan
        return estimate

    def _in_place_of(self, model: Model, simpler: Estimate, data: CleanSeries) -> Estimate:
        """Put a model without a grid where a simpler one was fitted. Until it is refined, it has that one's peak."""
        own = self.estimate_at(model, np.clip(model.starts(simpler.theta)[0], *model.bounds), data)
        peak = simpler.peak * simpler.gain / np.where(own.gain == 0, 1, own.gain)
        return replace(own, opposed=simpler.opposed, peak=peak)

    def _refines(self, model: Model) -> bool:
        return model.refinable and not self.options.grid_only

    def _rows_to_improve(
        self, model: Model, estimate: Estimate, searched: Estimate | None, overruled: Array, data: CleanSeries
    ) -> Array:
        """Choose the locations that are worth more work. Those that are too weak to refine are flagged."""
        best_so_far = np.maximum(estimate.explained, searched.explained if searched else 0)
        weak = (best_so_far <= self.weakest * data.total) & ~overruled
        estimate.flags &= ~np.uint8(Flag.WEAK)
        if self._refines(model):
            estimate.flags[weak] = Flag.WEAK
        has_work = self._refines(model) or model.parent is not None
        chosen = ~weak if has_work else overruled
        return self._in_table_order(model, np.flatnonzero(data.valid & chosen), estimate.theta)

    def _starts(
        self, model: Model, rows: Array, searched: Estimate | None, simpler: Estimate | None, any_overruled: bool
    ) -> list[Array]:
        """List the parameters from which some locations may be refined."""
        starts = [searched.theta[rows]] if searched else []
        if simpler:
            starts += model.starts(simpler.theta[rows])
        if (
            any_overruled and searched and model.has_position and not model.parent
        ):  # the grid's size was that of another position
            sizes = np.log(model.field.radius * np.array(_HELD_SIZES))
            starts += [np.where(np.arange(starts[0].shape[1]) == 2, size, starts[0]) for size in sizes]
        return starts

    def _fit_model(
        self, model: Model, data: CleanSeries, held: Mapping[str, Array], simpler: Estimate | None
    ) -> Estimate:
        """Search, choose the locations, and refine. `simpler` is the fit of the model from which this one starts."""
        if model.components and simpler:
            return self._fit_components(model, data, simpler)
        searched = self._search(model, data)
        if model.parent and simpler:
            estimate = replace(simpler.copy(), theta=model.embed(simpler.theta))
        elif searched is None and simpler:
            estimate = self._in_place_of(model, simpler, data)
        else:
            assert searched is not None
            estimate = searched.copy()

        # Where a held value or a bound overrules the estimate, anything within the limits is better.
        limits = self.limits(model, held, len(data.total))
        overruled = (np.clip(estimate.theta, limits.low, limits.high) != estimate.theta).any(axis=1)
        rows = self._rows_to_improve(model, estimate, searched, overruled, data)
        estimate.explained[overruled], estimate.peak[overruled] = -1, np.nan
        if not len(rows):
            return estimate

        starts = self._starts(model, rows, searched, simpler, bool(overruled[rows].any()))
        starts = [np.clip(start, limits.low[rows], limits.high[rows]) for start in starts]
        if len(starts) > 1 or not self._refines(model):
            starts, gain, explained = self._ranked(model, starts, self._coordinates(model, data, rows))
            estimate.improve(rows, starts[0], gain, explained)
        worth = np.ones(len(rows), bool)
        for start in starts[: model.attempts] if self._refines(model) else ():
            self.polish(model, estimate, rows[worth], start[worth], data, limits)
            # Further starts are not spent on what may be noise.
            worth = (estimate.explained * self.operator.dof > CLEAR_Z**2 * (data.total - estimate.explained))[rows]
        return estimate

    def noise_for_prior(self, estimate: Estimate, data: CleanSeries) -> Array:
        """Return twice the residual variance, which allows for the autocorrelation that fMRI noise usually has."""
        return np.asarray(2 * np.maximum(data.total - estimate.explained, 1e-6 * data.total) / self.operator.dof)

    def _with_own_hrf(self, model: Model, plain: Estimate, data: CleanSeries, held: Mapping[str, Array]) -> Estimate:
        estimate = replace(plain.copy(), theta=np.column_stack([plain.theta, np.zeros((len(plain.theta), 2))]))
        limits = self.limits(model, held, len(data.total), self.noise_for_prior(plain, data))
        rows = self._in_table_order(model, np.flatnonzero(data.valid & (plain.flags & Flag.WEAK == 0)), plain.theta)
        self.polish(model, estimate, rows, estimate.theta[rows], data, limits)
        return estimate

    def _lineage(self, name: str) -> list[str]:
        simpler = self._plain_model(name).simpler
        return [*(self._lineage(simpler) if simpler else ()), name]

    def fit(self, data: CleanSeries, held: Mapping[str, Array], hemisphere: Array) -> dict[str, Estimate]:
        """Fit every model of the options. One that contains a simpler one starts from its fit, and ends no worse."""
        plain: dict[str, Estimate] = {}
        for name in dict.fromkeys(member for asked in self.field.options.model for member in self._lineage(asked)):
            model = self._plain_model(name)
            simpler = plain[model.simpler] if model.simpler else None
            plain[name] = self._fit_model(model, data, {**held, **model.known(hemisphere)}, simpler)
        estimates = {}
        for name in self.field.options.model:
            model = self.model(name)
            is_plain = model is self._plain_model(name)
            estimate = plain[name].copy() if is_plain else self._with_own_hrf(model, plain[name], data, held)
            estimate.theta = model.canonical(estimate.theta, hemisphere)
            self._drop_negative(estimate, data)
            estimates[name] = estimate
        return estimates

    def _drop_negative(self, estimate: Estimate, data: CleanSeries) -> None:
        """Take the pRF from locations that the stimulus suppresses, which a pRF somewhere else also fits a little."""
        dropped = estimate.gain == 0
        if not self.options.allow_negative:
            least = max(_SUPPRESSION_OVER_NOISE * self.weakest, _LEAST_SUPPRESSION_R2) * data.total
            dropped |= estimate.opposed > np.maximum(_SUPPRESSION_MARGIN * estimate.explained, least)
        estimate.gain[dropped] = estimate.explained[dropped] = estimate.peak[dropped] = 0
        estimate.flags[dropped] = Flag.NEGATIVE

    def predict(self, model: Model, theta: Array, gain: Array) -> Array:
        """Predict series, (locations, kept volumes), with the nuisance still in."""
        predictor, out = self.predictor(model), np.zeros((len(theta), self.operator.n_volumes), np.float32)
        for some in self.batches(model, np.flatnonzero(np.nan_to_num(gain) != 0), theta):
            is_new = np.append(True, (theta[some[1:]] != theta[some[:-1]]).any(axis=1))  # many stay on the grid
            series = predictor.series(theta[some[is_new]])[np.cumsum(is_new) - 1, 0]
            out[some] = series * gain[some, None].astype(np.float32)
        return out

    def residuals(self, model: Model, theta: Array, gain: Array, plain: Array) -> Array:
        """Subtract the predictions from series that are not whitened."""
        predicted = self.operator.detrend(self.predict(model, theta, gain))
        return np.asarray(np.subtract(plain, predicted, out=predicted))
