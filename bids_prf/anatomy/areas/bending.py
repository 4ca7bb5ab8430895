"""Bend the template onto one hemisphere's measured map, in the manner of Benson and Winawer (2018).

The most probable warp d and shape s minimise

    Σ weight × [ρ(elevation's error) + ρ(depth's error)] + Σ (s / SD)² + bending(d) + stretching(d) + Σ log²(expansion)

where the errors are in SDs, against the template at point + d(point), and ρ(r) = r² / (1 + r² / c²) levels off, so that
a stray location cannot pull. The last term keeps the warp from folding, so the areas stay whole and in order. A search
over shifts, turns and widths gives the starts; Gauss-Newton steps refine them on a coarse grid, and the best of them
on a fine one, with the map's broad departures from the template taken out.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bids_prf.anatomy.areas import template
from bids_prf.anatomy.areas.observations import Observations
from bids_prf.anatomy.areas.template import SHAPE_SD, USUAL_SHAPE, Expected
from bids_prf.anatomy.areas.warp import WarpGrid
from bids_prf.core.arrays import Array
from bids_prf.core.libraries import linalg, ndimage, sparse


class _Level(NamedTuple):
    """One round of refinement."""

    spacing: float  # mm between the warp's nodes
    cell: float  # mm over which observations are pooled
    stiffness: float  # on the bending
    levelling: float  # c, in SDs
    steps: int
    free: slice  # of the shape


class _Search(NamedTuple):
    """The rigid placements that are tried: shifts in mm, and turns in radians."""

    x: Sequence[float]
    y: Sequence[float]
    turn: Sequence[float]


# All these were tuned on the maps of HCP participants 0 to 9, and on simulated ones.
_COARSE = _Level(15.0, 3.5, 15.0, 2.0, 8, template.DEPTH)
_FINE = _Level(8.0, 2.0, 0.6, 2.0, 7, slice(None))
_FINE_ROUNDS = 2
_STRETCHING = 0.01
_EXPANDING = 0.003  # per mm²
_SHIFT_SD = 8.0  # mm
_STARTS = 2
_BIAS_SD = 8.0  # mm
_BIAS_DOUBT = 0.4  # how far no bias is believed, in observations a node of its grid; a full map has 4
_NEAR = _Search(x=(-12, -6, 0, 6, 12), y=(-12, -8, -4, 0, 4, 8, 12), turn=(-0.2, 0, 0.2))
_FAR = _Search(x=range(-24, 25, 8), y=range(-30, 31, 5), turn=(-0.5, -0.25, 0, 0.25, 0.5))
_SPREADS = (-0.25, 0.0, 0.25, 0.6)  # radians
_PIVOT = 25.0  # mm from the tip; the search turns around it
_LEAST_EXPANSION = 0.1
_NUDGE = 1e-4  # of a point's root, for derivatives
_SETTLED = 0.3  # a step that gains less than this is the last


@cache
def _grid(spacing: float) -> WarpGrid:
    return WarpGrid(spacing)


@dataclass(frozen=True, eq=False)
class BentTemplate:
    """The template with a warp and a shape."""

    grid: WarpGrid
    warp: Array
    shape: Array

    def at(self, points: Array) -> Expected:
        """Evaluate it at points of the plane."""
        return template.expected(np.sqrt(points + self.grid.interpolation(points) @ self.warp), self.shape)


def unbent() -> BentTemplate:
    """Return the anatomical prior."""
    grid = _grid(_COARSE.spacing)
    return BentTemplate(grid, np.zeros(len(grid.nodes), complex), USUAL_SHAPE)


def _levelled(errors: Array, levelling: float) -> Array:
    return np.asarray(errors**2 / (1 + (errors / levelling) ** 2))


def _solve_banded(matrix: Any, right: Array) -> Array:
    """Solve with a sparse, positive definite matrix whose entries lie near the diagonal."""
    entries = matrix.tocoo()
    below = entries.row - entries.col
    bands, lower = np.zeros((below.max() + 1, len(right)), order="F"), below >= 0
    bands[below[lower], entries.col[lower]] = entries.data[lower]
    return np.asarray(linalg.solveh_banded(bands, right, overwrite_ab=True, lower=True, check_finite=False))


class _Problem:
    """The cost at one level, and the steps that lower it. The unknowns are each node's x and y, and the free shape."""

    def __init__(self, seen: Observations, level: _Level) -> None:
        self.seen, self.level, self.grid = seen.pooled(level.cell), level, _grid(level.spacing)
        self.moving = self.grid.interpolation(self.seen.points)
        count = len(self.grid.nodes)
        smoothness = level.stiffness * self.grid.bending + _STRETCHING * self.grid.stretching
        smoothness += sparse.eye_array(count) / count / _SHIFT_SD**2
        self.smoothness = sparse.kron(smoothness, sparse.eye_array(2), "csr")
        self.free = np.arange(len(SHAPE_SD))[level.free]
        self.precision = SHAPE_SD[self.free] ** -2.0
        self.per_corner = _EXPANDING * self.grid.cell_area / 4
        nodes = (np.tile(self.moving.indices.reshape(-1, 4), (2, 1)), self.grid.corners.T)
        lengths = np.concatenate([[0], *(np.full(len(part), 2 * part.shape[1]) for part in nodes)])
        self._pattern = np.concatenate([(2 * part[:, :, None] + [0, 1]).ravel() for part in nodes]), lengths.cumsum()

    def cost(self, bent: BentTemplate) -> float:
        """Evaluate the cost; it is infinite for a warp that nearly folds."""
        expansion, warp = self.grid.expansion(bent.warp), bent.warp.view(float)
        if expansion.min() < _LEAST_EXPANSION:
            return np.inf
        errors = self.seen.errors(template.expected(np.sqrt(self.seen.points + self.moving @ bent.warp), bent.shape))
        misfit = np.sum(self.seen.weights * _levelled(errors, self.level.levelling))
        prior = warp @ (self.smoothness @ warp) + self.precision @ bent.shape[self.free] ** 2
        return float(misfit + prior + self.per_corner * np.sum(np.log(expansion) ** 2))

    def _by_warp(self, by_point: Array, by_corner: Array) -> Any:
        """Lay out the derivatives of the errors, and then of the expansions, by the warp's x and y."""
        of_errors = (by_point[:, :, None] * self.moving.data.reshape(-1, 4)).reshape(-1, 4)
        values = np.concatenate([of_errors.ravel(), by_corner.ravel()]).view(float)
        return sparse.csr_array((values, *self._pattern), (len(of_errors) + len(by_corner), 2 * len(self.grid.nodes)))

    def _direction(self, bent: BentTemplate) -> tuple[Array, Array]:
        """Solve for the Gauss-Newton steps of the warp and of the shape, with each error weighted by ρ′."""
        root = np.sqrt(self.seen.points + self.moving @ bent.warp)
        found = template.expected(root + _NUDGE * np.array([[0], [1], [1j]]), bent.shape)
        errors, along, across = self.seen.errors(found).swapaxes(0, 1)
        weights = np.sqrt(self.seen.weights) / (1 + (errors / self.level.levelling) ** 2)
        by_root = (along - errors + 1j * (across - errors)) / _NUDGE
        by_point = weights * by_root * root / (2 * np.abs(root) ** 2 + 1)  # the 1 tames the tip
        slopes = template.by_shape(root, bent.shape, found.band[0])[self.free] * (weights / self.seen.sds)
        slopes[:, 1] *= found.depth[0] < self.seen.deepest
        by_shape = slopes.reshape(len(slopes), -1).T
        expansion, scale = self.grid.expansion(bent.warp), np.sqrt(self.per_corner)
        by_warp = self._by_warp(by_point, scale / expansion[:, None] * self.grid.expansion_gradient(bent.warp))
        residuals = np.concatenate([(weights * errors).ravel(), scale * np.log(expansion)])
        transposed = by_warp.T.tocsr()
        mixed = transposed @ np.pad(by_shape, ((0, len(expansion)), (0, 0)))
        gradient = transposed @ residuals + self.smoothness @ bent.warp.view(float)
        # First the warp alone, and how it follows the shape. What is left is a small system for the shape.
        solved = _solve_banded(transposed @ by_warp + self.smoothness, np.column_stack([gradient, mixed]))
        alone, following = solved[:, 0], solved[:, 1:]
        curvature = by_shape.T @ by_shape + np.diag(self.precision) - mixed.T @ following
        slope = by_shape.T @ residuals[: errors.size] + self.precision * bent.shape[self.free] - mixed.T @ alone
        of_shape = np.zeros(len(bent.shape))
        of_shape[self.free] = -np.linalg.solve(curvature, slope)
        return -(alone + following @ of_shape[self.free]).view(complex), of_shape

    def refine(self, start: BentTemplate) -> tuple[float, BentTemplate]:
        """Descend from a start on any grid, and return the cost that was reached too."""
        bent = BentTemplate(self.grid, start.grid.interpolation(self.grid.nodes) @ start.warp, start.shape)
        while not np.isfinite(cost := self.cost(bent)):  # a finer grid may find a fold that the coarse one missed
            bent = BentTemplate(self.grid, 0.9 * bent.warp, bent.shape)
        for _ in range(self.level.steps):
            (of_warp, of_shape), before = self._direction(bent), cost
            for length in (1.8, 1.0, 0.4, 0.1):  # reweighting makes the plain step too short
                trial = BentTemplate(self.grid, bent.warp + length * of_warp, bent.shape + length * of_shape)
                if (lower := self.cost(trial)) < cost:
                    cost, bent = lower, trial
                    break
            if before - cost < _SETTLED:
                break
        return cost, bent


def _rigidly_moved(points: Array, shift: Array | complex, turn: Array | complex) -> Array:
    return np.asarray((points - _PIVOT) * turn + _PIVOT + shift)


def _narrowed(points: Array, spread: Array | float) -> Array:
    """Swing points toward the calcarine sulcus, around the tip of V1. Those beside the tip go by `spread` radians."""
    return np.asarray(points * np.exp(-1j * spread * np.sin(np.angle(points))))


class _Placement(NamedTuple):
    """A rigid move of the plane, and how much farther than the template's each side's borders fan out."""

    shift: complex
    turn: complex
    ventral: float
    dorsal: float

    def moved(self, points: Array) -> Array:
        points = _rigidly_moved(points, self.shift, self.turn)
        return _narrowed(points, np.where(points.imag < 0, self.ventral, self.dorsal))


def _best_placements(seen: Observations, search: _Search) -> list[_Placement]:
    """Find the best few. Each side takes the spread that suits it, which the other does not affect."""
    shifts = np.array([complex(*pair) for pair in itertools.product(search.x, search.y)])
    shift, turn = (each.ravel() for each in np.meshgrid(shifts, np.exp(1j * np.array(search.turn))))
    points, misfits = _rigidly_moved(seen.points, shift[:, None], turn[:, None]), []
    for spread in _SPREADS:
        errors = seen.errors(template.expected(np.sqrt(_narrowed(points, spread))))
        each = seen.weights * _levelled(errors, _COARSE.levelling).sum(axis=0)
        misfits.append([np.sum(each, axis=1, where=side) for side in (points.imag < 0, points.imag >= 0)])
    costs = np.min(misfits, axis=0).sum(axis=0) + np.abs(shift / _SHIFT_SD) ** 2
    spreads = np.take(_SPREADS, np.argmin(misfits, axis=0))
    return [
        _Placement(shift[best], turn[best], *spreads[:, best]) for best in np.argsort(costs, kind="stable")[:_STARTS]
    ]


def moved_to_suit(seen: Observations, points: Array) -> Array:
    """Shift and turn points that were only roughly placed, farther than a warp would, to where the map fits best."""
    best = _best_placements(seen.pooled(_COARSE.cell), _FAR)[0]
    return _rigidly_moved(points, best.shift, best.turn)


def _without_bias(seen: Observations, bent: BentTemplate) -> Observations:
    """Take the broad part of the errors out of the observations.

    How near a map comes to the meridians varies over the cortex, with pRF size and blur. Borders lie where it reverses.
    """
    errors, grid = seen.errors(bent.at(seen.points)), _grid(_BIAS_SD / 2)
    weights, onto = seen.weights / (1 + (errors / (2 * _FINE.levelling)) ** 2), grid.interpolation(seen.points)

    def nearby(values: Array) -> Array:
        sums = ndimage.gaussian_filter((values @ onto).reshape(2, *grid.shape), 2, mode="constant", axes=(1, 2))
        return np.asarray(sums.reshape(2, -1) @ onto.T)

    return replace(seen, values=seen.values + seen.sds * nearby(weights * errors) / (nearby(weights) + _BIAS_DOUBT))


def _starts(seen: Observations) -> list[_Placement]:
    """Choose placements to descend from. Dorsal reversals are faint and easily miscounted, so that side gets more."""
    placements = _best_placements(seen, _NEAR)
    return list(dict.fromkeys(placements + [placements[0]._replace(dorsal=spread) for spread in _SPREADS]))


def bend(seen: Observations) -> BentTemplate:
    """Find the warp and the shape that best explain the observations."""
    coarse = _Problem(seen, _COARSE)
    nodes = coarse.grid.nodes
    starts = (BentTemplate(coarse.grid, each.moved(nodes) - nodes, USUAL_SHAPE) for each in _starts(coarse.seen))
    _, best = min(map(coarse.refine, starts), key=lambda found: found[0])
    for _ in range(_FINE_ROUNDS):
        _, best = _Problem(_without_bias(seen, best), _FINE).refine(best)
    return best
