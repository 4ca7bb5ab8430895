"""The stages of a fit of connective fields."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bids_prf.analyses.connective.options import ConnectiveOptions
from bids_prf.analyses.connective.search import Predictions, predict, refined
from bids_prf.analyses.connective.shared_noise import SharedNoise, measure_shared_noise
from bids_prf.analyses.connective.sources import Source, lay_source, source_rows
from bids_prf.analyses.connective.validation import Fold, cross_validate, make_folds
from bids_prf.core.arrays import Array, Arrays, Rows, batches
from bids_prf.core.errors import DataError, UsageError
from bids_prf.core.fit_input import FitInput
from bids_prf.core.nested import join_rows
from bids_prf.core.options import flag
from bids_prf.core.run import LEFT, RIGHT
from bids_prf.engine.nuisance import nuisance_basis, project_out
from bids_prf.engine.scaling import load_block, run_slices

_FEWEST_SOURCES, _MOST_SOURCES = 3, 30_000  # vertices in a hemisphere
_FEWEST_VOLUMES = 30
_SIDES = {"L": LEFT, "R": RIGHT}
FITTED = ("side", "centre", "sigma", "r2", "cvr2", "meancvr2", "z")


@dataclass(frozen=True, eq=False)
class PreparedSource:
    """One hemisphere's source, with what it predicts."""

    source: Source
    whole: Predictions
    folds: list[Fold]


@dataclass(frozen=True, eq=False)
class PreparedSources:
    """What all chunks share."""

    sides: list[PreparedSource]
    distance: Array  # each location's mm from the source, in a straight line; NaN off the cortex
    shared_noise: SharedNoise


def cleaned(fit: FitInput, rows: Rows) -> Array:
    """Read some locations' series without drift and confounds. One that cannot be used is all 0."""
    series = load_block(fit.runs, rows).data
    for run, volumes in zip(fit.runs, run_slices(fit.runs), strict=True):
        series[:, volumes] = project_out(series[:, volumes], nuisance_basis(run))
    return series


def check(fit: FitInput, options: ConnectiveOptions) -> None:
    """Refuse a source that is unknown, too small or too large, and runs that are too short."""
    name, rows = source_rows(fit, options)
    largest = max(int(np.isin(cortex.rows, rows).sum()) for cortex in fit.meshes)
    if not _FEWEST_SOURCES <= largest <= _MOST_SOURCES:
        raise UsageError(
            f"{flag('--source', name)} has {largest:,} fitted vertices in a hemisphere of {fit.name}; the limits are "
            f"{_FEWEST_SOURCES} to {_MOST_SOURCES:,}. Choose an area of the cortex that any {flag('--mask')} holds."
        )
    if (volumes := sum(int(run.keep.sum()) for run in fit.runs)) < _FEWEST_VOLUMES:
        raise DataError(f"{fit.name} has {volumes} volumes, and connective fields need {_FEWEST_VOLUMES}. Add runs.")


def prepare(fit: FitInput, options: ConnectiveOptions) -> PreparedSources:
    """Predict each hemisphere's fields, and measure how far noise is shared."""
    name, members = source_rows(fit, options)
    sides, points = [], np.full((fit.n_locations, 3), np.nan)
    for cortex in fit.meshes:
        points[cortex.rows] = cortex.mesh.vertices[cortex.vertices]
        inside = np.flatnonzero(np.isin(cortex.rows, members))
        series = cleaned(fit, cortex.rows[inside])
        if len(inside := inside[usable := series.any(axis=1)]) >= _FEWEST_SOURCES:
            source = lay_source(cortex.hemi, cortex.mesh, cortex.rows[inside], cortex.vertices[inside], options.widest)
            series = series[usable]
            sides.append(
                PreparedSource(source, predict(source, series, source.sigmas), make_folds(source, series, fit.runs))
            )
    if not sides:
        raise DataError(f"{fit.name}: the source {name} has no usable series. Check that the runs cover it.")
    on_cortex, distance = np.flatnonzero(np.isfinite(points[:, 0])), np.full(fit.n_locations, np.nan)
    distance[on_cortex] = KDTree(np.vstack([points[side.source.rows] for side in sides])).query(points[on_cortex])[0]
    noise = measure_shared_noise(on_cortex, points[on_cortex], lambda rows: cleaned(fit, rows), fit.common.seed)
    return PreparedSources(sides, distance, noise)


def _fit_side(side: PreparedSource, targets: Array) -> Arrays:
    source, reduced = side.source, side.whole.reduce(targets)
    rough = join_rows([cross_validate(side.folds, targets[some]) for some in batches(len(targets), 512)])
    level, centre, along = refined(source, side.whole.directions, reduced, rough["centre"])
    sigma = np.exp(np.interp(level, np.arange(len(source.sigmas)), np.log(source.sigmas)))
    r2 = (along.clip(0) ** 2 / np.vecdot(targets, targets)).clip(max=1)
    return {**rough, "centre": centre, "sigma": sigma, "r2": r2}


def fit_chunk(fit: FitInput, options: ConnectiveOptions, prepared: PreparedSources, rows: slice) -> Arrays:
    """Fit some locations to the source of their own hemisphere or, if it has none, to the one that suits them best."""
    series, hemisphere = cleaned(fit, rows), fit.hemisphere[rows]
    found = {name: np.full(len(series), np.nan, np.float32) for name in FITTED}
    has_own = np.isin(hemisphere, [_SIDES[side.source.hemi] for side in prepared.sides])
    is_target = series.any(axis=1) & (prepared.distance[rows] != 0)
    for number, side in enumerate(prepared.sides):
        if len(targets := np.flatnonzero(is_target & (~has_own | (hemisphere == _SIDES[side.source.hemi])))):
            own = _fit_side(side, series[targets]) | {"side": np.full(len(targets), number)}
            better = ~(found["r2"][targets] >= own["r2"])
            for name, values in own.items():
                found[name][targets[better]] = values[better]
    return found
