"""A smooth, one-to-one displacement of the template's plane, held at the nodes of a square grid."""

from functools import cached_property
from typing import Any

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.libraries import sparse

# The part of the plane that can bend, in mm. It holds V1 to V3 of any size, out to 20° or more.
LOWEST, HIGHEST = -70 - 72j, 80 + 86j


def is_bendable(points: Array) -> Array:
    """Mark the points that lie in that part of the plane."""
    return np.asarray(
        (points.real.clip(LOWEST.real, HIGHEST.real) + 1j * points.imag.clip(LOWEST.imag, HIGHEST.imag)) == points
    )


class WarpGrid:
    """Nodes about `spacing` mm apart. A warp is one complex displacement for each, interpolated bilinearly."""

    def __init__(self, spacing: float) -> None:
        extent = HIGHEST - LOWEST
        self.shape = round(extent.imag / spacing) + 1, round(extent.real / spacing) + 1
        self.step = complex(extent.real / (self.shape[1] - 1), extent.imag / (self.shape[0] - 1))
        rows, columns = np.indices(self.shape).reshape(2, -1)
        self.nodes = LOWEST + columns * self.step.real + 1j * rows * self.step.imag
        self.cell_area = self.step.real * self.step.imag

    def indices(self, points: Array) -> tuple[Array, Array]:
        """Give the points' rows and columns, with fractions. A point outside gets those of the rim."""
        rows = np.clip((points - LOWEST).imag / self.step.imag, 0, self.shape[0] - 1 - 1e-9)
        columns = np.clip((points - LOWEST).real / self.step.real, 0, self.shape[1] - 1 - 1e-9)
        return rows, columns

    def interpolation(self, points: Array) -> Any:
        """Build the sparse matrix, (points, nodes), that gives a warp at points."""
        rows, columns = self.indices(points)
        up, right = rows % 1, columns % 1
        first = rows.astype(int) * self.shape[1] + columns.astype(int)
        corners = first[:, None] + [0, 1, self.shape[1], self.shape[1] + 1]
        weights = np.column_stack([(1 - up) * (1 - right), (1 - up) * right, up * (1 - right), up * right])
        starts = np.arange(0, corners.size + 1, 4)
        return sparse.csr_array((weights.ravel(), corners.ravel(), starts), (len(points), len(self.nodes)))

    def _derivative(self, in_x: int, in_y: int) -> Any:
        y, x = (np.diff(np.eye(count), order, axis=0) for count, order in zip(self.shape, (in_y, in_x), strict=True))
        return sparse.kron(sparse.csr_array(y), sparse.csr_array(x)) / (self.step.real**in_x * self.step.imag**in_y)

    def _integral_of_squares(self, *derivatives: tuple[int, int]) -> Any:
        stacked = sparse.vstack([self._derivative(*orders) for orders in derivatives])
        return stacked.T @ stacked * self.cell_area

    @cached_property
    def bending(self) -> Any:
        """The sparse matrix B, for which d·B·d is the integral of a warp's squared second derivatives."""
        return self._integral_of_squares((2, 0), (1, 1), (1, 1), (0, 2))

    @cached_property
    def stretching(self) -> Any:
        """The same for its first derivatives."""
        return self._integral_of_squares((1, 0), (0, 1))

    @cached_property
    def corners(self) -> Array:
        """(3, corners): the node at each corner of each cell, and the next two around the cell."""
        numbers = np.arange(len(self.nodes)).reshape(self.shape)
        around = np.array([numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, 1:], numbers[1:, :-1]])
        return np.array([np.roll(around, shift, axis=0).ravel() for shift in (0, -1, 1)])

    def expansion(self, warp: Array) -> Array:
        """Give the factor by which a warp changes area, at each corner of each cell. Below 0, it folds."""
        own, following, before = (self.nodes + warp)[self.corners]
        return np.asarray(((following - own).conj() * (before - own)).imag / self.cell_area)

    def expansion_gradient(self, warp: Array) -> Array:
        """Differentiate `expansion` by each corner's three nodes: ∂/∂x is the real part, and ∂/∂y the imaginary."""
        own, following, before = (self.nodes + warp)[self.corners]
        return np.asarray(1j * np.column_stack([before - following, own - before, following - own]) / self.cell_area)
