"""The options that say what is done with eye tracking."""

from dataclasses import dataclass

from bids_prf.core.options import data_option, selection_option


@dataclass(frozen=True)
class GazeOptions:
    """Where the eye tracking is, and what it is used for."""

    gaze: str = data_option(
        "auto",
        "Whether the stimulus follows the recorded gaze. auto: where that predicts the data better.",
        choices=("auto", "check", "correct", "centred", "off"),
        changes_maps=False,  # under auto, too, some participants are corrected and others not
    )
    gaze_file: str | None = selection_option(
        None,
        "An EyeLink's .asc, or a table of time, x and y, in place of BIDS eye tracking. May hold {subject} and {run}.",
        metavar="F",
    )
    gaze_start: str | None = data_option(
        None, "The tracker's message that marks the first stored volume; TEXT@8 if it came 8 s later.", metavar="TEXT"
    )

    @property
    def is_forced(self) -> bool:
        """Whether the stimulus is moved whatever the data say."""
        return self.gaze in ("correct", "centred")

    @property
    def may_correct(self) -> bool:
        """Whether the maps can depend on the eye tracking."""
        return self.is_forced or self.gaze == "auto"
