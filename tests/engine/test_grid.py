import numpy as np
import pytest

from bids_prf.engine.grid import GridScorer
from tests.support import literal

EXPERIMENT = literal.Experiment(literal.bars((40, 40)))
RNG = np.random.default_rng(0)
PREDICTIONS = {
    "pRFs, which span few directions": EXPERIMENT.signals(literal.scattered(700, reach=7, sizes=(0.4, 4))),
    "noise, which spans all": RNG.standard_normal((300, 60)),
}


@pytest.mark.parametrize("kind", PREDICTIONS)
def test_the_search_finds_the_scores_of_trying_every_prediction(kind):
    predictions = PREDICTIONS[kind] - PREDICTIONS[kind].mean(axis=1, keepdims=True)
    unit = predictions / np.linalg.norm(predictions, axis=1, keepdims=True)
    strength = np.random.default_rng(1).uniform(-12, 12, (200, 1))
    data = strength * unit[:200] + np.random.default_rng(2).standard_normal(unit[:200].shape)
    index, length = GridScorer(np.float32(predictions)).extremes(np.float32(data))
    scores = data @ unit.T
    np.testing.assert_allclose(length, np.take_along_axis(scores, index, axis=1), atol=1e-4)
    np.testing.assert_allclose(length, np.column_stack([scores.max(axis=1), scores.min(axis=1)]), atol=0.03)
    assert np.mean(index[:, 0] == scores.argmax(axis=1)) > 0.95
    exact = GridScorer(np.float32(predictions), exact=True).extremes(np.float32(data))[0]
    np.testing.assert_array_equal(exact[:, 0], scores.argmax(axis=1))


def test_predictions_that_are_all_zero_score_nothing():
    _, length = GridScorer(np.zeros((50, 20), np.float32)).extremes(np.ones((3, 20), np.float32))
    np.testing.assert_array_equal(length, np.zeros((3, 2)))
