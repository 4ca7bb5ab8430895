"""The manual's commands, run as they are written."""

import re
import tomllib

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bids_prf.prf.models
from bids_prf.cli.parser import build_parser, hyphenated
from bids_prf.config import resolve
from bids_prf.inputs.stimulus.entries import read_entries
from tests.support import literal, options_page
from tests.support.datasets import BARS, TRUTH, Dataset
from tests.support.manual import PROGRAMS, code_blocks, commands, follow
from tests.support.paths import ROOT

PAGES = [str(path.relative_to(ROOT)) for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]]


@pytest.fixture
def followed(tmp_path, monkeypatch, run, run_loose):
    monkeypatch.chdir(tmp_path)
    in_process = {"bids-prf": run, "bids-prf-fit": run_loose}

    def start(program, arguments):
        return in_process[program](*arguments).status if program in in_process else PROGRAMS[program].main(arguments)

    yield lambda page: follow(page, start)
    plt.close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page, "sh") and "tutorials" not in page])
def test_a_pages_commands_run(page, followed):
    followed(page)


def assert_draws_its_picture(name):
    drawn, shown = plt.imread(f"{name}.png"), plt.imread(ROOT / f"docs/tutorials/{name}.png")
    assert drawn.shape == shown.shape and np.abs(drawn - shown).mean() < 0.04, "run: make tutorials"


def test_the_tutorial_on_loose_files(followed):
    assert followed("docs/tutorials/loose-files.md")["fit"].verdict == "good"
    assert_draws_its_picture("loose-files")


def test_the_tutorial_on_raw_runs(followed):
    assert followed("docs/tutorials/raw-runs.md")["fit"].verdict == "good"
    assert_draws_its_picture("raw-runs")


def test_the_tutorial_on_a_study(followed):
    made = followed("docs/tutorials/study.md")
    sizes = made["early"].groupby("area")["size"].median()
    assert sizes["V1"] < sizes["V2"] < sizes["V3"] and made["early"]["participant"].nunique() == 2
    assert_draws_its_picture("study")


def test_the_tutorial_on_another_experiment(followed):
    made = followed("docs/tutorials/main-experiment.md")
    peak = made["group"].table("projectionpeaks").frame.set_index("region").loc["V1"]
    assert abs(peak["x"] + 1j * peak["y"] - (3 - 2j)) < 0.5 and peak["p_corrected"] < 0.05
    assert_draws_its_picture("main-experiment")


def test_the_tutorial_on_a_model_of_ones_own(followed):
    made = followed("docs/tutorials/own-model.md")
    gaussian, own = made["fits"]
    assert np.median(own["size"]) == pytest.approx(1, abs=0.2) and np.median(gaussian["size"]) > 1.4
    assert np.mean(made["unexplained"][1] < made["unexplained"][0]) > 0.9
    assert_draws_its_picture("own-model")


@pytest.mark.parametrize("page", PAGES)
def test_commands_and_files_that_need_real_data_at_least_parse(page, tmp_path):
    for words in commands(page, "console"):
        if words[0] == "bids-prf":
            assert build_parser().parse_args(hyphenated(words[1:])).level in ("participant", "group")
        elif words[0] in ("bids-prf-fit", "bids-prf-plan"):
            assert PROGRAMS[words[0]].build_parser().parse_args(hyphenated(words[1:]))
    for block in code_blocks(page, "toml"):
        if "stimulus" in tomllib.loads(block):
            (tmp_path / "stimulus.toml").write_text(block)
            assert read_entries(tmp_path / "stimulus.toml")


def test_the_options_page_is_current():
    assert (ROOT / "docs/options.md").read_text() == options_page.page(), "run: make options"


def test_a_model_added_as_the_page_says_is_fitted(tmp_path, monkeypatch, run):
    (tmp_path / "saturating.py").write_text(code_blocks("docs/adding-a-model.md", "python")[-1])
    monkeypatch.setattr(bids_prf.prf.models, "__path__", [*bids_prf.prf.models.__path__, str(tmp_path)])
    data, overlaps = Dataset(tmp_path), np.array([BARS.overlap(*row) for row in TRUTH])
    data.add(literal.scanned(10 * (overlaps / (1 + 4 * overlaps)) @ BARS.convolution.T))
    run(*data.quick, "--model", "saturating")
    data.assert_recovers("model-saturating", within=0.04)
    assert np.median(data.read("saturation")) == pytest.approx(4, rel=0.1)


def test_the_commands_for_the_papers_figures_are_accepted(tmp_path):
    found = set(re.findall(r"`((?:participant|group)(?: [^`]*)?)`", (ROOT / "docs/papers.md").read_text()))
    assert len(found) > 10
    for command in found:
        settings, _ = resolve(vars(build_parser().parse_args([str(tmp_path), str(tmp_path / "out"), *command.split()])))
        assert settings.level == command.split()[0]
