"""A second answer beside the clusters: the direct fit of one to three Gaussians, and of an ellipse."""

import math
from dataclasses import dataclass

import numpy as np

from bids_prf.analyses.microprobe.probes import Probes
from bids_prf.core.angles import wrap
from bids_prf.core.arrays import Array, batches
from bids_prf.core.fit_input import FitInput
from bids_prf.core.result import Map
from bids_prf.engine.components import COMPONENT_LABELS, EACH_COMPONENT, MOST_COMPONENTS, find_components, ghost_warning
from bids_prf.engine.operator import build_operator
from bids_prf.engine.scaling import load_block
from bids_prf.engine.shapes import ShapeSearch
from bids_prf.engine.table import OverlapTable, TableSpec, build_table
from bids_prf.engine.uncertainty import lag_products, noise_model
from bids_prf.inputs.stimulus.bank import frame_bank

AGREE, MORE_COMPONENTS, MORE_CLUSTERS, ELSEWHERE = range(4)
DISAGREEMENTS = {
    AGREE: "they agree",
    MORE_COMPONENTS: "the direct fit finds more",
    MORE_CLUSTERS: "there are more clusters",
    ELSEWHERE: "as many, but elsewhere",
}
NOISY_ASPECT = "Noise gives a round pRF an aspect of about 1.2, and draws a long one toward that."
# Our choices. Lengths are in radii of the stimulus.
_GRID = ((0.05, 0.11), (0.11, 0.15), (0.22, 0.25), (0.5, 0.5))  # sizes to start from, and their spacing
_LEAST_SIZE, _GREATEST_SIZE, _BEYOND_SCREEN = 1 / 40, 2.0, 0.5
_TABLE_MB = 120
_ASPECT_SD = 0.5  # of the prior on log (major / minor)
_BATCH = 128  # locations
_FAR = 0.2  # a cluster that lies this far from every Gaussian, and more than its SD, is elsewhere


@dataclass(frozen=True, eq=False)
class DirectPlan:
    """What the direct fit needs, whatever the location."""

    table: OverlapTable
    columns: list[Array]  # for each run, the table's number of each of its frames
    grid: Array  # (points, 3): x, y and log size
    bounds: Array  # (2, 3)
    radius: float
    warning: str | None


@dataclass(frozen=True, eq=False)
class DirectFit:
    """The direct fit at some locations. NaN where there are no clusters."""

    gaussians: Array  # (locations, MOST_COMPONENTS, 3), strongest first: x, y and size
    ellipse: Array  # (locations, 2): major over minor, and the orientation in degrees. NaN with several Gaussians


def _grid(probes: Probes) -> Array:
    """Thin the probes out to a lattice for each size."""
    levels = []
    for size, spacing in _GRID:
        step = max(1, round(spacing * probes.radius / probes.steps.max()))
        chosen = probes.lattice[step // 2 :: step, step // 2 :: step]
        places = probes.positions[chosen[chosen >= 0]]
        levels.append(np.column_stack([places, np.full(len(places), math.log(size * probes.radius))]))
    return np.vstack(levels)


def plan_direct_fit(fit: FitInput, probes: Probes) -> DirectPlan:
    """Tabulate the frames' overlaps with Gaussians."""
    bank = frame_bank([run.stimulus for run in fit.runs])
    canvas, radius = bank.canvas, bank.canvas.radius
    pixel = 2 * radius / max(canvas.frames.shape[1:])
    least = max(pixel / 2, _LEAST_SIZE * radius)
    spec = TableSpec(least, 2 * _GREATEST_SIZE * radius, 3 * radius, (1.0, 1.0), radius / 30, _TABLE_MB)
    table = build_table(canvas, len(bank), bank.read, spec)
    half_extent = np.array([canvas.width, canvas.height]) / 2
    limits = half_extent + _BEYOND_SCREEN * radius
    bounds = np.array([[*-limits, table.levels[0]], [*limits, math.log(_GREATEST_SIZE * radius)]])
    return DirectPlan(table, list(bank.columns), _grid(probes), bounds, radius, ghost_warning(table, half_extent))


def _ellipses(search: ShapeSearch, single: Array, series: Array) -> Array:
    """Fit ellipses under a prior that they are round, without which noise makes any small pRF look long."""
    shapes = []
    for some in batches(len(series), _BATCH):
        data, total = search.operator.reduce(series[some]), np.vecdot(series[some], series[some])
        left = series[some] - search.operator.expand(search.round_at(single[some], data).fitted)
        variance, memory = noise_model(lag_products(left), search.operator, single.shape[1] + 1)
        rounding = variance * (1 + memory.clip(0)) / (1 - memory.clip(0)) / _ASPECT_SD**2
        shapes.append(search.ellipse(single[some], data, total, rounding).theta)
    log_aspect, turn = np.concatenate(shapes)[:, 3:].T
    return np.column_stack([np.exp(log_aspect), np.degrees(turn)])


def fit_directly(fit: FitInput, plan: DirectPlan, degree: int | None, rows: Array, clustered: Array) -> DirectFit:
    """Fit those of some locations that are `clustered`. `degree` is that of the drift."""
    out = DirectFit(*(np.full((len(rows), *shape), np.nan, np.float32) for shape in ((MOST_COMPONENTS, 3), (2,))))
    if not clustered.any():
        return out
    operator = build_operator(fit.runs, plan.columns, plan.table.n_frames, [fit.response], degree)
    search = ShapeSearch(plan.table, operator, plan.grid, plan.bounds, plan.radius)
    series = operator.clean(load_block(fit.runs, rows[clustered]).data)
    parts = find_components(search, series)
    gaussians = np.dstack([parts[:, :, :2], np.exp(parts[:, :, 2])])
    out.gaussians[clustered] = np.where(parts[:, :, 3:] > 0, gaussians, np.nan)
    if (alone := parts[:, 1, 3] == 0).any():
        out.ellipse[np.flatnonzero(clustered)[alone]] = _ellipses(search, parts[alone, 0, :3], series[alone])
    return out


def disagreement(clusters: Array, gaussians: Array, radius: float) -> Array:
    """Compare clusters, (locations, n, 2) of x and y, with the direct fit. Returns keys of DISAGREEMENTS, or NaN."""
    probed, fitted = (np.isfinite(each[:, :, 0]).sum(axis=1) for each in (clusters, gaussians))
    distances = np.linalg.norm(clusters[:, :, None] - gaussians[:, None, :, :2], axis=3)
    is_near = distances <= np.maximum(gaussians[:, None, :, 2], _FAR * radius)
    elsewhere = is_near.any(axis=2).sum(axis=1) < probed
    cases = [probed == 0, fitted > probed, probed > fitted, elsewhere]
    return np.select(cases, [np.nan, MORE_COMPONENTS, MORE_CLUSTERS, ELSEWHERE], AGREE).astype(np.float32)


def direct_maps(found: DirectFit, clusters: Array, radius: float) -> dict[str, Map]:
    """Turn the direct fit of all locations into maps, and compare it with the clusters' x and y."""
    x, y, size = np.moveaxis(found.gaussians, 2, 0)
    counts = np.where(np.isfinite(x[:, 0]), np.isfinite(x).sum(axis=1), np.nan).astype(np.float32)
    each = {
        "componentx": (x, "horizontal position, growing to the right"),
        "componenty": (y, "vertical position, growing upward"),
        "componentsize": (size, "SD, which is a pRF size"),
    }
    of_ellipse = "of an elliptical pRF that was fitted directly; NaN where the direct fit finds several pRFs."
    return {
        "ncomponents": Map(counts, "count", "Gaussians that the direct fit finds, where there are clusters."),
        **{
            name: Map(values, "degrees", f"The direct fit's {text}. {EACH_COMPONENT}", labels=COMPONENT_LABELS)
            for name, (values, text) in each.items()
        },
        "aspect": Map(found.ellipse[:, 0], "ratio", f"Major over minor axis {of_ellipse} {NOISY_ASPECT}"),
        "tilt": Map(
            wrap(found.ellipse[:, 1], 180),
            "degrees",
            f"Direction of the major axis, counter-clockwise from the horizontal, {of_ellipse}",
            "orientation",
        ),
        "disagreement": Map(
            disagreement(clusters, found.gaussians, radius),
            "",
            "How the clusters and the direct fit differ.",
            "label",
            metadata={"Levels": DISAGREEMENTS},
        ),
    }
