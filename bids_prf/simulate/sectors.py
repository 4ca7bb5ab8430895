"""A region design as an experiment. Its sectors are drawn here afresh, so that the fitter's drawing is tested."""

from functools import partial

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.inputs.stimulus.design_files import event_rows, write_design_files
from bids_prf.inputs.stimulus.designs import RegionDesign
from bids_prf.simulate.cortex import TrueCortex
from bids_prf.simulate.experiment import Experiment, SimulatedRun
from bids_prf.simulate.forward import aperture_responses
from bids_prf.simulate.options import SimulationOptions

_PIXELS = 120
_WRITTEN_PIXELS = 256


def _respond(design: RegionDesign, run: Array, cortex: TrueCortex) -> tuple[Array, Array, Array]:
    centres = ((np.arange(_PIXELS) + 0.5) / _PIXELS * 2 - 1) * design.radius
    place = centres - 1j * centres[:, None]
    masks = []
    for region in design.regions:
        middle, half = np.radians([region.angle_max + region.angle_min, region.angle_max - region.angle_min]) / 2
        within = np.abs(np.angle(place * np.exp(-1j * middle))) <= half
        masks.append(within & (np.abs(place) >= region.ecc_min) & (np.abs(place) < region.ecc_max))
    responses = aperture_responses(cortex, np.array(masks), design.radius) @ run.T
    return responses, np.arange(len(run)) * design.step, np.full(len(run), design.step)


def region_experiment(task: str, design: RegionDesign, options: SimulationOptions) -> Experiment:
    """Write a region design's files, and describe its runs."""
    write_design_files(design, options.folder / "stimuli" / task, _WRITTEN_PIXELS)
    runs = [
        SimulatedRun(
            task,
            number,
            design.tr,
            round(len(run) * design.step / design.tr),
            partial(_respond, design, run),
            event_rows(design, run),
        )
        for number, run in enumerate(design.runs, 1)
    ]
    return Experiment([{"match": {"task": task}, "regions": f"stimuli/{task}/regions.tsv"}], runs, design.radius)
