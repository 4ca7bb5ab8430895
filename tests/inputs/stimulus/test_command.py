"""Stimulus files that once gave a wrong map in silence, or were refused, through the command line."""

import re

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from tests.support import literal
from tests.support.datasets import ENTRY, MOVIE, SIGNALS, TRUTH, Dataset, write_gifti, write_json
from tests.support.layouts import rebuild

RUN = "sub-01_task-retinotopy_run-"


def test_a_mirrored_paradigm_that_ran_fast_gives_the_true_map(tmp_path, run):
    x, y = literal.pixel_centres((40, 40), 8)
    headings = np.radians([180, 90, 315, 225, 0, 270])  # the entry's, mirrored
    along = [x * np.cos(heading) + y * np.sin(heading) for heading in headings]
    movie = np.array([(np.abs(a - at) <= 1) & (np.hypot(x, y) <= 8) for a in along for at in np.arange(-7.5, 8)])
    paradigm = 'shape = "bar", direction = [0, 90, 225, 315, 180, 270], period = 32, steps = 16, width = 2'
    data = Dataset(tmp_path, f'[[stimulus]]\nparadigm = {{ {paradigm} }}\nradius = 8\ncolumn0 = "right"\nspeed = 1.25')
    data.add(literal.scanned(literal.Experiment(movie, frame_duration=1.6, volumes=128).signals(TRUTH)))
    run(*data.quick)
    data.assert_recovers(within=0.12)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("period = 3600, cycles = 1000, steps = 10000", "10,000,000 steps"),
        ("period = 3600, cycles = 1000", "256,000 steps"),
        ("period = 3200, cycles = 1, steps = 10000", "Give it in seconds"),
        ("period = 32, cycles = 2, inner_radius = 1", "inner_radius has no effect with wedge"),
    ],
)
def test_a_senseless_paradigm_is_refused_before_it_is_drawn(tmp_path, run, keys, message):
    entry = f'[[stimulus]]\nparadigm = {{ shape = "wedge", direction = "cw", {keys} }}\nradius = 8\nonset = 0'
    data = Dataset(tmp_path, entry)
    data.add()
    assert message in run(*data.quick, expect=65).log


@pytest.mark.parametrize("chosen", [(), ("--participant-label", "01")])
def test_an_entry_that_no_run_takes_is_a_warning(tmp_path, run, chosen):
    special = ENTRY + "match = { run = 2 }\n"
    data = Dataset(tmp_path, ENTRY + special)
    for number in "12":
        data.add(name=RUN + number)
    assert "entry 2 is never used" in run(*data.quick, *chosen, "--dry-run").log
    data.stimulus_file.write_text(special + ENTRY)
    assert "never used" not in run(*data.quick, *chosen, "--dry-run").log


def add_runs(data, lengths, name=RUN):
    for number, length in enumerate(lengths, 1):
        data.add(literal.scanned(SIGNALS)[:, :length], name=f"{name}{number}")


@pytest.mark.parametrize("copies", [False, True])
def test_one_movie_has_one_speed(tmp_path, run, copies):
    # Twice the run's frames are also three times those of a run that stops after two thirds.
    data = Dataset(tmp_path, ENTRY.replace("bars", "bars{run}") if copies else ENTRY, MOVIE.repeat(2, axis=0))
    for number in "123":
        np.save(data.stimuli / f"bars{number}.npy", MOVIE.repeat(2, axis=0))
    add_runs(data, [135, 135, 90])
    assert "run-3 lasts 135 s" in run(*data.quick).log
    data.assert_recovers()
    write_json(tmp_path / "filter.json", {"bold": {"run": 3}})
    assert "0.75 s a frame" in run(*data.quick, "--bids-filter-file", tmp_path / "filter.json", "--dry-run").out


def test_a_speed_without_a_majority_is_asked_for(tmp_path, run):
    data = Dataset(tmp_path, movie=MOVIE.repeat(2, axis=0))
    add_runs(data, [135, 90])
    assert re.search("0.75 s a frame in .*run-1, but 0.5 s in .*run-2", run(*data.quick, expect=65).log)


def test_a_participant_with_another_speed_is_named(tmp_path, run):
    data = Dataset(tmp_path, movie=MOVIE.repeat(2, axis=0))
    add_runs(data, [135])
    add_runs(data, [90], RUN.replace("01", "02"))
    assert re.search("sub-02.* is played at 0.5 s a frame, but at 0.75 s", run(*data.quick, "--dry-run").log)


def save_cells(path, movies, version):
    """As MATLAB does. Version 7.3 is HDF5, with the axes reversed and the cells as references."""
    cells = np.empty((1, len(movies)), object)
    cells[0] = [movie.transpose(1, 2, 0) for movie in movies]
    if version == 5:
        savemat(path, {"stimulus": cells, "tr": 1.5})
        return
    with h5py.File(path, "w", userblock_size=512) as file:
        references = [file.create_dataset(f"#refs#/{n}", data=cell.T).ref for n, cell in enumerate(cells[0])]
        file.create_dataset("stimulus", data=np.array(references)[:, None], dtype=h5py.ref_dtype)


@pytest.mark.parametrize("version", [5, 7.3])
def test_cells_go_to_the_runs_in_order(tmp_path, run, version):
    entry = ENTRY.replace("bars.npy", "cells.mat")
    data, movies = Dataset(tmp_path, entry), [MOVIE, MOVIE[::-1], MOVIE[:120, ::-1]]
    save_cells(data.stimuli / "cells.mat", movies, version)
    for name, movie in zip(["dir-PA_run-1", "dir-AP_run-2", "dir-PA_run-10"], movies, strict=True):
        responses = np.array([literal.Experiment(movie).predict(*row) for row in TRUTH])
        last = data.add(literal.scanned(4 * responses), name=f"sub-01_task-retinotopy_{name}")
    run(*data.quick)
    data.assert_recovers()
    write_json(tmp_path / "filter.json", {"bold": {"run": 2}})
    assert "stimulus{2}" in run(*data.quick, "--bids-filter-file", tmp_path / "filter.json", "--dry-run").out
    last.unlink()
    assert "3 movies in a cell array, but sub-01 has 2 runs" in run(*data.quick, expect=65).log
    data.stimulus_file.write_text(entry + "cell = 2")
    assert run(*data.quick, "--dry-run").out.count("stimulus{2}") == 2
    data.stimulus_file.write_text(entry + "cell = 4")
    assert "in the cells 1, 2, 3" in run(*data.quick, expect=65).log


def test_the_example_of_analyzeprf_is_fitted_as_it_is(shared, tmp_path, run):
    source = shared / "data/analyzeprf_example/exampledataset.mat"
    data = Dataset(tmp_path, f'[[stimulus]]\naperture = "{source}"\nwidth = 10\n')
    write_json(data.prep / "bold.json", {"RepetitionTime": 2})
    (func := data.prep / "sub-01/func").mkdir(parents=True)
    with h5py.File(source, "r", locking=False) as file:
        series = [file[reference][()].T for (reference,) in file["data"]]
        movies = [file[reference][()].transpose(0, 2, 1) for (reference,) in file["stimulus"]]
    for number, values in enumerate(series, 1):
        write_gifti(func / f"{RUN}{number}_space-fsnative_bold.func.gii", values)
    run(*data.quick, "--set", "prf.drift_degree=2", "prf.choose_nuisance=false")  # as in the literal model
    objective = literal.Objective([literal.Experiment(movie, 5, 2, frame_duration=1) for movie in movies], 2)
    found, r2 = np.column_stack([data.read(name) for name in ("x", "y", "size")]), data.read("r2")
    assert r2.max() > 0.6
    for voxel in np.flatnonzero(r2 > 0.2):
        assert objective.r2(found[voxel], [values[voxel] for values in series]) == pytest.approx(r2[voxel], abs=0.01)


def test_a_further_value_of_seqtiming_is_the_end(tmp_path, run):
    data = Dataset(tmp_path, ENTRY.replace("bars.npy", "vista.mat"))
    data.add()
    for extra, status in ((2, 65), (1, 0)):
        stimulus = {"seq": np.arange(len(MOVIE)) + 1, "seqtiming": 1.5 * np.arange(len(MOVIE) + extra)}
        savemat(data.stimuli / "vista.mat", {"images": MOVIE.transpose(1, 2, 0), "stimulus": stimulus})
        run(*data.quick, expect=status)
    data.assert_recovers()


@pytest.mark.parametrize(
    ("screen", "offered"),
    [
        ({"ScreenDistance": 0.6, "ScreenSize": [0.4, 0.3]}, True),
        ({"screendistance": [0, 0, 60], "ScreenSize": ["40", "30"]}, True),
        ({"ScreenDistance": 0.6, "ScreenSize": [40, 30]}, False),
        ({"ScreenDistance": "n/a", "ScreenSize": "n/a"}, False),
    ],
)
def test_the_message_that_asks_for_the_size_offers_the_screen(tmp_path, run, screen, offered):
    data = Dataset(tmp_path, ENTRY.replace("radius = 8", ""))
    data.add()
    write_json(data.root / "task-retinotopy_events.json", {"StimulusPresentation": screen})
    log = run(*data.quick, expect=65).log
    assert "size of the stimulus is missing" in log
    assert ("36.9° wide and 28.1° tall" in log) == ("StimulusPresentation" in log) == offered


def test_the_screen_of_a_public_dataset_is_offered(shared, tmp_path, run):
    for path in rebuild(shared, "ds004698", tmp_path / "bids"):
        if path.name.endswith("bold.func.gii") and "fixedbar" in path.name:
            write_gifti(path, SIGNALS[:2])
    assert "29.4° wide and 16.8° tall" in run(tmp_path / "bids", tmp_path / "out", "participant", expect=65).log
