"""The pyramid and the regressions, against literal versions and scikit-learn."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from bids_prf.analyses.encoding import models as retinotopy
from bids_prf.analyses.encoding import pyramid, tailored
from bids_prf.analyses.encoding.regression import descend, ridge


def everywhere(levels):
    return np.ones(pyramid.n_positions(levels), bool)


def grating(pixels, cycles, stripes):
    """`stripes` in degrees, counter-clockwise from horizontal as one sees the array with row 0 at the top."""
    rows, columns = np.indices((pixels, pixels)) / pixels
    normal = np.radians(stripes + 90)
    return np.cos(2 * np.pi * cycles * (columns * np.cos(normal) - rows * np.sin(normal)))


def test_channel_counts_are_the_papers():
    assert pyramid.design_matrix(np.zeros((1, 128, 128)), everywhere(6), summed=True).shape[1] + 1 == 1367
    assert pyramid.design_matrix(np.zeros((1, 64, 64)), everywhere(5)).shape[1] + 1 == 2730 == tailored.PARAMETERS


def test_a_channel_equals_its_literal_quadrature_pair():
    image = np.random.default_rng(0).normal(0.1, 1, (64, 64))
    rows, columns = (np.indices((64, 64)) + 0.5) / 64
    dx, dy = columns - 6.5 / 8, 0.5 / 8 - rows  # the top row of the 8 × 8 grid, in its seventh column
    envelope = np.exp(-(dx**2 + dy**2) / (2 * (0.5622 / 8) ** 2))
    inside, projections = envelope >= 0.01, []
    for wave in (np.cos, np.sin):
        wavelet = (envelope * wave(2 * np.pi * 8 * (dx * np.cos(np.radians(157.5)) + dy * np.sin(np.radians(157.5)))))[
            inside
        ]
        wavelet -= wavelet.mean()
        projections.append(wavelet @ image[inside] / np.linalg.norm(wavelet))
    energy, luminance = pyramid.channels(image[None], everywhere(5))
    assert energy[21 + 6, 3, 0] == pytest.approx(np.hypot(*projections), rel=5e-3)
    assert luminance[0] == pytest.approx(np.sqrt(2 * (image.sum() / 64) ** 2), rel=1e-4)


def test_bandwidths_are_an_octave_and_about_41_degrees():
    shown = [(8, 22.5), (16 / 3, 22.5), (32 / 3, 22.5), (8, 2), (8, 43), (8, 112.5)]
    energy = pyramid.channels(np.array([grating(64, *each) for each in shown]), everywhere(5))[0][21 + 27, 1]
    assert energy / energy[0] == pytest.approx([1, 0.5, 0.5, 0.5, 0.5, 0], abs=0.06)


def test_wavelets_mostly_outside_the_stimulus_are_dropped():
    centres = pyramid.cell_centres(64)
    finest = pyramid.kept_positions(np.hypot(centres, centres[:, None]) < 0.45)[85:].reshape(16, 16)
    assert not finest[0, :6].any() and not finest[2, 2] and finest[1, 8] and finest[4:12, 4:12].all()


def test_ridge_equals_scikit_learn_at_the_penalty_it_chose():
    rng = np.random.default_rng(0)
    x = rng.normal(3, 2, (200, 12))
    y = x @ rng.normal(0, 0.1, 12) + rng.normal(5, 1, 200)
    (weights,), (r2,) = ridge(x.T[None], y[None], np.ones((1, 12)), [np.eye(12)])
    fits = [Ridge(200 * penalty).fit(x, y) for penalty in np.geomspace(1e-3, 1e3, 25)]
    nearest = min(fits, key=lambda fit: np.abs(fit.coef_ - weights[:-1]).max())
    np.testing.assert_allclose(weights, [*nearest.coef_, nearest.intercept_], atol=1e-5)
    assert 20 < nearest.alpha < 500  # noise variance over the weights' is 100
    left_out = [y[i] - nearest.fit(np.delete(x, i, 0), np.delete(y, i)).predict(x[i : i + 1])[0] for i in range(200)]
    assert r2 == pytest.approx(1 - np.mean(np.square(left_out)) / np.var(y), abs=0.02)


def literal_descent(x, y, stop_x=None, stop_y=None, steps=10**9, patience=10):
    mean, sd = x.mean(axis=0), x.std(axis=0)
    z, kernels, heading, taken = (x - mean) / sd, [np.zeros(x.shape[1])], 0, 0

    def errors(h):
        stopping = 0 if stop_x is None else np.sum(((stop_x - mean) / sd @ h + y.mean() - stop_y) ** 2)
        return np.array([np.sum((z @ h + y.mean() - y) ** 2), stopping])

    while len(kernels) <= min(steps, taken + patience):
        gradient = z.T @ (z @ kernels[-1] - (y - y.mean()))
        heading = gradient / np.linalg.norm(gradient) + 0.9 * heading
        heading /= np.linalg.norm(heading)
        kernels.append(kernels[-1] - 0.001 * heading)
        if stop_x is None or np.all(errors(kernels[-1]) < errors(kernels[taken])):
            taken = len(kernels) - 1
    return np.append(kernels[taken] / sd, y.mean() - mean @ (kernels[taken] / sd)), taken


def test_gradient_descent_equals_the_literal_one_also_on_a_bootstrap_sample():
    rng = np.random.default_rng(1)
    x = rng.normal(2, rng.uniform(0.5, 3, 60), (150, 60))
    y = x[:, :3] @ rng.uniform(0.1, 0.3, (3, 2)) + rng.normal(0, 0.6, (150, 2))
    weights, steps = descend(x, y, (np.arange(150) >= 30)[:, None])
    for fit in range(2):
        expected, taken = literal_descent(x[30:], y[30:, fit], x[:30], y[:30, fit])
        assert taken > 100 and abs(steps[fit] - taken) <= 1
        np.testing.assert_allclose(weights[fit], expected, atol=3e-3)
    drawn = rng.integers(150, size=(2, 120))
    weights, _ = descend(x, y[:, :1], np.array([np.bincount(sample, minlength=150) for sample in drawn]).T, 200)
    np.testing.assert_allclose(weights[1], literal_descent(x[drawn[1]], y[drawn[1], 0], steps=200)[0], atol=1e-3)


def test_gradient_descent_goes_on_after_overshooting():
    """Photographs' channels all follow contrast, and steps of a fixed length overshoot in that direction."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 1)) + 0.1 * rng.normal(size=(400, 6)).repeat(200, axis=1)
    y = 0.3 * x.mean(axis=1) + 3 * (x[:, 0] - x[:, -1])
    _, (steps,) = descend(x, y[:, None], (np.arange(400) >= 80)[:, None])
    assert steps > 5 * literal_descent(x[80:], y[80:], x[:80], y[:80], patience=1)[1] > 0


def test_luminance_and_contrast_are_weighted_moments():
    image = np.random.default_rng(0).normal(-0.1, np.linspace(0.05, 0.3, 128)[:, None] * np.linspace(1, 2, 128))
    x, y = np.meshgrid(np.arange(-63.5, 64) / 6.4, -np.arange(-63.5, 64) / 6.4)
    weights = np.exp(-((x - 3) ** 2 + (y + 5) ** 2) / (2 * 1.5**2))
    mean = np.average(image, weights=weights)
    found = retinotopy.luminance_and_contrast(retinotopy.local_moments(image[None]), np.array([[3, -5, 1.5]]), 20)
    assert found[0, :, 0] == pytest.approx([-mean, np.sqrt(np.average((image - mean) ** 2, weights=weights))], abs=2e-3)
