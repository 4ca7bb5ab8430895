"""The arrays that every stored result carries for its report, whatever its analysis."""

import numpy as np

from bids_prf.core.fit_input import FitInput
from bids_prf.core.result import Result
from bids_prf.core.run import Run
from bids_prf.core.stimulus import Stimulus
from bids_prf.inputs.stimulus.preview import preview

_PREVIEW_FRAMES = 12
_PREVIEW_STIMULI = 8


def _add_stimulus(result: Result, number: int, stimulus: Stimulus) -> None:
    """Add a small copy of a stimulus, and some of its frames from the start of the run to its end."""
    frames, showings = preview(stimulus)
    stills = showings[np.unique(np.linspace(0, len(showings) - 1, _PREVIEW_FRAMES).round().astype(int))]
    name = f"stimulus{number}"
    result.arrays |= {name: frames[stills[:, 0].astype(int)], f"{name}_times": stills[:, 1]}
    result.arrays |= {f"{name}_frames": frames, f"{name}_showings": showings}


def store_regions(result: Result, fit: FitInput) -> None:
    """Put a fit's hemispheres and regions into a result's arrays, in place of any that it has."""
    for number in range(len(result.arrays.get("region_names", ()))):
        del result.arrays[f"region{number}"]
    result.arrays["hemisphere"] = fit.hemisphere
    result.arrays["region_names"] = np.array(list(fit.regions), str)
    result.arrays.update({f"region{number}": members for number, members in enumerate(fit.regions.values())})


def add_common_arrays(result: Result, fit: FitInput, with_hrf: bool) -> None:
    """Add the hemispheres, the regions, the HRF and some frames of each stimulus."""
    store_regions(result, fit)
    if fit.hrf is not None and with_hrf:
        result.arrays.setdefault("hrf", np.array([fit.hrf.times[::5], fit.hrf.values[::5]], np.float32))
    first_with: dict[str, Run] = {}
    for run in fit.runs:
        if len(run.stimulus.frames):
            first_with.setdefault(run.stimulus.digest, run)
    shown = list(first_with.values())[:_PREVIEW_STIMULI]
    for number, run in enumerate(shown):
        _add_stimulus(result, number, run.stimulus)
    result.arrays["stimulus_runs"] = np.array([run.name for run in shown], str)
    result.arrays["stimulus_sizes"] = np.array([(run.stimulus.width, run.stimulus.height) for run in shown])
