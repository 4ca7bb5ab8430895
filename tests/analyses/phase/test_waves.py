"""The phase analysis on arrays, against the Fourier transform and known truths."""

from dataclasses import replace

import numpy as np
import pytest

from bids_prf.analyses.phase.cycles import find_cycle
from bids_prf.core.errors import DataError
from bids_prf.core.stimulus import Paradigm
from bids_prf.inputs.stimulus.paradigm import paradigm_stimulus
from tests.support.stages import said
from tests.support.travelling_waves import fit_phase, recovery

TIMES = np.arange(170) + 0.5
WEDGE = Paradigm("wedge", 32, 5, 8, onset=3, direction="ccw", start_angle=70, width=45)
RING = Paradigm("ring", 32, 5, 8, onset=3, direction="expand", width=2, inner_radius=0.25, blank=4)


def peaking_at(seconds):
    return 100 + 2 * np.cos(2 * np.pi * (TIMES - 3 - np.asarray(seconds)[:, None]) / 32)


def fit(series, paradigms, **settings):
    return fit_phase(series, [paradigm_stimulus(paradigm, 16) for paradigm in paradigms], 1.0, **settings)


def test_opposite_wedges_give_angle_and_delay_from_any_start():
    angles, delays = np.array([0.0, 10, 100, 250, 359]), np.array([1.0, 3, 5, 8, 11])
    series = [peaking_at((angles - 70) / 360 * 32 + delays), peaking_at((200 - angles) / 360 * 32 + delays)]
    result = fit(series, [WEDGE, replace(WEDGE, direction="cw", start_angle=200)])
    np.testing.assert_allclose((result.maps["angle"].values - angles + 180) % 360, 180, atol=0.05)
    np.testing.assert_allclose(result.maps["delay"].values, delays, atol=0.01)
    np.testing.assert_allclose(result.maps["amplitude"].values, 2, atol=0.01)
    assert not said(result)


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_rings_give_eccentricity(scale):
    progress = np.array([0.05, 0.3, 0.6, 0.95])
    series = [peaking_at(28 * progress + 7), peaking_at(28 * (1 - progress) + 7)]
    result = fit(series, [replace(RING, scale=scale), replace(RING, scale=scale, direction="contract")])
    expected = 0.25 + 7.75 * progress if scale == "linear" else 0.25 * 32**progress
    np.testing.assert_allclose(result.maps["eccentricity"].values, expected, rtol=2e-3)
    assert "angle" not in result.maps


def test_one_direction_states_the_delay_that_it_assumes():
    series = [peaking_at([8 + 4.0])]
    result = fit(series, [WEDGE], delay=4)
    assert result.maps["angle"].values[0] == pytest.approx(160, abs=0.05)
    assert "delay" not in result.maps
    assert "a delay of 4 s was assumed" in said(result)[0]
    assert 5 < fit(series, [WEDGE]).details["AssumedDelay"] < 6


def test_coherence_and_phase_are_those_of_the_fourier_transform():
    series = peaking_at(np.arange(30.0)) + np.random.default_rng(0).normal(0, 2, (30, 170))
    result = fit([series], [WEDGE], delay=5)
    spectrum = np.fft.rfft(series[:, 8:168])[:, 1:]
    coherence = np.abs(spectrum[:, 4]) / np.linalg.norm(spectrum, axis=1)
    np.testing.assert_allclose(result.maps["coherence"].values, coherence, atol=0.03)
    lag = -np.angle(spectrum[:, 4], deg=True) + 5.5 / 32 * 360
    np.testing.assert_allclose((result.maps["phase"].values[:, 0] - lag + 180) % 360, 180, atol=4)


@pytest.mark.parametrize("angles", [None, [0.0, 359.0, 1.0]])
def test_simulated_angles_are_recovered(angles):
    assert recovery(400, angles)[0] < 5


@pytest.mark.parametrize(
    "paradigm",
    [
        WEDGE,
        replace(WEDGE, direction="cw", steps=8),
        replace(WEDGE, period=21, blank=3),
        replace(RING, direction="contract"),
    ],
)
def test_a_movie_has_the_cycle_of_its_paradigm(paradigm):
    stimulus = paradigm_stimulus(paradigm, 64)
    stated, measured = find_cycle(stimulus), find_cycle(replace(stimulus, paradigm=None, kind="aperture"))
    assert (measured.name, measured.start) == (stated.name, 3)
    assert (measured.period, measured.end) == pytest.approx((stated.period, stated.end), abs=0.05)
    fractions = np.linspace(0.15, 0.75, 9)
    gap = (measured.position_at(fractions) - stated.position_at(fractions) + 180) % 360 - 180
    assert np.abs(gap).max() < (1 if paradigm.shape == "wedge" else 0.1)


def test_what_does_not_repeat_steadily_is_refused():
    stimulus = replace(paradigm_stimulus(WEDGE, 32), paradigm=None)
    assert find_cycle(replace(stimulus, onsets=stimulus.onsets**1.2)) is None
    assert find_cycle(replace(stimulus, index=np.random.default_rng(0).permutation(stimulus.index))) is None
    with pytest.raises(DataError, match="needs a wedge or ring"):
        fit([peaking_at([0])], [Paradigm("bar", 32, 4, 8, directions=(0.0,), width=2)])
    with pytest.raises(DataError, match="differ in period"):
        fit([peaking_at([0])] * 2, [WEDGE, replace(WEDGE, period=24)])


def test_the_mean_cycle_keeps_its_shape_from_any_start():
    def response(seconds):
        turns = 2 * np.pi * seconds / 32
        return 2 * np.cos(turns - 1) + np.sin(2 * turns)

    # The second wedge starts a quarter of a turn ahead, so that its response comes 8 s sooner.
    series = [100 + response(TIMES - 3 + ahead)[None] for ahead in (0, 8)]
    cycles = fit(series, [WEDGE, replace(WEDGE, start_angle=160)]).arrays["cycles"]
    np.testing.assert_allclose(cycles[0, 0], response(np.arange(0, 32, 2)), atol=0.12)
