"""Clusters of weighted points in the plane: k-means, the criteria that count them, a Gaussian mixture.

Points are (2, n) and weights (n,), both float64. A point stands for a cell whose variance is `floor` on each axis,
so that no cluster is ever tighter than the lattice. With weights 1 and no floor, the results are scikit-learn's.
"""

import math
from functools import partial

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.core.compiled import lean_kernel
from bids_prf.core.libraries import spatial

SHAPE = ("x", "y", "major", "minor", "orientation", "skewness", "kurtosis", "weight")
_RESTARTS = 4  # of k-means
_MOST_STEPS = 100  # of k-means and of the mixture
_APART = 0.5  # our choice: a Davies-Bouldin index that no single blob reaches when it is cut up


@lean_kernel
def lloyd(points: Array, weights: Array, centres: Array, labels: Array, distances: Array) -> None:
    """Run k-means in place on `centres`, (k, 2). It fills in each point's label and squared distance from its centre.

    The loops over points are innermost and do not branch, so that each takes several points at once.
    """
    for _ in range(_MOST_STEPS):
        for c in range(len(centres)):
            x, y = centres[c, 0], centres[c, 1]
            for i in range(len(weights)):
                distance, least, label = (points[0, i] - x) ** 2 + (points[1, i] - y) ** 2, distances[i], labels[i]
                nearer = (c == 0) | (distance < least)
                distances[i], labels[i] = distance if nearer else least, c if nearer else label
        moved = False
        for c in range(len(centres)):
            x, y, total = 0.0, 0.0, 0.0
            for i in range(len(weights)):
                weight = weights[i] * (labels[i] == c)
                x, y, total = x + weight * points[0, i], y + weight * points[1, i], total + weight
            if total > 0:
                x, y = x / total, y / total
                moved |= x != centres[c, 0] or y != centres[c, 1]
                centres[c, 0], centres[c, 1] = x, y
        if not moved:
            return


@lean_kernel
def _spread_centres(points: Array, weights: Array, draws: Array, centres: Array, chances: Array) -> None:
    """Choose starting centres by k-means++, with a draw from 0 to 1 for each. `chances` starts as the weights."""
    for c in range(len(centres)):
        left, chosen = 0.0, 0
        for i in range(len(weights)):
            left += draws[c] * chances[i]
        while chosen < len(weights) - 1 and left >= chances[chosen]:
            left -= chances[chosen]
            chosen += 1
        x, y = points[0, chosen], points[1, chosen]
        centres[c, 0], centres[c, 1] = x, y
        for i in range(len(weights)):
            chance = weights[i] * ((points[0, i] - x) ** 2 + (points[1, i] - y) ** 2)
            chances[i] = chance if c == 0 or chance < chances[i] else chances[i]


def kmeans(points: Array, weights: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array, float]:
    """Run k-means from a few starts. Returns the best one's centres, labels and weighted sum of squared distances."""
    centres, distances = np.empty((_RESTARTS, count, 2)), np.empty((_RESTARTS, len(weights)))
    labels = np.empty(distances.shape, np.int64)
    for start, draws in enumerate(rng.random((_RESTARTS, count))):
        _spread_centres(points, weights, draws, centres[start], weights.copy())
        lloyd(points, weights, centres[start], labels[start], distances[start])
    inertias = distances @ weights
    best = inertias.argmin()
    return centres[best], labels[best], inertias[best]


def _moments(points: Array, weights: Array) -> tuple[Array, float, float, float]:
    """Return the mean, and the variances xx, xy and yy."""
    shares = weights / (weights.sum() + 1e-300)
    mean = points @ shares
    offsets = points - mean[:, None]
    (xx, xy), (_, yy) = (offsets * shares @ offsets.T).tolist()
    return mean, xx, xy, yy


def gap_prefers(
    count: int, inertia: float, points: Array, weights: Array, floor: float, references: int, rng: np.random.Generator
) -> bool:
    """Say whether the gap statistic prefers `count` clusters of that inertia to one: Gap(1) < Gap(count) - s(count).

    Gap(k) is the mean log inertia of `references` uniform samples, in the box of the points' principal axes, minus the
    points' own. s(k) is the SD of the former, times √(1 + 1 / references).
    """
    _, xx, xy, yy = _moments(points, weights)
    turn, total = 0.5 * math.atan2(2 * xy, xx - yy), weights.sum()
    turned = np.array([[math.cos(turn), math.sin(turn)], [-math.sin(turn), math.cos(turn)]]) @ points
    box = np.ptp(turned, axis=1) + math.sqrt(12 * floor)
    left = (inertia / total + 2 * floor) / (xx + yy + 2 * floor)
    if count == 2 and left >= 1 - 0.75 * box.max() ** 2 / (box @ box):
        return False  # halving leaves more than it does of the box itself, as for any one blob; samples only leave less
    samples = box[:, None] * rng.random((references, 2, len(weights)))
    ones = np.sum(samples**2 @ weights / total - (samples @ weights / total) ** 2, axis=1)
    if count == 2:
        # The best cut of a box in two halves its longer side, so one start is enough there.
        halves = box * (0.5 + np.outer([-0.25, 0.25], np.arange(2) == box.argmax()))
        labels, distances = np.empty(len(weights), np.int64), np.empty((references, len(weights)))
        for sample, own in zip(samples, distances, strict=True):
            lloyd(sample, weights, halves.copy(), labels, own)
        inertias = distances @ weights
    else:
        inertias = np.array([kmeans(sample, weights, count, rng)[2] for sample in samples])
    several = np.log(inertias / total + 1e-12)
    gain = np.mean(several - np.log(ones + 1e-12)) - math.log(left)
    return bool(gain > several.std() * math.sqrt(1 + 1 / references))


def _squared_distances(points: Array, centres: Array, labels: Array) -> Array:
    return np.square(points - centres.T.take(labels, axis=1)).sum(axis=0)


def davies_bouldin(points: Array, weights: Array, centres: Array, labels: Array, floor: float) -> float:
    """Compute the Davies-Bouldin index, of which lower is better.

    It is the mean over clusters i of the largest (sᵢ + sⱼ) / dᵢⱼ, with s a cluster's mean distance from its centre and
    d the distance between two centres.
    """
    distances = np.sqrt(_squared_distances(points, centres, labels) + 2 * floor)
    scatter = np.bincount(labels, weights * distances) / np.bincount(labels, weights)
    apart = np.hypot(*(centres[:, None] - centres).T)
    np.fill_diagonal(apart, np.inf)
    return float(((scatter[:, None] + scatter) / apart).max(axis=1).mean())


def silhouette(points: Array, weights: Array, centres: Array, labels: Array, floor: float) -> float:
    """Compute the mean silhouette, (b - a) / max(a, b), of which higher is better.

    a is a point's mean distance to its own cluster, and b to the nearest other. A point alone in its cluster scores 0.
    """
    own = labels[:, None] == np.arange(len(centres))
    squared = (spatial.distance.cdist(points.T[some], points.T, "sqeuclidean") for some in batches(len(weights), 256))
    sums = np.concatenate([np.sqrt(each + 4 * floor) @ (weights[:, None] * own) for each in squared])
    mass = weights @ own
    others = mass[labels] - weights
    within = (sums[own] - weights * math.sqrt(4 * floor)) / np.maximum(others, 1e-300)
    nearest = np.where(own, np.inf, sums / mass).min(axis=1)
    scores = np.where(others > 1e-9 * weights, (nearest - within) / np.maximum(nearest, within), 0)
    return float(scores @ weights / mass.sum())


def calinski_harabasz(points: Array, weights: Array, centres: Array, labels: Array, floor: float) -> float:
    """Compute the Calinski-Harabasz index, of which higher is better.

    For k clusters of n points it is (variance between / (k - 1)) / (variance within / (n - k)).
    """
    _, xx, _, yy = _moments(points, weights)
    within = float(_squared_distances(points, centres, labels) @ weights / weights.sum())
    return (xx + yy - within) / (len(centres) - 1) / ((within + 2 * floor) / (len(weights) - len(centres)))


def mixture(points: Array, weights: Array, labels: Array, count: int, floor: float, tolerance: float) -> Array:
    """Fit a Gaussian mixture by expectation-maximisation, starting from the labels.

    Returns each component's share of each point's weight, (count, n).
    """
    shares, before = weights * (labels == np.arange(count)[:, None]), -np.inf
    for _ in range(_MOST_STEPS):
        for own in shares:
            mean, xx, xy, yy = _moments(points, own)
            (dx, dy), xx, yy = points - mean[:, None], xx + floor, yy + floor
            determinant = xx * yy - xy * xy
            exponent = (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / (2 * determinant)
            own[:] = own.sum() / weights.sum() / math.sqrt(determinant) * np.exp(-np.minimum(exponent, 200))
        density = shares.sum(axis=0)
        likelihood = np.log(density) @ weights / weights.sum()
        shares *= weights / density
        if abs(likelihood - before) < tolerance:
            break
        before = likelihood
    return np.asarray(shares)


def shapes(points: Array, shares: Array, floor: float) -> Array:
    """Describe each component by its weighted moments: (components, SHAPE), with the orientation in degrees.

    Skewness and excess kurtosis are those along the major axis, toward `orientation`.
    """
    rows = []
    for own in shares:
        (x, y), xx, xy, yy = _moments(points, own)
        turn, total = (0.5 * math.atan2(2 * xy, xx - yy) + 1e-7) % math.pi, own.sum() + 1e-300
        middle, half = (xx + yy) / 2 + floor, math.hypot((xx - yy) / 2, xy)
        variance = middle + half
        along = (points[0] - x) * math.cos(turn) + (points[1] - y) * math.sin(turn)
        cubes = own * along**2 * along / total
        # A uniform cell adds to the fourth moment as it does to the second.
        fourth = cubes @ along + 6 * (variance - floor) * floor + 1.8 * floor**2
        axes = math.sqrt(variance), math.sqrt(max(middle - half, floor)), math.degrees(turn)
        rows.append([x, y, *axes, cubes.sum() / variance**1.5, fourth / variance**2 - 3, total / shares.sum()])
    return np.array(rows)


def find_clusters(
    points: Array, weights: Array, floor: float, most: int, criterion: str, references: int, seed: int
) -> Array:
    """Cluster the points, and describe the clusters: (clusters, SHAPE).

    The gap statistic decides between one and several, and the criterion how many, up to `most`.
    """
    rng = np.random.default_rng(seed)
    other = {"silhouette": silhouette, "calinski-harabasz": calinski_harabasz}.get(criterion)
    count, chosen, best = 1, np.zeros(len(weights), np.int64), -np.inf
    gap = partial(gap_prefers, points=points, weights=weights, floor=floor, references=references, rng=rng)
    inertias, overlap = {}, 1.0  # the latter is the Davies-Bouldin index of the chosen clusters
    for candidate in range(2, min(most, len(weights) - 1) + 1):
        centres, labels, inertias[candidate] = kmeans(points, weights, candidate, rng)
        if np.bincount(labels, minlength=candidate).min() == 0:
            continue
        index = davies_bouldin(points, weights, centres, labels, floor)
        score = other(points, weights, centres, labels, floor) if other else -index
        if score > best:
            count, chosen, best, overlap = candidate, labels, score, index
    several = count > 1 and gap(2, inertias[2])
    if not several and count > 2 and overlap < _APART:
        # Four clusters at the corners of a box can split in two no better than the box does.
        several = gap(count, inertias[count])
    return shapes(points, mixture(points, weights, chosen, count, floor, 1e-3) if several else weights[None], floor)
