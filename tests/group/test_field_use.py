"""Back-projection and asymmetries over participants."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, stats

from bids_prf.anatomy.areas.asymmetry import asymmetry_table
from bids_prf.group.maps.field_tests import field_test
from bids_prf.group.statistics.inference import step_down_p
from tests.support.cortices import group_table, study, wrap, write_surface
from tests.support.field_studies import asymmetries, even_map, patch_response


def test_the_strongest_place_has_the_p_of_scipys_permutations():
    terms = np.random.default_rng(3).normal(0.4, 1, (8, 3000)).astype(np.float32)
    terms[:, 7] += 1
    expected = stats.permutation_test(
        [np.ones(8)], lambda signs: np.abs(signs @ terms).max(), permutation_type="samples", alternative="greater"
    )
    assert step_down_p(terms, 0).min() == expected.pvalue


@pytest.mark.parametrize("participants", [7, 14])
def test_noise_is_seldom_found_where_participants_differ_in_reach_and_scale(participants):
    rng, found = np.random.default_rng(participants), []
    for study_number in range(300):
        values = ndimage.gaussian_filter(rng.normal(size=(participants, 1, 2, 8, 8)), (0, 0, 0, 1, 1))
        values *= rng.lognormal(0, 0.5, (participants, 1, 1, 1, 1))
        values[rng.random(values.shape) < 0.2] = np.nan
        found.append(np.nanmin(field_test(values, np.ones((participants, 2, 8, 8)), study_number).p) < 0.05)
    assert 0.005 < np.mean(found) <= 0.07


@pytest.mark.parametrize(
    ("truth", "expected"),
    [({}, (0, 0, 0)), ({"horizontal": 2.25, "lower": 2}, (40, 67, -34))],  # 2.25 against the mean of 2 and 1
)
def test_asymmetries_are_those_of_the_map(truth, expected):
    place, size, labels = (each.reshape(2, -1) for each in even_map(5, **truth))
    size = size * np.where(np.abs(place.real) < -place.imag, truth.get("lower", 1) ** -0.5, 1)
    found = asymmetries(place, np.where(np.abs(place) < 9, 0.3, 0), size, 0.1)[0]
    drawn = [replace(areas, arrays=areas.arrays | {"V1": own == 1}) for areas, own in zip(found, labels, strict=True)]
    rows = asymmetry_table(drawn).frame.query("region == 'V1'").set_index(["measure", "asymmetry"])
    rows = rows.loc[[("area", "horizontal-vertical"), ("magnification", "lower-upper"), ("size", "lower-upper")]]
    assert list(rows["percent"]) == pytest.approx(expected, abs=10)
    assert ((rows["percent_low"] < list(expected)) & (rows["percent_high"] > list(expected))).all()


def test_the_group_finds_a_patch_and_an_asymmetry(tmp_path, run):
    root, out = study(tmp_path)
    for number in range(6):
        place, size, _ = (each.reshape(2, -1) for each in even_map(number, horizontal=1.6))
        maps = {"x": place.real, "y": place.imag, "angle": np.angle(place, True) % 360, "eccentricity": np.abs(place)}
        wrap(out, f"0{number}", maps | {"size": size, "r2": 0.4 * (np.abs(place) < 9)}, StimulusRadius=8)
        betas = np.random.default_rng(number).normal(0, 0.2, place.shape) - patch_response(place, size, -3 + 2j)
        for hemi, values in zip("LR", betas, strict=True):
            write_surface(tmp_path / f"sub-0{number}_hemi-{hemi}_beta.func.gii", values)
    (tmp_path / "regions.toml").write_text("[target]\ndisc = [-3, 2, 1.5]")
    pattern = tmp_path / "sub-{subject}_hemi-{hemi}_beta.func.gii"
    assert "{subject}" in run(root, out, "group", "--back-project", tmp_path / "sub-01_*.gii", expect=64).log
    run(root, out, "group", "--back-project", pattern, "--field-regions", tmp_path / "regions.toml")
    peak = group_table(out, "*_projectionpeaks").set_index("region").loc["V1"]
    assert np.hypot(peak["x"] + 3, peak["y"] - 2) < 0.5 and peak["mean"] < -0.4 and peak["p_corrected"] < 0.05
    means = group_table(out, "*_regionmeans").query("region == 'V1_target'")["mean"]
    summary = group_table(out, "*_regionmeanssummary").set_index("region").loc["V1_target"]
    expected = stats.ttest_1samp(means, 0)
    assert (summary["p"], summary["low"]) == pytest.approx((expected.pvalue, expected.confidence_interval().low), 1e-3)
    assert set(group_table(out, "*css_regions").query("region == 'V1_target'")["hemisphere"]) == {"R"}
    rows = group_table(out, "*_asymmetrysummary").query("region == 'V1'").set_index(["measure", "asymmetry"])
    assert rows["percent"]["area", "horizontal-vertical"] == pytest.approx(46, abs=12)
    assert [key for key, p in rows["p_corrected"].items() if p < 0.05] == [
        ("area", "horizontal-vertical"),
        ("magnification", "horizontal-vertical"),
    ]
    page = (out / "group.html").read_text()
    assert "It differs from 0 in V1" in page and "Asymmetries around the field" in page
    assert "Maps were projected back into the visual field" in page
