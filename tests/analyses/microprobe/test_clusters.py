"""The compiled clustering against scikit-learn and SciPy."""

import numpy as np
import pytest
from scipy import stats
from sklearn import metrics
from sklearn.cluster import KMeans
from sklearn.mixture import GaussianMixture

from bids_prf.analyses.microprobe import clusters
from bids_prf.analyses.microprobe.options import CRITERIA

CENTRES = np.array([[-4.0, 1.0], [0.5, -2.0], [3.0, 3.0]])


@pytest.fixture
def blobs():
    rng = np.random.default_rng(1)
    points = np.vstack(
        [c + rng.normal(size=(n, 2)) @ [[1, 0.5], [0, 0.7]] for c, n in zip(CENTRES, (90, 40, 60), strict=True)]
    )
    return points, rng.integers(1, 4, len(points))


def test_weighted_kmeans_equals_scikit_learn(blobs):
    points, weights = blobs
    theirs = KMeans(3, init=points[:3], n_init=1, tol=0).fit(points, sample_weight=weights)
    centres, labels, distances = points[:3].copy(), np.empty(len(points), np.int64), np.empty(len(points))
    assert clusters.lloyd(points.T.copy(), weights * 1.0, centres, labels, distances) == pytest.approx(theirs.inertia_)
    np.testing.assert_allclose(centres, theirs.cluster_centers_)
    best = KMeans(3, n_init=20, random_state=0).fit(points, sample_weight=weights).inertia_
    assert clusters.kmeans(points.T.copy(), weights * 1.0, 3, np.random.default_rng(0))[2] == pytest.approx(
        best, rel=0.01
    )


@pytest.mark.parametrize("name", ["davies_bouldin", "silhouette", "calinski_harabasz"])
def test_criteria_equal_scikit_learn(blobs, name):
    points, ones = blobs[0], np.ones(len(blobs[0]))
    centres, labels, _ = clusters.kmeans(points.T.copy(), ones, 4, np.random.default_rng(0))
    expected = getattr(metrics, f"{name}_score")(points, labels)
    assert getattr(clusters, name)(points.T.copy(), ones, centres, labels, 0.0) == pytest.approx(expected)


def test_weighted_mixture_equals_scikit_learn_on_repeated_points(blobs):
    points, weights = blobs
    labels = np.linalg.norm(points[:, None] - CENTRES, axis=2).argmin(axis=1)
    found = clusters.shapes(
        points.T.copy(), clusters.mixture(points.T.copy(), weights * 1.0, labels, 3, 0.01, 1e-12), 0.01
    )
    theirs = GaussianMixture(3, means_init=CENTRES, reg_covar=0.01, tol=1e-12, max_iter=2000, random_state=0)
    theirs.fit(np.repeat(points, weights, axis=0))
    variances, directions = np.linalg.eigh(theirs.covariances_)
    np.testing.assert_allclose(found[:, :2], theirs.means_, atol=1e-3)
    np.testing.assert_allclose(found[:, [3, 2]], np.sqrt(variances), atol=1e-3)
    np.testing.assert_allclose(found[:, 4], np.degrees(np.arctan(directions[:, 1, 1] / directions[:, 0, 1])), atol=0.1)
    np.testing.assert_allclose(found[:, 7], theirs.weights_, atol=1e-3)


def test_skewness_and_kurtosis_equal_scipy():
    along = np.random.default_rng(0).gamma(3, size=500)
    points = along[:, None] * [np.cos(2.0), np.sin(2.0)]
    found = dict(zip(clusters.SHAPE, clusters.shapes(points.T.copy(), np.ones((1, 500)), 0.0)[0], strict=True))
    assert found["orientation"] == pytest.approx(np.degrees(2.0))
    assert (found["skewness"], found["kurtosis"]) == pytest.approx((stats.skew(along), stats.kurtosis(along)))


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("count", [1, 2, 3, 4, 7])
def test_the_count_is_found(criterion, count):
    places = np.array([[0, 0], [9, 1], [3, 8], [11, 10], [-7, 6], [5, -8], [-6, -6]])[:count]
    points = np.vstack([place + np.random.default_rng(n).normal(0, 0.6, (60, 2)) for n, place in enumerate(places)])
    assert len(clusters.find_clusters(points.T.copy(), np.ones(len(points)), 0.003, 8, criterion, 20, 1)) == count
