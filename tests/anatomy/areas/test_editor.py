"""Drawing in Chromium, from the first stroke to the changed table."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from tests.support.browser import CHROMIUM, opened, settled

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
STEM = "sub-01/anat/sub-01_hemi-R_space-fsaverage5_desc"


class Pen:
    """Works the editor with the mouse, at vertices that the page's own readout finds."""

    def __init__(self, page, flat, folder):
        self.page, self.flat, self.folder = page, flat, folder
        page.get_by_role("link", name="Areas", exact=True).click()
        page.select_option("#editor-hemisphere", index=1)
        box = page.locator("#editor-canvas").bounding_box()
        shares = [complex(x, y) for x in np.linspace(0.3, 0.7, 5) for y in np.linspace(0.3, 0.7, 5)]
        pixels = np.array(
            [complex(box["x"] + s.real * box["width"], box["y"] + s.imag * box["height"]) for s in shares]
        )
        self.to_pixel = np.polyfit(flat[list(map(self.vertex_at, pixels))].conj(), pixels, 1)

    def vertex_at(self, pixel):
        self.page.mouse.move(pixel.real, pixel.imag)
        return int(self.page.inner_text("#editor-readout").split()[1])

    def stroke(self, tool, points):
        self.page.get_by_label(tool, exact=True).check()
        first, *rest = np.polyval(self.to_pixel, np.conj(points))
        self.page.mouse.move(first.real, first.imag)
        self.page.mouse.down()
        for pixel in rest:
            self.page.mouse.move(pixel.real, pixel.imag, steps=2)
        self.page.mouse.up()

    def saved(self):
        with self.page.expect_download() as download:
            self.page.click("#editor-save")
        download.value.save_as(path := self.folder / download.value.suggested_filename)
        return path

    def labels(self):
        return nib.load(self.saved()).agg_data()


def test_from_the_first_stroke_to_the_changed_table(run, study, tmp_path):
    root, out = study
    run(root, out, "participant", "--reports-only")
    points, faces = nib.load(out / f"{STEM}-occipital_flat.surf.gii").agg_data()
    flat, start = points[:, 0] + 1j * points[:, 1], nib.load(out / f"{STEM}-areas_dseg.label.gii").agg_data()
    quarters = nib.load(out / f"{STEM}-quarters_dseg.label.gii").agg_data()
    crossing = faces[(quarters[faces[:, 0]] == 2) & (quarters[faces[:, 1]] == 4)]  # from V1d into V2d
    border = np.sort(flat[crossing[:, :2]].mean(axis=1))
    one, middle, other = border[np.array([0.45, 0.62, 0.8]).dot(len(border)).astype(int)]
    name = 'LO <b>&"1'
    with opened(out / "sub-01.html") as (page, trouble):
        pen = Pen(page, flat, tmp_path)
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
            assert labels[np.abs(flat - (middle - 5j)).argmin()] == 2
            assert set(start[labels != start]) <= {1, 2} and np.abs(flat[labels != start] - middle).max() < 22
            page.click("#editor-undo")

        page.fill("#editor-name", name)
        page.click("#editor-add")
        centre = middle - 12j
        pen.stroke("Fill an outline", centre + 7 * np.exp(2j * np.pi * np.arange(13) / 12))
        assert "unsaved" in page.inner_text("#editor-status")
        page.reload()
        settled(page)
        pen = Pen(page, flat, tmp_path)
        assert "unsaved" in page.inner_text("#editor-status")
        inside = pen.labels() == 6
        assert inside[np.abs(flat - centre) < 5.5].all() and np.abs(flat[inside] - centre).max() < 8.5

        page.select_option("#editor-area", label="No area")
        pen.stroke("Paint", [middle + 10j, middle + 10j + 4])
        saved = pen.saved()
        labels = nib.load(saved).agg_data()
        assert start[rubbed := np.abs(flat - (middle + 10j)).argmin()] > 0 and labels[rubbed] == 0
        assert not trouble

    run(root, out, "participant", "--reports-only", "--atlas", saved.rename(tmp_path / "mine.label.gii"))
    for model in ("gaussian", "css"):
        rows = pd.read_csv(next(out.glob(f"sub-01/func/*{model}_regions.tsv")), sep="\t").set_index(
            ["hemisphere", "region"]
        )
        assert 0 < rows.n["R", name] <= np.sum(labels == 6)
        assert (rows.source["R", name], rows.source["L", "V1"]) == ("edited", "proposed")
    run(root, out, "group", "--no-average-participant")
    with opened(out / "group.html") as (page, trouble):
        page.get_by_role("link", name="Areas", exact=True).click()
        assert "Right, fsaverage5: edited by hand" in page.inner_text("#area-sheet")
        page.locator("#area-sheet img").nth(1).click()
        page.wait_for_selector("#editor-standing:has-text('edited by hand')")
        assert name in page.inner_text("#editor-area") and not trouble
