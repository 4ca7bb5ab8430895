"""Further nuisance that a fit projects out where its locations bear it out: head motion, and an untuned response.

Either can hold the stimulus's own course, and so bends every size. But projecting out what is not there costs
precision. So each is tested around the fitted pRFs, with their gain, position and size free to make up for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.hrf import Hrf
from bids_prf.core.run import Run
from bids_prf.engine.convolution import frame_design
from bids_prf.prf.fitter import Fitter
from bids_prf.prf.options import PrfOptions
from bids_prf.prf.tangents import Tangents, pooled_ratio

UNTUNED = {"untuned": "anything on screen", "untuned_area": "the area that was stimulated"}
# Our choices.
_FEWEST_VOLUMES = 80  # of a run; a quarter of it must still hold the columns
_MOST_SHOWN = 0.5  # of the stimulated field in a typical frame; with more, tuned responses look untuned
_WORTH_A_COLUMN, _WORTH_MOTION = 2.0, 1.7  # noise variances that a column must explain; noise gives it 1
_LEAST_SHARE = 0.04  # of the tuned response's SD; so much untuned response moves a small pRF's size by about 5%
_LEAST_Z = 0.3  # at a typical location; the model's curvature alone can give less
_CLEAR = 3.0  # standard errors


def _untuned_columns(run: Run, hrf: Hrf) -> Array:
    """Compute the responses UNTUNED, as (volumes, 2). What every frame shows, such as a fixation mark, is none."""
    frames = run.stimulus.frames
    areas = frames.sum(axis=(1, 2)) - (frames.min(axis=0).sum() if len(frames) > 2 else 0)
    shown = np.column_stack([areas > 1e-3 * areas.max(), areas / max(areas.max(), 1e-30)])
    return np.asarray(frame_design(replace(run, keep=np.ones_like(run.keep), weight=1.0), hrf) @ shown)


def _is_sparse(run: Run) -> bool:
    frames = run.stimulus.frames[:: len(run.stimulus.frames) // 100 + 1]
    return bool(np.median(frames.sum(axis=(1, 2))) < _MOST_SHOWN * frames.max(axis=0).sum())


@dataclass(frozen=True)
class Nuisance:
    """What is added to the confounds of a fit's runs."""

    motion: tuple[int, ...] = ()  # the numbers of the runs that take their motion columns
    untuned: tuple[int, ...] = ()  # among UNTUNED

    @classmethod
    def possible(cls, runs: Sequence[Run], options: PrfOptions) -> "Nuisance":
        """Take all that these runs allow."""
        if (
            not options.choose_nuisance
            or min(run.keep.sum() - run.confounds.shape[1] for run in runs) < _FEWEST_VOLUMES
        ):
            return cls()
        motion = tuple(number for number, run in enumerate(runs) if 0 < 4 * len(run.motion) < run.keep.sum())
        distinct = {run.stimulus.digest: run for run in runs}.values()
        return cls(motion, (0, 1) if all(map(_is_sparse, distinct)) else ())

    def added_to(self, runs: Sequence[Run], hrf: Hrf) -> tuple[Run, ...]:
        """Give the runs these confounds."""
        changed = []
        for number, run in enumerate(runs):
            columns = dict(run.motion) if number in self.motion else {}
            if self.untuned:
                both = list(zip(UNTUNED, _untuned_columns(run, hrf).T, strict=True))
                columns |= dict(both[which] for which in self.untuned)
            confounds = np.column_stack([run.confounds, *columns.values()])
            changed.append(replace(run, confounds=confounds, confound_names=(*run.confound_names, *columns)))
        return tuple(changed)


def _cleaned(fitter: Fitter, by_run: dict[int, Array]) -> Array:
    """Lay some runs' columns, (volumes, n) each, end to end, and treat them as series. Returns (n, kept volumes)."""
    operator = fitter.operator
    rows = np.zeros((next(iter(by_run.values())).shape[1], operator.n_volumes), np.float32)
    for number, columns in by_run.items():
        kept = columns[fitter.runs[number].keep]
        rows[:, operator.slices[number]] = (kept - kept.mean(axis=0)).T
    rows *= operator.scales / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-30)
    return operator.clean(rows)


def _explained(around: Tangents, columns: Array) -> float:
    """Measure what some columns, (n, volumes), add to the pRFs, in noise variances at the mean location."""
    gram, cross = around.products(columns)
    steadied = gram + 1e-6 * np.eye(len(columns))
    return float(np.mean(np.vecdot(cross, np.linalg.solve(steadied, cross[:, :, None])[:, :, 0]) / around.variance))


def _is_common(around: Tangents, column: Array) -> bool:
    """Say whether the locations share a response like this column, which may be too faint to show in any one."""
    gram, cross = around.products(column)
    sizes = around.strength / max(float(np.linalg.norm(column)), 1e-30)
    squares = gram[:, 0, 0] * sizes**2 / around.variance
    share, error = pooled_ratio(cross[:, 0] * sizes / around.variance, squares, around.theta)
    return abs(share) > max(_LEAST_SHARE, _CLEAR * error) and share**2 * float(squares.mean()) > _LEAST_Z**2


def _untuned(around: Tangents, columns: Array) -> tuple[int, ...]:
    each = [_explained(around, columns[[which]]) for which in (0, 1)]
    best = int(np.argmax(each))
    if _explained(around, columns) - each[best] > _WORTH_A_COLUMN:
        return 0, 1
    return (best,) if each[best] > _WORTH_A_COLUMN or _is_common(around, columns[[best]]) else ()


def _shows_motion(fitter: Fitter, around: Tangents, number: int) -> bool:
    columns = _cleaned(fitter, {number: np.column_stack(list(fitter.runs[number].motion.values()))})
    _, strength, directions = np.linalg.svd(columns, full_matrices=False)
    directions = directions[strength > 1e-4]  # constant and repeated columns drop out
    return len(directions) > 0 and _explained(around, directions) > _WORTH_MOTION * len(directions)


def borne_out(possible: Nuisance, bare: Fitter, rows: Array) -> Nuisance:
    """Keep of the `possible` nuisance what some locations show. The fitter's runs have none of it yet."""

    def fitted(beside: Nuisance) -> tuple[Fitter, list[Tangents]]:
        fitter = Fitter(bare.field, beside.added_to(bare.runs, bare.hrf), bare.hrf, bare.whitening)
        data = fitter.load(rows)
        estimates = fitter.fit(data, {}, np.zeros(len(rows)))
        return fitter, [Tangents.of(fitter, name, data, estimate.theta) for name, estimate in estimates.items()]

    chosen = Nuisance()
    if possible.motion:
        fitter, models = fitted(Nuisance(untuned=possible.untuned))
        chosen = Nuisance(tuple(n for n in possible.motion if all(_shows_motion(fitter, each, n) for each in models)))
    if possible.untuned:
        fitter, models = fitted(chosen)
        columns = _cleaned(fitter, {n: _untuned_columns(run, bare.hrf) for n, run in enumerate(bare.runs)})
        # A surround or compression looks much like an untuned response, and a model that has one must keep it.
        chosen = replace(chosen, untuned=min((_untuned(each, columns) for each in models), key=len))
    return chosen
