import json

import pytest

from bids_prf.cli.main import main
from bids_prf.cli.parser import build_parser
from tests.support.datasets import Dataset


def test_the_descriptor_builds_a_command_line_that_parses(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--bids-exec-spec"])
    spec = json.loads(capsys.readouterr().out)
    inputs = {entry["id"]: entry for entry in spec["inputs"]}
    given = {
        "InputDataset": "in",
        "OutputLocation": "out",
        "AnalysisLevel": "dataset",
        "SubjectLabel": "01 02",
        "DryRun": "",
    }
    line = spec["command-line"]
    for name, entry in inputs.items():
        line = line.replace(
            entry["value-key"], f"{entry.get('command-line-flag', '')} {given[name]}" if name in given else ""
        )
    parsed = vars(build_parser().parse_args(line.split()[1:]))
    assert parsed == {
        "bids_dir": "in",
        "output_dir": "out",
        "level": "dataset",
        "participant_label": ["01", "02"],
        "dry_run": True,
    }
    assert (inputs["Nprocs"]["type"], inputs["Nprocs"]["minimum"], inputs["Model"]["list"]) == ("Number", 1, True)
    assert (inputs["AnalysisLevel"]["value-choices"], inputs["InputDataset"]["list"]) == (["subject", "dataset"], True)
    assert spec["custom"]["OutputDataSpecification"] == ["BIDS-Derivatives"]
    assert spec["custom"]["BIDSAppSpecVersion"] == "0.1.0"
    assert {code["code"] for code in spec["error-codes"]} == {16, 17, 18, 64, 65, 66, 73, 74}


def test_labels_may_come_in_a_file(tmp_path, run):
    data = Dataset(tmp_path)
    for subject in ("01", "02", "03"):
        data.add(name=f"sub-{subject}_task-retinotopy_run-1")
    (tmp_path / "ids.txt").write_bytes("participant_id\r\n01\r\n\r\nsub-03\r\n".encode("utf-16"))
    planned = run(data.root, data.out, "subject", "--subject-label", tmp_path / "ids.txt", "--dry-run").out
    assert "sub-01" in planned and "sub-03" in planned and "sub-02" not in planned
