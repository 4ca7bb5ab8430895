"""The richer models, each on data from its own literal equation."""

import shutil
from functools import cache

import numpy as np
import pytest

import bids_prf.prf.models
from bids_prf import fit_prf
from bids_prf.core.run import plain_run
from bids_prf.engine.hrf import named_hrf
from bids_prf.inputs.stimulus.movie import build_stimulus
from bids_prf.prf.catalogue import field_for, model_class
from bids_prf.prf.hrf.by_location import WithOwnHrf
from bids_prf.prf.models import css
from bids_prf.prf.options import PrfOptions
from tests.support import literal

MOVIE = np.concatenate([literal.bars(width=1.3), literal.bars(width=4.5, steps=10)])
EXPERIMENT = literal.Experiment(MOVIE)
TRUTH = literal.scattered(40, 4, reach=4.5, sizes=(0.7, 1.3))
TRUTH[:, :2] += np.sign(TRUTH[:, :2]) * 0.8
FIXED = {"radius": 8, "tr": 1.5, "hrf": "spm", "size_line": False, "doctor": False}
G = EXPERIMENT.overlap
EQUATIONS = {
    "gaussian": G,
    "css": lambda x, y, s: G(x, y, s * 0.3**0.5) ** 0.3,
    "dog": lambda x, y, s: G(x, y, s) - 0.7 * G(x, y, 3 * s),
    "dn": lambda x, y, s: (2 * G(x, y, s) + 0.15) / (12 * G(x, y, 2.5 * s) + 1.5) - 0.15 / 1.5,
    "ellipse": lambda x, y, s: G(x, y, s, 2.5 * s, 30),
    "mirror-vertical": lambda x, y, s: G(x, y, s) + G(-x, y, s),
    "mirror-horizontal": lambda x, y, s: G(x, y, s) + G(x, -y, s),
}
RICHER = [name for name in EQUATIONS if name != "gaussian"]
FURTHER = {
    "css": {"exponent": 0.3},
    "dog": {"surroundamplitude": 0.7, "surroundsigma": 3 * TRUTH[:, 2]},
    "dn": {"normalization": 8, "surroundamplitude": 0.6, "surroundsigma": 2.5 * TRUTH[:, 2], "exponent": 1},
    "ellipse": {"orientation": 30, "major": 2.5 * TRUTH[:, 2], "minor": TRUTH[:, 2], "size": 2.5**0.5 * TRUTH[:, 2]},
}


def runs_of(model, r2, count=2):
    signals = np.array([EXPERIMENT.convolution @ EQUATIONS[model](*row) for row in TRUTH])
    return [literal.scanned(2 * signals / signals.max(axis=1, keepdims=True), r2, seed) for seed in range(count)]


@pytest.mark.parametrize("model", RICHER)
def test_parameters_are_recovered(model):
    fit = fit_prf(runs_of(model, 1.0, 1), MOVIE, **FIXED, model=model)
    x, y = (
        np.abs(TRUTH[:, i]) if model == name else TRUTH[:, i]
        for i, name in enumerate(["mirror-vertical", "mirror-horizontal"])
    )
    assert fit["r2"].min() > 0.9995
    np.testing.assert_allclose([fit["x"], fit["y"]], [x, y], atol=0.04)
    for name, expected in ({"size": TRUTH[:, 2]} | FURTHER.get(model, {})).items():
        assert np.percentile(np.abs(fit[name] / expected - 1), 90) < 0.08, name


@cache
def cross_validated(truth, model):
    return fit_prf(runs_of(truth, 0.8), MOVIE, **FIXED, model=model, cross_validate=True, standard_errors=False)


@pytest.mark.parametrize("model", RICHER)
def test_cross_validation_prefers_the_true_model(model):
    def advantage(truth):
        richer, plain = cross_validated(truth, model), cross_validated(truth, "gaussian")
        if not model.startswith("mirror"):
            assert np.all(richer["r2"] > plain["r2"] - 2e-4)
        return richer["cvr2"] - plain["cvr2"]

    assert np.mean(advantage(model) > 0) >= 0.85
    assert np.mean(advantage("gaussian")) < 0


@pytest.mark.parametrize("name", [*EQUATIONS, "own-hrf"])
def test_derivatives_match_finite_differences(name):
    stimulus = build_stimulus(lambda: ((frame, k, 1.0) for k, frame in enumerate(MOVIE)), 16, 16)
    field = field_for([plain_run(np.zeros((1, 9)), stimulus, 1, 0)], PrfOptions(model=("css", "dog")))
    model = WithOwnHrf(model_class("dog")(field), named_hrf("spm")) if name == "own-hrf" else model_class(name)(field)
    further = {
        "css": [-0.9],
        "dog": [1, 0.5],
        "dn": [1, 0.5, 1.4],
        "ellipse": [0.8, 0.6],
        "own-hrf": [1, 0.5, 0.7, 0.1],
    }
    theta = np.array([[2.13, -1.27, 0.31, *further.get(name, [])]])
    slopes = model.respond(theta, True)[0, 1:]
    for slope, step in zip(slopes, 0.01 * np.eye(theta.shape[1]), strict=True):
        expected = (model.respond(theta + step, False) - model.respond(theta - step, False))[0, 0] / 0.02
        assert np.linalg.norm(slope - expected) < 0.03 * np.linalg.norm(expected)


def test_onoff_and_contralateral_have_no_position():
    shown = {"onoff": MOVIE.any(axis=(1, 2)), "contralateral": MOVIE[:, :, :20].any(axis=(1, 2))}
    for model, response in shown.items():
        fit = fit_prf(literal.scanned((EXPERIMENT.convolution @ response)[None]), MOVIE, **FIXED, model=model)
        assert fit["r2"][0] > 0.9999
        assert not {"x", "y", "size", "angle"} & set(fit)
    assert fit["side"][0] == -1


def test_each_location_can_have_its_own_hrf():
    delays = np.linspace(-1.5, 1.5, 7)
    experiments = [
        literal.Experiment(MOVIE, hrf=lambda lags, delay=delay: literal.spm(lags, delay)) for delay in delays
    ]
    signals = np.vstack([experiment.signals(TRUTH[:6]) for experiment in experiments])

    def peaks(r2):
        fit = fit_prf(literal.scanned(signals, r2), MOVIE, radius=8, tr=1.5, hrf="voxel")
        return fit, fit["hrfdelay"] + fit.hrf[0][fit.hrf[1].argmax()] - 5

    fit, found = peaks(0.99)
    np.testing.assert_allclose(found, delays.repeat(6), atol=0.15)
    shared = fit_prf(literal.scanned(signals, 0.99), MOVIE, radius=8, tr=1.5)
    own_error, shared_error = (np.median(np.abs(f["size"] / np.tile(TRUTH[:6, 2], 7) - 1)) for f in (fit, shared))
    assert own_error < 0.6 * shared_error
    assert np.polyfit(delays.repeat(6), peaks(0.15)[1], 1)[0] < 0.9  # noisy locations are drawn to the participant's


def test_a_copy_of_a_model_under_another_name_fits_as_the_original(tmp_path, monkeypatch):
    shutil.copy(css.__file__, tmp_path / "twin.py")
    monkeypatch.setattr(bids_prf.prf.models, "__path__", [str(tmp_path)])
    data = literal.scanned(EXPERIMENT.signals(TRUTH[:12], 0.1))
    original, twin = (fit_prf(data, MOVIE, **FIXED, model=name)["exponent"] for name in ("css", "twin"))
    np.testing.assert_array_equal(twin, original)
    assert np.median(twin) == pytest.approx(0.1, abs=0.005)
