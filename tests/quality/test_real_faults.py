"""pyprf_motion: real BOLD of bars and wedges, as loose files, with faults planted in it."""

import nibabel as nib
import numpy as np
import pytest

import bids_prf
from tests.support import motion_study


@pytest.fixture(scope="module")
def study(shared):
    return motion_study.runs(shared), motion_study.movies(shared)


def test_it_is_fitted_from_its_log_as_well_as_by_its_peer(shared, run_loose, tmp_path):
    for number, log in enumerate(motion_study.logs(shared), 1):
        log.to_csv(tmp_path / f"run{number}.csv", index=False)
    (tmp_path / "s.toml").write_text(motion_study.ENTRY)
    given = ("--stimulus", tmp_path / "s.toml", "--tr", 2, "--output", tmp_path / "out", "--no-report")
    said = run_loose(*motion_study.runs(shared), *given).log
    assert (
        "bar, moves up, then down, then right, then left; then wedge, turns counter-clockwise, then clockwise" in said
    )
    fit = bids_prf.load_fit(tmp_path / "out")
    peer = nib.load(shared / "data/pyprf_motion/pRF_tmpl_results_np_noxval_crt_R2.nii.gz").get_fdata().ravel()
    ours = fit.to_img("r2").get_fdata().ravel()
    assert fit.verdict == "good"
    assert np.median(ours) > np.median(peer) and np.corrcoef(ours, peer)[0, 1] > 0.9


def faults(run_loose, folder, runs, movies, *options):
    for number, movie in enumerate(movies):
        np.save(folder / f"movie{number}.npy", movie)
    given = [*runs, "--aperture", *sorted(folder.glob("movie*")), "--stimulus-radius", 12, "--tr", 2, "--no-report"]
    run_loose(*given, "--output", folder / "out", "--set", "prf.size_line=false", "prf.standard_errors=false", *options)
    return [check.fix for check in bids_prf.load_fit(folder / "out").checks if check.is_fault]


def test_a_late_run_and_a_flipped_one_are_named_with_the_options_that_mend_them(study, run_loose, tmp_path):
    runs, (first, second, third, fourth) = study
    planted = [first, np.roll(second, -8, 0), third[:, ::-1], fourth]
    late, flipped = faults(run_loose, tmp_path, runs, planted)
    assert flipped == "Give --of-run 3:row0=bottom."
    assert float(late.removeprefix("Give --of-run 2:onset=")[:-1]) == pytest.approx(16, abs=0.5)
    assert not faults(run_loose, tmp_path, runs, planted, *late[5:-1].split(), *flipped[5:-1].split())


def test_swapped_movies_are_named(study, run_loose, tmp_path):
    runs, (first, second, *others) = study
    (fix,) = faults(run_loose, tmp_path, runs, [second, first, *others])
    assert "in the order of their movies in --aperture" in fix
