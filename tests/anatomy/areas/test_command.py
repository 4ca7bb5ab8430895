"""Areas at the participant level: what is written, what follows them, and what an edit does."""

import json
import shutil
import subprocess

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import bids_prf
from bids_prf.anatomy.areas.labelling import NAMES
from bids_prf.anatomy.templates import template_mesh
from bids_prf.io.digest import digest
from bids_prf.io.label_files import gifti_labels
from tests.support import area_maps as maps
from tests.support.cortices import group_table, write_mesh
from tests.support.datasets import read_map, write_json
from tests.support.paths import PROGRAMS

pytestmark = pytest.mark.usefixtures("without_figures")
STEM = "sub-01/anat/sub-01_hemi-L_space-fsaverage5_desc-areas_dseg"
AGAIN = ("participant", "--reports-only")
REFIT = ("participant", "--hrf", "spm", "--no-report", "--set", "prf.doctor=false", "prf.refine_above=0.25")


def labels_of(path):
    return nib.load(path).agg_data()


def table(out, pattern):
    (path,) = out.glob(f"sub-01/*/*{pattern}.tsv")
    return pd.read_csv(path, sep="\t")


def truth_of(root):
    x, y = (read_map(root / "derivatives/truth", name, "sub-01")[:10242] for name in "xy")
    return labels_of(next(root.glob("derivatives/truth/sub-01/func/*hemi-L*_dseg.func.gii"))), x + 1j * y


def edit(source, target, old, new):
    image = nib.load(source)
    image.darrays[0].data[image.darrays[0].data == old] = new
    image.to_filename(target)


def test_areas_are_written_and_everything_follows_them(fitted_study):
    root, out = fitted_study / "bids", fitted_study / "out"
    labels, (area, place) = labels_of(out / f"{STEM}.label.gii"), truth_of(root)
    assert (maps.dice(labels, area, place) > [0.95, 0.9, 0.85]).all()
    size = read_map(root / "derivatives/truth", "size", "sub-01")[:10242]
    quarters = nib.load(out / f"{STEM.replace('areas', 'quarters')}.label.gii")
    for key, name in quarters.labeltable.get_labels_as_dict().items():
        if key:
            assert np.nanmedian(place.imag[quarters.agg_data() == key]) * (1 if name[2] == "v" else -1) > 0.3
    for model in ("gaussian", "css"):
        fit = bids_prf.load_fit(next(out.glob(f"sub-01/func/*{model}_fit.json")))
        rows = fit.table("regions").frame.query("hemisphere == 'L'").set_index("region")
        assert list(rows.index) == ["all", "V1", "V2", "V3"]
        assert rows.n["V2"] == np.sum(fit.counted()[:10242] & (labels == 2))
        at_four = [np.polyval(np.polyfit(np.abs(place[area == key]), size[area == key], 1), 4) for key in (1, 2, 3)]
        assert rows.pooled_size["V1":].tolist() == pytest.approx(at_four, rel=0.07)
        assert {check.name: check.status for check in fit.checks}["upright"] == "passed"


def test_the_measures_are_those_of_the_true_map(fitted_study):
    root, out = fitted_study / "bids", fitted_study / "out"
    labels, (area, place) = labels_of(out / f"{STEM}.label.gii"), truth_of(root)
    mesh = template_mesh("fsaverage", "L", 10242, "midthickness")
    corners = mesh.vertices[mesh.faces].astype(float)
    triangles = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1) / 2

    def cortex(inside):
        return triangles @ inside[mesh.faces].mean(axis=1)

    rows = table(out, "measures").query("hemisphere == 'L'").set_index("region")
    assert rows.area["V2"] == pytest.approx(cortex(labels == 2), rel=1e-4)
    assert (
        rows.area["V2"] == pytest.approx(rows.area["V2d"] + rows.area["V2v"])
        and rows.area["V2"] > rows.area_responsive["V2"]
    )
    assert (rows.fieldsign[["V1", "V2", "V3"]] * [-1, 1, -1] > 0.5).all()
    band = (area == 1) & (np.abs(place) > 1) & (np.abs(place) < 6)
    assert rows.magnification["V1"] == pytest.approx(cortex(band) / (np.pi * 35 / 2), rel=0.1)
    wedges = table(out, "wedges").query("hemisphere == 'L' and region == 'V1' and width == 45").set_index("meridian")
    for meridian, centre in (("horizontal", 0), ("upper", 90), ("lower", -90)):
        true = cortex(band & (np.abs(maps.elevation(place) - centre) <= 45))
        assert wedges.area[meridian] == pytest.approx(true, rel=0.2)
    assert wedges.magnification["upper"] == pytest.approx(wedges.area["upper"] / (np.pi * 35 / 8))


def test_an_edit_holds_for_every_model_and_outlives_a_refit(run, study, without_pages):
    root, out = study
    path, before = out / f"{STEM}.label.gii", table(out, "css_regions").set_index(["hemisphere", "region"])
    edit(path, path, 3, 2)
    edited = path.read_bytes()
    run(root, out, "group", "--no-report")
    rows = group_table(out, "*css_regions").set_index(["hemisphere", "region"])
    assert (rows.regions_from["L", "V2"], rows.regions_from["R", "V2"]) == ("edited", "proposed")
    assert rows.label_area["L", "V2"] > 1.5 * rows.area["L", "V2"] and ("L", "V3") not in rows.index
    run(root, out, *REFIT)
    assert path.read_bytes() == edited and json.loads((out / f"{STEM}.json").read_text())["Edited"]
    assert 3 not in nib.freesurfer.read_annot(out / f"{STEM}.annot")[0]
    for model in ("gaussian", "css"):
        rows = table(out, f"{model}_regions").set_index(["hemisphere", "region"])
        assert (rows.source["L", "V2"], rows.source["R", "V2"]) == ("edited", "proposed")
    assert rows.n["L", "V2"] == before.n["L", "V2"] + before.n["L", "V3"]
    path.unlink()
    run(root, out, *AGAIN)
    rows = table(out, "css_regions").set_index(["hemisphere", "region"])
    assert rows.n["L", "V3"] == pytest.approx(before.n["L", "V3"], rel=0.05) and rows.source["L", "V3"] == "proposed"


@pytest.mark.parametrize("change", ["border", "name", "nothing"])
def test_an_edit_in_a_copy_that_the_group_level_once_kept_moves_home(run, study, change, without_pages):
    root, out = study
    labels, names = labels_of(out / f"{STEM}.label.gii"), {1: "V1", 2: "V2", 3: "V3"}
    path = out / "group/sub-01/sub-01_task-retinotopy_hemi-L_space-fsaverage5_model-gaussian_dseg.label.gii"
    write_json(
        path.with_name(path.name.replace(".label.gii", ".json")), {"ProposalDigest": digest(labels), "Edited": False}
    )
    edited = labels * (labels != 3) if change == "border" else labels
    path.write_bytes(gifti_labels(edited, names | ({3: "VP"} if change == "name" else {}), "L"))
    run(root, out, *AGAIN)
    assert not list(out.glob("group/sub-01/*"))
    shutil.rmtree(out / "group")
    run(root, out, *AGAIN)
    rows = table(out, "css_regions").query("hemisphere == 'L' and region != 'all'")
    assert set(rows.region) == {"V1", "V2"} | {"border": set(), "name": {"VP"}, "nothing": {"V3"}}[change]
    assert set(rows.source) == {"proposed" if change == "nothing" else "edited"}


def in_annot(out, moved):
    codes, colours, names = nib.freesurfer.read_annot(out / f"{STEM}.annot")
    codes[moved] = names.index(b"V2")
    nib.freesurfer.write_annot(out / f"{STEM}.annot", codes, colours, names)


def in_label(out, moved):
    (path,) = out.glob("sub-01/anat/*_labels/lh.V2.label")
    first, count, *lines = path.read_text().splitlines()
    path.write_text(
        "\n".join([first, str(int(count) + len(moved)), *lines, *(f"{each} 0 0 0 0" for each in moved), ""])
    )


def in_quarters(out, moved):
    image = nib.load(path := out / f"{STEM.replace('areas', 'quarters')}.label.gii")
    image.darrays[0].data[moved] = 4
    image.to_filename(path)


def in_dlabel(out, moved):
    image = nib.load(path := next(out.glob("sub-01/anat/*.dlabel.nii")))
    values = image.get_fdata().copy()
    values[0, moved] = 2
    nib.Cifti2Image(values, image.header, image.nifti_header).to_filename(path)


@pytest.mark.parametrize("change", [in_annot, in_label, in_quarters, in_dlabel])
def test_an_edit_to_any_form_is_an_edit_and_a_users_own_file_stays(run, study, change, without_pages):
    root, out = study
    run(root, out, *AGAIN, "--export-labels", "label", "dlabel")
    (own := next(out.glob("sub-01/anat/*_labels")) / "lh.LO1.label").write_text("mine")
    expected = labels_of(out / f"{STEM}.label.gii")
    change(out, moved := np.flatnonzero(expected == 1)[:30])
    expected[moved] = 2
    run(root, out, *(REFIT if change is in_annot else AGAIN))
    run(root, out, *AGAIN)
    np.testing.assert_array_equal(labels_of(out / f"{STEM}.label.gii"), expected)
    v1 = nib.freesurfer.read_label(own.with_name("lh.V1.label"))
    np.testing.assert_array_equal(v1, np.flatnonzero(expected == 1))
    assert table(out, "css_regions").set_index(["hemisphere", "region"]).source["L", "V2"] == "edited"
    assert own.read_text() == "mine"
    if change is in_quarters:
        assert set(labels_of(out / f"{STEM.replace('areas', 'quarters')}.label.gii")[moved]) == {4}


def test_the_areas_are_valid_bids_and_the_background_is_transparent(study):
    report = subprocess.run([PROGRAMS / "bids-validator-deno", study[1], "--json"], capture_output=True).stdout
    assert [issue for issue in json.loads(report)["issues"]["issues"] if issue["severity"] == "error"] == []
    assert "anat" not in (study[1] / ".bidsignore").read_text().split()
    assert nib.freesurfer.read_annot(study[1] / f"{STEM}.annot")[1][:2, 3].tolist() == [255, 0]


def test_dropped_files_lose_nothing_and_bad_ones_are_refused(run, study, without_pages):
    root, out = study
    path = out / f"{STEM}.label.gii"
    dropped = out / path.name.replace(".gii", " (1).gii")
    nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(np.ones(99, np.int32))]).to_filename(dropped)
    assert f"{dropped} has 99 vertices" in run(root, out, *REFIT, expect=65).log
    edit(path, dropped, 2, 0)
    edit(path, path, 3, 0)
    run(root, out, *AGAIN)
    assert set(labels_of(path)) == {0, 1, 3} and not dropped.exists()
    assert set(labels_of(next(out.glob(f"sourcedata/replaced/*/{STEM}.label.gii")))) == {0, 1, 2}


def test_the_command_names_what_an_edit_spoils_and_knows_the_proposal_again(run, study):
    root, out = study
    path, names = out / f"{STEM}.label.gii", NAMES | {40: "V1v"}
    proposed = labels_of(path)
    broken = np.where(np.arange(10242) == 0, 1, proposed)  # a vertex far from V1
    (out / path.name).write_bytes(gifti_labels(np.where(broken == 3, 40, broken), names, "L"))
    assert "No area may be named V1v" in run(root, out, *AGAIN, expect=65).log
    (out / path.name).rename(unnamed := out / "left.label.gii")
    (out / "mine.gii").write_bytes(gifti_labels(broken, names, "L", SavedAs=path.name))
    log = run(root, out, *AGAIN).log
    assert "The edit leaves V1 in 2 pieces" in log and f"{unnamed} is not used" in log and "mine.gii is not" not in log
    assert "V1 in 2 pieces" in (out / "sub-01.html").read_text()
    (out / path.name).write_bytes(gifti_labels(proposed, names, "L", SavedAs=path.name))
    run(root, out, *AGAIN)
    assert set(table(out, "measures").source) == {"proposed"}
    assert (
        "corrected by hand"
        not in (out / "sub-01.html").read_text().partition('id="methods"')[2].partition("</main>")[0]
    )
    np.testing.assert_array_equal(labels_of(next(out.glob(f"sourcedata/replaced/*/{STEM}.label.gii"))), broken)


def test_areas_stored_with_only_the_occipital_map_get_the_rest(run, study):
    root, out = study
    path, sidecar = out / f"{STEM.replace('dseg', 'arrays')}.npz", out / f"{STEM}.json"
    whole = dict(np.load(path))
    place = np.where(np.isin(np.arange(10242), whole["patch"]), whole["place"], np.nan)
    assert np.isfinite(place).sum() < np.isfinite(whole["place"]).sum()
    np.savez(path, **whole | {"place": place})
    write_json(sidecar, {key: value for key, value in json.loads(sidecar.read_text()).items() if key != "HasWholeMap"})
    run(root, out, "group", "--no-report")
    np.testing.assert_array_equal(np.load(path)["place"], whole["place"])


def test_a_variant_and_an_atlas_leave_the_areas_alone(run, study, without_pages):
    root, out = study
    before = (out / f"{STEM}.json").read_text()
    atlas = root / "derivatives/truth/sub-01/func/*hemi-{hemi}*_dseg.func.gii"
    run(root, out, *REFIT, "--desc", "x", "--preprocess", "smooth=5", "--atlas", atlas, "--atlas-labels", "A=1")
    assert (out / f"{STEM}.json").read_text() == before
    assert set(table(out, "desc-x_regions").region) == {"A"}
    run(root, out, *AGAIN, "--no-areas")
    assert set(table(out, "css_regions").region) == {"all"}


def test_labels_go_to_other_programs(run, study, tmp_path, without_pages):
    root, out = shutil.copytree(study[0], tmp_path / "bids"), study[1]
    arguments = (root, out, *AGAIN, "--export-labels", "annot", "label", "dlabel", "volume")
    assert "has no white surface" in run(*arguments, expect=66).log
    order, shift = np.random.default_rng(0).permutation(10242), np.array([2, 20, -5])
    for hemi in "LR":
        for kind, name in (("white", "white"), ("pial", "pial"), ("sphere", "space-fsaverage_desc-reg_sphere")):
            mesh = template_mesh("fsaverage", hemi, 10242, kind)
            path = root / f"derivatives/fmriprep/sub-01/anat/sub-01_hemi-{hemi}_{name}.surf.gii"
            write_mesh(path, mesh.vertices[order] + shift * (kind != "sphere"), np.argsort(order)[mesh.faces])
    affine = np.array([[-1.5, 0, 0, 80], [0, 0, 1.5, -100], [0, 1.5, 0, -70], [0, 0, 0, 1]])
    nib.Nifti1Image(np.zeros((110, 110, 135), np.uint8), affine).to_filename(
        path.with_name("sub-01_desc-preproc_T1w.nii")
    )
    run(*arguments)
    left, right = (labels_of(out / f"{STEM.replace('-L', f'-{hemi}')}.label.gii") for hemi in "LR")
    codes, _, names = nib.freesurfer.read_annot(out / f"{STEM}.annot")
    np.testing.assert_array_equal(np.array(names)[codes] == b"V2", left == 2)
    label = out / "sub-01/anat/sub-01_space-fsaverage5_desc-areas_labels/rh.V3.label"
    np.testing.assert_array_equal(nib.freesurfer.read_label(label), np.flatnonzero(right == 3))
    dense = nib.load(out / "sub-01/anat/sub-01_space-fsaverage5_desc-areas_dseg.dlabel.nii")
    np.testing.assert_array_equal(dense.get_fdata()[0], np.concatenate([left, right]))
    assert dense.header.get_axis(0).label[0][3][0] == "V3"
    volume = nib.load(out / "sub-01/anat/sub-01_space-T1w_desc-areas_dseg.nii.gz")
    middle = template_mesh("fsaverage", "R", 10242, "midthickness").vertices + shift
    at_vertices = volume.get_fdata()[
        tuple(np.rint(nib.affines.apply_affine(np.linalg.inv(affine), middle)).astype(int).T)
    ]
    assert np.allclose(volume.affine, affine) and np.mean((at_vertices == right)[right > 0]) > 0.9
    assert np.mean(at_vertices[right == 0] > 0) < 0.01
    values = np.asarray(volume.dataobj)
    nib.Nifti1Image(np.where(values == 3, 2, values), None, volume.header).to_filename(volume.get_filename())
    run(root, out, *AGAIN)
    edited = labels_of(out / f"{STEM.replace('-L', '-R')}.label.gii")
    assert np.mean(edited[right == 3] == 2) > 0.85 and np.mean(edited[right == 1] == 1) > 0.97
