"""The shipped designs, and tables of regions and events as people save them."""

import numpy as np
import pandas as pd
import pytest

import bids_prf
from bids_prf.cli.simulate import main as simulate
from bids_prf.core.errors import DataError
from bids_prf.core.stimulus import Event
from bids_prf.inputs.stimulus import designs
from bids_prf.inputs.stimulus.readers.regions import parse_events, parse_regions
from bids_prf.inputs.stimulus.regions import regions_stimulus, sector
from bids_prf.io.tables import read_table

REGIONS = "name\tecc_min\tecc_max\tangle_min\tangle_max\tmap\n"
REGIONS += "01\t1\t2.5\t350\t30\t\nwedge2\t2\t4\t90\t180\ttrue\ncue\t\t\t\t\tfalse\n"


def table(tmp_path, text, required=("name",), encoding="utf-8"):
    (tmp_path / "table.tsv").write_bytes(text.encode(encoding))
    return read_table(tmp_path / "table.tsv", required)


def events(tmp_path, *rows):
    regions = parse_regions(table(tmp_path, REGIONS))
    return parse_events(table(tmp_path, "\n".join(["onset,duration,trial_type", *rows]), ["onset"]), regions, 100)


def test_multifocal_sequences_are_the_papers():
    (run,) = designs.multifocal(1).runs
    assert run.shape == (33, 24)
    assert not run[[0, -1]].any()
    assert 10 <= run[1:-1].sum(axis=1).min() <= run.sum(axis=1).max() <= 15
    np.testing.assert_array_equal(run.T.astype(int) @ run, 8 + 8 * np.eye(24))


def test_the_m_sequence_holds_every_word_once():
    sequence = designs.m_sequence(5, 4)
    assert len({tuple(np.roll(sequence, -start)[:4]) for start in range(624)} - {(0, 0, 0, 0)}) == 624
    whole = np.vstack(designs.msequence().runs)
    np.testing.assert_array_equal(whole.T.astype(int) @ whole, 25 + 100 * np.eye(33))


def test_blocked_runs_show_five_positions_twice():
    design = designs.blocked()
    assert [region.mapped for region in design.regions] == [True] * 9 + [False]
    for run in design.runs:
        assert len(run) * design.step == pytest.approx(237.6)
        assert sorted(run.sum(axis=0)) == [0] * 5 + [4] * 5


def test_written_apertures_show_what_the_events_say(tmp_path):
    bids_prf.write_design("blocked", tmp_path, pixels=80)
    frames, rows = (
        np.load(tmp_path / "run-02_apertures.npz")["apertures"],
        pd.read_csv(tmp_path / "run-02_events.tsv", sep="\t"),
    )
    step = round(rows[rows.trial_type == "upper_left"].onset.iloc[0] / 7.2)
    assert frames[step, :40, :40].sum() == frames[step].sum() > 0
    assert pd.read_csv(tmp_path / "run-02_sequence.tsv", sep="\t").upper_left[step] == 1


def test_a_design_alone_can_be_written(tmp_path):
    assert simulate([str(tmp_path), "--experiment", "msequence", "--design-only"]) == 0
    assert len(list(tmp_path.glob("stimuli/msequence/run-*"))) == 9
    assert not list(tmp_path.glob("sub-*"))


def test_frames_are_the_union_of_the_regions_that_are_on():
    regions = [sector("up_right", 1, 4, 0, 90), sector("across", 0, 2, 135, 225)]
    shown = [Event(0, 4, "up_right"), Event(1, 2, "up_right"), Event(2, 6, "across")]
    stimulus = regions_stimulus(regions, shown, 4, 64)
    first, both, last = stimulus.frames[stimulus.index]
    assert (list(stimulus.onsets), len(stimulus.events)) == ([0, 2, 4], 2)
    assert first[:32, 32:].sum() / 64 == pytest.approx(first.sum() / 64) == pytest.approx(np.pi * 15 / 4, rel=0.01)
    assert last[:, :32].sum() / 64 == pytest.approx(np.pi, rel=0.02)
    np.testing.assert_allclose(both, first + last, atol=1e-4)


def test_a_spreadsheets_table_reads_like_the_clean_one(tmp_path):
    clean = parse_regions(table(tmp_path, REGIONS))
    assert (clean[0].angle, clean[0].eccentricity, clean[2].mapped) == (10, 1.75, False)
    saved = "My regions\n\n" + REGIONS.replace("\t", ";").replace("2.5", "2,5").replace("false", "FALSE") + ";;;;;\n"
    saved = saved.replace("ecc_min", "Ecc Min").replace("\n", "\r\n")
    assert repr(parse_regions(table(tmp_path, saved, encoding="utf-8-sig"))) == repr(clean)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("wedge2", "1", "01, 1 more than once"),
        ("2\t4\t90", "4\t2\t90", "line 3: wedge2 needs 0 ≤ ecc_min"),
        ("false", "true", "cue has no ecc_min"),
        ("false", "maybe", "map is 'maybe'"),
        ("350\t30\t\nwedge2\t2\t4\t90\t180", "0\t1.57\t\nwedge2\t2\t4\t1.57\t3.14", "radians"),
    ],
)
def test_a_wrong_table_is_named(tmp_path, old, new, message):
    with pytest.raises(DataError, match=message):
        parse_regions(table(tmp_path, REGIONS.replace(old, new)))


def test_other_rows_are_ignored_with_a_note(tmp_path):
    found, notes = events(tmp_path, "-2,4,1", "8,4,Wedge2", "soon,n/a,button_press", "500,0,fixation")
    assert found == [Event(-2, 4, "01"), Event(8, 4, "wedge2")]
    assert "button_press, fixation" in notes[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["0,4,left", "4,4,right"], "no trial_type names a region. It has: left, right"),
        (["0,4,cue", "4,4,wedge_13"], "wedge_13 matches no region"),
        (["0,4,cue", "4000,4,wedge2"], "ends at 100 s, before wedge2 at 4000 s"),
        (["0,n/a,cue"], "line 2: cue needs an onset and a duration"),
    ],
)
def test_wrong_events_are_named(tmp_path, rows, message):
    with pytest.raises(DataError, match=message):
        events(tmp_path, *rows)
