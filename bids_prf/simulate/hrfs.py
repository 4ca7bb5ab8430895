"""The simulator's HRFs, written apart from the fitter's. Each maps lags in seconds to a response."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import special

from bids_prf.core.arrays import Array
from bids_prf.core.errors import UsageError, suggestion
from bids_prf.core.hrf import Hrf
from bids_prf.io.hrf_file import read_hrf
from bids_prf.simulate.options import SimulationOptions

ImpulseResponse = Callable[[Array], Array]

_OWN_DELAY = 0.5  # seconds, so that by default the fitter has a lag to find


def _gamma(lags: Array, shape: float, scale: float) -> Array:
    """Evaluate the density of a gamma distribution."""
    density, scaled = np.zeros(np.shape(lags)), np.asarray(lags) / scale
    begun = scaled > 0
    density[begun] = np.exp((shape - 1) * np.log(scaled[begun]) - scaled[begun]) / (scale * special.gamma(shape))
    return density


def _lobe(lags: Array, peak: float, width: float) -> Array:
    """Evaluate a gamma function that is 1 at `peak` seconds, and about `width` seconds wide at half its height."""
    power = 8 * np.log(2) * (peak / width) ** 2
    relative = np.maximum(lags, 0) / peak
    return np.asarray((relative * np.exp(1 - relative)) ** power)


def _interpolated(hrf: Hrf, lags: Array) -> Array:
    return np.asarray(np.interp(lags, hrf.times, hrf.values, left=0, right=0))


def own_hrf(lags: Array) -> Array:
    """Evaluate the default HRF. It is narrower than SPM's, with a shallower undershoot, so no named HRF is true."""
    return _gamma(lags, 6.9, 0.85) - 0.13 * _gamma(lags, 15, 1)


NAMED: dict[str, ImpulseResponse] = {
    "spm": lambda t: _gamma(t, 6, 1) - _gamma(t, 16, 1) / 6,
    "glover": lambda t: _gamma(t, 6 / 0.9, 0.9) - 0.48 * _gamma(t, 12 / 0.9, 0.9),  # as nilearn has it
    "hcp": lambda t: _gamma(t - 0.1, 6.68 / 1.82, 1.82) - _gamma(t - 0.1, 14.66 / 3.15, 3.15) / 3.08,
    "boynton": lambda t: _gamma(t - 2.05, 3, 1.08),  # one gamma, with no undershoot
    "vista": lambda t: _lobe(t, 5.4, 5.2) - 0.35 * _lobe(t, 10.8, 7.35),  # vistasoft's two gammas
}


def check_hrf(name: str | None) -> None:
    """Refuse what is neither a known name nor a file."""
    if name is not None and name.lower() not in NAMED and not Path(name).is_file():
        raise UsageError(f"--hrf {name} is neither a name nor a file. {suggestion(name, NAMED)}")


def true_hrf(options: SimulationOptions, trs: set[float]) -> ImpulseResponse:
    """Return the HRF that the options ask for, with its delay. A file without times is sampled at the runs' TR."""
    shape: ImpulseResponse
    if options.hrf is None:
        shape = own_hrf
    elif options.hrf.lower() in NAMED:
        shape = NAMED[options.hrf.lower()]
    else:
        sampled = read_hrf(Path(options.hrf), trs)
        shape = partial(_interpolated, sampled)
    usual_delay = _OWN_DELAY if options.hrf is None else 0.0
    delay = usual_delay if options.hrf_delay is None else options.hrf_delay
    return lambda lags: shape(lags - delay)
