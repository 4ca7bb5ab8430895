"""One simulated participant with two models, fitted once."""

import shutil

import pytest

from tests.support.studies import fit_study


@pytest.fixture(scope="session")
def fitted_study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("areas")
    flags = "--model gaussian css --hrf spm --no-cross-validate --set prf.refine_above=0.25 --export-labels annot"
    fit_study(folder, "--participants 1 --runs 1 --hrf spm", flags)
    return folder


@pytest.fixture
def study(fitted_study, tmp_path):
    """The dataset, and a copy of the output."""
    return fitted_study / "bids", shutil.copytree(fitted_study / "out", tmp_path / "out")
