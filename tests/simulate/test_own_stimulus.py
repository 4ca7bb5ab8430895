"""The user's own stimulus in the simulator, and the plan for it."""

import numpy as np
import pytest

from bids_prf.cli import plan, simulate
from tests.support import foresight, literal
from tests.support.datasets import MOVIE, read_map

WEDGE = """[[stimulus]]
match = {task = "wedge"}
radius = 8
paradigm = {shape = "wedge", direction = "ccw", period = 24, cycles = 5}
"""


def test_a_wide_upside_down_movie_is_simulated_and_recovered(tmp_path, run):
    np.save(tmp_path / "wide.npy", literal.bars((30, 50), radius=10)[:, ::-1])
    entry = '[[stimulus]]\naperture = "wide.npy"\nradius = 10\nrow0 = "bottom"\nframe_duration = 1.2\nonset = 5\n'
    (tmp_path / "own.toml").write_text(f'{WEDGE}fit = "all"\n{entry}fit = "all"\n')
    study, options = tmp_path / "study", ("--format", "nifti", "--participants", 1, "--runs", 1, "--r2", 0.99)
    assert simulate.main(list(map(str, [study, "--stimulus", tmp_path / "own.toml", "--tr", 2, *options]))) == 0
    (tmp_path / "wide.npy").unlink()
    run(study, tmp_path / "out", "participant", "--no-report", "--set", "prf.doctor=false", "prf.size_line=false")
    strong = read_map(study / "derivatives/truth", "r2") > 0.98
    for param in ("x", "y", "size"):
        error = read_map(tmp_path / "out", param) - read_map(study / "derivatives/truth", param)
        assert np.median(np.abs(error[strong])) < 0.1


def test_the_plan_promises_what_fits_of_simulated_data_give(tmp_path):
    np.save(path := tmp_path / "bars.npy", MOVIE)
    errors, hrf = foresight.promised(path, tmp_path, 0.25, (1, 4))
    for runs in (1, 4):
        found = foresight.achieved(path, tmp_path, 0.25, runs)
        assert foresight.ratio(errors[errors["runs"] == runs], found, "position_error") == pytest.approx(1, abs=0.15)
        assert foresight.ratio(errors[errors["runs"] == runs], found, "size_error") == pytest.approx(1, abs=0.25)
    assert hrf["separable"].iloc[1] == 1 and hrf["size_reach"].is_monotonic_decreasing
    assert (tmp_path / "plan.png").read_bytes()[1:4] == b"PNG"


def test_a_wedge_that_turns_one_way_cannot_tell_the_hrf(tmp_path, capsys):
    (tmp_path / "wedge.toml").write_text(WEDGE)
    design = ["--stimulus", str(tmp_path / "wedge.toml"), "--runs", "2"]
    assert plan.main([*design, "--tr", "2", "--noise", "0.2"]) == 0
    assert "2 runs, 4 min: No. The stimulus moves in one direction only" in capsys.readouterr().out
    for wrong, words in (([], "Give --tr"), (["--tr", "2", "--r2", "0.1", "--noise", "1"], "Give one")):
        assert plan.main([*design, *wrong]) == 64
        assert words in capsys.readouterr().err


def test_a_plan_with_too_many_volumes_names_the_limit(tmp_path, capsys):
    (tmp_path / "wedge.toml").write_text(WEDGE)
    assert plan.main(["--stimulus", str(tmp_path / "wedge.toml"), "--tr", "0.01"]) == 64
    assert "5,000" in capsys.readouterr().err
