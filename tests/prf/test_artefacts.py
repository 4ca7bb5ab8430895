"""With default options, the fit absorbs what real runs hold beside their pRFs, and loses little where they do not."""

import numpy as np
import pytest

import bids_prf
from tests.support import artefacts, literal, realistic
from tests.support.datasets import Dataset
from tests.support.paths import SHARED

SMALL = literal.scattered(400, 31, sizes=(0.9, 1.1))
SIGNALS = realistic.signals(SMALL)
needs_resting_noise = pytest.mark.skipif(not (SHARED / "data/resting_noise").exists(), reason="needs ../shared")


def pooled_size(fit):
    return fit.size_line()["pooled_size"]


@pytest.mark.parametrize(("share", "by_area"), [(0.25, False), (-0.25, False), (0.25, True)])
def test_an_untuned_response_does_not_bend_sizes(share, by_area):
    runs = realistic.runs_of(SIGNALS + share * artefacts.untuned(by_area), 0.4, 32)
    fit = realistic.fit(runs, hrf="fit")
    assert pooled_size(fit) == pytest.approx(1, abs=0.1)
    assert fit.metadata["Confounds"] == ["untuned_area" if by_area else "untuned"]
    assert "untuned response" in fit.metadata["Methods"]
    assert abs(pooled_size(realistic.fit(runs, choose_nuisance=False)) - 1) > 0.2


def test_large_prfs_and_a_surround_are_not_taken_for_an_untuned_response():
    large = realistic.signals(SMALL * [1, 1, 3])
    assert realistic.fit(realistic.runs_of(large, 0.3, 33), size_line=False).metadata["Confounds"] == []
    runs = realistic.runs_of(SIGNALS - 0.35 * large, 0.5, 34)
    assert realistic.fit(runs, model="dog").metadata["Confounds"] == []


@pytest.mark.parametrize("moved", [(), (2,), (1, 2)])
def test_motion_is_projected_out_of_the_runs_that_show_it(run, tmp_path, moved):
    weights = np.random.default_rng(35).normal(0.3, 0.3, (400, 6))
    data = artefacts.moving_study(tmp_path, SIGNALS, [weights * (number in moved) for number in (1, 2)], 35)
    run(*data.arguments, "--set", "prf.doctor=false")
    fit = bids_prf.load_fit(data.out)
    assert pooled_size(fit) == pytest.approx(1, abs=0.1)
    assert fit.metadata["Confounds"] == sorted(artefacts.MOTION) * bool(moved)
    assert (f"projected out of the {len(moved)} run(s)" in fit.metadata["Methods"]) == bool(moved)


@pytest.mark.parametrize("stretch", [1.0, 1.15])
def test_sessions_get_their_own_hrfs_only_if_those_differ(run, tmp_path, stretch):
    data = Dataset(tmp_path, movie=realistic.MOVIE)
    slower = realistic.signals(SMALL, lambda lags: literal.spm(lags / stretch))
    for session, signals in enumerate((SIGNALS, slower)):
        for number, series in enumerate(realistic.runs_of(signals, 0.4, 36 + session)):
            data.add(series, f"sub-01_ses-{session}_task-retinotopy_run-{number}", "gifti")
    run(*data.arguments, "--split-by", "session", "--set", "prf.doctor=false")
    first, second = map(bids_prf.load_fit, sorted(data.out.glob("sub-01/ses-*/func/*_fit.json")))
    assert pooled_size(second) / pooled_size(first) == pytest.approx(1, abs=0.1)
    peaks = [fit.record.hrf.peak_time for fit in (first, second)]
    assert peaks[1] / peaks[0] == pytest.approx(stretch, abs=0.03 * (stretch > 1))


@needs_resting_noise
@pytest.mark.parametrize("steps", [[], ["smooth-time=5"]])
def test_thresholds_and_errors_hold_under_real_slow_noise(steps):
    options = {"size_line": False, "preprocess": steps or None}
    fits = [realistic.fit(artefacts.as_runs(0, 0.1, artefacts.resting_noise(1000, n)), **options) for n in (40, 41, 42)]
    assert 0.03 <= np.mean([fit["r2"] > fit.null_r2 for fit in fits]) <= 0.08
    truth = literal.scattered(3000, 38)
    fit = realistic.fit(artefacts.as_runs(realistic.signals(truth), 0.12, artefacts.resting_noise(3000, 38)), **options)
    for name, share in artefacts.covered(fit, truth).items():
        assert 0.92 <= share <= 0.98, name
