"""What a new user sees first: the help, and the log."""

import logging
import re
import sys

import pytest

from bids_prf.cli import loose, parser
from bids_prf.core.messages import Progress
from bids_prf.participant.run_log import log_to_terminal
from tests.support.datasets import Dataset


@pytest.mark.parametrize("program", [parser, loose])
def test_the_help_fits_a_screen_and_names_real_options(program, capsys):
    shown = []
    for flag in ("--help", "--help-all"):
        with pytest.raises(SystemExit):
            program.build_parser().parse_args([flag])
        shown.append(capsys.readouterr().out)
    brief, whole = (set(re.findall(r"--[a-z][a-z0-9-]+", text)) for text in shown)
    assert len(shown[0].splitlines()) <= 25 and "Example" in shown[0]
    assert brief < whole and "--dummy-scans" in whole - brief
    assert ("--bids-filter-file" in whole) == (program is parser)
    assert bool(re.search("BIDS_DIR|code/stimulus|fMRIPrep", shown[1])) == (program is parser)
    assert "Default: 128." in " ".join(shown[1].split()) and "--no-areas" in "".join(shown[1].split())


def test_the_log_speaks_plainly_and_ends_with_the_verdict(run, tmp_path):
    data = Dataset(tmp_path)
    data.add()
    lines = run(*data.quick).log.splitlines()
    assert not re.search(r"fit0|run0|chunk|Skipped", " ".join(line for line in lines if "has ended" not in line))
    assert re.search(r"the verdict is good\. \d+ of \d+ locations respond", lines[-2]) and "Maps: " in lines[-1]
    assert "sub-01: reading run 1" in next(data.out.glob("logs/*.log")).read_text()


def test_a_terminal_gets_one_bar_that_goes_at_the_end(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    log_to_terminal(False)
    for done in range(5):
        logging.getLogger("bids_prf").info("step", extra={"progress": Progress(done, 4)})
    shown = capsys.readouterr().err
    assert "\n" not in shown and re.search(r"75% .* \d\d:\d\d left, step", shown) and shown.endswith(" \r")


def test_the_groups_progress_does_not_start_again_for_its_report(run, tmp_path):
    data = Dataset(tmp_path)
    data.add()
    run(*data.quick)
    log = run(data.root, data.out, "group").log
    assert log.count("[  0%]") == 1 and "group: writing the report" in log.splitlines()
