"""One to three Gaussians a location, against pRFs that are drawn pixel by pixel."""

import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure

import bids_prf
from bids_prf.simulate.experiments.bars import RADIUS, TR
from tests.support.probing import CARDINAL, MOVIE, convolution, gaussian, singles
from tests.support.several import ellipses, groups, noisy, signals

# x, y, size and gain. Nothing is symmetric, so that a flip shows.
UNEQUAL = [(4.0, -2.5, 1.2, 1.0), (-3.0, 1.5, 0.7, 0.4)]
THREE = [(-4.5, -3.0, 0.9, 1.0), (1.0, 5.0, 0.9, 0.7), (4.5, -1.5, 0.9, 0.5)]


def fit(runs, movie=MOVIE, **options):
    settings = {"model": "multi", "hrf": "spm", "doctor": False, "size_line": False, "nprocs": 1} | options
    with warnings.catch_warnings(action="ignore"):
        return bids_prf.fit_prf(runs, movie, radius=RADIUS, tr=TR, **settings)


def response(parts, movie=MOVIE):
    field = sum(gain * gaussian(x, y, size) for x, y, size, gain in parts)
    return field.ravel() @ movie.reshape(len(movie), -1).T @ convolution(len(movie))


@pytest.fixture(scope="module")
def clean():
    signal = np.array([response(parts) for parts in (UNEQUAL[:1], UNEQUAL, THREE, [(*THREE[0][:3], 0)])])
    series = 1000 + 50 * signal + np.random.default_rng(0).normal(0, 0.1, signal.shape)
    series[3] = 1000
    return fit(series)


def test_components_are_found_and_the_strongest_comes_first(clean):
    assert clean["ncomponents"] == pytest.approx([1, 2, 3, np.nan], nan_ok=True)
    for row, parts in enumerate((UNEQUAL[:1], UNEQUAL, THREE, [])):
        expected = np.full((3, 3), np.nan)
        expected[: len(parts)] = np.reshape(parts, (-1, 4))[:, :3]
        found = np.column_stack([clean[name][row] for name in ("x", "y", "size")])
        assert found == pytest.approx(expected, abs=0.1, nan_ok=True)
    assert np.nansum(clean["weight"][:3], axis=1) == pytest.approx(1) and 0.6 < clean["weight"][1, 0] < 0.75
    assert clean["eccentricity"][1] == pytest.approx(np.hypot(4, 2.5), abs=0.1)


def test_a_stored_result_predicts_a_new_stimulus(clean, tmp_path):
    stored = bids_prf.load_fit(clean.save(tmp_path))
    new = MOVIE[::-1, :, ::-1]
    for predicted, parts in zip(stored.predict(new), (UNEQUAL[:1], UNEQUAL, THREE), strict=False):
        assert predicted == pytest.approx(5 * response(parts, new), abs=0.1)
    assert stored.to_frame()["x_component2"][1] == pytest.approx(-3, abs=0.1)
    assert stored.table("regions").rows[0]["split"] == pytest.approx(2 / 3)
    coverage = stored.table("coverage").frame
    assert coverage.loc[np.hypot(coverage["x"] - 1, coverage["y"] - 5).idxmin(), "coverage"] > 0.1
    centres = [patch.center for patch in stored.plot_prf(1, Figure().subplots(2))[1].patches[1:3]]
    assert np.array(centres) == pytest.approx(np.array(UNEQUAL)[:, :2], abs=0.1)


def test_pairs_are_split_and_single_prfs_are_not():
    rng, count = np.random.default_rng(41), 100
    cases = [
        (signals(groups(count, rng, 4)), 0.8),
        (signals(groups(count, rng, 5)), 0.5),
        (signals(singles(count, rng)), 0.2),
        (signals(ellipses(count, rng)), 0.7),
        (signals(singles(count, rng), exponent=0.1), 0.95),
    ]
    runs = [np.concatenate([noisy(signal, r2, rng) for signal, r2 in cases]) for _ in range(2)]
    counts = fit(runs)["ncomponents"].reshape(len(cases), count)
    assert np.all(np.mean(counts[:2] == 2, axis=1) > 0.85) and np.all(np.mean(counts[2:] > 1, axis=1) < 0.08)


def test_a_fitted_hrf_does_not_hide_near_pairs():
    rng = np.random.default_rng(42)
    signal = signals(groups(80, rng, 5))
    found = fit([noisy(signal, 0.5, rng) for _ in range(2)], hrf="fit")
    assert np.mean(found["ncomponents"] == 2) > 0.8 and 0.5 < np.nanmedian(found["size"]) < 1


def test_a_negative_pair_and_a_stimulus_with_ghosts():
    series = 1000 - 50 * response(UNEQUAL, CARDINAL) + np.random.default_rng(0).normal(0, 0.1, (2, len(CARDINAL)))
    found = fit(series, CARDINAL, allow_negative=True, bounds={"size": (1.0, 5.0)})
    assert np.all(found["ncomponents"] == 2) and np.all(found["gain"] < 0) and np.nanmin(found["size"]) > 0.999
    assert any("wrongly matched" in text for text in found.warnings)


def test_oblique_bars_cast_no_ghosts(clean):
    assert not any("wrongly matched" in text for text in clean.warnings)


@pytest.mark.parametrize(
    "options", [{"hrf": "voxel"}, {"grid_only": True}, {"estimator": "posterior"}, {"hold": {"x": [1.0]}}]
)
def test_what_it_cannot_do_is_refused(options):
    with pytest.raises(bids_prf.BidsPrfError, match="does not go with"):
        fit(1000 + response(UNEQUAL)[None], **options)
