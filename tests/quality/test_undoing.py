"""No fault hides another, no artefact spoils a sound map's verdict, and advice helps."""

import re
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from bids_prf import fit_prf
from bids_prf.core.verdict import verdict_of
from tests.quality.test_verdict import MANY, OTHER, judged, shown, study
from tests.support import faulty, literal, real
from tests.support.datasets import ENTRY, MOVIE, SIGNALS, TRUTH

OPTIONS = {"radius": 8, "tr": 1.5, "size_line": False}


def faults(findings):
    return {check.name: check for check in findings if check.is_fault}


def fitted(study):
    result = faulty.fitted(study)[0]
    return verdict_of(result.findings), faults(result.findings)


@pytest.mark.parametrize("timing", [{"shift": 6.0}, {"speed": 1.02}])
def test_a_wrong_timing_does_not_hide_a_mirror(timing):
    sound = faulty.clean_study("bars", 2010, 0.4)
    verdict, found = fitted(faulty.changed(sound, faulty.ALL, lambda movie: movie[:, :, ::-1], **timing))
    assert (verdict, set(found)) == ("unusable", {"timing", "hemispheres"})
    assert found["hemispheres"].changes == {"column0": "right"}
    assert "Either the stimulus is mirrored, or" in found["hemispheres"].found


@pytest.mark.parametrize("quarters", range(4))
@pytest.mark.parametrize("flipped", [False, True])
def test_the_keys_undo_every_turn_and_flip_in_an_mni_volume(quarters, flipped):
    def really_shown(movie):
        return np.rot90(movie[:, ::-1] if flipped else movie, quarters, (1, 2))

    sound = faulty.clean_study("bars", 2012, 0.4, runs=1)
    verdict, found = fitted(faulty.changed(sound, faulty.ALL, really_shown))
    assert verdict == ("unusable" if quarters or flipped else "good")
    keys = {key: value for check in found.values() for key, value in check.changes.items()}
    movie = sound.movies[0].transpose(0, 2, 1) if keys.get("axes") == "txy" else sound.movies[0]
    movie = movie[:, :: -1 if keys.get("row0") == "bottom" else 1, :: -1 if keys.get("column0") == "right" else 1]
    np.testing.assert_array_equal(movie, really_shown(sound.movies[0]))


def test_swapped_rings_turn_the_map_inside_out():
    sound = faulty.clean_study("wedges and rings", 2013, 0.4)
    verdict, found = fitted(replace(sound, shown=(*sound.shown[:2], *sound.shown[:1:-1])))
    assert verdict == "unusable" and found.keys() & {"outward", "stimulus"}


@pytest.mark.parametrize("artefact", ["negative veins", "suppressed periphery"])
def test_negative_responses_beside_a_sound_map_leave_it_good(artefact):
    sound = replace(faulty.clean_study("bars", 2014, 0.4), **faulty.ARTEFACTS[artefact])
    assert fitted(sound)[0] == "good"
    assert fitted(faulty.with_fault(sound, "inverted aperture"))[0] == "unusable"


@pytest.mark.parametrize("sign", [-1, 1])
def test_veins_that_outnumber_the_judged_locations_do_not_set_the_timing(sign):
    truth = np.tile(MANY, (8, 1))
    signals = np.vstack([shown(truth=truth), sign * 2 * shown(truth=truth[:96], onset=4.5)])
    noise = 1.2 * np.median(signals.std(axis=1))
    runs = [1000 + 10 * (signals + noise * literal.noise(signals.shape, seed)) for seed in (1, 2)]
    fit = fit_prf(runs, MOVIE, **OPTIONS, hrf="spm", grid_only=True)
    assert not faults(fit.checks).keys() - {"hrf"}


def test_a_few_responses_in_a_whole_brain_are_no_map():
    series = np.vstack([literal.scanned(SIGNALS, 0.5), 1000 + 10 * literal.noise((2000, len(MOVIE)), 1)])
    fit = fit_prf(series, MOVIE, **OPTIONS, grid_only=True)
    assert fit.verdict == "caution" and "too few for a map" in fit.warnings[0]
    assert fit_prf(series[:48], MOVIE, **OPTIONS, grid_only=True).verdict == "good"


@pytest.mark.parametrize("asleep", [(0.5, 1), (0, 0.5)])
def test_sleep_brings_no_advice_on_the_timing(asleep):
    verdict, found = fitted(faulty.changed(faulty.clean_study("bars", 2016, 0.5, runs=1), [0], asleep=asleep))
    assert verdict != "good" and "timing" not in found and any("stayed awake" in c.fix for c in found.values())


@pytest.mark.parametrize("wrong", [1, 2])
def test_a_smaller_run_of_two_is_named_with_its_radius(tmp_path, run, wrong):
    runs = [shown(truth=MANY, radius=6 if number == wrong else 8) for number in (1, 2)]
    verdict, findings, _ = judged(run, study(tmp_path, *runs, r2=0.4))
    assert verdict != "good" and findings.startswith(f"sub-01_task-retinotopy_run-{wrong} fits")
    assert float(re.search(r"radius = (\d\.\d)", findings)[1]) == pytest.approx(6, abs=0.3)


@pytest.mark.parametrize("as_pictures", [False, True])
def test_one_movie_that_holds_both_runs_is_named(tmp_path, run, as_pictures):
    entry = ENTRY.replace("bars.npy", "frames") if as_pictures else ENTRY
    data = study(tmp_path, SIGNALS, shown(OTHER), entry=entry, movie=np.vstack([MOVIE, OTHER]))
    (data.stimuli / "frames").mkdir()
    for name, movie in {"a": MOVIE, "b": OTHER}.items() if as_pictures else ():
        for number, frame in enumerate(movie):
            Image.fromarray(np.uint8(255 * frame)).save(data.stimuli / "frames" / f"{name}_{number}.png")
    verdict, findings, _ = judged(run, data)
    assert verdict == "unusable" and "holds the frames of all 2 runs" in findings
    assert ("2 series (a_*, b_*)" in " ".join(data.manifest()["Warnings"])) == as_pictures


def test_a_fixed_hrf_says_how_far_it_moves_size():
    runs = [[literal.scanned(shown(truth=MANY, onset=onset), 0.5, seed) for seed in (1, 2)] for onset in (0, -1.8)]
    right, early = (fit_prf(each, MOVIE, **OPTIONS, hrf="spm") for each in runs)
    assert right.verdict == "good" and "moves the median size" in right.checks[-1].found
    said = float(re.search(r"size by ([-+]\d+)%", faults(early.checks)["hrf"].found)[1]) / 100
    assert said == pytest.approx(np.median(early["size"]) / np.median(TRUTH[:, 2]) - 1, rel=0.25)


def test_real_sizes_at_the_bound_and_under_a_fixed_hrf_are_named(shared):
    series, movie, _ = real.szinte(shared)
    options = OPTIONS | {"radius": real.SZINTE_RADIUS, "tr": real.SZINTE_TR}
    free, fixed = (fit_prf(series, movie, **options, hrf=hrf) for hrf in ("fit", "spm"))
    assert free.verdict == "good" and "sit at the bound" in " ".join(free.warnings)
    assert fixed.verdict == "caution" and "hrf" in faults(fixed.checks)
