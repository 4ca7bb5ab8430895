"""The options that apply to every analysis."""

from dataclasses import dataclass

from bids_prf.core.options import option

ESTIMATED_HRFS = ("fit", "voxel")
NO_HRF = "none"
USUAL_MIN_R2 = 0.1  # that of Mackey et al. (2017); it serves where nothing is known of the noise


@dataclass(frozen=True)
class FitOptions:
    """How the runs of a fit are used, whatever the analysis."""

    hrf: str | None = option(
        None,
        "fit, voxel, spm, glover, hcp, none or a file. Default: fit for prf and microprobe, spm for glm.",
        metavar="H",
    )
    average_runs: bool = option(False, "Average runs with the same stimulus first. Default: concatenate.")
    weight_runs: bool = option(True, "Weight runs by their noise, and leave out one that is only noise.")
    doctor: bool = option(
        True,
        "For every analysis: search for a wrong onset, speed, flip or pairing of runs and stimuli.",
        key="prf.doctor",
        changes_maps=False,
    )
    split_half: bool = option(False, "Also fit two halves of the data, for reliability.", changes_maps=False)
    cross_validate: bool = option(False, "Also predict held-out data, to compare models.", changes_maps=False)
    export: tuple[str, ...] = option(
        (),
        "Also write a table of all locations, or maps for another tool.",
        flags=("--export",),
        choices=("table", "neuropythy", "freesurfer"),
        key="prf.export",
        changes_maps=False,
    )
    seed: int = option(0, "Same seed, same result.", group="How to run", metavar="N", low=0, changes_maps=False)
    save_predictions: bool = option(False, "Write the model's time series.", group="How to run", changes_maps=False)

    @property
    def is_bold(self) -> bool:
        """Whether the series follow the stimulus through an HRF."""
        return self.hrf != NO_HRF


@dataclass(frozen=True)
class Thresholds:
    """The user's limits on which locations count. `core.counting` applies them."""

    min_r2: float | None = option(
        None,
        "Count only locations with this R². Default: a threshold against noise.",
        metavar="R",
        low=0,
        high=1,
        changes_maps=False,
    )
    eccentricity_range: tuple[float, float] | None = option(
        None,
        "Count only locations in this range. Default: inside the stimulus.",
        metavar="DEG",
        low=0,
        changes_maps=False,
    )
