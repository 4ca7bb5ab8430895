"""Files as people save them."""

import contextlib
import gzip

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_prf import fit_prf
from bids_prf.core.errors import BidsPrfError
from bids_prf.core.result import Table
from bids_prf.inputs.bids.screen import read_screen
from bids_prf.inputs.gaze.recordings import read_recording
from bids_prf.inputs.stimulus.entries import read_entries
from bids_prf.io.array_files import read_variables
from bids_prf.io.files import write_table
from bids_prf.io.hrf_file import read_hrf
from bids_prf.io.images import read_header
from bids_prf.io.tables import read_table
from bids_prf.io.text import read_json
from bids_prf.results.tables import read_stored_table
from tests.support import literal
from tests.support.datasets import MOVIE, SIGNALS, write_cifti, write_json

TABLE = "onset\tduration\ttrial_type\n0.5\t2\tleft\n12.25\tn/a\tright\n-3\t1e-1\tn/a\n"
SAVED = {
    "clean": lambda text: text.encode(),
    "bom-crlf": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "old-mac": lambda text: text.replace("\n", "\r").encode(),
    "commas": lambda text: text.replace("\t", ",").encode(),
    "german": lambda text: ("sep=;\n" + text.replace("\t", ";").replace(".", ",")).encode(),
    "decimal-comma": lambda text: text.replace(".", ",").encode(),
    "spaces": lambda text: text.replace("\t", "   ").encode(),
    "title": lambda text: ("Expérience 1, run 2\t\n\n" + text).encode("cp1252"),
    "empty-rows": lambda text: text.replace("\n", "\n\t\n\n").encode(),
    "quoted": lambda text: "".join('"' + line.replace("\t", '","') + '"\n' for line in text.splitlines()).encode(),
    "upper": lambda text: (text.partition("\n")[0].upper() + "\n" + text.partition("\n")[2]).encode(),
    "units": lambda text: text.replace("\n", "\n(s)\t\n" if "\t" in text else "\n[a.u.]\n", 1).encode(),
    "trailing": lambda text: text.replace("\n", "\t\n").encode(),
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("required", [(), ("onset",)])
def test_a_table_reads_the_same(tmp_path, form, required):
    (tmp_path / "t.tsv").write_bytes(SAVED[form](TABLE))
    table = read_table(tmp_path / "t.tsv", required)
    np.testing.assert_array_equal(
        [table.numbers("onset"), table.numbers("duration")], [[0.5, 12.25, -3], [2, np.nan, 0.1]]
    )
    assert table.texts("trial_type") == ["left", "right", ""]


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("timed", [True, False])
def test_an_hrf_reads_the_same(tmp_path, form, timed):
    times = np.arange(0, 30, 1.5)
    rows = [
        (f"{time}\t" if timed else "") + f"{value:.6f}\n"
        for time, value in zip(times, literal.spm(times, 1), strict=True)
    ]
    (tmp_path / "h.tsv").write_bytes(SAVED[form]("time\t" * timed + "value\n" + "".join(rows)))
    hrf = read_hrf(tmp_path / "h.tsv", {1.5})
    np.testing.assert_allclose(hrf.values, literal.spm(hrf.times, 1), atol=3e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("onset\tduration\n1,250\t2\n800\t2\n", "decimals or thousands"),
        ("onset\tduration\n1.250\t2\n0,5\t2\n", "decimals or thousands"),
        ("onset\tduration\n(ms)\t(ms)\n500\t200\n", "must be in seconds"),
        ("onset\tduration\n1 s\t2\n", "line 2: onset is '1 s'"),
        ("onset,duration\n0,5,2\n", "line 2"),
        ("start\tlength\n1\t2\n", "no header line with the columns onset"),
        ("onset\tonset\n1\t2\n", "two different columns"),
    ],
)
def test_an_ambiguous_table_names_the_cause(tmp_path, text, message):
    (tmp_path / "t.tsv").write_text(text)
    with pytest.raises(BidsPrfError, match=message):
        read_table(tmp_path / "t.tsv", ["onset"]).numbers("onset")


def test_json_and_toml_as_hands_write_them(tmp_path):
    (tmp_path / "a.json").write_bytes('{\r\n "TR": 2, // seconds\r\n "Url": "a//b,}",\r\n}'.encode("utf-16"))
    assert read_json(tmp_path / "a.json") == {"TR": 2, "Url": "a//b,}"}
    (tmp_path / "a.toml").write_bytes(
        '[Stimulus]\r\nAperture = "new\\bars.npy"\r\nFrame-Duration = "1.5"\r\n'.encode("utf-8-sig")
    )
    (entry,) = read_entries(tmp_path / "a.toml")
    assert (entry.aperture, entry.frame_duration) == ("new/bars.npy", 1.5)
    (tmp_path / "deep.json").write_text("[" * 100_000)
    with pytest.raises(BidsPrfError, match="nested more than 50"):
        read_json(tmp_path / "deep.json")


WORDS = [
    *"\t\n,;\"' =[]{}.#\\-1\0",
    "onset",
    "time",
    "n/a",
    "0.5",
    "1e999",
    "[[stimulus]]\n",
    "radius",
    "match",
    "paradigm",
]


@settings(max_examples=300)
@given(
    st.binary(max_size=40) | st.lists(st.sampled_from(WORDS), max_size=30).map(lambda words: "".join(words).encode())
)
def test_readers_raise_nothing_but_messages(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "fuzzed.txt"
    path.write_bytes(content)
    for reader in (
        read_json,
        read_entries,
        lambda p: read_hrf(p, {1.0}),
        lambda p: read_table(p, ["onset"]).numbers("onset"),
    ):
        with contextlib.suppress(BidsPrfError):
            assert reader(path) is not None
    with contextlib.suppress(BidsPrfError):
        table = read_table(path)
        assert table.cells.shape == (len(table.lines), len(table.names))


@pytest.mark.parametrize(
    ("encoding", "label"),
    [
        ("cp1250", "příliš žluťoučký kůň"),
        ("cp1250", "lewy górny łuk"),
        ("cp1251", "левый верхний"),
        ("cp1252", "größere Fläche"),
        ("utf-16", "šířka"),
        ("utf-16-le", "šířka"),
        ("utf-8", "R²≥0.1 ± ½"),
        ("utf-8", "8°"),
    ],
)
def test_a_label_is_spelled_alike_in_every_encoding(tmp_path, encoding, label):
    (tmp_path / "t.tsv").write_bytes(f"onset\ttrial_type\n0\t{label}\n2\t{label}\n".encode(encoding))
    assert read_table(tmp_path / "t.tsv").texts("trial_type") == [label, label]


def test_a_backslash_in_toml_is_a_slash_only_in_a_path(tmp_path):
    (tmp_path / "a.toml").write_text('[[stimulus]]\naperture = "stimuli\\tapes.npy"\nvariable = "x\\ty"\n')
    (entry,) = read_entries(tmp_path / "a.toml")
    assert (entry.aperture, entry.variable) == ("stimuli/tapes.npy", "x\ty")


def test_a_first_cell_may_start_with_a_hash(tmp_path):
    (tmp_path / "t.tsv").write_text("# by hand\ntrial\tonset\n#1\t0\n# a remark\n#another\n#2\t4\n")
    table = read_table(tmp_path / "t.tsv", ["onset"])
    assert (table.texts("trial"), table.lines) == (["#1", "#2"], [3, 6])


def test_stored_labels_stay_text(tmp_path):
    frame = pd.DataFrame({"cohort": ["01", "02"], "kind": ["1", "2"], "n": [1, 2], "size": [0.5, np.nan]})
    write_table(tmp_path / "t.tsv", Table(frame, dict.fromkeys(frame, "")))
    pd.testing.assert_frame_equal(read_stored_table(tmp_path / "t.tsv").frame, frame)
    (tmp_path / "t.json").write_text("{}")  # as in formats 1 and 2, which did not mark them
    assert read_stored_table(tmp_path / "t.tsv").frame["cohort"].tolist() == ["01", "02"]


@pytest.mark.parametrize("name", ["gaze.tsv", "gaze.tsv.gz"])
@pytest.mark.parametrize("header", ["", "time\tx\ty\n"])
@pytest.mark.parametrize("lost", [".", "n/a", ""])
@pytest.mark.parametrize("mark", ".,")
def test_gaze_reads_the_same(tmp_path, name, header, lost, mark):
    samples = "0.0\t?\t?\n0.5\t1.5\t-2.25\n1.0\t?\t?\n1.5\t3\t0.5\n".replace(".", mark).replace("?", lost)
    content = (header + samples).encode()
    (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    found = read_recording(tmp_path / name, [])
    np.testing.assert_array_equal(
        [found.times, found.x, found.y], [[0, 0.5, 1, 1.5], [np.nan, 1.5, np.nan, 3], [np.nan, -2.25, np.nan, 0.5]]
    )


@pytest.mark.parametrize("layout", [{"header": False, "index": False}, {"index": False}, {}, {"index_label": "time"}])
@pytest.mark.parametrize("name", ["run.tsv.gz", "run.csv"])
def test_series_in_a_table_are_fitted_as_the_array_is(tmp_path, layout, name):
    series, options = literal.scanned(SIGNALS, 0.6), {"radius": 8, "tr": 1.5, "hrf": "spm", "grid_only": True}
    pd.DataFrame(series.T).to_csv(tmp_path / name, sep="," if "csv" in name else "\t", **layout)
    from_table, from_array = (fit_prf(data, MOVIE, **options) for data in (tmp_path / name, series))
    np.testing.assert_allclose(from_table["x"], from_array["x"])


def test_a_real_gzipped_table_of_series(shared):
    path = shared / "data/szinte2024/mask-v1_bold.tsv.gz"
    (variable,) = read_variables(path).values()
    np.testing.assert_allclose(variable.whole(), pd.read_csv(path, sep="\t", index_col="time").T)


def test_a_cifti_step_has_its_exponent(tmp_path):
    write_cifti(path := tmp_path / "run.dtseries.nii", SIGNALS, tr=8)
    image = nib.load(path)
    image.header.matrix.get_index_map(0).series_exponent = -1
    image.to_filename(scaled := tmp_path / "scaled.dtseries.nii")
    assert (read_header(path).tr, read_header(scaled).tr) == (8, pytest.approx(0.8))


def test_eye2bids_is_timed_by_a_message_and_never_by_its_own_clock(tmp_path):
    path, first = tmp_path / "sub-01_task-a_recording-eye2_physio.tsv.gz", 767_000
    path.write_bytes(
        gzip.compress(
            f"{first}\t  960.5\t 540.0\t 9\n{first + 2}\t   .\t   .\t 0\n{first + 4}\t 970\t 530\t 9\n".encode()
        )
    )
    sidecar = {
        "Columns": ["timestamp", "x_coordinate", "y_coordinate", "pupil_size"],
        "x_coordinate": {"Units": "a.u."},
    }
    sidecar |= {
        "StartTime": [first],
        "SamplingFrequency": 500,
        "SampleCoordinateUnits": "pixel",
        "EnvironmentCoordinates": "top-left",
    }
    write_json(about := tmp_path / path.name.replace(".tsv.gz", ".json"), sidecar)
    messages = tmp_path / path.name.replace("physio", "physioevents")
    messages.write_bytes(
        gzip.compress(f"{first}\t4\tfixation\t0\tn/a\n{first + 2}\tn/a\tn/a\tn/a\tTrigger 1\n".encode())
    )
    write_json(
        messages.with_name(messages.name.replace(".tsv.gz", ".json")),
        {"Columns": ["onset", "duration", "trial_type", "blink", "message"]},
    )
    with pytest.raises(BidsPrfError, match=r"tracker's own clock.*--gaze-start.*trigger 1"):
        read_recording(path, [about])
    found = read_recording(path, [about], "trigger")
    np.testing.assert_allclose([found.times, found.x], [[-0.002, 0, 0.002], [960.5, np.nan, 970]])
    assert (found.unit, read_screen([about]).origin) == ("pixel", ("top", "left"))
