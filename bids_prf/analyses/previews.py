"""The arrays that every stored result carries for its report, whatever its analysis."""

import numpy as np

from bids_prf.core.fit_input import FitInput
from bids_prf.core.hrf import Hrf
from bids_prf.core.result import Result
from bids_prf.core.run import Run
from bids_prf.core.stimulus import Stimulus
from bids_prf.inputs.stimulus.preview import preview
from bids_prf.results.record import HrfRecord
from bids_prf.results.summaries.regions import with_regions

_PREVIEW_FRAMES = 12
_PREVIEW_STIMULI = 8


def _add_stimulus(result: Result, number: int, stimulus: Stimulus) -> None:
    """Add a small copy of a stimulus, and some of its frames from the start of the run to its end."""
    frames, showings = preview(stimulus)
    stills = showings[np.unique(np.linspace(0, len(showings) - 1, _PREVIEW_FRAMES).round().astype(int))]
    name = f"stimulus{number}"
    result.arrays |= {name: frames[stills[:, 0].astype(int)], f"{name}_times": stills[:, 1]}
    result.arrays |= {f"{name}_frames": frames, f"{name}_showings": showings}


def add_common_arrays(result: Result, fit: FitInput, hrf: Hrf | None) -> None:
    """Add the hemispheres, the regions, the HRF and some frames of each stimulus."""
    result.arrays = with_regions(result.arrays, fit.regions, fit.hemisphere)
    if hrf is not None:
        result.arrays.setdefault("hrf", np.array([hrf.times[::5], hrf.values[::5]], np.float32))
        result.details["HRF"] = HrfRecord(hrf.name, round(hrf.peak_time, 3)).as_json() | hrf.parameters
    first_with: dict[str, Run] = {}
    for run in fit.runs:
        if len(run.stimulus.frames):
            first_with.setdefault(run.stimulus.digest, run)
    shown = list(first_with.values())[:_PREVIEW_STIMULI]
    for number, run in enumerate(shown):
        _add_stimulus(result, number, run.stimulus)
    result.arrays["stimulus_runs"] = np.array([run.name for run in shown], str)
    result.arrays["stimulus_sizes"] = np.array([(run.stimulus.width, run.stimulus.height) for run in shown])
