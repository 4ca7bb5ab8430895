"""The Gaussian and CSS fits, against the literal model."""

import numpy as np
import pytest

import bids_prf
from bids_prf import BidsPrfError, fit_prf
from bids_prf.analyses.prf import ANALYSIS
from bids_prf.analyses.running import chunks
from tests.support import literal
from tests.support.datasets import BARS, MOVIE, SIGNALS, TRUTH

CHECKED = {"radius": 8, "tr": 1.5, "hrf": "spm"}
FIXED = CHECKED | {"doctor": False, "size_line": False}


def estimates(fit):
    return np.column_stack([fit["x"], fit["y"], fit["size"]])


def test_noise_free_prfs_are_recovered_by_name():
    fit = fit_prf(literal.scanned(SIGNALS), MOVIE, **FIXED)
    np.testing.assert_allclose(estimates(fit), TRUTH, atol=0.02)
    np.testing.assert_allclose(fit["angle"], np.degrees(np.arctan2(TRUTH[:, 1], TRUTH[:, 0])) % 360, atol=0.5)
    np.testing.assert_allclose(fit["eccentricity"], np.hypot(*TRUTH[:, :2].T), atol=0.02)
    np.testing.assert_allclose(fit["amplitude"], 2, rtol=0.02)
    np.testing.assert_allclose(fit["gain"], [2 / BARS.predict(*row).max() for row in TRUTH], rtol=0.03)
    assert fit["r2"].min() > 0.9999
    assert not fit["flags"].any()
    assert {"x", "size_se"} <= set(fit.to_frame().columns)


@pytest.mark.parametrize("wrong", [MOVIE[:, :, ::-1], MOVIE[:, ::-1], MOVIE.transpose(0, 2, 1)])
def test_a_mirrored_or_transposed_stimulus_does_not_give_the_truth(wrong):
    fit = fit_prf(literal.scanned(SIGNALS), wrong, **FIXED)
    assert np.median(np.linalg.norm(estimates(fit) - TRUTH, axis=1)) > 2


@pytest.mark.parametrize("exponent", [1.0, 0.3, 0.05])
@pytest.mark.parametrize("operator", ["general", "shortcut"])
def test_the_literal_model_is_at_its_optimum(exponent, operator):
    experiment = literal.Experiment(literal.bars((72, 72)))
    truth = literal.scattered(10, 3, sizes=(1.0, 2.5))
    data = literal.scanned(experiment.signals(truth, exponent), 0.6)
    fit = fit_prf(data, experiment.movie, **FIXED, model="css", exponent=exponent, operator=operator)
    objective = literal.Objective([experiment], 2, exponent)
    for series, start, found, r2 in zip(data, truth, estimates(fit), fit["r2"], strict=True):
        assert objective.r2(found, [series]) > objective.r2(objective.optimum(start, [series]), [series]) - 1e-4
        assert r2 == pytest.approx(objective.r2(found, [series]), abs=1.5e-3)
    np.testing.assert_allclose(fit["sigma"], fit["size"] * exponent**0.5, rtol=1e-5)


@pytest.mark.parametrize("delay", [1.5, 3.0, -3.0])
@pytest.mark.filterwarnings("ignore:The fitted HRF")
def test_a_fitted_hrf_is_about_as_good_as_the_true_one(delay):
    experiment = literal.Experiment(MOVIE, hrf=lambda lags: literal.spm(lags, delay))
    truth = literal.scattered(100, 1)
    data = literal.scanned(experiment.signals(truth), 0.6)
    fit = fit_prf(data, MOVIE, radius=8, tr=1.5, size_line=False)
    objective = literal.Objective([experiment], 2)
    best = np.array([objective.optimum(start, [series]) for start, series in zip(truth, data, strict=True)])

    def errors(found):
        return np.median([np.hypot(*(found - truth)[:, :2].T), np.abs(found[:, 2] / truth[:, 2] - 1)], axis=1)

    assert np.all(errors(estimates(fit)) <= 1.15 * errors(best))
    assert fit.hrf[0][fit.hrf[1].argmax()] == pytest.approx(5 + delay, abs=0.2)


def test_a_far_off_hrf_is_called_a_wrong_onset():
    data = literal.scanned(literal.Experiment(MOVIE, onset=3.0).signals(TRUTH), 0.8)
    with pytest.warns(UserWarning, match=r"wrong stimulus onset.*\+3\.\d s|wrong stimulus onset.*\+2\.9 s"):
        fit_prf(data, MOVIE, radius=8, tr=1.5)


def test_one_wedge_direction_gives_a_warning_and_a_fixed_hrf():
    x, y = literal.pixel_centres((40, 40), 8)
    angle = np.degrees(np.arctan2(y, x))
    turn = np.array([(np.abs((angle - at + 180) % 360 - 180) < 25) & (np.hypot(x, y) < 8) for at in range(0, 360, 20)])
    movies = [np.pad(np.tile(frames, (7, 1, 1)), ((8, 8), (0, 0), (0, 0))) for frames in (turn, turn[::-1])]
    runs = [
        literal.scanned(literal.Experiment(m, hrf=lambda lags: literal.spm(lags, 1)).signals(TRUTH), 0.9)
        for m in movies
    ]
    with pytest.warns(UserWarning, match="one direction only"):
        alone = fit_prf(runs[0], movies[0], radius=8, tr=1.5)
    both = fit_prf(runs, movies, radius=8, tr=1.5)
    assert [fit.hrf[0][fit.hrf[1].argmax()] for fit in (alone, both)] == pytest.approx([5, 6], abs=0.2)


@pytest.mark.parametrize(("frame_duration", "tr", "repeat"), [(1.0, 1.2, 1), (1 / 15, 2.0, 20)])
def test_frames_keep_their_own_clock(frame_duration, tr, repeat):
    movie = literal.bars(steps=14 * repeat, blank=5 * repeat, headings=(0, 90, 45))
    experiment = literal.Experiment(movie, tr=tr, frame_duration=frame_duration)
    fit = fit_prf(
        literal.scanned(experiment.signals(TRUTH)), movie, radius=8, tr=tr, frame_duration=frame_duration, hrf="spm"
    )
    np.testing.assert_allclose(estimates(fit), TRUTH, atol=0.04)


def test_binning_a_fast_movie_costs_a_compressive_model_little():
    movie = literal.bars((64, 64), steps=420, blank=90, headings=(0, 90, 180, 270, 45))
    truth = literal.scattered(12, 2, sizes=(1.0, 2.0))
    data = literal.scanned(literal.Experiment(movie, tr=1.0, frame_duration=1 / 15).signals(truth, 0.3))
    fit = fit_prf(
        data, movie, radius=8, tr=1.0, frame_duration=1 / 15, hrf="spm", model="css", exponent=0.3, doctor=False
    )
    np.testing.assert_allclose(estimates(fit), truth, atol=0.05)


def test_a_wide_screen_keeps_a_round_prf_round():
    movie = literal.bars((36, 64))
    truth = TRUTH * [1, 0.5, 0.7]
    fit = fit_prf(literal.scanned(literal.Experiment(movie).signals(truth)), movie, **FIXED, model="ellipse")
    np.testing.assert_allclose(estimates(fit), truth, atol=0.03)
    np.testing.assert_allclose(fit["major"], fit["minor"], rtol=0.05)


def test_units_change_nothing_but_the_amplitude():
    scanner = literal.scanned(SIGNALS, 0.7)
    centred = scanner - scanner.mean(axis=1, keepdims=True)
    reference = fit_prf(scanner, MOVIE, **FIXED)
    for data in (centred / 10, centred / centred.std(axis=1, keepdims=True), scanner * 7):
        np.testing.assert_allclose(estimates(fit_prf(data, MOVIE, **FIXED)), estimates(reference), atol=0.01)
    np.testing.assert_allclose(fit_prf(centred, MOVIE, **CHECKED)["amplitude"], 10 * reference["amplitude"], rtol=0.02)


def test_drift_and_confounds_are_projected_out():
    confounds = literal.noise((2, len(MOVIE)), 5, 0.8).T
    data = literal.scanned(SIGNALS + 3 * confounds[:, 0] + np.linspace(-2, 3, len(MOVIE)) ** 2)
    repeated = np.column_stack([confounds, confounds[:, 0], np.ones(len(MOVIE))])
    np.testing.assert_allclose(estimates(fit_prf(data, MOVIE, **FIXED, confounds=repeated)), TRUTH, atol=0.03)
    assert np.median(fit_prf(data, MOVIE, **FIXED)["r2"]) < 0.5


def test_a_location_without_signal_is_nan_and_harms_no_other():
    first, second = literal.scanned(SIGNALS), literal.scanned(SIGNALS)
    first[1], first[2], second[3, 7], second[4, 0] = 0, 500, np.nan, np.inf
    fit = fit_prf([first, second], MOVIE, **FIXED)
    assert all(np.isnan(fit[name][1:5]).all() for name in fit if name != "flags")
    assert fit["flags"][1:5].tolist() == [4] * 4
    np.testing.assert_allclose(estimates(fit)[5:], TRUTH[5:], atol=0.02)


def test_hard_places_are_finite_and_flagged():
    truth = np.array([[0, 0, 1], [4, -1e-4, 1], [2, 1, 0.5], [2, 1, 4], [10.5, 0, 2], [2.2, -1, 0.05], [19, 3, 2.5]])
    fit = fit_prf(literal.scanned(BARS.signals(truth), 0.999), MOVIE, **FIXED)
    assert all(np.isfinite(fit[name]).all() for name in fit)
    assert np.all((fit["angle"] >= 0) & (fit["angle"] < 360))
    np.testing.assert_allclose(fit["amplitude"], 2, rtol=0.05)
    assert (fit["flags"] > 0).tolist() == [False] * 4 + [True] * 3
    assert fit["gain"].max() < 1e6


def test_a_negative_response_gets_no_position_unless_allowed():
    data = literal.scanned(np.vstack([-SIGNALS, SIGNALS]), 0.8)
    fit = fit_prf(data, MOVIE, **CHECKED)
    assert not fit["amplitude"][:24].any()
    assert np.isnan(fit["x"][:24]).all()
    assert np.isfinite(fit["x"][24:]).all()
    allowed = fit_prf(literal.scanned(-SIGNALS), MOVIE, **CHECKED, allow_negative=True)
    np.testing.assert_allclose(estimates(allowed), TRUTH, atol=0.02)
    np.testing.assert_allclose(allowed["amplitude"], -2, rtol=0.02)


def test_one_location_works():
    assert estimates(fit_prf(literal.scanned(SIGNALS)[0], MOVIE, radius=8, tr=1.5))[0] == pytest.approx(
        TRUTH[0], abs=0.05
    )


def test_grid_bounds_and_held_parameters():
    data = literal.scanned(SIGNALS)
    grid = fit_prf(data, MOVIE, **FIXED, grid_only=True)
    assert len(np.unique(grid["size"])) <= 6
    assert 0.05 < np.abs(estimates(grid) - TRUTH).max() < 1.5
    bounded = fit_prf(data, MOVIE, **FIXED, bounds={"size": (0.5, 1.2)})
    np.testing.assert_allclose(bounded["size"], TRUTH[:, 2].clip(max=1.2), atol=0.02)
    assert np.array_equal(bounded["flags"] == 1, TRUTH[:, 2] > 1.2)
    held = fit_prf(data, MOVIE, **FIXED, hold={"x": TRUTH[:, 0] + 0.1, "y": TRUTH[:, 1]})
    np.testing.assert_allclose(estimates(held)[:, :2], TRUTH[:, :2] + [0.1, 0], atol=1e-5)
    np.testing.assert_allclose(held["size"], TRUTH[:, 2], atol=0.08)
    assert not held.standard_errors["x"].any()


def test_refining_noise_never_ends_below_the_grid():
    """Noise often ends far off the stimulus, where the gain changes manyfold within a short step."""
    noise = 1000 + np.random.default_rng(0).normal(size=(6000, len(MOVIE)))
    plain = FIXED | {"standard_errors": False, "whiten": "never"}
    grid, refined = (fit_prf(noise, MOVIE, **plain, refine_above=least) for least in (1.0, 0.0))
    assert np.min((refined["r2"] - grid["r2"])[refined["gain"] > 0]) > -1e-4


def test_the_result_does_not_depend_on_the_number_of_threads():
    data = literal.scanned(np.tile(SIGNALS, (520, 1)), 0.3)
    assert len(chunks(ANALYSIS, len(data))) > 1
    one, two = (fit_prf(data, MOVIE, radius=8, tr=1.5, nprocs=count) for count in (1, 2))
    assert one.size_line() == two.size_line() != {}
    assert all(np.array_equal(one[name], two[name], equal_nan=True) for name in one)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"aperture": MOVIE[:-8]}, "127 frames, but run 1 has 135 volumes"),
        ({"aperture": 0 * MOVIE}, "positive somewhere"),
        ({"tr": 1500}, "seconds"),
        ({"model": "gausian"}, "Did you mean gaussian"),
        ({"bounds": {"sigma": (1, 2)}}, "no parameter"),
        ({"gridonly": True}, "Did you mean grid_only"),
    ],
)
def test_wrong_arguments_are_explained(change, message):
    with pytest.raises(BidsPrfError, match=message):
        fit_prf(**{"data": SIGNALS, "aperture": MOVIE, **CHECKED, **change})


def test_every_public_name_exists():
    assert all(getattr(bids_prf, name) is not None for name in bids_prf.__all__)
