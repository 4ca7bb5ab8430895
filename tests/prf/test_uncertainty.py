import numpy as np
import pytest

from bids_prf import fit_prf
from bids_prf.analyses.modelling.mixture import mixture_threshold
from tests.support import artefacts, literal
from tests.support.datasets import BARS, MOVIE

FIXED = {"radius": 8, "tr": 1.5, "hrf": "spm", "doctor": False, "size_line": False}


@pytest.mark.parametrize("autocorrelation", [0.0, 0.5])
@pytest.mark.parametrize("runs", [1, 2])
def test_intervals_hold_the_truth(autocorrelation, runs):
    truth = literal.scattered(800, 7, sizes=(0.8, 2.0))
    signals = BARS.signals(truth)
    fit = fit_prf([literal.scanned(signals, 0.6, seed, autocorrelation) for seed in range(runs)], MOVIE, **FIXED)
    for name, share in artefacts.covered(fit, truth).items():
        assert 0.92 <= share <= 0.98, name


@pytest.mark.parametrize(("autocorrelation", "rate"), [(0.0, 0.05), (0.5, 0.05), (0.3, 0.01)])
def test_the_null_threshold_keeps_its_false_positive_rate(autocorrelation, rate):
    fit = fit_prf(
        1000 + literal.noise((5000, len(MOVIE)), 1, autocorrelation), MOVIE, **FIXED, false_positive_rate=rate
    )
    assert 0.45 * rate < np.mean(fit["r2"] > fit.null_r2) < 1.5 * rate


def test_the_mixture_threshold_is_where_the_densities_cross():
    rng = np.random.default_rng(0)
    r2 = np.concatenate([rng.normal(0.04, 0.01, 16000), rng.normal(0.4, 0.12, 4000), [np.nan], np.zeros(5000)])
    at = np.linspace(0.04, 0.4, 5000)
    noise, signal = (
        share / sd * np.exp(-0.5 * ((at - mean) / sd) ** 2) for share, mean, sd in [(4, 0.04, 0.01), (1, 0.4, 0.12)]
    )
    assert mixture_threshold(r2) == pytest.approx(at[np.argmax(signal > noise)], abs=0.003)
    assert np.isnan(mixture_threshold(np.array([0.5, 0.6])))
