"""What a release stored still opens, and what it offered is still there. record.py made the records."""

import inspect
import io
import json
import re
import shutil
import tomllib
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import bids_prf
from tests.release import record
from tests.support.paths import ROOT

RELEASED = {number: json.loads(Path(__file__).with_name(f"format-{number}.json").read_text()) for number in (1, 2)}
only_the_first = pytest.mark.parametrize("version", [1])
MODELS = {"gaussian", "css", "comparison", "microprobe", "glm", "phase", "gabor", "retinotopyonly"}
# The changelog has these: the plain line, and the intervals of a median size.
GONE = [f"{name}{end}" for name in ("slope", "intercept") for end in ("", "_low", "_high")] + ["size_low", "size_high"]


@pytest.fixture(params=RELEASED)
def version(request):
    return request.param


@pytest.fixture
def study(tmp_path, version):
    return record.unpacked(version, tmp_path)


def values_in(paths):
    """(locations, labels), read with nibabel alone."""
    images = [nib.load(path) for path in paths]
    if paths[0].name.endswith(".gii"):
        return np.vstack([np.column_stack([array.data for array in image.darrays]) for image in images])
    return np.asarray(images[0].dataobj).reshape(np.prod(images[0].shape[:3]), -1, order="F")


def test_every_stored_result_opens_whole(study):
    manifests = sorted(study.glob("out/sub-*/func/*_fit.json"))
    assert {bids_prf.load_fit(path).model for path in manifests} >= MODELS
    for path in manifests:
        fit, written = bids_prf.load_fit(path), json.loads(path.read_text())
        assert fit.metadata == written
        assert fit.warnings == list(dict.fromkeys(written["Warnings"])) or set(fit.warnings) > set(written["Warnings"])
        for entry in written["Maps"]:
            stored = values_in([path.with_name(name) for name in entry["Files"]])[fit.geometry.locations]
            stored = stored[:, entry["Frames"]] if "Frames" in entry else stored
            opened = fit.values(entry["param"], entry.get("half"), entry.get("stat"))
            np.testing.assert_array_equal(opened.reshape(stored.shape), stored)
        for suffix in written["Tables"]:
            stored, table = pd.read_csv(path.with_name(f"{fit.name}_{suffix}.tsv"), sep="\t"), fit.table(suffix)
            assert (list(table.columns), len(table.rows)) == (list(stored), len(stored))
            for column in stored.select_dtypes("number"):
                np.testing.assert_allclose(table.frame[column].astype(float), stored[column])
        assert set(fit.arrays) >= set(np.load(path.with_name(f"{fit.name}_arrays.npz")))


def test_stored_probe_maps_and_encoding_models_open(study):
    (probes,) = study.glob("out/sub-01/func/*model-microprobe_fit.json")
    fit = bids_prf.load_fit(probes)
    best = np.nanargmax(fit.values("prober2"))
    voxel = np.unravel_index(fit.geometry.locations[best], (4, 3, 2), order="F")
    assert np.nanmax(bids_prf.probe_map(probes, voxel).r2) == pytest.approx(fit.values("prober2")[best], abs=0.02)
    (gabor,) = study.glob("out/sub-01/func/*model-gabor_fit.json")
    predicted = bids_prf.load_encoding(gabor).predict(np.random.default_rng(0).random((3, 32, 32)))
    assert np.isfinite(predicted).any()


def test_reports_are_rebuilt_and_the_group_level_runs(study, version, run, request):
    if version == 1:  # tests/report draws its figures
        request.getfixturevalue("without_figures")
    folders = (study / "bids", study / "out")
    maps = {path: path.read_bytes() for path in study.glob("out/sub-*/func/*")}
    run(*folders, "participant", "--reports-only", "--participant-label", "01")
    run(*folders, "participant", "--reports-only", "--desc", "surface", "--participant-label", "01")
    page = (study / "out/sub-01.html").read_text()
    assert all(f"_model-{model}" in page for model in MODELS)
    run(*folders, "group", "--reports-only")
    assert "model-glm" in (study / "out/group.html").read_text()
    run(*folders, "group", "--average-participant", "--no-report")
    assert maps == {path: path.read_bytes() for path in maps}
    assert_names_are_kept(study / "out", version, "group/")


@only_the_first
def test_a_verdict_is_derived_and_the_record_stays_as_stored(study):
    fits = {path.name: bids_prf.load_fit(path) for path in study.glob("out/sub-01/func/*_fit.json")}
    for fit in fits.values():
        assert fit.metadata == json.loads(fit.path.read_text())
        assert fit.verdict == ("caution" if fit.metadata["Warnings"] else "good")
        assert [check.message for check in fit.checks if check.status == "warned"] == fit.metadata["Warnings"]
        assert ["before these checks" in check.message for check in fit.checks if check.status == "skipped"] == [True]
    assert {fit.verdict for fit in fits.values()} == {"good", "caution"}
    assert "24 of 24 locations have a t above 3" in {fit.summary for fit in fits.values()}


def test_its_tables_are_made_again_only_when_asked(study, version, run, without_pages):
    command = (study / "bids", study / "out", "participant", "--reports-only", "--participant-label", "01")
    if version > 1:  # each analysis then had a threshold of its own
        run(*command, "--min-r2", 0.1)
    stored = {path: path.read_bytes() for path in study.glob("out/sub-01/func/*")}
    run(*command, "--config", study / "prf.toml", "--analysis", "prf", "--min-r2", 0.1)
    assert stored == {path: path.read_bytes() for path in study.glob("out/sub-01/func/*")}
    run(*command, "--min-r2", 1)
    for path in study.glob("out/sub-01/func/*_model-*_regions.tsv"):
        assert "desc-" in path.name or pd.read_csv(path, sep="\t")["n"].sum() == 0
    run(*command, "--min-r2", 0.1)
    for path, content in stored.items():
        if path.suffix == ".tsv":
            again, released = (pd.read_csv(each, sep="\t") for each in (path, io.BytesIO(content)))
            if path.name.endswith(("_regions.tsv", "_sizes.tsv")):
                again, released = (each.drop(columns=GONE, errors="ignore") for each in (again, released))
                again, released = (each.rename(columns={"size": "median_size"}) for each in (again, released))
            settled = [name for name in released if not name.endswith(("_low", "_high"))]  # those are made anew
            pd.testing.assert_frame_equal(again[settled], released[settled], atol=1e-4)
            assert set(released) <= set(again)
        elif path.name.endswith("_fit.json"):
            before, now = json.loads(content), json.loads(path.read_text())
            assert (now["FormatVersion"], now.get("Verdict")) == (version, before.get("Verdict"))
        elif "_boldmap" in path.name:
            assert path.read_bytes() == content


def test_its_participants_are_pooled_with_those_fitted_today(study, version, run):
    command = (study / "bids", study / "out")
    run(*command, "participant", "--config", study / "glm.toml", "--participant-label", "02", "--no-report")
    run(*command, "group", "--analysis", "glm", "--no-report")
    group = bids_prf.load_fit(next(study.glob("out/group/*model-glm_fit.json")))
    assert group.metadata["Participants"] == ["sub-01", "sub-02"]
    skipped = {check.name: check.message for check in group.checks if check.status == "skipped"}
    assert ("sub-01" in skipped.get("participants", "")) == (version == 1)
    assert "too few" in skipped["outliers"]


@only_the_first
def test_its_results_go_stale_and_its_failure_marker_holds(study, run):
    command = (study / "bids", study / "out")
    (study / "out/logs/sub-01_failed.txt").write_text("It failed.")
    (path,) = study.glob("bids/derivatives/fmriprep/sub-01/func/*retinotopy*.nii.gz")
    image = nib.load(path)
    nib.Nifti1Image(np.asarray(image.dataobj) + 1, image.affine, image.header).to_filename(path)
    chosen = ("--participant-label", "01", "--task", "retinotopy", "--space", record.SPACE, "--no-report")
    assert "model-css is stale" in run(*command, "participant", *chosen).log
    markers = {path.name.split("_")[1] for path in study.glob("out/logs/*_failed.txt")}
    assert markers == {"task-images", "task-multifocal", "task-wedgesrings"}


def assert_old_and_new_results_count_alike(study):
    group = {
        fit.model: fit
        for fit in map(bids_prf.load_fit, study.glob("out/group/*_fit.json"))
        if "stat" not in fit.entities and "pool" not in fit.entities and "desc" not in fit.entities
    }
    assert {len(fit.metadata["Participants"]) for fit in group.values()} == {2}
    assert "family-wise" in group["glm"].metadata["Counted"]
    assert "R²" not in group["glm"].metadata["Counted"]
    assert "in other participants, R² is at least 0.1" in group["phase"].metadata["Counted"]
    assert set(group["comparison"].table("models").frame["participants"]) == {1}
    assert "sub-02 is left out of the table models" in " ".join(group["comparison"].metadata["Warnings"])


def assert_names_are_kept(out, version, prefix):
    now = record.names(out)
    released = {name: columns for name, columns in RELEASED[version]["files"].items() if name.startswith(prefix)}
    # The areas have one home now, the participant's anat/.
    released = {name: each for name, each in released.items() if not re.match(r"group/sub-.*_dseg", name)}
    assert len(released) > 100
    assert sorted(released.keys() - now.keys()) == []
    kept = {
        name: {*GONE, *columns.split(), *columns.replace("median_size", "size").split()}
        for name, columns in now.items()
    }
    lost = {name: set(columns.split()) - kept[name] for name, columns in released.items()}
    assert {name: columns for name, columns in lost.items() if columns} == {}


def test_the_config_files_of_both_give_the_same_files_and_places_and_join_an_old_group(tmp_path, run):
    """Format 2 has the config files and the retinotopy runs of format 1, so one fit serves both."""
    first, second = (record.unpacked(version, tmp_path / str(version)) for version in RELEASED)
    assert all(path.read_text() == (second / path.name).read_text() for path in first.glob("*.toml"))
    again, chosen = tmp_path / "again", ("--participant-label", "01", "--no-report")
    for config in second.glob("*.toml"):
        run(first / "bids", again, "participant", "--config", config, *chosen)
    for version, study in zip(RELEASED, (first, second), strict=True):
        assert_names_are_kept(again, version, "sub-01/")
        for path in study.glob("out/sub-01/func/*model-gaussian*_fit.json"):
            before, now = bids_prf.load_fit(path), bids_prf.load_fit(again / "sub-01/func" / path.name)
            for param in ("x", "y"):
                assert np.nanmedian(np.abs(now.values(param) - before.values(param))) < 0.05
    shutil.rmtree(first / "out/sub-01")
    shutil.move(again / "sub-01", first / "out")
    run(first / "bids", first / "out", "group", "--no-report")
    assert_old_and_new_results_count_alike(first)


def test_the_config_files_that_it_logged_are_accepted(study, run):
    logged = sorted(study.glob("out/logs/*.toml"))
    assert len(logged) == len(list(study.glob("*.toml"))) + 1
    for path in logged:
        level = tomllib.loads(path.read_text())["level"]
        assert run(study / "bids", study / "out", level, "--config", path, "--dry-run").out
        run(study / "bids", study / "out", level, "--config", path, "--dry-run", "--reports-only")


def test_options_are_kept(version):
    now, released = record.options(), RELEASED[version]
    for kind in released.keys() - {"choices", "python", "files"}:
        assert set(released[kind]) - set(now[kind]) == set(), kind
    for key, choices in released["choices"].items():
        assert set(choices) <= set(now["choices"][key]), key


@pytest.mark.parametrize(
    ("version", "name"), [(number, name) for number in RELEASED for name in RELEASED[number]["python"]]
)
def test_python_names_are_kept(version, name):
    released, item = RELEASED[version]["python"][name], getattr(bids_prf, name)
    if inspect.isclass(item):
        assert set(released) <= set(dir(item))
        return
    now = [[each.name, each.kind.name] for each in inspect.signature(item).parameters.values()]
    by_position = [parameter for parameter in released if parameter[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(by_position)] == by_position
    assert {name for name, kind in released if kind != "VAR_KEYWORD"} <= {name for name, _ in now}


def test_the_paths_and_imports_of_its_manual_are_kept():
    from bids_prf.core.arrays import Array  # noqa: F401
    from bids_prf.prf.model import Model

    assert json.loads((ROOT / "bids_prf/io/pybids_config.json").read_text())["entities"]
    members = {"title", "parent", "attempts", "own_parameters", "respond", "embed", "starts", "grid", "derived"}
    assert members <= {*dir(Model), *Model.__annotations__}
