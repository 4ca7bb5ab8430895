"""The probe map of any location of a stored micro-probing result."""

from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.analyses.microprobe.stored import ProbedLocation, probed_location
from bids_prf.core.errors import UsageError
from bids_prf.io.geometry import Grayordinates, Surface, Volume
from bids_prf.results.folder import find_manifest, open_fit
from bids_prf.results.result import FitResult


class ProbeMap(ProbedLocation):
    """One location's probes and clusters.

    `x`, `y`, `r2` and `selected` have a value for each probe. `heat` is 40 × 40, from `-radius` to `radius`, with row 0
    at the top. `clusters` lists each one's x, y, major, minor, orientation and clusterr2, strongest first, and
    `components` the x, y and size of each Gaussian of the direct fit.
    """

    def plot(self, axes: Any = None) -> Any:
        """Draw the probes, the clusters and the direct fit on matplotlib axes, or on new ones, and return the axes."""
        from bids_prf.analyses.microprobe.report_probes import draw_probes
        from bids_prf.results.figures.plots import field_axes

        if axes is None:
            import matplotlib.pyplot as plt

            axes = plt.subplots(layout="constrained")[1]
        axes.figure.colorbar(draw_probes(axes, self), ax=axes, label="R² of the probe")
        field_axes(axes, self.radius)
        return axes


def _number(fit: FitResult, location: int | tuple[int, int, int], hemi: str | None) -> int:
    """Find a location's number among all those of the files, left hemisphere first; -1 if they have no such."""
    parts = fit.geometry.parts
    first = parts[0]
    if isinstance(first, Volume):
        if np.shape(location) != (3,):
            raise UsageError(f"{fit.name} is a volume. Give the voxel's indices, as in (10, 4, 12), not {location}.")
        inside = np.all((np.array(location) >= 0) & (np.array(location) < first.shape))
        return int(np.ravel_multi_index(tuple(np.array(location)), first.shape, order="F")) if inside else -1
    if not isinstance(location, (int, np.integer)) or hemi not in (None, "L", "R") or (len(parts) > 1 and not hemi):
        raise UsageError(f'{fit.name} is a surface. Give a vertex number and hemi="L" or "R".')
    if isinstance(first, Grayordinates) and hemi:
        cortex = fit.geometry.cortex(hemi)
        return int(next(iter(cortex.rows[cortex.vertices == location]), -1)) if cortex else -1
    before = 0
    for part in parts:
        if hemi is None or (isinstance(part, Surface) and part.hemi in (hemi, None)):
            return before + location if 0 <= location < part.size else -1
        before += part.size
    return -1


def probe_map(fit: FitResult | str | Path, location: int | tuple[int, int, int], hemi: str | None = None) -> ProbeMap:
    """Rebuild one location's probe map from a stored micro-probing result.

    `fit` is a result of `load_fit`, or one of its files. `location` is a voxel's (i, j, k), a vertex with its `hemi`
    ("L" or "R"), or, without `hemi`, a row of a CIFTI file. All count from 0.
    """
    fit = fit if isinstance(fit, FitResult) else open_fit(find_manifest(fit))
    if fit.record.analysis != "microprobe":
        raise UsageError(f"{fit.name} has no probe maps. Open a result with model-microprobe in its name.")
    rows = np.flatnonzero(fit.geometry.locations == _number(fit, location, hemi))
    if not len(rows) or np.isnan(fit.values("prober2")[rows[0]]):
        raise UsageError(f"{fit.name}: location {location} was not fitted. It has no signal, or is outside the mask.")
    return ProbeMap(**vars(probed_location(fit, int(rows[0]))))
