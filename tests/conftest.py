"""Fixtures that every test may use."""

import gc
from dataclasses import dataclass

import pytest
from hypothesis import settings

from bids_prf.cli import loose
from bids_prf.cli.main import main
from tests.support.figures import blank_figures
from tests.support.paths import SHARED

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection():
    gc.disable()


def pytest_collection_finish():
    """As the workers do: the imported modules are no garbage, and need not be searched for any."""
    gc.freeze()
    gc.set_threshold(20_000)
    gc.enable()


def pytest_sessionfinish():
    gc.freeze()  # or pytest's last collections take several seconds


@dataclass
class Outcome:
    status: int
    out: str
    log: str


def _program(main, capsys, tmp_path_factory):
    """A command line, in this process and with nipype's Linear plugin, which spares each test the imports."""
    plugin = tmp_path_factory.getbasetemp() / "linear.yml"
    plugin.write_text("plugin: Linear\n")

    def command(*arguments, expect=0):
        capsys.readouterr()
        status = main([*map(str, arguments), "--nipype-plugin-file", str(plugin), *["-v"] * (expect == 0)])
        outcome = Outcome(status, *capsys.readouterr())
        assert status == expect, outcome.log
        assert "Traceback" not in outcome.log
        return outcome

    return command


@pytest.fixture
def run(capsys, tmp_path_factory):
    return _program(main, capsys, tmp_path_factory)


@pytest.fixture
def run_loose(capsys, tmp_path_factory):
    return _program(loose.main, capsys, tmp_path_factory)


@pytest.fixture
def without_pages(monkeypatch):
    """--reports-only makes its tables, but draws no page, which takes most of its time."""
    monkeypatch.setattr("bids_prf.participant.reports_only.write_report", lambda *_: None)


@pytest.fixture
def without_figures():
    with blank_figures():
        yield


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the real data and layouts in ../shared are absent")
    return SHARED
