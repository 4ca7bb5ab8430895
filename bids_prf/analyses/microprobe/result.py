"""The arrays of micro-probing as named maps, with the words that describe them."""

import numpy as np

from bids_prf.analyses.microprobe.engine import CLUSTER_COLUMNS, Clustering
from bids_prf.analyses.microprobe.options import AXES, MicroprobeOptions
from bids_prf.core.angles import polar_angle, wrap
from bids_prf.core.arrays import Array
from bids_prf.core.result import Map
from bids_prf.engine.components import METHOD

NOT_SHAPE = "It hardly tells a round pRF from a 2:1 ellipse; on clean data, aspect does"
_PER_CLUSTER = {
    "x": ("degrees", "Horizontal position, growing to the right"),
    "y": ("degrees", "Vertical position, growing upward"),
    "major": ("degrees", "SD of the probes along the major axis; it depends on the thresholds and is no pRF size"),
    "minor": ("degrees", "SD of the probes along the minor axis"),
    "orientation": ("degrees", "Direction of the major axis, counter-clockwise from the horizontal"),
    "elongation": ("ratio", f"Major over minor axis of the probes. {NOT_SHAPE}"),
    "clustersize": ("degrees", "Geometric mean of the two axes; it depends on the thresholds and is no pRF size"),
    "skewness": ("unitless", "Skewness of the probes along the major axis, toward its orientation"),
    "kurtosis": ("unitless", "Excess kurtosis of the probes along the major axis"),
    "weight": ("fraction", "Share of the clustered probes, weighted by their R²"),
    "clusterr2": ("fraction", "Variance explained by the cluster alone, as a Gaussian pRF"),
}


def cluster_maps(found: Clustering) -> dict[str, Map]:
    """Turn the clusters of all locations into maps."""
    values = dict(zip(CLUSTER_COLUMNS, np.moveaxis(found.clusters, 2, 0), strict=True))
    values |= {"elongation": values["major"] / values["minor"], "clusterr2": values["r2"]}
    values["clustersize"] = np.sqrt(values["major"] * values["minor"])
    values["orientation"] = wrap(values["orientation"], 180)
    x, y = values["x"], values["y"]
    clustered = np.isfinite(x[:, 0])
    counts = np.where(clustered, np.isfinite(x).sum(axis=1), np.nan)
    labels = tuple(f"cluster{number + 1}" for number in range(x.shape[1]))
    both_sides = np.where(clustered, (x > 0).any(axis=1) & (x < 0).any(axis=1), np.nan)
    maps = {
        "nclusters": Map(counts, "count", "Clusters found; NaN where noise fits as well."),
        "r2": Map(found.r2, "fraction", "Variance explained by all clusters together."),
        "prober2": Map(found.best, "fraction", "Variance explained by the best probe, also without clusters."),
        "bilaterality": Map(both_sides, "fraction", "1 where clusters lie in both hemifields, else 0."),
        "angle": Map(polar_angle(x[:, 0], y[:, 0]), "degrees", "Polar angle of the strongest cluster.", "angle"),
        "eccentricity": Map(np.hypot(x[:, 0], y[:, 0]), "degrees", "Eccentricity of the strongest cluster."),
        "symmetry": Map(
            found.symmetry,
            "correlation",
            "Of the heat map with its mirror image about each axis; 90 is the vertical meridian.",
            labels=tuple(f"{axis:g}" for axis in AXES),
        ),
    }
    for name, (unit, text) in _PER_CLUSTER.items():
        description = f"{text}. One per cluster, strongest first."
        maps[name] = Map(values[name], unit, description, "orientation" if name == "orientation" else "linear", labels)
    return maps


def further_maps(found: Array, options: MicroprobeOptions) -> dict[str, Map]:
    """Turn what `Engine.at_further_k` found into maps; none without a further k."""
    if not (labels := tuple(f"k{each.k:g}" for each in options.further())):
        return {}
    counts, major, minor = np.moveaxis(found, 2, 0)
    maps = {
        "knclusters": (counts, "count", "Clusters found"),
        "ksize": (np.sqrt(major * minor), "degrees", "Geometric mean of the strongest cluster's axes, not a pRF size"),
        "kelongation": (major / minor, "ratio", f"Major over minor axis of the strongest cluster. {NOT_SHAPE}"),
    }
    return {
        name: Map(each, unit, f"{text}. One for each k.", labels=labels) for name, (each, unit, text) in maps.items()
    }


def methods(options: MicroprobeOptions, probes: int) -> str:
    """Describe what was run, for a paper's methods."""
    sampled = (
        f"a regular grid of {probes:,} point probes"
        if options.sampler == "grid"
        else f"point probes drawn by a Markov chain ({options.iterations:,} iterations from {options.starts} starts)"
    )
    per_peak = ""
    if options.peak_share < 1:
        per_peak = f" (for each distinct peak above {options.peak_share:g} of the highest)"
    text = (
        f"Each location was micro-probed (Carvalho et al., 2020) with {sampled}. The best {options.k:g}% of the "
        f"probes within {options.r2_range:g} of the highest variance explained{per_peak} were clustered by weighted "
        f"k-means. The gap statistic decided between one cluster and several, the {options.criterion.title()} index "
        f"chose up to {options.max_clusters}, and a weighted Gaussian mixture gave their positions and shapes."
    )
    if options.false_positive_rate < 1:
        text += (
            " Locations that fitted no better than simulated autocorrelated noise "
            f"(p < {options.false_positive_rate:g}, uncorrected) were given no clusters."
        )
    if further := options.further():
        within = f", within {options.compare_range:g} of the highest," if options.compare_range < 1 else ""
        text += f" The best {', '.join(f'{each.k:g}%' for each in further)} of the probes{within} were clustered too."
    if options.direct_fit:
        text += f" Where there were clusters, one to three Gaussian pRFs were also fitted directly. {METHOD}."
        text += " A single pRF's aspect is that of an ellipse, fitted under a prior that it is round."
    return text
