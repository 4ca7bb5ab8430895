"""Amplitudes from time series: against the truth, and against dense generalised least squares."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from bids_prf.analyses.encoding.options import EncodingOptions
from bids_prf.analyses.encoding.responses import course_lags, responses
from bids_prf.analyses.encoding.separable import LANES, TrialDesign, fourier_basis, separate
from bids_prf.analyses.encoding.trials import list_trials
from bids_prf.core.fit_input import FitInput
from bids_prf.core.fit_options import FitOptions
from bids_prf.engine.hrf import named_hrf
from bids_prf.simulate.forward import autocorrelated_noise, bold
from tests.support import viewing

TRAINING, TEST = 140, 24
IMAGES = np.zeros((TRAINING + TEST, 2, 2))
DELAYS = (-1.0, 0.0, 1.5)


@cache
def experiment(noise, gains=(1, 1), jitter=0.0):
    """A location for each of DELAYS, in two sessions."""
    rng = np.random.default_rng(3)
    truth, runs = rng.normal(3, 2, (len(DELAYS), len(IMAGES))), []
    for session, shown, onsets, volumes in viewing.schedules(TRAINING, TEST, rng, 2):
        onsets = onsets + rng.uniform(0, jitter, len(onsets))
        times, ones = np.arange(volumes) + 0.5, np.ones(len(shown))
        signal = np.vstack([bold(truth[[n]][:, shown], onsets, ones, times, d) for n, d in enumerate(DELAYS)])
        percent = gains[session] * signal + noise * autocorrelated_noise(signal.shape, 0.5, rng) + (times / 300) ** 3
        runs.append(viewing.run_of(IMAGES, TRAINING, session, shown, onsets, (500 + 5 * percent).astype("f4")))
    return FitInput("simulated", tuple(runs), np.zeros(len(DELAYS)), named_hrf("spm")), truth


def estimate(fit):
    return responses(fit, EncodingOptions(), list_trials(fit), slice(0, fit.n_locations))


def standardised(fit, truth):
    trials, out = list_trials(fit), truth.copy()
    for session in (0, 1):
        images = np.unique(trials.image[trials.session == session])
        training = truth[:, images[images < TRAINING]]
        out[:, images] = (truth[:, images] - training.mean(axis=1)[:, None]) / training.std(axis=1)[:, None]
    return out


@pytest.mark.parametrize("jitter", [0, 1.3])
def test_amplitudes_and_time_courses_are_recovered_whatever_the_sessions_gain(jitter):
    fit, truth = experiment(0.02, gains=(1, 3), jitter=jitter)
    found, expected, trials = estimate(fit), standardised(fit, truth), list_trials(fit)
    assert np.sqrt(np.mean((found.images - expected) ** 2)) < 0.1
    assert np.sqrt(np.mean((found.singles - expected[:, trials.image[trials.tests]]) ** 2)) < 0.15
    peaks = course_lags(fit)[found.course.argmax(axis=1)]
    assert peaks == pytest.approx(5.5 + np.array(DELAYS), abs=0.6)


def test_a_fixed_hrf_suits_only_its_own_location():
    fit, truth = experiment(0.02)
    errors = np.std(estimate(replace(fit, common=FitOptions(hrf="spm"))).images - standardised(fit, truth), axis=1)
    assert errors[1] < 0.1 and min(errors[0], errors[2]) > 1.5 * errors[1]


def test_the_solution_and_its_snr_are_those_of_dense_least_squares():
    fit = experiment(0.4)[0]
    run, span = fit.runs[0], (0.5, 16.5)
    design, index = TrialDesign([run], span, 3), run.stimulus.index
    series = np.ascontiguousarray((100 * run.series / run.series.mean(axis=1, keepdims=True) - 100).T)
    typical = named_hrf("spm").step_response(design.lags) - named_hrf("spm").step_response(design.lags - 1)
    found = separate(
        design, np.resize(series.T, (LANES, len(series))).T, index, fourier_basis(design.lags, span), typical, 8
    )
    lags = (run.times[:, None] - run.stimulus.onsets).ravel()
    waves = [np.ones(len(lags))] + [
        wave(2 * np.pi * k * (lags - 0.5) / 16) for wave in (np.sin, np.cos) for k in (1, 2, 3)
    ]
    parts = (np.array(waves) * ((lags >= 0.5) & (lags < 16.5))).reshape(7, len(run.times), -1) @ np.eye(70)[index]
    drift, snr = np.vander(np.linspace(-1, 1, len(run.times)), 4), []
    for n, rho in enumerate(found.rho[: series.shape[1]]):
        whitened = np.eye(len(run.times))[1:] - rho * np.eye(len(run.times))[:-1]
        matrix = whitened @ np.hstack([np.tensordot(found.coefficients[:, n], parts, 1), drift])
        solution, (left,), *_ = np.linalg.lstsq(matrix, whitened @ series[:, n])
        np.testing.assert_allclose(found.amplitudes[:, n], solution[:70], atol=0.02)
        course = np.linalg.lstsq(whitened @ np.hstack([(parts @ solution[:70]).T, drift]), whitened @ series[:, n])[0]
        np.testing.assert_allclose(found.coefficients[:, n], course[:7], atol=0.02)
        errors = np.sqrt(np.diag(np.linalg.inv(matrix.T @ matrix))[:70] * left / (len(matrix) - 81))
        snr.append(np.median(np.abs(solution[:70]) / errors))
    assert np.all((found.rho > 0.2) & (found.rho < 0.5))  # below the true 0.5, as an estimate from residuals is
    assert estimate(replace(fit, runs=fit.runs[:2])).snr == pytest.approx(snr, rel=0.2)


def test_confounds_censoring_and_dead_locations():
    fit, truth = experiment(0.02)
    rng, runs = np.random.default_rng(0), []
    for run in fit.runs:
        confound, keep = rng.normal(size=(len(run.times), 1)), np.ones(len(run.times), bool)
        keep[100:130] = False
        series = np.vstack([run.series + 20 * confound.T + 1e4 * ~keep, np.zeros(len(keep))]).astype("f4")
        runs.append(replace(run, series=series, keep=keep, confounds=np.hstack([confound, confound])))
    fit = replace(fit, runs=tuple(runs))
    found, trials = estimate(fit), list_trials(fit)
    assert 15 < np.count_nonzero(trials.image < 0) < 30
    shown = [int(name[:4]) for name in trials.names]
    assert np.corrcoef(found.images[1], truth[1, shown])[0, 1] > 0.98
    assert np.isnan(found.images[3]).all() and list(found.valid) == [True, True, True, False]


def test_a_session_of_test_runs_alone_is_its_own_standard():
    fit, truth = experiment(0.02)
    later = replace(fit.runs[-1], entities={"ses": "later"})
    found = estimate(replace(fit, runs=(*fit.runs[:-1], later))).images[1, -12:]
    np.testing.assert_allclose(found, (truth[1, -12:] - truth[1, -12:].mean()) / truth[1, -12:].std(), atol=0.1)
