"""Simulate a study and fit it through the command line, for benchmarks."""

import contextlib
import io

from bids_prf.cli.main import main
from bids_prf.cli.simulate import main as simulate
from tests.support.datasets import read_map


def run_level(folder, level, flags=""):
    """Run one level on the study in a folder, in this process and on one core."""
    plugin = folder / "linear.yml"
    plugin.write_text("plugin: Linear\n")
    arguments = [folder / "bids", folder / "out", level, "--nipype-plugin-file", plugin, "--nprocs", 1, "--no-report"]
    with contextlib.redirect_stdout(io.StringIO()) as log, contextlib.redirect_stderr(log):
        status = main([*map(str, arguments), *flags.split()])
    assert status == 0, log.getvalue()
    return folder / "out"


def fit_study(folder, simulator_flags, flags=""):
    """Returns the output folder. The doctor is off, since nothing is wrong with these runs."""
    with contextlib.redirect_stdout(io.StringIO()):
        assert simulate([str(folder / "bids"), *simulator_flags.split()]) == 0
    return run_level(folder, "participant", f"{flags} --set prf.doctor=false")


def true_map(fit, param):
    """The truth at a stored fit's locations, for a study in `bids` beside the output folder."""
    truth = read_map(fit.path.parents[3] / "bids/derivatives/truth", param, fit.entities.participant)
    volume = getattr(fit.geometry.parts[0], "shape", None)
    return (truth.reshape(volume).ravel("F") if volume else truth)[fit.geometry.locations]
