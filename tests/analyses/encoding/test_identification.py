"""Models and identification, on simulated voxels whose filters are not the pyramid's."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

from bids_prf.analyses.encoding import identify
from bids_prf.core.angles import difference
from bids_prf.core.verdict import verdict_of
from bids_prf.simulate import textures
from tests.support import viewing
from tests.support.stages import said
from tests.support.viewing import accuracy, encode, fit_of

TRAINING, TEST = 1750, 120


@pytest.fixture(scope="module")
def paper_sized():
    rng, (images, energy) = np.random.default_rng(0), viewing.pictures(TRAINING + TEST)
    voxels, runs = viewing.Voxels.scattered(500, rng), viewing.schedules(TRAINING, TEST, rng, 5)
    truth, shown = voxels.responses(energy), np.concatenate([run[1] for run in runs])
    amplitudes = truth[:, shown] + voxels.trial_noise(len(shown), viewing.SHARED_NOISE, 2, rng)
    gabor, retinotopy = encode(fit_of(images, TRAINING, runs, amplitudes), whiten=False)
    return SimpleNamespace(**locals())


def test_identification_nears_the_ceiling_and_beats_retinotopy(paper_sized):
    gabor, truth = paper_sized.gabor, paper_sized.truth
    centred = (truth - truth[:, :TRAINING].mean(axis=1, keepdims=True))[:, TRAINING:]
    ceiling = viewing.oracle(centred, gabor.arrays["test_responses"].astype(float))
    assert 0.92 <= ceiling <= 0.98
    assert gabor.details["Identification"]["NoiseCeiling"] == pytest.approx(ceiling, abs=0.04)
    assert accuracy(gabor) >= ceiling - 0.05
    assert accuracy(gabor) > accuracy(paper_sized.retinotopy) + 0.05
    assert 2 / TEST < gabor.tables["singletrials"].metadata["Accuracy"] < accuracy(gabor)
    assert [row["averaged"] for row in gabor.tables["setsize"].rows if row["size"] == TEST] == [
        pytest.approx(accuracy(gabor))
    ]
    assert gabor.tables["locationcount"].rows[0]["averaged"] < 0.5


def test_maps_recover_the_voxels(paper_sized):
    maps, voxels = {name: item.values for name, item in paper_sized.gabor.maps.items()}, paper_sized.voxels
    orientation, frequency = textures.preferences(voxels.x, voxels.y)
    assert np.median(np.hypot(maps["x"] - voxels.x, maps["y"] - voxels.y)) < 0.35
    assert np.median(maps["size"] / voxels.sigma) == pytest.approx(1, abs=0.2)
    assert np.median(np.abs(difference(maps["orientation"], orientation, 180))) < 10
    assert np.median(maps["spatialfrequency"] / frequency) == pytest.approx(1, abs=0.2)
    assert np.corrcoef(maps["spatialfrequency"], frequency)[0, 1] > 0.5


def test_free_tuning_identifies_better_than_constrained(paper_sized):
    single = {row["model"]: row["single"] for row in paper_sized.gabor.tables["constraints"].rows}
    assert len(single) == 9
    assert (
        single["I"] > single["G"] > single["A"]
        and single["F"] > single["E"] > single["B"]
        and single["C"] > single["A"]
    )


@pytest.fixture(scope="module")
def small(paper_sized):
    rng, runs = np.random.default_rng(1), viewing.schedules(420, 60, np.random.default_rng(1))
    shown = np.concatenate([run[1] for run in runs])
    return runs, shown, paper_sized.truth[:150, shown] + rng.normal(0, 0.7, (150, len(shown)))


@pytest.mark.parametrize("selection", ["training", "test"])
def test_shuffled_test_labels_give_chance_and_leave_the_models_alone(paper_sized, small, selection):
    runs, _, amplitudes = small
    relabel = np.append(np.arange(420), 420 + np.roll(np.arange(60), 7))
    shuffled = [(session, relabel[shown], *rest) for session, shown, *rest in runs]
    options = {"selection": selection, "locations": 50, "constrained_models": False, "frequencies": 5}
    right, wrong = (
        encode(fit_of(paper_sized.images, 420, each, amplitudes), **options)[0] for each in (runs, shuffled)
    )
    assert accuracy(right) > 0.9 and accuracy(wrong) <= 3 / 60
    assert "chance" in said(wrong)[0] and (verdict_of(right.findings), verdict_of(wrong.findings)) == (
        "good",
        "unusable",
    )
    np.testing.assert_array_equal(right.arrays["weights"], wrong.arrays["weights"])


def test_the_papers_procedure_works_and_the_default_predicts_at_least_as_well(paper_sized, small):
    runs, _, amplitudes = small
    noise = np.random.default_rng(2).normal(size=(2, amplitudes.shape[1]))
    fit = fit_of(paper_sized.images, 420, runs, np.vstack([amplitudes[:8], noise]))
    paper, _ = encode(
        fit, method="paper", bootstraps=3, image_pixels=128, constrained_models=False, selection="training"
    )
    default, voxels = encode(fit, constrained_models=False)[0], paper_sized.voxels
    assert paper.arrays["weights"].shape == (10, 2730) and np.isnan(paper.maps["x"].values[8:]).all()
    assert (
        np.median(np.hypot(paper.maps["x"].values[:8] - voxels.x[:8], paper.maps["y"].values[:8] - voxels.y[:8])) < 0.7
    )
    assert np.mean(default.maps["r"].values[:8]) >= np.mean(paper.maps["r"].values[:8]) > 0.6
    assert (paper.errors["orientationtuning"].values[:8] > 0).all()


def test_an_image_has_no_part_in_choosing_its_locations():
    rng = np.random.default_rng(0)
    predicted, measured = rng.normal(size=(2, 40, 15))
    order = identify.ranks_without_each(predicted, measured, 10)
    literal = [np.corrcoef(np.delete(p, 4), np.delete(m, 4))[0, 1] for p, m in zip(predicted, measured, strict=True)]
    np.testing.assert_array_equal(order[4], np.argsort(literal)[::-1][:10])


def test_accuracy_by_size_equals_trying_every_set():
    rng = np.random.default_rng(0)
    right, rivals = rng.normal(1, 1, 9), rng.normal(size=(9, 7))
    sets = (itertools.combinations(rivals.T, size - 1) for size in range(2, 9))
    expected = [np.mean([right > np.max(some, axis=0) for some in each]) for each in sets]
    np.testing.assert_allclose(identify.accuracy_by_size(right, rivals, np.arange(2, 9)), expected)


def test_extrapolation_follows_a_known_distribution():
    rng = np.random.default_rng(0)
    right, rivals = rng.normal(3, 1, 200), rng.normal(size=(200, 999))
    expected = [np.mean(norm.cdf(right) ** (size - 1)) for size in (100, 10_000)]
    assert identify.extrapolate(right, rivals, np.array([2.0, 4.0])) == pytest.approx(expected, abs=0.1)


def test_the_ceilings_of_pure_noise_are_near_chance():
    rng, shown = np.random.default_rng(0), np.repeat(np.arange(40), 6)
    singles, identifier = rng.normal(size=(200, 240)), identify.Identifier(np.tile(np.arange(200), (40, 1)))
    averaged = singles.reshape(200, 40, 6).mean(axis=2)
    assert (
        identify.noise_ceilings(identifier, 200, rng.normal(size=(200, 40)), averaged, singles, shown, shown // 10, 0)[
            1
        ]
        < 0.15
    )
    assert identify.split_half_accuracy(identifier, 200, singles, shown, 0) < 0.08


def test_the_offsets_of_runs_do_not_raise_the_ceiling():
    rng, shown = np.random.default_rng(0), np.repeat(np.arange(60), 8)
    truth, identifier = rng.normal(0, 0.25, (30, 60)), identify.Identifier(np.tile(np.arange(30), (60, 1)))
    singles = truth[:, shown] + rng.normal(size=(30, 480)) + rng.normal(0, 0.3, (30, 6))[:, shown // 10]
    averaged = singles.reshape(30, 60, 8).mean(axis=2)
    ceiling = identify.noise_ceilings(identifier, 30, truth, averaged, singles, shown, shown // 10, 0)[0]
    assert ceiling == pytest.approx(viewing.oracle(truth, averaged), abs=0.12)
