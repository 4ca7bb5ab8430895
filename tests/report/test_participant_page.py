"""The participant's page, in the states that go wrong."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.release import record
from tests.support import literal
from tests.support.browser import LAPTOP, SHOWN, opened, show, tour
from tests.support.datasets import SIGNALS, Dataset, write_gifti

HOSTILE = "</script><img src=x onerror=alert(1)>"


def test_noise_and_failure_are_said_first(tmp_path, run):
    data = Dataset(tmp_path)
    data.add((1000 + 10 * literal.noise(SIGNALS.shape)).astype(np.float32))
    data.add(np.full(SIGNALS.shape, 1000, np.float32), "sub-02_task-retinotopy")
    data.add(name="sub-03_task-retinotopy")
    run(*data.quick[:3], *data.quick[4:6], expect=65)
    with opened(data.out / "sub-01.html", LAPTOP) as (page, trouble):
        assert page.inner_text("#verdict").startswith("The result is unusable")
        assert "Check that the stimulus is the one that was shown" in page.inner_text("#results .advice")
        tour(page)
        show(page, "Gaussian pRF")
        assert page.inner_text("#status").startswith("No reliable response")
        assert page.locator(f"{SHOWN} > figure h3").all_inner_texts() == ["Variance explained", "Haemodynamic response"]

        page.goto((data.out / "sub-02.html").as_uri())
        assert page.inner_text("#verdict").startswith("1 fit failed")
        assert "constant or NaN" in page.inner_text("#results")
        tour(page)

        run(data.root, data.out, "group")
        page.click("text=The group")
        census = page.inner_text("#census")
        assert "1 of 3 participants" in census
        assert "sub-01 is left out: its verdict is unusable" in census
        assert "sub-02 is left out: a fit failed" in census
        assert "Too few to judge" in census
        tour(page)
        show(page, "Participants")
        page.click("#participants a:text-is('sub-02')")
        assert page.inner_text("h1") == "sub-02"
        assert trouble == []


def test_every_analysis_of_the_first_release_has_its_own_pictures(tmp_path, run):
    record.unpacked(1, tmp_path)
    run(tmp_path / "bids", tmp_path / "out", "participant", "--reports-only", "--participant-label", "01")
    with opened(tmp_path / "out/sub-01.html", LAPTOP) as (page, trouble):
        assert page.locator("#results tbody a").first.inner_text() == "Gaussian pRF"
        tour(page)
        marks = {"(GLM)": ".sector", "Micro-probing": ".probes", "Encoding model": "polyline"}
        for entry, mark in marks.items():
            show(page, entry)
            assert page.locator(f"#closeups {mark}").count(), entry

        run(
            tmp_path / "bids",
            tmp_path / "out",
            "group",
            "--analysis",
            "encoding",
            "microprobe",
        )
        page.click("text=The group")
        for model, title in (("gabor", "Encoding model"), ("retinotopyonly", "Retinotopy-only model")):
            stored = [
                json.loads(path.read_text())["Identification"]
                for path in tmp_path.glob(f"out/sub-*/func/*{model}_fit.json")
            ]
            accuracy, chance = (np.mean([each[key] for each in stored]) for key in ("Accuracy", "Chance"))
            row = page.inner_text(f"#results tr:has(a:text-is('{title}'))")
            assert f"{accuracy:.0%} of the images, against {chance:.1%} by chance" in row
            (path,) = tmp_path.glob(f"out/**/*{model}_headlines.tsv")
            means = pd.read_csv(path, sep="\t", index_col="measure")["mean"]
            single = np.mean([each["SingleTrialAccuracy"] for each in stored])
            assert means["single_accuracy"] == pytest.approx(single, abs=1e-3)
        assert "clusters on average" in page.inner_text("#results")
        tour(page)
        assert trouble == []


def test_many_warnings_and_names_that_look_like_html(tmp_path, run):
    data, subject = Dataset(tmp_path), "<b onmouseover=alert(1)>"
    data.add(format="gifti")
    for hemi in "LR":
        write_gifti(tmp_path / f"hemi-{hemi}.func.gii", np.ones((12, 1)))
    named = HOSTILE.replace("=", ":") + " $x^$"
    run(*data.quick, "--atlas", tmp_path / "hemi-{hemi}.func.gii", "--atlas-labels", f"{named}=1")
    (manifest,) = data.out.rglob("*_fit.json")
    content = json.loads(manifest.read_text())
    content["Entities"]["task"] = content["Runs"][0]["Name"] = content["Runs"][0]["Stimulus"] = HOSTILE
    checks = [{"Name": HOSTILE, "Status": "skipped", "Found": HOSTILE}]
    checks += [
        {"Name": "runs", "Status": "warned", "Found": f"Run {n} is odd.", "Fix": "Look. " * 60} for n in range(30)
    ]
    manifest.write_text(
        json.dumps(content | {"Notes": [{"Name": "runs", "Status": "noted", "Found": HOSTILE}], "Checks": checks})
    )
    (data.out / "sub-01").rename(data.out / f"sub-{subject}")
    run(data.root, data.out, "participant", "--reports-only")
    with opened(data.out / f"sub-{subject}.html", LAPTOP) as (page, trouble):
        assert page.inner_text("h1") == f"sub-{subject}"
        assert all(HOSTILE in page.inner_text(where) for where in ("#warnings", "#skipped", "nav"))
        assert page.locator("#warnings li:has-text('Concerns Gaussian pRF')").count() == 31
        assert page.locator("#results").bounding_box()["height"] < 300
        tour(page)
        show(page, "Gaussian pRF")
        assert named in page.inner_text("#place")
        assert "no mesh" in page.inner_text("#scene")
        assert page.locator("b, img[src='x']").count() == 0
        assert trouble == []
