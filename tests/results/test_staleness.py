"""No result is lost in silence, and none passes for current once its inputs have changed."""

import shutil

import numpy as np
import pytest

import bids_prf
from tests.support import literal
from tests.support.datasets import ENTRY, MOVIE, SIGNALS, Dataset, write_json, write_volume

pytestmark = pytest.mark.usefixtures("without_figures")
GROUP = ("group", "--no-report")
RUN = "sub-01_task-retinotopy_run-1"


def in_the_group(out, pattern):
    manifests = list(out.glob(f"group/*{pattern}_fit.json"))
    return bids_prf.load_fit(manifests[0]).metadata["Participants"] if manifests else []


def write_confounds(data, value):
    (data.prep / f"sub-01/func/{RUN}_desc-confounds_timeseries.tsv").write_text("csf\n" + f"{value}\n" * len(MOVIE))


def write_mask(data, without):
    write_volume(data.root / "code/sub-01_mask.nii.gz", (np.arange(24) != without).astype(np.float32)[:, None])


def write_hrf(data, peak):
    times = np.arange(0, 25, 0.5)
    values = (times / peak) ** 5 * np.exp(5 - 5 * times / peak)
    (data.root / "code/hrf.tsv").write_text(
        "time\tvalue\n" + "".join(f"{t}\t{v}\n" for t, v in zip(times, values, strict=True))
    )


CHANGES = {
    "run": lambda data: data.add(literal.scanned(SIGNALS, 0.9), RUN),
    "stimulus entry": lambda data: data.stimulus_file.write_text(ENTRY + "onset = 0.5\n"),
    "stimulus": lambda data: np.save(data.stimuli / "bars.npy", MOVIE * (np.arange(len(MOVIE)) != 30)[:, None, None]),
    "timing": lambda data: write_json(next(data.prep.glob("sub-01/func/*bold.json")), {"RepetitionTime": 1.501}),
    "confounds table": lambda data: write_confounds(data, 2),
    "mask": lambda data: write_mask(data, 5),
    "HRF file": lambda data: write_hrf(data, 5.2),
}


@pytest.mark.parametrize("role", CHANGES)
def test_an_older_model_is_left_out_whichever_input_changed(tmp_path, run, role):
    data = Dataset(tmp_path)
    data.add(name=RUN)
    write_confounds(data, 1)
    write_mask(data, 4)
    write_hrf(data, 5)
    fit = (*data.quick, "--mask", "code/sub-{subject}_mask.nii.gz", "--hrf", "code/hrf.tsv", "--grid-only")
    run(*fit, "--model", "gaussian", "onoff")
    run(data.root, data.out, *GROUP)
    assert in_the_group(data.out, "onoff") == ["sub-01"]

    CHANGES[role](data)
    assert f"it is stale: its {role} " in run(data.root, data.out, *GROUP, "--dry-run", expect=65).log
    log = run(*fit).log
    assert f"Changed inputs: {role} " in log
    assert "model-onoff is stale" in log
    assert "model-gaussian is stale" not in log

    shutil.rmtree(data.root)
    shutil.rmtree(data.out / "logs")
    assert f"model-onoff: it is stale: its {role} " in run(data.root, data.out, *GROUP).log
    assert (in_the_group(data.out, "gaussian"), list(data.out.glob("group/*onoff*"))) == (["sub-01"], [])


def test_another_stimulus_file_or_a_further_run_makes_older_models_stale(tmp_path, run):
    data = Dataset(tmp_path)
    data.add(name=RUN)
    run(*data.quick, "--model", "onoff")
    (tmp_path / "same.toml").write_text(ENTRY.replace("radius = 8", "width = 16"))
    assert "stale" not in run(*data.quick, "--stimulus", tmp_path / "same.toml").log
    (tmp_path / "other.toml").write_text(ENTRY.replace("8", "9"))
    assert "fitted with another stimulus" in run(*data.quick, "--stimulus", tmp_path / "other.toml").log
    assert "stale" not in run(*data.quick).log
    data.add(name="sub-01_task-retinotopy_run-2")
    assert "its set of runs in sub-01 has changed since it was fitted. Fit it again" in run(*data.quick).log


def test_what_changes_no_input_makes_nothing_stale(tmp_path, run):
    data = Dataset(tmp_path / "first")
    paths = [data.add(name=f"sub-0{number}_task-retinotopy") for number in (1, 2)]
    run(*data.quick, "--model", "gaussian", "onoff")
    special = ENTRY.replace("\n", '\nmatch = { sub = "02" }\nonset = 0.5\n', 1)
    data.stimulus_file.write_text(f"# A comment\n{special}{ENTRY}")
    write_json(paths[0].with_name(paths[0].name.replace(".nii.gz", ".json")), {"RepetitionTime": 1.5, "Note": "new"})
    write_mask(data, 4)
    moved = shutil.copytree(tmp_path / "first", tmp_path / "second", copy_function=shutil.copyfile)
    shutil.rmtree(tmp_path / "first")
    folders = (moved / "bids", moved / "out")
    other_settings = ("--mask", "code/sub-01_mask.nii.gz", "--stimulus-pixels", 32, "--participant-label", "01")
    assert "stale" not in run(*folders, *data.quick[2:], *other_settings).log
    run(*folders, *GROUP, "--model", "onoff")
    assert in_the_group(moved / "out", "onoff") == ["sub-01"]
    shutil.rmtree(moved / "bids/derivatives")
    assert "sub-01 is left out" not in run(*folders, *GROUP, "--model", "onoff").log


def test_a_deleted_run_is_marked_even_once_the_dataset_is_gone(tmp_path, run):
    data = Dataset(tmp_path)
    paths = [data.add(name=f"sub-01_task-retinotopy_run-{number}") for number in (1, 2)]
    run(*data.quick, "--split-by", "run")
    content = paths[1].read_bytes()
    paths[1].unlink()
    assert "was deleted" in run(*data.quick[:3], *data.quick[4:], "--split-by", "run").log
    page = (data.out / "sub-01.html").read_text()
    assert ("1 of the 2 results is out of date" in page, "No problem" in page) == (True, False)
    run(tmp_path / "nowhere", data.out, *GROUP)
    assert (in_the_group(data.out, "run-1*gaussian"), in_the_group(data.out, "run-2*gaussian")) == (["sub-01"], [])
    paths[1].write_bytes(content)
    assert "stale" not in run(data.root, data.out, *GROUP).log


def test_a_result_of_other_runs_is_kept_aside(tmp_path, run):
    data = Dataset(tmp_path)
    for session in (1, 2):
        data.add(literal.scanned(SIGNALS, 0.9, session), f"sub-01_ses-{session}_task-retinotopy")
    kept = []
    for session in (1, 2, 2, 1):
        log = run(*data.quick, "--session-label", session).log
        kept.append(data.read("x"))
        assert ("use --split-by session" in log) == (len(kept) in (2, 4))
    assert any("--split-by session" in text for text in data.manifest()["Warnings"])
    first, second = map(bids_prf.load_fit, sorted(data.out.glob("sourcedata/replaced/*/sub-01/func/*_fit.json")))
    for fit, values in ((first, kept[0]), (second, kept[1])):
        np.testing.assert_array_equal(fit.values("x").reshape(4, 3, 2, order="F").ravel(), values)
    assert first.table("regions") is not None


def test_the_groups_report_never_outlives_its_results(tmp_path, run):
    data = Dataset(tmp_path)
    data.add()
    run(*data.quick)
    run(data.root, data.out, "group", "--min-r2", 0.2)
    assert "out of date" not in (data.out / "group.html").read_text()
    run(*data.quick, "--grid-only")
    run(data.root, data.out, "group", "--reports-only", "--min-r2", 0.2)
    assert "Run the group level again" in (data.out / "group.html").read_text()
    for option in (("--min-r2", "0.7"), ("--compare", "a", "b"), ("--participant-label", "01")):
        assert option[0] in run(data.root, data.out, "group", "--reports-only", *option, expect=64).log
    run(data.root, data.out, *GROUP)
    assert not (data.out / "group.html").exists()


def test_the_group_keeps_no_maps_of_results_that_were_deleted(tmp_path, run):
    data = Dataset(tmp_path)
    data.add()
    run(*data.quick, "--model", "gaussian", "onoff")
    run(data.root, data.out, *GROUP)
    run(data.root, data.out, *GROUP, "--model", "gaussian")
    assert in_the_group(data.out, "onoff") == ["sub-01"]
    for path in list(data.out.glob("sub-01/func/*onoff*")):
        path.unlink()
    run(data.root, data.out, *GROUP)
    assert not list(data.out.glob("group/*onoff*"))


ADDITIONS = {
    "set of runs": lambda data: data.add(name=RUN.replace("run-1", "run-2")),
    "set of timing fields": lambda data: write_json(
        next(data.prep.glob("sub-01/func/*retinotopy*bold.json")), {"RepetitionTime": 1.5, "StartTime": 0.2}
    ),
}


@pytest.mark.parametrize("role", ADDITIONS)
def test_what_is_added_to_the_dataset_is_noticed(tmp_path, run, role, without_pages):
    data = Dataset(tmp_path)
    data.add(name=RUN)
    run(*data.quick)
    data.add(name=RUN.replace("retinotopy", "other"))
    assert "stale" not in run(data.root, data.out, "participant", "--reports-only").log
    ADDITIONS[role](data)
    assert f"stale: its {role} in" in run(data.root, data.out, "participant", "--reports-only").log


def test_a_corrected_atlas_stops_the_group_until_the_tables_follow_it(tmp_path, run, without_pages):
    def counts():
        return bids_prf.load_fit(data.out).table("regions").frame.groupby("region")["n"].sum().to_dict()

    data, atlas = Dataset(tmp_path), tmp_path / "atlas.nii.gz"
    data.add(name=RUN)
    write_volume(atlas, np.repeat([1.0, 2.0], 12)[:, None])
    run(*data.quick, "--atlas", atlas)
    assert counts() == {"1": 12, "2": 12}
    write_volume(atlas, np.repeat([1.0, 2.0], [5, 19])[:, None])
    assert "its atlas atlas.nii.gz has changed" in run(data.root, data.out, *GROUP, expect=65).log
    assert "stale" not in run(data.root, data.out, "participant", "--reports-only").log
    assert counts() == {"1": 5, "2": 19}
    run(data.root, data.out, *GROUP)


def test_two_atlases_are_kept_apart(tmp_path, run):
    data, atlases = Dataset(tmp_path), [tmp_path / "near.nii.gz", tmp_path / "far.nii.gz"]
    data.add(name=RUN)
    for path, sizes in zip(atlases, ([3, 4, 17], [10, 1, 13]), strict=True):
        write_volume(path, np.repeat([1.0, 2.0, 0.0], sizes)[:, None])
    assert "near_1 or far_1" in run(*data.quick, "--atlas", *atlases, "--atlas-labels", "A=1", expect=64).log
    log = run(*data.quick, "--atlas", *atlases, "--export-labels", "label").log
    sizes = {name: len(rows) for name, rows in bids_prf.load_fit(data.out).regions.items()}
    assert sizes == {"near_1": 3, "near_2": 4, "far_1": 10, "far_2": 1}
    assert "--export-labels wrote nothing" in log


def test_another_persons_runs_of_the_same_names_lose_nothing(tmp_path, run_loose):
    np.save(tmp_path / "bars.npy", MOVIE)
    options = ("--aperture", tmp_path / "bars.npy", "--stimulus-radius", 8, "--hrf", "spm", "--no-report")
    for seed, person in enumerate("ab"):
        (tmp_path / person).mkdir()
        write_volume(tmp_path / person / "run1.nii.gz", literal.scanned(SIGNALS, 0.5, seed))
        log = run_loose(tmp_path / person / "run1.nii.gz", *options, "--output", tmp_path / "out").log
    (kept,) = tmp_path.glob("out/sourcedata/replaced/*/sub-01/func/*_fit.json")
    assert bids_prf.load_fit(kept).metadata["Sources"] == [str(tmp_path / "a/run1.nii.gz")]
    assert "--participant-label" in log


def test_no_changed_file_is_ever_lost_and_no_other_is_kept(tmp_path, run):
    def everything():
        run(data.root, data.out, "participant", "--hrf", "spm", "--export", "table", "freesurfer")
        run(data.root, data.out, "group")

    data = Dataset(tmp_path)
    data.add(name=RUN)
    everything()
    everything()
    assert not (data.out / "sourcedata").exists()
    files = [path for top in ("sub-01*", "group*") for each in data.out.glob(top) for path in (each, *each.rglob("*"))]
    changed = {path.relative_to(data.out): path.read_bytes() + b"\n" for path in files if path.is_file()}
    for name, content in changed.items():
        (data.out / name).write_bytes(content)
    everything()
    assert len(changed) > 60
    for name, content in changed.items():
        assert content in [path.read_bytes() for path in (data.out / name, *data.out.glob(f"sourcedata/*/*/{name}"))]
