"""The options that say what was on the screen, and how finely it is read."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bids_prf.core.options import data_option, selection_option

APERTURE_KINDS = ("aperture", "drawn", "events", "paradigm")  # the kinds of entry that give a moving aperture
AXES = ("tyx", "txy", "yxt", "xyt", "ytx", "xty")
# The keys of a stimulus file's entry that are options too, for a movie that is given without such a file.
MOVIE_KEYS = ("frame_duration", "onset", "speed", "variable", "cell", "axes", "row0", "column0", "background")
_MOVIE = "The movie of --aperture"


def _movie_key(meaning: str, metavar: str | None = None, **limits: Any) -> Any:
    # Participants who differ in one of these still saw a known stimulus, and may be averaged.
    return data_option(None, meaning, metavar=metavar, group=_MOVIE, changes_maps=False, **limits)


@dataclass(frozen=True)
class StimulusOptions:
    """Where the stimulus is described, and the resolution at which it is kept."""

    file: Path | None = selection_option(
        None,
        "The stimulus file. Default: code/stimulus.toml, else what the events files name.",
        metavar="F",
        key="stimulus",
    )
    aperture: Path | None = selection_option(None, "A movie of apertures, in place of a stimulus file.", metavar="F")
    radius: float | None = data_option(
        None,
        "Degrees from the centre of the stimulus to its left or right edge.",
        metavar="DEG",
        low=0.01,
        high=180,
        key="stimulus_radius",
    )
    frame_duration: float | None = _movie_key(
        "Seconds for each frame. Default: the frames fill the run.", "S", low=1e-4, high=3600
    )
    onset: float | None = _movie_key("Seconds from the first volume to the first frame.", "S", low=-1e5, high=1e5)
    speed: float | None = _movie_key("1.1 if the movie was played 10% too fast.", "N", low=0.05, high=20)
    variable: str | None = _movie_key("The movie's array in a .mat, .npz or HDF5 file.", "NAME")
    cell: int | None = _movie_key("One cell of a cell array, from 1.", "N", low=1)
    axes: str | None = _movie_key("The order of the movie's axes. Default: inferred.", choices=AXES)
    row0: str | None = _movie_key("Where the first row lies. Default: top.", choices=("top", "bottom"))
    column0: str | None = _movie_key("Where the first column lies. Default: left.", choices=("left", "right"))
    background: float | None = _movie_key("The background's value in screenshots.", "N")
    of_run: tuple[str, ...] = data_option(
        (),
        "What differs in one run, as in 2:onset=4.5 or 3:radius=6.",
        group=_MOVIE,
        metavar="N:KEY=VALUE",
        changes_maps=False,
    )
    pixels: int = data_option(
        128, "Apertures are averaged down to this size.", metavar="N", low=16, high=512, key="stimulus_pixels"
    )
    frames: int = data_option(
        600,
        "A movie with more distinct frames is averaged in time.",
        metavar="N",
        low=1,
        key="stimulus_frames",
    )

    def unbinned(self) -> "StimulusOptions":
        """Return the options under which no movie is averaged in time."""
        return replace(self, frames=10**9)

    @property
    def movie_keys(self) -> dict[str, Any]:
        """Those of the MOVIE_KEYS that are set."""
        return {key: getattr(self, key) for key in MOVIE_KEYS if getattr(self, key) is not None}


@dataclass(frozen=True)
class PhotographOptions:
    """How photographs become luminance. The analysis that takes photographs decides."""

    gamma: float = 1.0
    pixels: int = 128
