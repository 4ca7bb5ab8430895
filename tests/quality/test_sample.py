"""The survey's scores and its search of timings, against the literal model."""

import numpy as np
import pytest

from bids_prf.engine.hrf import named_hrf
from bids_prf.quality.candidates import Alignment, Candidates
from bids_prf.quality.sample import Sample
from bids_prf.quality.survey import survey_runs
from tests.support import literal
from tests.support.datasets import MOVIE
from tests.support.stages import array_runs

TRUTH = literal.scattered(200, 5)


@pytest.mark.parametrize("count", [40, 1300])
def test_a_match_is_the_least_squares_fit_to_all_runs_end_to_end(count):
    movies, onsets, noise = [MOVIE, MOVIE[::-1], MOVIE, MOVIE], [0, 0, 0, 2.0], np.array([3.0, 1.5, 1.0, 2.0])
    experiments = [literal.Experiment(movie, onset=onset) for movie, onset in zip(movies, onsets, strict=True)]
    series = [
        literal.scanned(np.resize(each.signals(TRUTH[:40]), (count, len(MOVIE))), 0.3, seed)
        for seed, each in enumerate(experiments)
    ]
    runs = array_runs(series, movies, 8, 1.5)
    candidates = Candidates([run.stimulus for run in runs], named_hrf("spm"))
    sample = Sample.read(runs, np.arange(count), candidates).weighted(noise)
    found = sample.match({number: Alignment(number, shift=onset) for number, onset in enumerate(onsets)})

    clean = literal.Objective(experiments, sample.runs[0].drift.shape[1] - 1).clean
    data = clean(
        [100 * (run / run.mean(axis=1, keepdims=True) - 1).T / sd for run, sd in zip(series, noise, strict=True)]
    )
    prfs = list(zip(candidates.places.real, candidates.places.imag, candidates.sizes, strict=True))
    predicted = clean(
        [np.array([each.predict(*prf) for prf in prfs]).T / sd for each, sd in zip(experiments, noise, strict=True)]
    )
    explained = (data.T @ predicted).clip(0) ** 2 / (predicted**2).sum(axis=0)
    np.testing.assert_allclose(found.explained, explained.max(axis=1), rtol=0.02)
    assert np.mean(found.candidate == explained.argmax(axis=1)) > 0.85


@pytest.mark.parametrize(("onset", "speed"), [(0, 1), (7.5, 1), (-5, 1), (0, 1.1), (4, 0.9)])
def test_the_search_finds_when_one_of_three_runs_was_shown(onset, speed):
    odd = literal.Experiment(MOVIE, frame_duration=1.5 / speed, volumes=len(MOVIE), onset=onset)
    experiments = [literal.Experiment(MOVIE)] * 2 + [odd]
    series = [literal.scanned(each.signals(TRUTH), 0.25, seed) for seed, each in enumerate(experiments)]
    survey = survey_runs(array_runs(series, MOVIE, 8, 1.5), named_hrf("spm"), np.zeros(len(TRUTH)))
    assert [run.shift for run in survey.runs] == pytest.approx([0, 0, onset], abs=0.6)
    assert [run.speed for run in survey.runs] == pytest.approx([1, 1, speed], abs=0.005)
