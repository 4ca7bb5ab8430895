"""The learnt prior, whitening and the ceiling, on photographs seen by voxels with several subunits and a surround."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import sqrtm

from bids_prf.analyses.encoding.whitening import ResidualNoise, learn_noise
from tests.support import viewing
from tests.support.photographs import Subunits, photographs
from tests.support.viewing import accuracy, encode, fit_of

TRAINING, TEST, VOXELS = 560, 60, 200
NOISES = {"shared": (3, 2), "private": (0, 3.5)}  # the SDs of a trial's shared and private noise


@pytest.fixture(scope="module")
def study():
    rng, (images, energy) = np.random.default_rng(3), photographs(TRAINING, TEST, 3)
    voxels, runs = viewing.Voxels.scattered(VOXELS, rng), viewing.schedules(TRAINING, TEST, rng)
    truth, shown = Subunits.at(voxels, rng).responses(energy), np.concatenate([run[1] for run in runs])
    return SimpleNamespace(**locals())


def amplitudes_of(study, shared, private):
    noise = study.voxels.trial_noise(len(study.shown), shared, private, np.random.default_rng(4))
    return study.truth[:, study.shown] + noise


def gabor_of(study, amplitudes, **options):
    fit = fit_of(study.images, TRAINING, study.runs, amplitudes)
    return encode(fit, constrained_models=False, frequencies=5, **options)[0]


@pytest.fixture(scope="module")
def shared(study):
    return gabor_of(study, amplitudes_of(study, *NOISES["shared"]))


@pytest.fixture(scope="module")
def private(study):
    return gabor_of(study, amplitudes_of(study, *NOISES["private"]))


def test_positions_are_found_in_photographs(study, shared):
    x, y = (shared.maps[name].values for name in "xy")
    assert np.median(shared.arrays["score"]) == pytest.approx(0.1, abs=0.03)
    assert np.median(np.hypot(x - study.voxels.x, y - study.voxels.y)) < 0.9


def test_whitening_discounts_shared_noise_and_the_ceiling_follows_it(study, shared):
    found, measured = shared.details["Identification"], shared.arrays["test_responses"].astype(float)
    truth = viewing.standardised_truth(study.truth, TRAINING, *NOISES["shared"])
    assert found["Whitened"] and found["Accuracy"] > found["UnwhitenedAccuracy"] + 0.05
    whiten = ResidualNoise.stored(shared.arrays).whitener()
    assert found["NoiseCeiling"] == pytest.approx(viewing.oracle(whiten(truth), whiten(measured)), abs=0.04)
    assert found["NoiseCeiling"] >= found["Accuracy"]

    single, rng = shared.tables["singletrials"].metadata, np.random.default_rng(6)
    sd = np.sqrt(1 + (3**2 + 2**2) / 2)
    trials = [truth + study.voxels.trial_noise(TEST, *NOISES["shared"], rng) / sd for _ in range(20)]
    expected = np.mean([viewing.oracle(whiten(truth), whiten(each)) for each in trials])
    assert single["NoiseCeiling"] == pytest.approx(expected, abs=0.12) and expected < 0.95
    assert single["NoiseCeiling"] > single["Accuracy"] > 2 * single["UnwhitenedAccuracy"]
    assert single["Accuracy"] > np.mean([viewing.oracle(truth, each) for each in trials])  # the plain ceiling


@pytest.mark.parametrize(("noise", "learnt"), [("shared", "noise_loadings"), ("private", "weights")])
def test_the_test_images_teach_nothing(study, noise, learnt, request):
    amplitudes = amplitudes_of(study, *NOISES[noise])
    tests = study.shown >= TRAINING
    amplitudes[:, tests] = np.random.default_rng(0).normal(size=(VOXELS, tests.sum()))
    other = gabor_of(study, amplitudes)
    assert accuracy(other) <= 4 / TEST
    for name in (learnt, "score"):
        np.testing.assert_array_equal(other.arrays[name], request.getfixturevalue(noise).arrays[name])


def test_the_learnt_prior_predicts_better_and_moves_no_position_or_tuning(study, private):
    own, learnt = gabor_of(study, amplitudes_of(study, *NOISES["private"]), learn_prior=False, whiten=False), private
    assert own.details["PriorRounds"] == 0 < learnt.details["PriorRounds"]
    gains = learnt.maps["r"].values - own.maps["r"].values
    assert gains.mean() > 3 * gains.std() / np.sqrt(VOXELS)
    for name in ("x", "y", "size", "orientation", "spatialfrequency", "frequencytuning"):
        np.testing.assert_array_equal(own.maps[name].values, learnt.maps[name].values)


def test_a_whitener_is_the_inverse_root_of_the_covariance():
    rng, rows = np.random.default_rng(0), np.array([7, 2, 3, 9, 0])
    noise = ResidualNoise(rng.normal(size=(10, 3)), rng.uniform(0.5, 2, 10))
    covariance = (noise.loadings @ noise.loadings.T + np.diag(noise.private**2))[np.ix_(rows, rows)]
    scale = np.diag(1 / noise.private[rows])
    expected = np.linalg.inv(sqrtm(scale @ covariance @ scale)) @ scale
    np.testing.assert_allclose(noise.whitener(rows)(np.eye(5)), expected, atol=1e-10)


def test_the_factors_of_a_known_noise_are_found():
    rng = np.random.default_rng(0)
    loadings, signal = rng.normal(0, 1, (60, 4)), rng.normal(0, 0.5, (60, 900))
    responses = signal + loadings @ rng.normal(size=(4, 900)) + rng.normal(size=(60, 900))
    r2 = 1 - np.var(responses - signal, axis=1) / responses.var(axis=1)
    noise = learn_noise(responses, signal, r2, np.arange(60))
    assert noise.loadings.shape[1] == 4 and np.median(noise.private) == pytest.approx(1, abs=0.07)
    assert np.corrcoef((noise.loadings @ noise.loadings.T).ravel(), (loadings @ loadings.T).ravel())[0, 1] > 0.98


def test_the_papers_procedure_places_noisy_voxels_and_leaves_out_noise(study):
    noise = np.random.default_rng(5).normal(size=(6, len(study.shown)))
    fit = fit_of(study.images, TRAINING, study.runs, np.vstack([amplitudes_of(study, 0, 2.5)[:8], noise]))
    places = viewing.located_by_the_paper(fit)
    errors = np.abs(places[:8] - study.voxels.x[:8] - 1j * study.voxels.y[:8])
    assert np.median(errors) < 1 and errors.max() < 2.5
    assert np.isnan(places[8:]).all()
