"""Which runs are found, how they are grouped, and what goes wrong."""

import json
import shutil
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest

import bids_prf
from tests.support import eyes, literal
from tests.support.datasets import AFFINE, BARS, ENTRY, MOVIE, SIGNALS, TRUTH, Dataset, write_json


def planned(run, data, *options):
    out = run(*data.arguments, "--dry-run", *options).out
    assert not data.out.exists()
    return {fit.partition(":")[0]: fit.count(" volumes, TR") for fit in out.split("Fit ")[1:]}


def test_runs_are_grouped_by_task_fit_label_and_split(tmp_path, run):
    entries = (
        ENTRY
        + 'match = { task = ["wedge", "ring"] }\nfit = "both"\n'
        + ENTRY
        + 'match = { task = "eye", run = 1 }\nfit = "left-eye"\n'
    )
    data = Dataset(
        tmp_path, entries + ENTRY + 'match = { task = "eye" }\n' + ENTRY + 'match = { task = "eye", run = 9 }\n'
    )
    for name in (
        "a_task-wedge",
        "b_task-wedge",
        "a_task-ring",
        "a_task-eye_run-01",
        "a_task-eye_run-02",
        "a_task-rest",
    ):
        data.add(name=f"sub-01_ses-{name}", space="T1w")
    data.add(name="sub-02_ses-a_task-ring", space="T1w")
    one = ("--participant_label", "sub-01")
    assert planned(run, data, *one) == {
        f"sub-01_task-{t}_space-T1w": n for t, n in (("both", 3), ("lefteye", 1), ("eye", 1))
    }
    assert planned(run, data, *one, "--task-id", "wedge", "--split-by", "session", "--desc", "d") == {
        f"sub-01_ses-{session}_task-both_space-T1w_desc-d": 1 for session in "ab"
    }
    assert planned(run, data, *one, "--task", "both") == {"sub-01_task-both_space-T1w": 3}
    assert planned(run, data, "--session-label", "ses-b") == {"sub-01_task-both_space-T1w": 1}
    write_json(tmp_path / "filter.json", {"bold": {"run": 2, "acquisition": None}, "t1w": {"session": "z"}})
    assert planned(run, data, "--bids-filter-file", tmp_path / "filter.json") == {"sub-01_task-eye_space-T1w": 1}
    assert "entry 4 matches no run" in run(*data.arguments, "--dry-run").log


def test_one_space_is_chosen_and_magnitude_only(tmp_path, run):
    data = Dataset(tmp_path)
    for name in ("part-mag", "part-phase"):
        data.add(name=f"sub-01_task-only_{name}", format="gifti", space="fsaverage6")
    data.add(name="sub-01_task-only_part-mag", space="T1w")
    assert planned(run, data) == {"sub-01_task-only_space-fsaverage6": 1}
    assert list(planned(run, data, "--space", "T1w")) == ["sub-01_task-only_space-T1w"]
    out = run(
        data.prep, data.out, "subject", "--dry-run", "--aperture", data.stimuli / "bars.npy", "--stimulus-radius", "8"
    ).out
    assert "bar, moves right, then up, then down-left" in out


def test_runs_that_differ_in_everything_are_fitted_together(tmp_path, run):
    data = Dataset(
        tmp_path,
        '[[stimulus]]\nmatch = { run = 2 }\naperture = "stimuli/other.npy"\nradius = 10\nframe_duration = 1\n' + ENTRY,
    )
    other = literal.bars((64, 64), 10, steps=20, headings=(270, 180, 45))
    np.save(data.stimuli / "other.npy", other)
    for number, (experiment, baseline) in enumerate([(BARS, 300), (literal.Experiment(other, 10, 0.8, 1.0), 9000)], 1):
        signals = 4 * np.array([experiment.predict(*row) for row in TRUTH])
        data.add(
            literal.scanned(signals, baseline=baseline),
            f"sub-01_ses-{number}_task-retinotopy_run-{number}",
            tr=experiment.tr,
        )
    run(*data.quick)
    data.assert_recovers(within=0.04)


@pytest.mark.parametrize(
    ("sidecar", "options", "start"),
    [
        ({"StartTime": 0.2, "SliceTiming": [0, 1.4]}, [], 0.2),
        ({"SliceTiming": [0.1, 0.5, 0.3]}, [], 0.3),
        ({"DelayTime": 1.0, "NumberOfVolumesDiscardedByUser": 4}, [], 0.25),
        ({"StartTime": 0.2}, ["--start-time", "1.4"], 1.4),
    ],
)
def test_volumes_are_sampled_when_the_sidecars_say(tmp_path, run, sidecar, options, start):
    movie = literal.bars(headings=(0, 90))  # one way only, so that a timing error would move every pRF
    data = Dataset(tmp_path, movie=movie)
    path = data.add(literal.scanned(literal.Experiment(movie, start=start).signals(TRUTH)), tr=1000)
    path.with_name(path.name.replace(".nii.gz", ".json")).unlink()
    write_json(data.root / "task-retinotopy_bold.json", {"RepetitionTime": 3, **sidecar})
    write_json(data.root / "sub-01/func/sub-01_task-retinotopy_run-01_bold.json", {"RepetitionTime": 1.5})
    assert "The sidecar wins" in run(*data.quick, *options).log
    data.assert_recovers()


def test_each_derived_run_gets_its_own_raw_events(tmp_path, run):
    data = Dataset(tmp_path, "[[stimulus]]\nradius = 8\n")
    np.save(data.stimuli / "bars.npy", MOVIE)
    for number in (1, 10, 11):
        signals = literal.Experiment(MOVIE, onset=number, volumes=150).signals(TRUTH)
        data.add(literal.scanned(signals), f"sub-01_task-retinotopy_run-{number}")
        events = data.root / f"sub-01/func/sub-01_task-retinotopy_run-{number:02d}_events.tsv"
        events.parent.mkdir(parents=True, exist_ok=True)
        events.write_text(f"onset\tduration\tstim_file\n{number}\t{1.5 * len(MOVIE)}\tbars.npy\n")
    run(*data.quick)
    data.assert_recovers()


def test_orientation_scaling_and_a_mask_that_is_slightly_off(tmp_path, run):
    data = Dataset(tmp_path)
    path = data.add()
    stored = nib.load(path).as_reoriented([[0, -1], [1, 1], [2, 1]])
    scaled = nib.Nifti1Image(stored.get_fdata(), stored.affine, dtype=np.int16)
    scaled.header["pixdim"][4] = 1.5
    scaled.to_filename(path)
    inside = np.arange(24).reshape(4, 3, 2) < 15
    nib.Nifti1Image(inside.astype(np.uint8), AFFINE + 0.01 * np.eye(4, k=3)).to_filename(
        str(path).replace("preproc_bold", "brain_mask")
    )
    run(*data.quick)
    found = nib.as_closest_canonical(nib.load(next(data.out.rglob("*param-x_boldmap.nii.gz")))).get_fdata()
    np.testing.assert_allclose(found, np.where(inside, TRUTH[:, 0].reshape(4, 3, 2), np.nan), atol=0.03)


def confounds_beside(path, **columns):
    table = path.with_name("sub-01_task-retinotopy_run-1_desc-confounds_timeseries.tsv")
    rows = zip(*([name, *values] for name, values in columns.items()), strict=True)
    table.write_text("".join("\t".join(map(str, row)).replace("nan", "n/a") + "\n" for row in rows))
    return table


def test_confounds_non_steady_volumes_and_censoring(tmp_path, run):
    data, volumes = Dataset(tmp_path), np.arange(len(MOVIE))
    csf, combined, cosine, motion = literal.noise((4, len(MOVIE)), 3, 0.7)
    signals = SIGNALS + 2 * combined + cosine + motion + 40 * (volumes < 2) - 25 * (volumes == 60)
    table = confounds_beside(
        data.add(literal.scanned(signals)),
        **{f"a_comp_cor_{n:02d}": csf + n for n in range(6)},
        a_comp_cor_06=combined,
        cosine00=cosine,
        **dict.fromkeys(["trans_x", "trans_y", "trans_z", "rot_x", "rot_y"], motion),
        rot_z=[np.nan, *np.zeros(len(MOVIE) - 1)],
        framewise_displacement=[np.nan, *(2.0 * (volumes[1:] == 60))],
        non_steady_state_outlier00=1 * (volumes == 0),
        non_steady_state_outlier01=1 * (volumes == 1),
    )
    write_json(
        table.with_suffix(".json"), {f"a_comp_cor_{n:02d}": {"Mask": "CSF" if n < 6 else "combined"} for n in range(7)}
    )
    run(*data.quick, "--confounds", "acompcor", "motion", "--fd-threshold", "0.5")
    data.assert_recovers()
    assert data.manifest()["Runs"][0]["VolumesLeftOut"] == 3
    assert "Did you mean cosine00" in run(*data.quick, "--confounds", "cosine_0", expect=65).log


def test_an_hrf_file_is_used(tmp_path, run):
    data, times = Dataset(tmp_path), np.arange(0, 32, 0.5)
    data.add(literal.scanned(literal.Experiment(MOVIE, hrf=lambda lags: literal.spm(lags, 2)).signals(TRUTH)))
    np.savetxt(tmp_path / "hrf.tsv", np.column_stack([times, 7 * literal.spm(times, 2)]))
    run(*data.quick, "--hrf", tmp_path / "hrf.tsv")
    data.assert_recovers()


def sidecar(data, **fields):
    write_json(next(data.prep.rglob("*bold.json")), fields)


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])


def unfetch(path):
    path.unlink()
    path.symlink_to("../../.git/annex/objects/gone")


def only_minimal(data, path):
    path.rename(str(path).replace("preproc_bold", "hmc_boldref"))
    data.add(raw=True)


def mask(data, shape, value):
    nib.Nifti1Image(np.full(shape, value, np.uint8), AFFINE).to_filename(data.root / "mask.nii")


def two_echoes(data, path):
    path.unlink()
    for echo in (1, 2):
        data.add(name=f"sub-01_task-retinotopy_echo-{echo}")


FAULTS = {
    "not BIDS": (lambda d, p: (d.root / "dataset_description.json").unlink(), [], 16, "not a valid BIDS dataset"),
    "no dataset": (lambda d, p: shutil.rmtree(d.root), [], 66, "is not a folder"),
    "participant": (None, ["--participant-label", "02"], 18, "no participant 02. It has: 01"),
    "task": (None, ["--task", "rest"], 18, "Tasks: retinotopy"),
    "space": (None, ["--space", "T1w"], 18, "Spaces: MNI152NLin2009cAsym"),
    "session": (None, ["--session-label", "9"], 18, "No BOLD run is selected"),
    "option": (None, ["--frobnicate"], 64, "unrecognized arguments"),
    "number": (None, ["--nprocs", "0"], 64, "at least 1"),
    "model": (None, ["--model", "gauss"], 64, "Did you mean gaussian"),
    "desc": (None, ["--desc", "../x"], 64, "letters and digits"),
    "setting": (None, ["--set", "prf.gird=hcp"], 64, "Did you mean grid"),
    "exponent": (None, ["--exponent", "0.5"], 64, "--model css"),
    "analysis": (None, ["--analysis", "glm"], 64, "does not suit"),
    "no stimulus": (lambda d, p: d.stimulus_file.unlink(), [], 65, "--aperture and --stimulus-radius"),
    "no size": (
        lambda d, p: d.stimulus_file.write_text(ENTRY.replace("radius = 8", "")),
        [],
        65,
        "stimulus.toml, entry 1: the size",
    ),
    "length": (lambda d, p: np.save(d.stimuli / "bars.npy", MOVIE[8:]), [], 65, "bars.npy has 127 frames"),
    "blank": (lambda d, p: np.save(d.stimuli / "bars.npy", 0 * MOVIE), [], 65, "blank throughout"),
    "truncated": (lambda d, p: truncate(p), [], 66, "bold.nii.gz cannot be read"),
    "unfetched": (lambda d, p: unfetch(p), [], 66, "datalad get"),
    "no TR": (lambda d, p: sidecar(d), [], 65, "no RepetitionTime"),
    "milliseconds": (lambda d, p: sidecar(d, RepetitionTime=1500), [], 65, "write 1.5"),
    "sparse": (lambda d, p: sidecar(d, VolumeTiming=[0, 3]), [], 65, "VolumeTiming"),
    "minimal": (only_minimal, [], 65, "--level full"),
    "echoes": (two_echoes, [], 65, "several echoes"),
    "constant": (lambda d, p: d.add(np.ones((24, len(MOVIE)), np.float32)), [], 65, "constant or NaN"),
    "grids": (
        lambda d, p: d.add(literal.scanned(SIGNALS)[:12], "sub-01_task-retinotopy_run-2"),
        [],
        65,
        "--split-by session",
    ),
    "empty mask": (lambda d, p: mask(d, (4, 3, 2), 0), ["--mask", "mask.nii"], 65, "holds no location"),
    "mask grid": (lambda d, p: mask(d, (4, 3, 3), 1), ["--mask", "mask.nii"], 65, "Resample it"),
    "no confounds": (None, ["--confounds", "motion"], 65, "no confounds table"),
    "output": (lambda d, p: d.out.touch(), [], 73, "cannot be created"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_gives_its_status_and_one_message(tmp_path, run, fault):
    damage, options, status, message = FAULTS[fault]
    data = Dataset(tmp_path)
    path = data.add()
    if damage:
        damage(data, path)
    log = run(*data.quick, *options, expect=status).log
    assert message in log
    assert log.count("ERROR") == 1
    assert not list(tmp_path.rglob("*boldmap*"))


def test_the_level_the_tasks_and_the_output_folder_are_checked(tmp_path, run):
    data = Dataset(tmp_path)
    for task in ("bars", "rest"):
        data.add(name=f"sub-01_task-{task}")
    assert "bars, rest" in run(*data.quick, expect=64).log
    run(data.root, data.out, "session", expect=17)
    for inside in (data.root, data.root / "out", data.prep, data.prep / "sub-01"):
        assert "never written to" in run(data.root, inside, "participant", "--task", "bars", expect=64).log


def test_all_problems_are_listed_together_and_other_participants_go_on(tmp_path, run):
    data = Dataset(tmp_path)
    paths = [data.add(name=f"sub-01_task-retinotopy_run-{number}") for number in (1, 2, 3)]
    data.add(name="sub-02_task-retinotopy")
    sidecar_path = paths[0].with_name(paths[0].name.replace("nii.gz", "json"))
    sidecar_path.write_text(json.dumps({"RepetitionTime": 1500}))
    truncate(paths[1])
    unfetch(paths[2])
    log = run(*data.quick, expect=65).log
    assert all(part in log for part in ("3 problems", "milliseconds", "truncated", "datalad get"))
    data.assert_recovers("sub-02")


def printed_with_imports(arguments, heavy):
    code = (
        f"import sys, atexit; atexit.register(lambda: print({heavy} & set(sys.modules))); from bids_prf.cli.main "
        f"import main; main({list(map(str, arguments))})"
    )
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout


def test_help_imports_nothing_heavy():
    out = printed_with_imports(["--help"], {"numpy", "nipype", "bids", "numba", "nibabel"})
    assert "--participant-label" in out
    assert out.endswith("set()\n")


def test_a_dry_run_imports_nothing_that_only_fitting_needs(tmp_path):
    data = Dataset(tmp_path)
    data.add()
    out = printed_with_imports(
        [*data.arguments, "--dry-run"], {"pandas", "scipy.linalg", "nipype", "numba", "matplotlib"}
    )
    assert "stimulus: bar" in out
    assert out.endswith("set()\n")


def test_eye_tracking_is_found_beside_a_magnitude_run(tmp_path, run):
    data, name = Dataset(tmp_path), "sub-01_task-retinotopy_run-1"
    data.add(name=f"{name}_part-mag")
    eyes.write_physio(data.root, name, eyes.wandering(1, 0, 0))
    run(*data.quick)
    assert bids_prf.load_fit(data.out).table("gaze").frame["tracked"].tolist() == [pytest.approx(0.9, abs=0.1)]
