"""The responses of an elliptical Gaussian, as a weighted row of round ones along its major axis.

Its variance is minor² everywhere, plus spread² along the axis. size = sqrt(major * minor).
"""

import math

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.core.compiled import kernel
from bids_prf.engine.table import OverlapTable

MOST_ELONGATED = 4.0
_PARTS_AT_ONCE = 240  # few enough to stay in the cache


def _quadrature(count: int) -> tuple[Array, Array]:
    """Choose nodes and weights for a unit Gaussian. On a long axis, even spacing ripples less than Gauss-Hermite's."""
    if count < 9:
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        return nodes, weights / weights.sum()
    nodes = np.linspace(-3.4, 3.4, count)
    weights = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
    return nodes / math.sqrt(weights @ nodes**2), weights


# The greatest aspect ratio that each rule serves.
_RULES = ((1.35, _quadrature(5)), (2.0, _quadrature(9)), (math.inf, _quadrature(15)))


@kernel
def _accumulate(parts: Array, nodes: Array, weights: Array, shape: Array, rows: Array, out: Array) -> None:
    """Add up the round parts, (ellipses × nodes, rows, frames), of each ellipse.

    `shape` has the cosine and sine of its turn, its spread, and the spread's slope by log aspect.
    """
    for n, row in enumerate(rows):
        cos, sin, spread, widening = shape[n, 0], shape[n, 1], shape[n, 2], shape[n, 3]
        target = out[row]
        for q in range(len(nodes)):
            part, w, z = parts[n * len(nodes) + q], np.float32(weights[q]), np.float32(nodes[q])
            for f in range(out.shape[2]):
                target[0, f] += w * part[0, f]
            if out.shape[1] == 1:
                continue
            for f in range(out.shape[2]):
                by_x, by_y, by_minor = w * part[1, f], w * part[2, f], w * part[3, f]
                along = z * (cos * by_x + sin * by_y)
                target[1, f] += by_x
                target[2, f] += by_y
                target[3, f] += by_minor + spread * along
                target[4, f] += widening * along - np.float32(0.5) * by_minor
                target[5, f] += z * spread * (cos * by_y - sin * by_x)


def ellipse_responses(table: OverlapTable, radius: float, theta: Array, derivatives: bool) -> Array:
    """Sum round Gaussians of sigma = minor along the major axis, with spread² = major² - minor².

    `theta` is (n, 5): x, y, log size, log (major / minor) and the turn in radians. Returns (n, 1 or 6, frames).
    """
    size, aspect = np.exp(theta[:, 2]), np.exp(theta[:, 3])
    spread = size * np.sqrt(np.maximum(aspect - 1 / aspect, 1e-4))
    widening = size**2 * (aspect + 1 / aspect) / (2 * spread)
    shape = np.column_stack([np.cos(theta[:, 4]), np.sin(theta[:, 4]), spread, widening]).astype(np.float32)
    log_minor = np.maximum(theta[:, 2] - theta[:, 3] / 2, table.levels[0])
    reach = 3 * radius
    out = np.zeros((len(theta), 6 if derivatives else 1, table.n_frames), np.float32)
    rule_of = np.searchsorted([limit for limit, _ in _RULES], aspect)
    for rule, (_, (nodes, weights)) in enumerate(_RULES):
        members = np.flatnonzero(rule_of == rule)
        if not len(members):
            continue
        offsets, shapes = spread[members, None] * nodes, shape[members]
        x, y = ((theta[members, i, None] + offsets * shapes[:, i, None]).clip(-reach, reach) for i in (0, 1))
        sizes = log_minor[members, None].repeat(len(nodes), axis=1)
        for some in batches(len(members), _PARTS_AT_ONCE // len(nodes)):
            parts = table.lookup(x[some].ravel(), y[some].ravel(), sizes[some].ravel(), rows=4 if derivatives else 1)
            _accumulate(parts, nodes, weights, shapes[some], members[some], out)
    return out
