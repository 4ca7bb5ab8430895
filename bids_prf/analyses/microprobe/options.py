"""The [microprobe] table of the config file."""

from dataclasses import dataclass, replace
from functools import partial

from bids_prf.core.options import option, same_as

CRITERIA = ("davies-bouldin", "silhouette", "calinski-harabasz")
AXES = tuple(22.5 * step for step in range(8))  # in degrees, counter-clockwise from the horizontal meridian
AXIS_LABEL = "90° is the vertical meridian"
# The group level's name for the symmetry about each.
SYMMETRY_MEASURES = tuple("symmetry_vertical" if axis == 90 else f"symmetry_{axis:g}" for axis in AXES)

_flag = partial(option, group="Micro-probing")


@dataclass(frozen=True)
class MicroprobeOptions:
    """How probes are placed, thresholded and clustered."""

    drift_degree: int | None = same_as("prf.drift_degree")  # that of the pRF fits, so that R² compares
    sampler: str = _flag(
        "grid",
        "Score a dense grid of probes (default), or run the paper's sampler.",
        flags=("--probe-sampler",),
        choices=("grid", "mcmc"),
    )
    grid: int = option(80, "Probes across the stimulus, for the dense grid.", low=40, high=160)
    iterations: int = option(10_000, "The sampler's steps, over all its starts.", low=500, high=100_000)
    starts: int = option(12, "The sampler's starting positions.", low=1, high=100)
    k: float = _flag(
        15.0,
        "Cluster this percentage of the best probes.",
        flags=("--probe-k",),
        metavar="PERCENT",
        low=1,
        high=100,
    )
    r2_range: float = _flag(
        0.1,
        "Cluster only probes whose R² is within this of the best.",
        flags=("--probe-range",),
        metavar="R",
        low=0.001,
        high=1,
    )
    compare_k: tuple[float, ...] = _flag(
        (),
        "Also cluster at these percentages, to compare sizes.",
        flags=("--probe-compare-k",),
        metavar="PERCENT",
        low=1,
        high=100,
        changes_maps=False,
    )
    compare_range: float = option(1.0, "The range of R² for --probe-compare-k.", low=0.001, high=1)
    direct_fit: bool = option(True, "Also fit one to three Gaussians directly.", changes_maps=False)
    peak_share: float = option(
        0.6,
        "A peak with this share of the best R² gets its own threshold.",
        low=0.1,
        high=1,
    )
    max_clusters: int = _flag(
        4,
        "At most this many clusters.",
        flags=("--max-clusters",),
        metavar="N",
        low=1,
        high=8,
    )
    criterion: str = option(CRITERIA[0], "The index that counts the clusters.", choices=CRITERIA)
    gap_references: int = option(20, "Uniform samples that the gap statistic compares with.", low=5, high=500)
    false_positive_rate: float = option(
        0.001, "The share of pure noise that may get clusters. 1 clusters every location.", low=0.0005, high=1
    )

    def further(self) -> list["MicroprobeOptions"]:
        """List the options for each k of `compare_k`, from the most lenient. They take the paper's rule for peaks."""
        each = sorted(set(self.compare_k), reverse=True)
        return [replace(self, k=k, r2_range=self.compare_range, peak_share=1.0) for k in each]
