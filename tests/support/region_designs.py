"""The shipped region designs, fitted through the Python API."""

import numpy as np

import bids_prf
from bids_prf.inputs.stimulus.design_files import event_rows
from bids_prf.simulate.forward import bold
from bids_prf.simulate.sectors import _respond
from tests.support.waves import angle_error, field, scanned_runs


def region_rows(design):
    return [{**vars(region), "map": region.mapped} for region in design.regions]


def fit_design(design, series, **settings):
    events = [event_rows(design, run) for run in design.runs]
    return bids_prf.fit_glm(series, region_rows(design), events, tr=design.tr, **settings)


def recovery(design, count, angles=None):
    """The median errors of angle and eccentricity at R² 0.6. A location without a position counts as the worst."""
    cortex = field(count, design.radius, angles=angles)
    times = (np.arange(round(len(design.runs[0]) * design.step / design.tr)) + 0.5) * design.tr
    maps = fit_design(
        design, scanned_runs([bold(*_respond(design, run, cortex), times, 0.5) for run in design.runs], 0.6)
    )
    errors = angle_error(maps["angle"], cortex), np.abs(maps["eccentricity"] - np.hypot(cortex.x, cortex.y))
    return tuple(np.median(np.nan_to_num(error, nan=180)) for error in errors)
