"""The verdict on other designs and analyses, under noise that is correlated in time and space."""

from dataclasses import replace

import numpy as np
import pytest

from bids_prf import fit_prf
from bids_prf.analyses import microprobe, phase
from bids_prf.analyses.running import with_run_weights
from bids_prf.core.verdict import verdict_of
from tests.support import faulty, real
from tests.support.stages import run_analysis, said


@pytest.mark.parametrize("design", faulty.DESIGNS)
def test_a_clean_study_is_good_and_its_noise_alone_is_unusable(design):
    study = faulty.clean_study(design, 2001, 0.15)
    assert verdict_of(faulty.fitted(study)[0].findings) == "good"
    assert verdict_of(faulty.fitted(faulty.with_fault(study, "all runs are noise"))[0].findings) == "unusable"


@pytest.mark.parametrize(
    ("design", "changes", "words"),
    [
        ("multifocal", {"speed": 0.9}, "run 2 ran at 0.9"),
        ("multifocal", {"shift": -7.2}, "s earlier than given"),
        ("wedges and rings", {"shift": 6.0}, "run 2 started"),
        ("wedges and rings", {"movie": lambda movie: movie[:, :, ::-1]}, "run 2 fits"),
        ("bars", {"displaced": 50}, "The map of run 2 differs"),
    ],
)
def test_the_one_faulty_run_is_named(design, changes, words):
    result = faulty.fitted(faulty.changed(faulty.clean_study(design, 2002, 0.3, 3), [1], **changes))[0]
    (finding,) = [check.message for check in result.findings if check.is_fault]
    assert words in finding


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("the display paused", "unevenly"),
        ("another order of frames", "explains only"),
        ("inverted aperture", "negative"),
    ],
)
def test_faults_that_no_line_mends_are_named_for_what_they_are(fault, words):
    result = faulty.fitted(faulty.with_fault(faulty.clean_study("bars", 2004, 0.4), fault))[0]
    assert verdict_of(result.findings) != "good" and words in said(result)[0]


def test_weights_help_the_glm():
    study = faulty.changed(faulty.clean_study("multifocal", 2005, 0.25), [0], noise=4.0)
    result, error = faulty.fitted(study)
    assert error < 1.1 * faulty.fitted(replace(study, shown=study.shown[1:], movies=study.movies[1:]))[1]
    assert np.mean(result.values["t"][faulty.RESPONSIVE :] > 1.645) == pytest.approx(0.05, abs=0.025)


@pytest.mark.parametrize(("analysis", "own"), [(phase.ANALYSIS, {}), (microprobe.ANALYSIS, {"grid": 32})])
def test_weights_help_the_phase_analysis_and_micro_probing(analysis, own):
    study = faulty.clean_study("wedges and rings", 2006, 0.4)
    study = faulty.changed(replace(study, shown=study.shown * 2, movies=study.movies * 2), range(4), noise=6.0)
    fit, errors = replace(faulty.fit_input(study), hrf=faulty.named_hrf("spm")), []
    for weigh in (True, False):
        given = replace(fit, common=replace(fit.common, weight_runs=weigh))
        (result,) = run_analysis(
            analysis, with_run_weights(analysis, given, analysis.options(**own), fit.survey), analysis.options(**own)
        )
        angle = result.values["angle"].reshape(len(fit.hemisphere), -1)[: faulty.RESPONSIVE, 0]
        off = np.angle(np.exp(1j * np.radians(angle)) / (study.truth[:, 0] + 1j * study.truth[:, 1]), deg=True)
        errors.append(np.median(np.nan_to_num(np.abs(off), nan=90)))
        assert verdict_of(result.findings) == "caution"
    assert errors[0] < 0.6 * errors[1]


def test_real_data_raise_no_alarm_until_they_are_transposed(shared):
    series, movie, _ = real.szinte(shared)
    options = {"radius": real.SZINTE_RADIUS, "tr": real.SZINTE_TR, "grid_only": True}
    assert fit_prf(series, movie, **options).verdict == "good"
    assert "taller than wide" in fit_prf(series, movie.transpose(0, 2, 1), **options).warnings[0]
