"""The candidates' scores, whose runs are merged where they can be, against the plain sums over runs."""

import numpy as np
import pytest

from bids_prf.engine.hrf import named_hrf
from bids_prf.quality.candidates import Alignment, Candidates
from bids_prf.quality.sample import Sample
from tests.support import literal
from tests.support.datasets import MOVIE, SIGNALS
from tests.support.stages import array_runs


@pytest.mark.parametrize("count", [40, 1300])
def test_a_match_is_that_of_all_runs_end_to_end(count):
    series = [literal.scanned(np.resize(SIGNALS, (count, len(MOVIE))), 0.3, seed) for seed in range(4)]
    runs = array_runs(series, [MOVIE, MOVIE[::-1], MOVIE, MOVIE], 8, 1.5)
    candidates = Candidates([run.stimulus for run in runs], named_hrf("spm"))
    sample = Sample.read(runs, np.arange(count), candidates).weighted(np.array([3.0, 1.5, 1.0, 2.0]))
    state = {0: Alignment(0), 1: Alignment(1), 2: Alignment(2), 3: Alignment(3, shift=2.0)}
    predicted = np.vstack([sample.predictions(*each) for each in state.items()]).astype(float)
    products, squares = np.hstack([run.scale * run.series for run in sample.runs]) @ predicted, (predicted**2).sum(0)
    found = sample.match(state)
    np.testing.assert_allclose(found.explained, (products.clip(0) ** 2 / squares).max(axis=1), rtol=1e-4)
    np.testing.assert_allclose(found.gain, (products / squares)[np.arange(count), found.candidate], rtol=1e-4)
