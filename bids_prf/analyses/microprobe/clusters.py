"""Clusters of weighted points in the plane: k-means, the criteria that count them, a Gaussian mixture.

Points are (2, n) and weights (n,), both float64. A point stands for a cell whose variance is `floor` on each axis,
so that no cluster is ever tighter than the lattice. With weights 1 and no floor, the results are scikit-learn's.

Python makes the arrays, and kernels only fill them. That compiles several times faster.
"""

import math
from functools import partial

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.core.compiled import inner_kernel, lean_kernel
from bids_prf.core.libraries import spatial

SHAPE = ("x", "y", "major", "minor", "orientation", "skewness", "kurtosis", "weight")
_RESTARTS = 4  # of k-means
_MOST_STEPS = 100  # of k-means and of the mixture
_APART = 0.5  # our choice: a Davies-Bouldin index that no single blob reaches when it is cut up


@lean_kernel
def lloyd(points: Array, weights: Array, centres: Array, labels: Array, distances: Array) -> float:
    """Run k-means in place on `centres`, (k, 2), and `labels`. Returns the inertia: the weighted squared `distances`.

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
            break
    inertia = 0.0
    for i in range(len(weights)):
        inertia += weights[i] * distances[i]
    return inertia


@inner_kernel
def _spread_centres(points: Array, weights: Array, draws: Array, centres: Array, chances: Array) -> None:
    """Choose starting centres by k-means++, with a draw from 0 to 1 for each."""
    for i in range(len(weights)):
        chances[i] = weights[i]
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


@lean_kernel
def _best_start(
    points: Array, weights: Array, draws: Array, centres: Array, labels: Array, spare: Array
) -> tuple[int, float]:
    best, least = 0, math.inf
    for start in range(len(draws)):
        _spread_centres(points, weights, draws[start], centres[start], spare)
        inertia = lloyd(points, weights, centres[start], labels[start], spare)
        if inertia < least:
            best, least = start, inertia
    return best, least


def kmeans(points: Array, weights: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array, float]:
    """Run k-means from a few starts. Returns the best one's centres, labels and inertia."""
    centres, labels = np.empty((_RESTARTS, count, 2)), np.empty((_RESTARTS, len(weights)), np.int64)
    best, inertia = _best_start(
        points, weights, rng.random((_RESTARTS, count)), centres, labels, np.empty(len(weights))
    )
    return centres[best], labels[best], inertia


@lean_kernel
def _moments(points: Array, weights: Array) -> tuple[float, float, float, float, float, float]:
    """Return the total weight, the mean x and y, and the variances xx, xy and yy."""
    total, x, y, xx, xy, yy = 1e-300, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(len(weights)):
        w, px, py = weights[i], points[0, i], points[1, i]
        total, x, y = total + w, x + w * px, y + w * py
        xx, xy, yy = xx + w * px * px, xy + w * px * py, yy + w * py * py
    x, y = x / total, y / total
    return total, x, y, abs(xx / total - x * x), xy / total - x * y, abs(yy / total - y * y)


def gap_prefers(
    count: int, inertia: float, points: Array, weights: Array, floor: float, references: int, rng: np.random.Generator
) -> bool:
    """Say whether the gap statistic prefers `count` clusters of that inertia to one: Gap(1) < Gap(count) - s(count).

    Gap(k) is the mean log inertia of `references` uniform samples, in the box of the points' principal axes, minus the
    points' own. s(k) is the SD of the former, times √(1 + 1 / references).
    """
    total, _, _, xx, xy, yy = _moments(points, weights)
    turn = 0.5 * math.atan2(2 * xy, xx - yy)
    turned = np.array([[math.cos(turn), math.sin(turn)], [-math.sin(turn), math.cos(turn)]]) @ points
    box = np.ptp(turned, axis=1) + math.sqrt(12 * floor)
    left = (inertia / total + 2 * floor) / (xx + yy + 2 * floor)
    if count == 2 and left >= 1 - 0.75 * box.max() ** 2 / (box @ box):
        return False  # halving leaves more than it does of the box itself, as for any one blob; samples only leave less
    samples = box[:, None] * rng.random((references, 2, len(weights)))
    ones = np.sum(samples**2 @ weights / total - (samples @ weights / total) ** 2, axis=1)
    if count == 2:
        # The best cut of a box in two halves its longer side, so one start is enough there.
        halves = box * ((0.25, 0.5), (0.75, 0.5)) if box[0] >= box[1] else box * ((0.5, 0.25), (0.5, 0.75))
        spare = np.empty(len(weights), np.int64), np.empty(len(weights))
        inertias = [lloyd(sample, weights, halves.copy(), *spare) for sample in samples]
    else:
        inertias = [kmeans(sample, weights, count, rng)[2] for sample in samples]
    several = np.log(np.array(inertias) / total + 1e-12)
    gain = np.mean(several - np.log(ones + 1e-12)) - math.log(left)
    return bool(gain > several.std() * math.sqrt(1 + 1 / references))


@lean_kernel
def _davies_bouldin(points: Array, weights: Array, centres: Array, labels: Array, floor: float, sums: Array) -> float:
    for i in range(len(weights)):
        c = labels[i]
        squared = (points[0, i] - centres[c, 0]) ** 2 + (points[1, i] - centres[c, 1]) ** 2
        sums[c, 0] += weights[i] * math.sqrt(squared + 2 * floor)
        sums[c, 1] += weights[i]
    total = 0.0
    for c in range(len(centres)):
        worst = 0.0
        for other in range(len(centres)):
            apart = math.hypot(centres[c, 0] - centres[other, 0], centres[c, 1] - centres[other, 1])
            ratio = (sums[c, 0] / sums[c, 1] + sums[other, 0] / sums[other, 1]) / apart
            worst = ratio if other != c and ratio > worst else worst
        total += worst
    return total / len(centres)


def davies_bouldin(points: Array, weights: Array, centres: Array, labels: Array, floor: float) -> float:
    """Compute the Davies-Bouldin index, of which lower is better.

    It is the mean over clusters i of the largest (sᵢ + sⱼ) / dᵢⱼ, with s a cluster's mean distance from its centre and
    d the distance between two centres.
    """
    return _davies_bouldin(points, weights, centres, labels, floor, np.zeros((len(centres), 2)))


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
    total, _, _, xx, _, yy = _moments(points, weights)
    within = float(np.square(points - centres[labels].T).sum(axis=0) @ weights / total)
    return (xx + yy - within) / (len(centres) - 1) / ((within + 2 * floor) / (len(weights) - len(centres)))


@lean_kernel
def _share_out(points: Array, weights: Array, shares: Array, floor: float) -> float:
    """Take one step of expectation-maximisation on `shares`. Returns the log likelihood, less a constant."""
    for c in range(len(shares)):
        total, x, y, xx, xy, yy = _moments(points, shares[c])
        xx, yy = xx + floor, yy + floor
        determinant = xx * yy - xy * xy
        for i in range(len(weights)):
            dx, dy = points[0, i] - x, points[1, i] - y
            exponent = (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / (2 * determinant)
            shares[c, i] = total / math.sqrt(determinant) * math.exp(-min(exponent, 200.0))
    likelihood = 0.0
    for i in range(len(weights)):
        density = 0.0
        for c in range(len(shares)):
            density += shares[c, i]
        likelihood += weights[i] * math.log(density)
        for c in range(len(shares)):
            shares[c, i] *= weights[i] / density
    return likelihood


def mixture(points: Array, weights: Array, labels: Array, count: int, floor: float, tolerance: float) -> Array:
    """Fit a Gaussian mixture by expectation-maximisation, starting from the labels.

    Returns each component's share of each point's weight, (count, n).
    """
    shares, before = weights * (labels == np.arange(count)[:, None]), -np.inf
    for _ in range(_MOST_STEPS):
        likelihood = _share_out(points, weights, shares, floor) / weights.sum()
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
        total, x, y, xx, xy, yy = _moments(points, own)
        turn = (0.5 * math.atan2(2 * xy, xx - yy) + 1e-7) % math.pi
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
