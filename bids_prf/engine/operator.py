"""The linear map from responses to frames to the time series of a fit, with drift and confounds projected out.

Both forms give coordinates in an orthonormal basis, so inner products are those of the time series:

- `Operator`: the basis is the volumes. Its cost grows with the length of the experiment.
- `ShortcutOperator`: the basis spans only what the frames can evoke. Its cost grows with the square of the frames.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.core.compiled import lean_kernel
from bids_prf.core.hrf import Hrf
from bids_prf.core.run import Run
from bids_prf.engine.convolution import frame_design
from bids_prf.engine.nuisance import nuisance_basis, polynomial_drift
from bids_prf.engine.scaling import run_slices, volume_scales
from bids_prf.engine.whitening import whiten

_TILE_VOLUMES = 48
_NEGLIGIBLE_POWER = 1e-5  # of the strongest direction's; the HRF leaves nothing of the fastest changes


@dataclass(frozen=True, eq=False)
class _Tile:
    """out[:, target] = values[:, source] @ matrix"""

    source: slice
    target: slice
    matrix: Array

    def of_run(self, first: int, weight: float) -> "_Tile":
        """Move its target to a run that starts at a `first` volume, and give it that run's weight."""
        target = slice(first + self.target.start, first + self.target.stop)
        return _Tile(self.source, target, self.matrix * np.float32(np.sqrt(weight)))


def _multiply(tiles: Sequence[_Tile], values: Array, width: int) -> Array:
    flat = np.ascontiguousarray(values, np.float32).reshape(-1, values.shape[-1])
    out = np.empty((len(flat), width), np.float32)
    for tile in tiles:
        np.matmul(flat[:, tile.source], tile.matrix, out=out[:, tile.target])
    return out.reshape(*values.shape[:-1], width)


@lean_kernel
def _remove(series: Array, first: int, basis: Array) -> None:
    """Project out the rows of `basis`, which come in fours, from volume `first` on."""
    for row in range(len(series)):
        part = series[row, first : first + basis.shape[1]]
        for number in range(0, len(basis), 4):
            v0, v1, v2, v3 = basis[number], basis[number + 1], basis[number + 2], basis[number + 3]
            s0 = s1 = s2 = s3 = np.float32(0)
            for t in range(len(part)):
                s0 += part[t] * v0[t]
                s1 += part[t] * v1[t]
                s2 += part[t] * v2[t]
                s3 += part[t] * v3[t]
            for t in range(len(part)):
                part[t] -= s0 * v0[t] + s1 * v1[t] + s2 * v2[t] + s3 * v3[t]


def _in_fours(basis: Array) -> Array:
    rows = np.zeros((-(-basis.shape[1] // 4) * 4, len(basis)), np.float32)
    rows[: basis.shape[1]] = basis.T
    return rows


def _single(matrix: Array) -> Array:
    return np.ascontiguousarray(matrix, np.float32)


def _same_product(first: _Tile, second: _Tile) -> bool:
    alike = first.target == second.target and first.matrix.shape == second.matrix.shape
    return alike and np.allclose(first.matrix, second.matrix, rtol=0, atol=1e-7)


def _span(columns: Array) -> slice:
    return slice(int(columns.min()), int(columns.max()) + 1) if len(columns) else slice(0, 0)


def _whitened(columns: Array, whitening: Array | None) -> Array:
    """Filter the columns of one run, (volumes, n)."""
    if whitening is None:
        return columns
    rows = np.array(columns.T, np.float64, order="C")
    whiten(rows, 0, rows.shape[1], whitening)
    return rows.T


def _tile(design: Array, where: Array, rows: slice) -> _Tile:
    used = np.abs(design).max(axis=0, initial=0) > 1e-9
    source = _span(where[used])
    matrix = np.zeros((source.stop - source.start, len(design)), np.float32)
    rows_used = where[used] - source.start
    if len(set(rows_used.tolist())) == len(rows_used):
        matrix[rows_used] = design[:, used].T
    else:  # two frames of a run are one column; this way is far slower
        np.add.at(matrix, rows_used, design[:, used].T)
    return _Tile(source, rows, matrix)


@dataclass(frozen=True, eq=False)
class Design:
    """What an operator is made from, apart from the HRF."""

    runs: Sequence[Run]
    columns: Sequence[Array]  # for each run, the number of each frame of its stimulus among all frames
    n_frames: int
    whitening: Array | None
    bases: list[Array]  # for each run, an orthonormal basis of its whitened drift and confounds
    plain_bases: list[Array]  # the same without whitening

    def tiles(self, hrfs: Sequence[Hrf]) -> list[list[_Tile]]:
        """Cut each run's convolution into banded tiles. Frame f under HRF k is column `f * len(hrfs) + k`."""
        tiles, known = [], dict[tuple[Any, ...], list[_Tile]]()
        for run, numbers, volumes in zip(self.runs, self.columns, run_slices(self.runs), strict=True):
            key = (run.stimulus.digest, numbers.tobytes(), run.times[run.keep].tobytes(), run.blur)
            if key not in known:  # repeats of a run differ in their weight alone
                designs = [frame_design(replace(run, weight=1.0), hrf) for hrf in hrfs]
                design = np.stack(designs, axis=2).reshape(int(run.keep.sum()), -1)
                where = (numbers[:, None] * len(hrfs) + np.arange(len(hrfs))).ravel()
                known[key] = [_tile(design[rows], where, rows) for rows in batches(len(design), _TILE_VOLUMES)]
            tiles.append([tile.of_run(volumes.start, run.weight) for tile in known[key]])
        return tiles


class Operator:
    """Per run: look up the frames, convolve, drop censored volumes, whiten, and project out the nuisance."""

    def __init__(self, design: Design, tiles: list[list[_Tile]], n_columns: int) -> None:
        self.design, self.tiles, self.n_columns = design, tiles, n_columns
        self.whitening, self.bases = design.whitening, design.bases
        self.slices, self.scales = run_slices(design.runs), volume_scales(design.runs)
        self.n_volumes = self.size = self.slices[-1].stop
        self._nuisance = [_in_fours(basis) for basis in design.bases]
        self._plain_nuisance = [_in_fours(basis) for basis in design.plain_bases]

    def under(self, hrf: Hrf) -> "Operator":
        """Make the operator of the same runs and nuisance under another HRF, with the volumes as its basis."""
        return Operator(self.design, self.design.tiles([hrf]), self.design.n_frames)

    def over_volumes(self) -> "Operator":
        """Make the same operator with the volumes as its basis, in which any series has coordinates."""
        return Operator(self.design, self.tiles, self.n_columns)

    @property
    def dof(self) -> int:
        """Volumes, less what the nuisance takes."""
        return self.n_volumes - sum(basis.shape[1] for basis in self.bases)

    @property
    def cost(self) -> int:
        """Roughly the multiplications that one prediction takes."""
        return sum(tile.matrix.size for tiles in self.tiles for tile in tiles) + 20 * self.n_volumes

    def convolve(self, responses: Array) -> Array:
        """Turn responses, (..., columns), into series, (..., volumes), with the nuisance still in."""
        return _multiply([tile for tiles in self.tiles for tile in tiles], responses, self.n_volumes)

    def peaks(self, series: Array) -> Array:
        """Find the peak of each convolved series, (n, volumes), without the runs' weights."""
        return np.asarray((series if self.scales.min() == 1 else series / self.scales).max(axis=1))

    def clean(self, series: Array) -> Array:
        """Whiten float32 series, (..., volumes), if there is a filter, and project the nuisance out, in place."""
        flat = series.reshape(-1, self.n_volumes)
        for volumes, basis in zip(self.slices, self._nuisance, strict=True):
            if self.whitening is not None:
                whiten(flat, volumes.start, basis.shape[1], self.whitening)
            _remove(flat, volumes.start, basis)
        return flat.reshape(series.shape)

    def detrend(self, series: Array) -> Array:
        """Project the nuisance out of float32 series, (n, volumes), in place and without whitening."""
        for volumes, basis in zip(self.slices, self._plain_nuisance, strict=True):
            _remove(series, volumes.start, basis)
        return series

    def apply(self, responses: Array) -> Array:
        """Turn responses, (..., columns), into the coordinates of their cleaned series, (..., size)."""
        return self.clean(self.convolve(responses))

    def reduce(self, cleaned: Array) -> Array:
        """Express cleaned series, (locations, volumes), in the coordinates that `apply` returns."""
        return cleaned

    def expand(self, coordinates: Array) -> Array:
        """Turn those coordinates back into series over volumes."""
        return coordinates

    def groups(self) -> list[tuple[slice, list[int]]]:
        """Find the ranges of columns that no run crosses, each with the runs that use it."""
        spans = []
        for number, tiles in enumerate(self.tiles):
            if used := [tile.source for tile in tiles if tile.source.stop]:
                spans.append((min(span.start for span in used), max(span.stop for span in used), number))
        groups: list[tuple[slice, list[int]]] = []
        for start, stop, number in sorted(spans):
            if groups and start < groups[-1][0].stop:
                last, members = groups.pop()
                groups.append((slice(last.start, max(last.stop, stop)), [*members, number]))
            else:
                groups.append((slice(start, stop), [number]))
        return groups

    def dense(self, run: int, columns: slice) -> Array:
        """Write out one run's part of the operator as a matrix, (its volumes, columns), in float64."""
        volumes, basis = self.slices[run], self.bases[run].astype(np.float64)
        matrix = np.zeros((volumes.stop - volumes.start, columns.stop - columns.start))
        for tile in self.tiles[run]:
            rows = slice(tile.target.start - volumes.start, tile.target.stop - volumes.start)
            if tile.source.stop:
                matrix[rows, tile.source.start - columns.start : tile.source.stop - columns.start] = tile.matrix.T
        matrix = _whitened(matrix, self.whitening)
        return matrix - basis @ (basis.T @ matrix)


class ShortcutOperator(Operator):
    """The general operator, factored as U R for each group of runs that share frames. Data meet U once."""

    def __init__(self, general: Operator) -> None:
        super().__init__(general.design, general.tiles, general.n_columns)
        self._factors: list[_Tile] = []
        self._directions: list[_Tile] = []  # U, run by run: volumes -> coordinates
        self.size = 0
        for columns, members in self.groups():
            matrix = np.vstack([self.dense(run, columns) for run in members])
            wide = matrix.shape[1] > matrix.shape[0]
            power, vectors = np.linalg.eigh(matrix @ matrix.T if wide else matrix.T @ matrix)
            strong = power > max(_NEGLIGIBLE_POWER * power[-1], 1e-20)
            left = vectors[:, strong] if wide else matrix @ vectors[:, strong] / np.sqrt(power[strong])
            target = slice(self.size, self.size + left.shape[1])
            self._factors.append(_Tile(columns, target, _single(matrix.T @ left)))
            ends = np.cumsum([self.slices[run].stop - self.slices[run].start for run in members])
            for run, part in zip(members, np.split(left, ends[:-1]), strict=True):
                self._directions.append(_Tile(self.slices[run], target, _single(part)))
            self.size = target.stop
        self._alike: list[list[_Tile]] = []
        for tile in self._directions:
            twins = (tiles for tiles in self._alike if _same_product(tiles[0], tile))
            if (found := next(twins, None)) is None:
                self._alike.append([tile])
            else:
                found.append(tile)

    def apply(self, responses: Array) -> Array:
        """Multiply responses, (..., columns), by R."""
        return _multiply(self._factors, responses, self.size)

    def reduce(self, cleaned: Array) -> Array:
        """Multiply cleaned series, (locations, volumes), by U'."""
        out = np.zeros((len(cleaned), self.size), np.float32)
        for tiles in self._alike:  # repeats of a run share one product
            summed = reduce(np.add, (cleaned[:, tile.source] for tile in tiles))
            out[:, tiles[0].target] += summed @ tiles[0].matrix
        return out

    def expand(self, coordinates: Array) -> Array:
        """Multiply coordinates, (..., size), by U."""
        flat = coordinates.reshape(-1, self.size)
        out = np.zeros((len(flat), self.n_volumes), np.float32)
        for tile in self._directions:
            np.matmul(flat[:, tile.target], tile.matrix.T, out=out[:, tile.source])
        return out.reshape(*coordinates.shape[:-1], self.n_volumes)


def build_operator(
    runs: Sequence[Run],
    columns: Sequence[Array],
    n_frames: int,
    hrfs: Sequence[Hrf],
    degree: int | None = None,
    form: str = "auto",
    whitening: Array | None = None,
) -> Operator:
    """Build the operator of some runs. The `form` auto takes the cheaper one.

    `columns` gives, for each run, the column of each frame of its stimulus.
    """
    plain = [nuisance_basis(run, polynomial_drift(run, degree)) for run in runs]
    bases = plain if whitening is None else [np.linalg.qr(_whitened(basis, whitening))[0] for basis in plain]
    design = Design(runs, columns, n_frames, whitening, list(map(_single, bases)), list(map(_single, plain)))
    general = Operator(design, design.tiles(hrfs), n_frames * len(hrfs))
    shortcut_cost = 0
    for span, members in general.groups():
        volumes = sum(general.slices[run].stop - general.slices[run].start for run in members)
        shortcut_cost += (span.stop - span.start) * min(span.stop - span.start, volumes)
    # The general form's small tiles run at about half the speed of one large product.
    if form == "shortcut" or (form == "auto" and 0 < shortcut_cost < 2 * general.cost):
        return ShortcutOperator(general)
    return general
