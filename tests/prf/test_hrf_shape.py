"""The HRF's estimate alone, against published shapes that are written out from their equations."""

import numpy as np
import pytest

from bids_prf.core.fit_input import FitInput
from bids_prf.prf.hrf.estimate import estimate_hrf
from bids_prf.prf.options import PrfOptions
from tests.support import hrfs, literal
from tests.support.datasets import MOVIE
from tests.support.stages import array_runs

TIMES = np.arange(0, 28, 0.1)


@pytest.mark.parametrize(("name", "delay"), [("spm", -1.2), ("glover", 0), ("hcp", 1.0), ("cohen", 0.6)])
def test_a_shape_and_its_delay_come_back_from_noisy_series(name, delay):
    def true_hrf(lags):
        return hrfs.PUBLISHED[name](lags - delay)

    signals = literal.Experiment(MOVIE, hrf=true_hrf).signals(literal.scattered(400, 8))
    runs = array_runs([literal.scanned(signals, 0.25, seed) for seed in (1, 2)], MOVIE, 8, 1.5)
    found = estimate_hrf([FitInput("test", runs, np.zeros(len(signals)))], PrfOptions())
    assert found.peak_time == pytest.approx(TIMES[true_hrf(TIMES).argmax()], abs=0.3)
    assert np.corrcoef(np.interp(TIMES, found.times, found.values, 0, 0), true_hrf(TIMES))[0, 1] > 0.99
