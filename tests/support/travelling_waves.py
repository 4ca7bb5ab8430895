"""The phase analysis on simulated wedges and rings."""

import h5py
import numpy as np

from bids_prf.analyses.phase import ANALYSIS
from bids_prf.analyses.phase.options import PhaseOptions
from bids_prf.core.fit_input import FitInput
from bids_prf.core.run import plain_run
from bids_prf.core.stimulus import Paradigm
from bids_prf.engine.hrf import named_hrf
from bids_prf.inputs.stimulus.paradigm import paradigm_stimulus
from bids_prf.simulate.experiments import wedges_rings
from bids_prf.simulate.forward import aperture_responses, bold
from bids_prf.simulate.options import SimulationOptions
from tests.support.stages import run_analysis
from tests.support.waves import angle_error, bare_dataset, field, scanned_runs, write_textured


def fit_phase(series, stimuli, tr, **settings):
    runs = tuple(plain_run(values, stimulus, tr, tr / 2) for values, stimulus in zip(series, stimuli, strict=True))
    fit = FitInput("fit", runs, np.zeros(len(series[0])), named_hrf("spm"))
    return run_analysis(ANALYSIS, fit, PhaseOptions(**settings))[0]


def recovery(count, angles=None):
    """The median errors of angle and eccentricity at R² 0.6, from one run of each direction."""
    cortex, experiment = field(count, 8, angles=angles), wedges_rings.design(SimulationOptions(runs=1))
    signals = [bold(*run.respond(cortex), np.arange(90) * 2 + 1.0, 0.5) for run in experiment.runs]
    stimuli = [paradigm_stimulus(Paradigm(**entry["paradigm"], radius=8, onset=4), 16) for entry in experiment.entries]
    maps = fit_phase(scanned_runs(signals, 0.6), stimuli, 2.0).maps
    eccentricity = np.abs(maps["eccentricity"].values - np.hypot(cortex.x, cortex.y))
    return np.median(angle_error(maps["angle"].values, cortex)), np.median(eccentricity)


def hcp_dataset(root, shared):
    """Runs simulated from the HCP's movies, with a bar run that the phase analysis must pass over."""
    folder, cortex, signals = shared / "data/hcp7t_apertures", field(400, 8), []
    tasks = ("RETCCW", "RETCW", "RETEXP", "RETCON", "RETBAR")
    entry = f'aperture = "{folder}/{{task}}small.mat"\nradius = 8\nframe_duration = 1\naxes = "yxt"\nfit = "hcp"\n'
    bare_dataset(root, 1, "".join(f'[[stimulus]]\nmatch = {{ task = "{task}" }}\n{entry}' for task in tasks))
    for task in tasks:
        with h5py.File(folder / f"{task}small.mat") as file:
            movie = file["stim"][()].transpose(0, 2, 1).reshape(300, 100, 2, 100, 2).mean(axis=(2, 4)) / 255
        signals.append(
            bold(aperture_responses(cortex, movie, 8), np.arange(300.0), np.ones(300), np.arange(300) + 0.5, 0.5)
        )
    for task, series in zip(tasks, scanned_runs(signals, 0.6), strict=True):
        write_textured(root / f"sub-01/func/sub-01_task-{task}_bold.nii.gz", series, (10, 10, 4), 1)
    return cortex
