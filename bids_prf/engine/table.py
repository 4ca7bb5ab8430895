"""Each frame's overlap with a Gaussian of volume 1, tabulated over (x, y, log sigma).

The table holds the logarithm. Beyond a straight edge that is nearly a quadratic, which cubic interpolation follows
exactly, and a small exponent would blow up any error in the overlap itself. It is stored in 16 bits.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.core.compiled import inner_kernel, lean_kernel
from bids_prf.core.parallel import side_by_side
from bids_prf.core.stimulus import Stimulus

_LEVELS_PER_OCTAVE = 3
_NODES_PER_SIZE = 2.2
_OUTSIDE_GROWTH = 1.5  # of the spacing, from node to node beyond the screen
_DEPTH = 18.0  # responses below exp(-18) count as none
_DEEPEST = 340.0  # the product of two such weights is still a normal float64
_LANES = 32  # frames are padded to whole vector registers
_FRAMES_AT_ONCE = 64
_NODES_AT_ONCE = 24
_LOG_2 = math.log(2)


@dataclass(frozen=True)
class TableSpec:
    """Which pRFs a table must serve, and how finely. Lengths are in degrees."""

    least_size: float
    greatest_sigma: float
    reach: float  # the largest |x| and |y|
    exponents: tuple[float, float]  # the least and the greatest
    finest_spacing: float
    megabytes: float


@dataclass(frozen=True, eq=False)
class OverlapTable:
    """The overlaps at nodes of position and size, with cubic interpolation between them."""

    depths: Array  # (nodes, padded frames) uint16: -log(overlap) / step. Nodes run by level, then y, then x.
    levels: Array  # log sigma
    starts: Array  # (levels,) each level's first node
    xs: Array  # (levels, most nodes) rising, padded
    ys: Array
    counts: Array  # (levels, 2) nodes in x and in y
    n_frames: int
    step: float  # of the logarithm, for one unit of `depths`

    def faintest(self, exponent: float) -> float:
        """Return the weakest peak response that can be trusted. Below it a pRF would be fitted to the table's floor."""
        return math.exp(-0.5 * min(exponent * self.step * 65535, _DEPTH))

    def lookup(self, x: Array, y: Array, log_sigma: Array, exponent: Array | float = 1.0, rows: int = 4) -> Array:
        """Interpolate the responses of Gaussian pRFs to every frame, as (pRFs, rows, frames) in float32.

        Row 0 is overlap ** exponent. Up to four more are its derivatives by x, y, log sigma and log exponent.
        Rising sizes at one place share most of the work.
        """
        out = np.empty((len(x), rows, self.n_frames), np.float32)
        points = np.empty((len(x), 4))
        points[:, 0], points[:, 1], points[:, 2], points[:, 3] = x, y, log_sigma, exponent
        layout = tuple(map(_read_only, (self.levels, self.starts, self.xs, self.ys, self.counts)))
        planes = np.zeros((3, 4, self.depths.shape[1]), np.float32)
        scratch: tuple[Array, ...] = (np.empty((3, 2, 4), np.float32), np.empty(4, np.intp), *planes)
        _interpolate(_read_only(self.depths), layout, self.step, points, scratch, out)
        return out


def _read_only(array: Array) -> Array:
    """View an array as read-only. numba would otherwise compile once for mapped arrays and once for fresh ones."""
    view = array.view()
    view.flags.writeable = False
    return view


@inner_kernel
def _cubic_weights(nodes: Array, count: int, at: float, weights: Array) -> int:
    """Lagrange weights (row 0) and their slopes (row 1) on the four nodes around `at`. Returns the first node."""
    first, last = 0, count - 4
    while first < last:
        middle = (first + last) // 2
        first, last = (middle + 1, last) if nodes[middle + 2] < at else (first, middle)
    for i in range(4):
        p, q, r = nodes[first + ((i + 1) & 3)], nodes[first + ((i + 2) & 3)], nodes[first + ((i + 3) & 3)]
        own = nodes[first + i]
        scale = 1.0 / ((own - p) * (own - q) * (own - r))
        weights[0, i] = (at - p) * (at - q) * (at - r) * scale
        weights[1, i] = ((at - p) * (at - q) + (at - p) * (at - r) + (at - q) * (at - r)) * scale
    return first


@inner_kernel
def _exp(value: np.float32) -> np.float32:
    """Compute exp from -24 to 2, as the 32nd power of a short series. Unlike the library's, this is vectorised."""
    u, one = value * np.float32(1 / 32), np.float32(1)
    series = np.float32(1 / 24) + u * (np.float32(1 / 120) + u * (np.float32(1 / 720) + u * np.float32(1 / 5040)))
    power = one + u * (one + u * (np.float32(1 / 2) + u * (np.float32(1 / 6) + u * series)))
    for _ in range(5):
        power *= power
    return power


@lean_kernel
def _interpolate(
    depths: Array,
    layout: tuple[Array, ...],
    step: float,
    points: Array,
    scratch: tuple[Array, ...],
    out: Array,
) -> None:
    """Fill `out` for `lookup`.

    Each of four levels is interpolated in x and y, as a value and its two slopes. `held` says which levels those are.
    """
    levels, starts, xs, ys, counts = layout
    weights, held, value, by_x, by_y = scratch
    padded = depths.shape[1] & -_LANES  # tells the compiler that no frames are left over
    rows, frames = out.shape[1], out.shape[2]
    wx, wy, ws = weights[0], weights[1], weights[2]
    for point in range(len(points)):
        x, y = points[point, 0], points[point, 1]
        if point == 0 or x != points[point - 1, 0] or y != points[point - 1, 1]:
            held[0] = held[1] = held[2] = held[3] = -1
        first = _cubic_weights(levels, len(levels), points[point, 2], ws)
        for level in range(first, first + 4):
            slot = level & 3
            if held[slot] == level:
                continue
            held[slot] = level
            first_x = _cubic_weights(xs[level], counts[level, 0], x, wx)
            first_y = _cubic_weights(ys[level], counts[level, 1], y, wy)
            w0, w1, w2, w3 = wx[0, 0], wx[0, 1], wx[0, 2], wx[0, 3]
            d0, d1, d2, d3 = wx[1, 0], wx[1, 1], wx[1, 2], wx[1, 3]
            for j in range(4):
                node = starts[level] + (first_y + j) * counts[level, 0] + first_x
                n0, n1, n2, n3 = depths[node], depths[node + 1], depths[node + 2], depths[node + 3]
                plain, along_y, zero = wy[0, j], wy[1, j], np.float32(0)
                for f in range(padded):
                    v0, v1, v2, v3 = np.float32(n0[f]), np.float32(n1[f]), np.float32(n2[f]), np.float32(n3[f])
                    across = w0 * v0 + w1 * v1 + w2 * v2 + w3 * v3
                    value[slot, f] = (value[slot, f] if j else zero) + plain * across
                    if rows > 1:
                        slope = d0 * v0 + d1 * v1 + d2 * v2 + d3 * v3
                        by_x[slot, f] = (by_x[slot, f] if j else zero) + plain * slope
                        by_y[slot, f] = (by_y[slot, f] if j else zero) + along_y * across
        scale, response = np.float32(-step * points[point, 3]), out[point, 0]
        floor = max(scale * np.float32(65535 * 0.97), np.float32(-_DEPTH))
        for row in range(rows):
            planes, w = by_x if row == 1 else by_y if row == 2 else value, ws[1 if row == 3 else 0]
            p0, p1 = planes[first & 3], planes[(first + 1) & 3]
            p2, p3 = planes[(first + 2) & 3], planes[(first + 3) & 3]
            w0, w1, w2, w3, target = w[0] * scale, w[1] * scale, w[2] * scale, w[3] * scale, out[point, row]
            if row:
                for f in range(frames):
                    target[f] = response[f] * (w0 * p0[f] + w1 * p1[f] + w2 * p2[f] + w3 * p3[f])
                continue
            for f in range(frames):
                logarithm = min(max(w0 * p0[f] + w1 * p1[f] + w2 * p2[f] + w3 * p3[f], floor), np.float32(1))
                target[f] = _exp(logarithm) if logarithm > floor else np.float32(0)


def _store(overlaps: Array, depth: float, depths: Array, first_node: int, first_frame: int) -> None:
    """Put the logarithms of overlaps, (nodes, frames), into the table."""
    form = np.finfo(overlaps.dtype)
    bits = overlaps.view(f"i{overlaps.itemsize}")
    _store_logarithms(bits, form.nmant, form.maxexp - 1, -65535 / depth, depths, first_node, first_frame)


@lean_kernel
def _store_logarithms(
    bits: Array, digits: int, bias: int, per_unit: float, depths: Array, first_node: int, first_frame: int
) -> None:
    """Take each float apart as (1 + m) × 2 ** power. Unlike the library's logarithm, this is vectorised."""
    one, scale = np.float32(1), np.float32(per_unit)
    for node in range(bits.shape[0]):
        source, target = bits[node], depths[first_node + node, first_frame:]
        for f in range(len(source)):
            leading = np.int32(source[f] >> (digits - 20))
            m, power = np.float32(leading & 0xFFFFF) * np.float32(2**-20), np.float32(np.int32((leading >> 20) - bias))
            u = m / (m + np.float32(2))  # log(1 + m) is 2 artanh(u)
            v = u * u
            series = one + v * (np.float32(1 / 3) + v * (np.float32(1 / 5) + v * np.float32(1 / 7)))
            units = (power * np.float32(_LOG_2) + (u + u) * series) * scale + np.float32(0.5)
            target[f] = np.int32(min(max(units, np.float32(0)), np.float32(65535)))


def _axis(half_extent: float, spacing: float, reach: float) -> Array:
    nodes = list(np.arange(0.5, math.ceil(half_extent / spacing) + 1) * spacing)
    while nodes[-1] < reach:
        spacing *= _OUTSIDE_GROWTH
        nodes.append(nodes[-1] + spacing)
    return np.concatenate([-np.array(nodes[::-1]), nodes])


def _blur_weights(nodes: Array, centres: Array, sigma: float, depth: float) -> Array:
    """(nodes, pixels). The Gaussian is sampled at pixel centres, and sums to 1 on a screen without edges."""
    pixel = abs(centres[1] - centres[0]) if len(centres) > 1 else 1.0
    logs = -0.5 * ((nodes[:, None] - centres) / sigma) ** 2
    if sigma > 1.5 * pixel:
        logs -= math.log(sigma * math.sqrt(2 * math.pi) / pixel)
    else:
        nearby = (((nodes - centres[0]) / pixel + 0.5) % 1 - 0.5)[:, None] + np.arange(-10, 11)
        logs -= np.logaddexp.reduce(-0.5 * (nearby * pixel / sigma) ** 2, axis=1)[:, None]
    return np.exp(logs, out=np.zeros_like(logs), where=logs > -depth - 8)


class _Banded:
    """Blur weights, cut into bands that skip the pixels which a narrow Gaussian does not reach."""

    def __init__(self, weights: Array) -> None:
        self.nodes, self._bands = len(weights), []
        for rows in batches(self.nodes, _NODES_AT_ONCE):
            used = np.flatnonzero(weights[rows].any(axis=0))
            pixels = slice(used[0], used[-1] + 1) if len(used) else slice(0, 0)
            self._bands.append((rows, pixels, weights[rows, pixels].copy()))

    def __matmul__(self, values: Array) -> Array:
        """(..., pixels, n) -> (..., nodes, n)."""
        out = np.empty((*values.shape[:-2], self.nodes, values.shape[-1]), values.dtype)
        for rows, pixels, weights in self._bands:
            np.matmul(weights, values[..., pixels, :], out=out[..., rows, :])
        return out


def _layout(canvas: Stimulus, spec: TableSpec, padded: int) -> tuple[Array, list[tuple[Array, Array]]]:
    """Choose levels and their nodes, as fine as the memory allows. A coarser table also starts at a larger size."""
    step, coarsening = _LOG_2 / _LEVELS_PER_OCTAVE, 1.0
    while True:
        lowest, finest = (
            math.log(coarsening * spec.least_size * math.sqrt(spec.exponents[0])),
            coarsening * spec.finest_spacing,
        )
        levels = lowest + step * np.arange(max(4, math.ceil((math.log(spec.greatest_sigma) - lowest) / step) + 1))
        spacings = np.maximum(np.exp(levels) / math.sqrt(spec.exponents[1]) / _NODES_PER_SIZE, finest)
        axes = [(_axis(canvas.width / 2, h, spec.reach), _axis(canvas.height / 2, h, spec.reach)) for h in spacings]
        if sum(len(x) * len(y) for x, y in axes) * padded * 2 <= spec.megabytes * 1e6 or finest > canvas.radius / 4:
            return levels, axes
        coarsening *= 1.1


def build_table(canvas: Stimulus, n_frames: int, read: Callable[[slice], Array], spec: TableSpec) -> OverlapTable:
    """Blur every frame with Gaussians of each level, and keep the results at the nodes.

    `read` gives some of the frames, (frames, rows, columns), on the canvas's pixels.
    """
    padded = _LANES * math.ceil(n_frames / _LANES)
    levels, axes = _layout(canvas, spec, padded)
    counts = np.array([(len(x), len(y)) for x, y in axes])
    starts = np.concatenate([[0], np.cumsum(counts.prod(axis=1))])
    depth = min(_DEPTH / spec.exponents[0], _DEEPEST)
    precision = np.float32 if depth < 25 else np.float64
    blurs = [
        [
            _Banded(_blur_weights(*axis, math.exp(level), depth).astype(precision))
            for axis in ((x, canvas.x), (y, canvas.y))
        ]
        for level, (x, y) in zip(levels, axes, strict=True)
    ]
    depths = np.zeros((starts[-1], padded), np.uint16)

    def add_frames(some: slice) -> None:
        frames = np.ascontiguousarray(read(some).transpose(1, 2, 0), precision)
        rows, columns, count = frames.shape
        for start, (across, down) in zip(starts, blurs, strict=False):
            blurred = down @ frames.reshape(rows, -1)
            for lines in batches(down.nodes, 8):  # few enough to stay in the cache
                overlaps = (across @ blurred[lines].reshape(-1, columns, count)).reshape(-1, count)
                _store(overlaps, depth, depths, start + lines.start * across.nodes, some.start)

    side_by_side(add_frames, batches(n_frames, _FRAMES_AT_ONCE))
    xs, ys = (np.array([np.pad(pair[i], (0, counts.max() - len(pair[i]))) for pair in axes]) for i in (0, 1))
    return OverlapTable(depths, levels, starts, xs, ys, counts, n_frames, depth / 65535)
