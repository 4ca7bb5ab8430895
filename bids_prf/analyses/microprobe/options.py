"""The [microprobe] table of the config file."""

from dataclasses import dataclass, replace

from bids_prf.core.options import option, same_as

CRITERIA = ("davies-bouldin", "silhouette", "calinski-harabasz")
AXES = tuple(22.5 * step for step in range(8))  # in degrees, counter-clockwise from the horizontal meridian
AXIS_LABEL = "90° is the vertical meridian"
# The group level's name for the symmetry about each.
SYMMETRY_MEASURES = tuple("symmetry_vertical" if axis == 90 else f"symmetry_{axis:g}" for axis in AXES)


@dataclass(frozen=True)
class MicroprobeOptions:
    """How probes are placed, thresholded and clustered."""

    drift_degree: int | None = same_as("prf.drift_degree")  # that of the pRF fits, so that R² compares
    sampler: str = option(
        "grid",
        "Micro-probing: score a dense grid of probes (default), or run the paper's sampler.",
        flags=("--probe-sampler",),
        choices=("grid", "mcmc"),
    )
    grid: int = option(80, "Probes across the stimulus, for the dense grid.", low=40, high=160)
    iterations: int = option(10_000, "The sampler's steps, over all its starts.", low=500, high=100_000)
    starts: int = option(12, "The sampler's starting positions.", low=1, high=100)
    k: float = option(
        15.0,
        "Micro-probing: cluster this percentage of the probes, the best. Default: 15.",
        flags=("--probe-k",),
        metavar="PERCENT",
        low=1,
        high=100,
    )
    r2_range: float = option(
        0.1,
        "Micro-probing: and only those whose R² is within this of the best probe's. Default: 0.1.",
        flags=("--probe-range",),
        metavar="R",
        low=0.001,
        high=1,
    )
    compare_k: tuple[float, ...] = option(
        (),
        "Micro-probing: also cluster at each of these percentages, such as 100 50 30 15, and compare the sizes.",
        flags=("--probe-compare-k",),
        metavar="PERCENT",
        low=1,
        high=100,
        changes_maps=False,
    )
    compare_range: float = option(1.0, "The range of R² for those. 1 leaves the choice to k alone.", low=0.001, high=1)
    direct_fit: bool = option(
        True, "Check the clusters against a direct fit of one to three Gaussians.", changes_maps=False
    )
    peak_share: float = option(
        0.6,
        "A distinct peak with this share of the highest one's R² is thresholded on its own. 1 is the paper's rule.",
        low=0.1,
        high=1,
    )
    max_clusters: int = option(
        4,
        "Micro-probing: at most this many clusters. Default: 4.",
        flags=("--max-clusters",),
        metavar="N",
        low=1,
        high=8,
    )
    criterion: str = option(CRITERIA[0], "Counts the clusters, once the gap statistic finds several.", choices=CRITERIA)
    gap_references: int = option(20, "Uniform samples that the gap statistic compares with.", low=5, high=500)
    false_positive_rate: float = option(
        0.001, "The share of pure noise that may get clusters. 1 clusters every location.", low=0.0005, high=1
    )

    def further(self) -> list["MicroprobeOptions"]:
        """List the options for each k of `compare_k`, from the most lenient. They take the paper's rule for peaks."""
        each = sorted(set(self.compare_k), reverse=True)
        return [replace(self, k=k, r2_range=self.compare_range, peak_share=1.0) for k in each]
