"""How many pRFs a location has: one, two or three Gaussians, chosen by their evidence under whitened noise.

Every shape is fitted, and pays a cost for its freedom. Its score is that cost plus its whitened sum of squared
residuals, in units of the noise's variance, and the lowest score wins. A win of a shape with one peak means one pRF.

The components are returned as parts, (locations, MOST_COMPONENTS, 4): x, y, log size and the gain over the first
one's. A component that is absent has a gain of 0, and the first one's place.
"""

import itertools

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.core.nested import join_rows
from bids_prf.engine.operator import Operator
from bids_prf.engine.shapes import Candidate, ShapeSearch, parts_of, twins_as_sum
from bids_prf.engine.table import OverlapTable
from bids_prf.engine.uncertainty import lag_products
from bids_prf.engine.whitening import autocorrelations, whiten, whitening_filter

MOST_COMPONENTS = 3
COMPONENT_LABELS = tuple(f"component{number + 1}" for number in range(MOST_COMPONENTS))
EACH_COMPONENT = "One a component, strongest first; NaN beyond."
# Our choices, set on simulated pRFs so that under 5% of the single ones, up to 2:1, are split. Twins are as free as an
# ellipse, which is why they can be told from one sooner than an unequal pair can.
COSTS = {"round": 0, "compressive": 3, "ellipse": 9, "long ellipse": 16, "twins": 13, "pair": 22, "triple": 40}
USUAL_ASPECT = 2.0  # beyond it, an ellipse is a long one
METHOD = (
    "Their number was chosen by a penalised likelihood under whitened noise, against one round, one elliptical and one "
    "compressive pRF. Gaussians counted as separate only if they lay farther apart than the sum of their SDs"
)
_SUMS = ("twins", "pair", "triple")
# Noise most often cuts one pRF into parts that respond alike. So a sum also pays for their cosine above this one.
_DISTINCT, _LIKENESS_COST = 0.45, 20
_SAME_RESPONSE = 0.97  # the cosine above which noise decides between two pairs
_LEAST_VARIANCE = 0.0006  # of the explained sum of squares: with much data, a slightly wrong HRF must not decide
_LEAST_RESPONSE = 15  # noise variances that one Gaussian must explain, for more to be sought
_WORTH_A_THIRD = 4  # noise variances that the grid's third Gaussian must add, to be refined
_LEAST_SCATTER = 0.04  # SD of the noise's autocorrelation between locations
_PARAMETERS = 8  # of a typical best fit, with its gain
_BATCH = 128  # locations


def alone(single: Array) -> Array:
    """Lay single pRFs, (locations, 3), out as parts."""
    gains = np.broadcast_to(np.arange(MOST_COMPONENTS) == 0, (len(single), MOST_COMPONENTS))
    return np.dstack([single[:, None].repeat(MOST_COMPONENTS, axis=1), gains])


def component_responses(table: OverlapTable, parts: Array) -> Array:
    """Compute each component's response to every frame, times its gain, as (locations, components, frames)."""
    out, present = np.zeros((*parts.shape[:2], table.n_frames), np.float32), parts[:, :, 3] > 0
    x, y, log_size, gain = parts[present].T
    out[present] = table.lookup(x, y, np.maximum(log_size, table.levels[0]), rows=1)[:, 0] * gain[:, None]
    return out


def sum_derivatives(table: OverlapTable, parts: Array) -> Array:
    """Differentiate the summed response by each number of the parts, as (locations, components, 4, frames).

    They are 0 for a component that is absent, which so stays absent.
    """
    out, present = np.zeros((*parts.shape, table.n_frames), np.float32), parts[:, :, 3] > 0
    x, y, log_size, gain = parts[present].T
    each = table.lookup(x, y, np.maximum(log_size, table.levels[0]), rows=4)
    out[present] = np.concatenate([each[:, 1:] * gain[:, None, None], each[:, :1]], axis=1)
    return out


def strengths(table: OverlapTable, parts: Array) -> Array:
    """Measure each component by the root of its summed squared responses, as (locations, components)."""
    pieces = (component_responses(table, parts[some]) for some in batches(len(parts), _BATCH))
    return np.concatenate([np.zeros((0, parts.shape[1])), *(np.linalg.norm(piece, axis=2) for piece in pieces)])


def ghost_warning(table: OverlapTable, half_extent: Array) -> str | None:
    """Warn if a pair on one diagonal of a rectangle responds like the pair on the other."""
    x, y = 0.35 * half_extent[:, None] * np.array([[1, -1, 1, -1], [1, -1, -1, 1]])
    corners = table.lookup(x, y, np.full(4, np.log(half_extent.max() / 10)), rows=1)[:, 0]
    pair, ghosts = corners.reshape(2, 2, -1).sum(axis=1)
    if pair @ ghosts <= _SAME_RESPONSE * np.linalg.norm(pair) * np.linalg.norm(ghosts):
        return None
    return (
        "This stimulus cannot tell two pRFs at (a, b) and (c, d) from two at (a, d) and (c, b), as with horizontal and "
        "vertical bars alone. Where the direct fit finds several, their x and y may be wrongly matched. "
        "Oblique bars settle that."
    )


def _are_apart(theta: Array) -> Array:
    """Say whether every two Gaussians of each sum lie farther apart than their sizes add up to. Equal ones then dip."""
    pairs = itertools.combinations(parts_of(theta).transpose(1, 2, 0), 2)
    return np.all([np.hypot(*(a[:2] - b[:2])) > np.exp(a[2]) + np.exp(b[2]) for a, b in pairs], axis=0)


def _likeness_cost(search: ShapeSearch, theta: Array) -> Array:
    """Charge each sum for the two of its Gaussians whose series are most alike."""
    cosines = []
    for some in batches(len(theta), _BATCH):
        each = search.predict(parts_of(theta[some])[:, :, :3]).transpose(1, 0, 2)
        each = each / np.maximum(np.linalg.norm(each, axis=2, keepdims=True), 1e-20)
        cosines.append(np.max([np.vecdot(a, b) for a, b in itertools.combinations(each, 2)], axis=0))
    return np.asarray(_LIKENESS_COST * np.maximum(np.concatenate(cosines) - _DISTINCT, 0))


def _fit_shapes(search: ShapeSearch, single: Array, data: Array, total: Array) -> dict[str, Candidate]:
    ellipse = search.ellipse(single, data, total)
    twins, pair = search.pairs(single, ellipse.theta, data, total)
    worth = _WORTH_A_THIRD * (total - pair.explained) / search.operator.dof
    return {
        "round": search.round_at(single, data),
        "compressive": search.compressive(single, data, total),
        "ellipse": search.shortened(ellipse, USUAL_ASPECT, data, total),
        "long ellipse": ellipse,
        "twins": Candidate(twins_as_sum(twins.theta), twins.fitted),
        "pair": pair,
        "triple": search.triple(pair, worth, data, total),
    }


def _all_but_noise(shapes: dict[str, Candidate], total: Array, dof: int) -> Array:
    """Take the fit whose residuals stand for the noise: the better of pair and ellipse, unless a third pRF is plain."""
    pair, ellipse, triple = (shapes[name] for name in ("pair", "long ellipse", "triple"))
    margin = (COSTS["triple"] - COSTS["pair"]) * (total - triple.explained) / dof
    best = np.argmax([pair.explained, ellipse.explained, triple.explained - margin], axis=0)
    return np.asarray(np.choose(best[:, None], [pair.fitted, ellipse.fitted, triple.fitted]))


def _misfits(operator: Operator, shapes: dict[str, Candidate], series: Array) -> dict[str, Array]:
    """Sum each shape's squared residuals, whitened, in units of the noise's variance.

    One filter serves all the locations. Each then gets an AR(1) filter of its own, which is drawn toward none
    by as much as chance explains their differences.
    """
    richest = operator.expand(_all_but_noise(shapes, np.vecdot(series, series), operator.dof))
    shared = whitening_filter(autocorrelations(series - richest, operator.slices, operator.bases), series.size)

    def whitened_products(left: Array) -> Array:
        left = np.array(left, np.float32)
        for volumes in operator.slices:
            whiten(left, volumes.start, volumes.stop - volumes.start, shared)
        return lag_products(left)

    noise = whitened_products(series - richest)
    own = noise[:, 1] / np.maximum(noise[:, 0], 1e-30)
    chance = 1 / operator.n_volumes
    scatter = max(float(own.var()) - chance, _LEAST_SCATTER**2)
    own = (own - own.mean()) * scatter / (scatter + chance)

    def squares(products: Array) -> Array:
        return np.asarray((1 + own**2) * products[:, 0] - 2 * own * products[:, 1])

    explained = squares(whitened_products(richest))
    variance = np.maximum(squares(noise) / max(operator.dof - _PARAMETERS, 1), _LEAST_VARIANCE * explained + 1e-30)
    return {
        name: squares(whitened_products(series - operator.expand(shape.fitted))) / variance
        for name, shape in shapes.items()
    }


def _chosen(search: ShapeSearch, shapes: dict[str, Candidate], misfits: dict[str, Array]) -> Array:
    """Choose each location's Gaussians, as parts in any order."""
    scores = {name: misfit + COSTS[name] for name, misfit in misfits.items()}
    scores |= {name: scores[name] + _likeness_cost(search, shapes[name].theta) for name in _SUMS}
    apart = {name: _are_apart(shapes[name].theta) for name in _SUMS}
    # A pair that overlaps is one pRF of another shape, such as a peak on a broad base.
    overlapping = [np.where(apart[name], np.inf, scores[name]) for name in ("twins", "pair")]
    one = np.min([*(score for name, score in scores.items() if name not in apart), *overlapping], axis=0)
    twins, pair, three = (np.where(apart[name], scores[name], np.inf) for name in apart)
    counts = 1 + np.argmin([one, np.minimum(twins, pair), three], axis=0)
    two = np.where(apart["pair"][:, None], shapes["pair"].theta, shapes["twins"].theta)
    parts = alone(shapes["round"].theta)
    for count, theta in ((2, two), (3, shapes["triple"].theta)):
        found = parts_of(theta[counts == count])
        parts[counts == count, :count] = np.dstack([found[:, :, :3], np.exp(found[:, :, 3])])
    return parts


def _strongest_first(table: OverlapTable, parts: Array) -> Array:
    order = np.argsort(-strengths(table, parts) - (parts[:, :, 3] > 0), axis=1, kind="stable")
    parts = np.take_along_axis(parts, order[:, :, None], axis=1)
    parts[:, :, 3] /= parts[:, :1, 3].copy()
    return np.where(parts[:, :, 3:] > 0, parts, alone(parts[:, 0, :3]))


def find_components(search: ShapeSearch, series: Array, single: Array | None = None) -> Array:
    """Choose one to three Gaussians for series, (locations, volumes), that the search's operator has cleaned.

    `single` is each one's best round pRF, (locations, 3), if that is known. It stands wherever there is one pRF.
    The noise's colour is estimated from these series together. Returns parts, strongest first.
    """
    operator = search.operator
    data, total = operator.reduce(series), np.vecdot(series, series).astype(np.float64)
    single = search.round(data, total).theta if single is None else single
    parts = alone(single)
    explained = search.round_at(single, data).explained
    rows = np.flatnonzero(explained * operator.dof > _LEAST_RESPONSE * (total - explained))
    if len(rows):
        pieces = (rows[some] for some in batches(len(rows), _BATCH))
        shapes = join_rows([_fit_shapes(search, single[some], data[some], total[some]) for some in pieces])
        chosen = _chosen(search, shapes, _misfits(operator, shapes, series[rows]))
        parts[rows] = _strongest_first(search.table, chosen)
    return parts
