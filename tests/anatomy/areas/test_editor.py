"""Drawing in Chromium, from the first stroke to the changed table."""

import os
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_prf.anatomy.areas.labelling import NAMES
from bids_prf.anatomy.templates import template_mesh
from bids_prf.cli.main import main
from tests.support.browser import CHROMIUM, opened
from tests.support.figures import blank_figures
from tests.support.pen import Pen, along_v1, border_between, flat_of, pieces

pytestmark = [
    pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed"),
    pytest.mark.usefixtures("without_figures"),
]
STEM = "sub-01/anat/sub-01_hemi-R_space-fsaverage5_desc"
AGAIN = ("participant", "--reports-only")


@pytest.fixture(scope="module")
def reported(fitted_study, tmp_path_factory):
    out = shutil.copytree(fitted_study / "out", tmp_path_factory.mktemp("editor") / "out")
    with blank_figures():
        assert main([str(fitted_study / "bids"), str(out), *AGAIN]) == 0
    return out


@pytest.fixture
def out(reported, tmp_path):
    return shutil.copytree(reported, tmp_path / "out")


def right_hemisphere(out):
    """The flat places and faces, the labels, and three places along the border of V1d and V2d."""
    flat, faces = flat_of(out / f"{STEM}-occipital_flat.surf.gii")
    start, quarters = (nib.load(out / f"{STEM}-{kind}_dseg.label.gii").agg_data() for kind in ("areas", "quarters"))
    border = np.sort(border_between(flat, faces, quarters == 2, quarters == 4))
    return flat, faces, start, border[np.array([0.45, 0.62, 0.8]).dot(len(border)).astype(int)]


def reloaded(pen):
    pen.page.reload()
    return Pen(pen.page, pen.folder, pen.hemisphere)


def test_a_border_moves_no_further_than_it_was_drawn_and_breaks_no_area(out, tmp_path):
    flat, faces, start, (one, middle, other) = right_hemisphere(out)
    with opened(out / "sub-01.html", (720, 760)) as (page, trouble):
        pen = Pen(page, tmp_path, 1)
        box = page.locator("#editor-canvas").bounding_box()
        assert box["width"] > 650 and box["height"] > 450 and box["y"] + box["height"] < 760

        pen.stroke("Redraw a border", along_v1(flat, faces, start, 35)[::6], lift=False)
        assert "V1/V2 border" in page.inner_text("#editor-readout")
        page.mouse.up()
        assert np.sum(pen.labels() != start) < 0.06 * np.sum(start == 1)
        page.click("#editor-discard")

        pen.stroke("Redraw a border", [one, middle - 12j])
        assert "must end on the V1/V2 border" in pen.status
        pen.stroke("Paint", [one, other], lift=False)
        page.keyboard.press("Escape")
        page.mouse.up()
        np.testing.assert_array_equal(pen.labels(), start)

        pen.stroke("Drag a border", [one, one + 10j, one + 25j])
        assert "to keep V2 in one piece" in pen.status
        labels = pen.labels()
        assert np.sum(labels != start) > 5 and pieces(labels, faces) == pieces(start, faces)
        page.click("#editor-undo")
        pen.stroke("Paint", [one, one + 25j])
        assert f"V2 is in {pieces(start, faces)[2] + 1} pieces" in pen.status
        page.click("#editor-undo")

        border = along_v1(flat, faces, start, 35)
        page.select_option("#editor-area", label="No area")
        pen.stroke("Paint", [border[border.real.argmax()]])  # the border now has a gap at the fovea
        parted = pen.labels()
        for line in (border[::6], border[[6, -6]]):
            pen.stroke("Redraw a border", line)
            assert np.sum(pen.labels() != parted) < 0.08 * np.sum(start == 1)
        assert not trouble


def test_names_are_checked_follow_to_the_other_hemisphere_and_can_be_taken_back(out, tmp_path):
    _, _, start, (_, middle, _) = right_hemisphere(out)
    with opened(out / "sub-01.html") as (page, trouble):
        pen = Pen(page, tmp_path)
        for name, button in (("V1v", "add"), ("N/A", "add"), ("v1", "add"), ("v1", "rename"), ("=A1", "add")):
            pen.name(name, button)
            assert pen.status and name not in page.locator("#editor-area option").all_text_contents()
        pen.name("L01")
        page.select_option("#editor-hemisphere", index=1)
        pen.stroke("Paint", [middle])
        pen.name("Mine", "rename")
        image = nib.load(pen.saved())
        (key,) = set(image.agg_data()[image.agg_data() != start])
        assert image.labeltable.get_labels_as_dict()[key] == "Mine"
        page.click("#editor-delete")
        np.testing.assert_array_equal(pen.labels(), np.where(image.agg_data() == key, 0, start))
        assert "Mine" not in page.inner_text("#editor-area") and not trouble


def test_no_tab_and_no_newer_file_hides_anothers_work(run, fitted_study, out, tmp_path):
    _, _, start, (one, middle, other) = right_hemisphere(out)

    def run_again(seconds):
        run(fitted_study / "bids", out, *AGAIN)
        os.utime(out / "sub-01.html", (seconds, seconds))  # pages are told apart by the second

    with opened(out / "sub-01.html") as (page, trouble):
        (tab := page.context.new_page()).goto(page.url)
        first, second = Pen(page, tmp_path, 1), Pen(tab, tmp_path, 1)
        first.stroke("Paint", [one])
        first.stroke("Paint", [middle])
        second.stroke("Paint", [other])
        for each in (page, tab):
            each.wait_for_selector("#editor-versions:has-text('another tab')")
        first, second = reloaded(first), reloaded(second)
        page.click("#editor-undo")
        theirs = second.labels()
        assert "unsaved changes" in first.status
        second.saved().rename(out / "right side.gii")
        tab.close()
        run_again(1e9)
        first = reloaded(first)
        assert "edited by hand" in page.inner_text("#editor-standing")
        assert page.locator("#editor-versions li").count() == 1
        page.get_by_role("button", name="Merge its changes").click()
        merged = first.labels()
        assert (merged[theirs != start] == 1).all() and 0 < np.sum(merged != theirs) < 20

        (out / f"{STEM}-areas_dseg.label.gii").unlink()
        run_again(2e9)
        first = reloaded(first)
        assert "Proposed" in page.inner_text("#editor-standing")
        np.testing.assert_array_equal(first.labels(), start)
        page.get_by_role("button", name="Open it").click()
        np.testing.assert_array_equal(first.labels(), merged)
        assert not trouble


def test_from_the_first_stroke_to_the_changed_table(run, fitted_study, out, tmp_path):
    root, (flat, _, start, (one, middle, other)) = fitted_study / "bids", right_hemisphere(out)
    name = 'LO <b>&"1'
    with opened(out / "sub-01.html") as (page, trouble):
        pen = Pen(page, tmp_path, 1)
        np.testing.assert_array_equal(pen.labels(), start)

        pen.stroke("Drag a border", [middle, middle - 8j])
        changed = pen.labels() != start
        assert changed.sum() > 5 and set(start[changed]) == {1} and set(pen.labels()[changed]) == {2}
        assert np.abs(flat[changed] - middle).max() < 22
        page.keyboard.press("Control+z")
        np.testing.assert_array_equal(pen.labels(), start)

        for line in ([one, one - 9j, other - 9j, other], [other, other - 9j, one - 9j, one]):
            pen.stroke("Redraw a border", line)
            labels = pen.labels()
            assert labels[np.nanargmin(np.abs(flat - (middle - 5j)))] == 2
            assert set(start[labels != start]) <= {1, 2}
            assert np.abs(flat[labels != start, None] - np.linspace(one, other) + 4.5j).min(axis=1).max() < 9
            page.click("#editor-undo")

        pen.name(name)
        centre = middle - 12j
        pen.stroke("Fill an outline", centre + 7 * np.exp(2j * np.pi * np.arange(13) / 12))
        assert "unsaved" in page.inner_text("#editor-status")
        pen = reloaded(pen)
        assert "unsaved" in page.inner_text("#editor-status")
        inside = pen.labels() > len(NAMES)
        assert inside[np.abs(flat - centre) < 5.5].all() and np.abs(flat[inside] - centre).max() < 8.5

        page.select_option("#editor-area", label="No area")
        pen.stroke("Paint", [middle + 10j, middle + 10j + 4])
        band = flat_of(out / f"{STEM}-frontoparietal_flat.surf.gii")[0]
        folded = template_mesh("fsaverage", "R", 10242, "midthickness").vertices
        precentral = np.linalg.norm(folded - [28, -6, 53], axis=1).argmin()
        page.select_option("#editor-sheet", "frontoparietal")
        pen.name("sPCS1")
        pen.stroke("Paint", [band[precentral]])
        saved = pen.saved()
        labels = nib.load(saved).agg_data()
        assert start[rubbed := np.nanargmin(np.abs(flat - (middle + 10j)))] > 0 and labels[rubbed] == 0
        assert labels[precentral] > 0 and not trouble

    run(root, out, "participant", "--reports-only", "--atlas", saved.rename(tmp_path / "mine.label.gii"))
    for model in ("gaussian", "css"):
        rows = pd.read_csv(next(out.glob(f"sub-01/func/*{model}_regions.tsv")), sep="\t").set_index(
            ["hemisphere", "region"]
        )
        assert 0 < rows.n["R", name] <= np.sum(inside)
        assert (rows.source["R", name], rows.source["L", "V1"]) == ("edited", "proposed")
    measures = pd.read_csv(next(out.glob("sub-01/anat/*_measures.tsv")), sep="\t").set_index("region")
    assert 40 < measures.area["sPCS1"] < 130
    run(root, out, "group")
    with opened(out / "group.html") as (page, trouble):
        page.get_by_role("link", name="Areas", exact=True).click()
        assert "Right, fsaverage5: edited by hand" in page.inner_text("#area-sheet")
        page.locator("#area-sheet img").nth(1).click()
        page.wait_for_selector("#editor-standing:has-text('edited by hand')")
        assert name in page.inner_text("#editor-area") and not trouble
