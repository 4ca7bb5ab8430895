import numpy as np
import pytest
from scipy.optimize import curve_fit

from bids_prf.engine.solver import Limits, refine

TIMES = np.linspace(-5, 7, 120)


def bump(times, centre, log_width, gain=1.0):
    return gain * np.exp(-0.5 * ((times - centre) / np.exp(log_width)) ** 2)


def predict(theta):
    centre, log_width = theta.T[:, :, None]
    off, value = (TIMES - centre) / np.exp(log_width), bump(TIMES, centre, log_width)
    return np.stack([value, value * off / np.exp(log_width), value * off**2], axis=1).astype(np.float32)


@pytest.mark.parametrize("at_once", [None, 1, 7])
def test_each_location_reaches_scipys_optimum_however_many_are_under_way(at_once):
    rng = np.random.default_rng(3)
    truth = np.column_stack([rng.uniform(-1, 3, 40), rng.uniform(-0.3, 0.6, 40)])
    data = 3 * bump(TIMES, *truth.T[:, :, None]) + rng.uniform(0.1, 1, (40, 1)) * rng.standard_normal((40, 120))
    truth, data = truth[np.argsort(truth[:, 0])], np.float32(data[np.argsort(truth[:, 0])])
    start = np.column_stack([truth[:, 0].round(), np.zeros(40)])  # neighbours share their starts
    limits = Limits(np.full((40, 2), -9.0), np.full((40, 2), 9.0), np.ones(2), np.zeros((40, 2)))
    total = np.vecdot(data, data)
    found = refine(predict, data, total, start, limits, False, at_once)
    assert found.converged.all()
    for series, own, theta, gain in zip(data, truth, found.theta, found.gain, strict=True):
        best = curve_fit(bump, TIMES, series, [*own, 3])[0]
        ours, theirs = (np.sum((series - bump(TIMES, *each)) ** 2) for each in ([*theta, gain], best))
        assert ours - theirs < 1e-5 * (series @ series)


def test_only_faint_fits_stop_sooner_and_well_within_their_error():
    rng = np.random.default_rng(4)
    data = np.float32(np.repeat([0.5, 3.0], 200)[:, None] * bump(TIMES, 1.3, 0.2) + rng.standard_normal((400, 120)))
    low, total = np.tile([-3.0, -1.0], (400, 1)), np.vecdot(data, data)
    exact, early = (
        refine(predict, data, total, 0 * low, Limits(low, -low, np.ones(2), 0 * low, dof), False)
        for dof in (np.inf, 120)
    )
    lost = (exact.explained - early.explained) / (total - exact.explained) * 120  # in variances of the noise
    assert np.array_equal(exact.theta[200:], early.theta[200:])
    assert not np.array_equal(exact.theta[:200], early.theta[:200])
    assert np.median(lost[:200]) < 0.2**2 and np.quantile(lost[:200], 0.9) < 0.3**2
