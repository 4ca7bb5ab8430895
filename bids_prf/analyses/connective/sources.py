"""The source region in one hemisphere: its vertices, the centres that are tried, and the distances between them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from bids_prf.analyses.connective.options import ConnectiveOptions
from bids_prf.core.arrays import Array
from bids_prf.core.errors import UsageError, suggestion
from bids_prf.core.fit_input import FitInput
from bids_prf.core.mesh import Mesh
from bids_prf.core.options import flag

_MOST_CENTRES = 1500  # of a finer mesh, an even sample is tried
_MARGIN = 10.0  # mm around the source through which a path may pass
_NEARBY = 19  # a centre and its two rings
N_SIGMAS = 13


@dataclass(frozen=True, eq=False)
class Source:
    """One hemisphere's part of the source region."""

    hemi: str
    rows: Array  # its locations, among the fit's
    vertices: Array  # the same, in the hemisphere's mesh
    centres: Array  # indices into those
    distances: Array  # (centres, rows), in mm along the cortex
    nearby: Array  # (centres, _NEARBY): the nearest centres, itself first
    sigmas: Array  # in mm, a constant factor apart

    def weights(self, sigma: float) -> Array:
        """Give each centre's Gaussian over the source, (centres, rows), with a sum of 1."""
        weights = np.exp(np.maximum(-0.5 * (self.distances / np.float32(sigma)) ** 2, np.float32(-30)))
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def source_rows(fit: FitInput, options: ConnectiveOptions) -> tuple[str, Array]:
    """Find the region that --source names, in any letter case, and return its own spelling too."""
    regions = {**fit.known.areas, **fit.regions}
    if not options.source:
        raise UsageError(
            f"{flag('--analysis', 'connective')} needs {flag('--source')} REGION, such as {next(iter(regions), 'V1')}."
        )
    for name in sorted(regions, key=lambda name: (name != options.source, name not in fit.regions)):
        if name.casefold() == options.source.strip().casefold():
            return name, regions[name]
    if not regions:
        raise UsageError(
            f"{flag('--source', options.source)}: {fit.name} has no visual areas. Give an {flag('--atlas')} that "
            "holds it."
        )
    raise UsageError(
        f"{flag('--source', options.source)}: {fit.name} has no such region. {suggestion(options.source, regions)}"
    )


def _with_shortcuts(mesh: Mesh) -> sparse.csr_array:
    """Join each vertex to its neighbours' neighbours too. Paths along the edges alone are up to 15% too long."""
    reached = (mesh.edges @ mesh.edges + mesh.edges).tocoo()
    lengths = np.linalg.norm(mesh.vertices[reached.row] - mesh.vertices[reached.col], axis=1)
    return sparse.csr_array((np.maximum(lengths, 1e-6), (reached.row, reached.col)), reached.shape)


def _spread_out(points: Array, count: int) -> Array:
    """Choose some points, each as far as can be from those before."""
    if len(points) <= count:
        return np.arange(len(points))
    chosen, gaps = [0], np.full(len(points), np.inf)
    while len(chosen) < count:
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(int(gaps.argmax()))
    return np.sort(chosen)


def lay_source(hemi: str, mesh: Mesh, rows: Array, vertices: Array, widest: float) -> Source:
    """Measure the distances within a source, along a hemisphere's mesh."""
    around = np.isfinite(dijkstra(mesh.edges, indices=vertices, min_only=True, limit=_MARGIN))
    part, numbers = mesh.part(around), (np.cumsum(around) - 1)[vertices]
    centres = _spread_out(mesh.vertices[vertices], _MOST_CENTRES)
    distances = dijkstra(_with_shortcuts(part), indices=numbers[centres])[:, numbers].clip(max=1e4).astype(np.float32)
    nearby = np.argsort(distances[:, centres], axis=1, kind="stable")[:, :_NEARBY]
    narrowest = min(0.4 * float(np.median(mesh.edges.data)), widest / 2)  # one vertex alone, in effect
    return Source(hemi, rows, vertices, centres, distances, nearby, np.geomspace(narrowest, widest, N_SIGMAS))
