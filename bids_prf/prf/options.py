"""The options of pRF fits: `--model`, `--exponent`, and the [prf] table of the config file."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bids_prf.core.options import option, same_as


@dataclass(frozen=True)
class PrfOptions:
    """Which pRF models are fitted, and how."""

    model: tuple[str, ...] = option(
        ("gaussian",),
        "gaussian (default), css, dog, dn, ellipse, mirror-vertical, mirror-horizontal, multi, onoff, "
        "contralateral, cst, dnst; for a feature, loggaussian (default), lineargaussian, vonmises, monotonic; or your "
        "own, as FILE.py or by its installed name.",
        metavar="M",
        key="model",
        changes_maps=False,
    )
    exponent: float | None = option(
        None, "Fix the CSS exponent. Default: fitted.", metavar="N", low=0.02, high=2, key="exponent"
    )
    hrf: str | None = same_as("hrf")
    preset: str | None = same_as("preset")
    start_time: float | None = same_as("start_time")

    grid: str = option("default", "The grid that the search starts from.", choices=("default", "hcp", "mackey"))
    grid_only: bool = option(False, "Stop after the grid search.", flags=("--grid-only",))
    grid_exponents: tuple[float, ...] = option(
        (0.1, 0.4, 1.0), "The CSS exponents that the grid tries.", low=0.05, high=1
    )
    refine_above: float | None = option(
        None,
        "Refine only where the grid's R² exceeds this. Default: 35 over the number of volumes, at most 0.03.",
        low=0,
        high=1,
    )
    allow_negative: bool = option(False, "Let the amplitude be negative.", flags=("--allow-negative",))
    bounds: dict[str, tuple[float, float]] = option({}, "Limits by parameter, as in { size = [0.2, 5] }.")
    hold: tuple[str, ...] = option(
        (),
        "Parameters to hold at the maps of --hold-from, such as x y.",
        flags=("--hold",),
        metavar="PARAM",
        personal=True,
    )
    hold_from: Path | None = option(
        None,
        "The earlier fit: one of its maps, or its _fit.json. It may hold {subject}.",
        flags=("--hold-from",),
        metavar="F",
    )
    estimator: str = option(
        "least-squares",
        "With posterior, each location borrows from its neighbours.",
        choices=("least-squares", "posterior"),
        key="estimator",
    )
    whiten: str = option(
        "auto",
        "Whiten the noise before fitting. auto does, except for a tuning curve under a fixed HRF.",
        choices=("auto", "always", "never"),
    )
    choose_nuisance: bool = option(
        True,
        "Project out head motion and an untuned response, where the data show them.",
    )
    size_line: bool = option(True, "Fit each region's pooled line of size.", changes_maps=False)
    standard_errors: bool = option(True, "Write stat-se maps.", changes_maps=False)
    false_positive_rate: float = option(0.05, "The share of pure noise above the null threshold.", low=0.001, high=0.5)
    folds: int | None = option(None, "Cross-validation folds. Default: by the runs, at most 4.", low=2, high=100)
    halves: str = option(
        "auto",
        "--split-half takes the halves of each run (time), odd and even runs, or odd and even sessions. "
        "auto: runs if every stimulus repeats, else time.",
        choices=("auto", "time", "runs", "sessions"),
    )
    drift_degree: int | None = option(
        None, "Degree of each run's polynomial baseline. Default: half its minutes, rounded.", low=0, high=50
    )
    hrf_locations: int = option(
        1000, "How many of the best locations estimate the HRF.", low=1, high=20000, changes_maps=False
    )
    hrf_delay_sd: float = option(1.0, "--hrf voxel: SD of the prior on a location's delay, in seconds.", low=0.01)
    hrf_width_sd: float = option(0.15, "--hrf voxel: SD of the prior on the logarithm of its width.", low=0.001)
    discrete_hrf: bool = option(False, "Convolve volume i against frame i, with the HRF scaled to a peak of 1.")
    table_mb: int = option(320, "Memory for the table of overlaps. Past it, the table gets coarser.", low=10)
    operator: str = option(
        "auto",
        "The form of the convolution. auto takes the quicker.",
        choices=("auto", "general", "shortcut"),
    )
    model_files: tuple[str, ...] = option(
        (), "The .py files of --model. Never taken from a config file.", affects_results=False, runs_code=True
    )
    # Only the Python API can give these.
    model_classes: dict[str, Any] = field(default_factory=dict)  # by name
    held_values: dict[str, Any] = field(default_factory=dict)  # in place of `hold_from`: one, or one a location
    held_fit: Any = None  # in place of `hold_from`: a result


def plain_options(options: PrfOptions, model: str = "gaussian") -> PrfOptions:
    """Return the options for one model on the default grid, whatever the user holds or bounds."""
    return replace(
        options, model=(model,), hrf=None, grid="default", grid_only=False, bounds={}, hold=(), standard_errors=False
    )
