"""Where the participant looked."""

from collections.abc import Callable, Iterator

import numpy as np

from bids_prf.core.gaze import GAZE_STEP
from bids_prf.core.result import Table
from bids_prf.quality.fixation import KEPT_STEP
from bids_prf.report.blocks import Block, TableView, picture
from bids_prf.results.figures.layout import add_key, panels, short
from bids_prf.results.result import FitResult
from bids_prf.results.words import span

_MOST_RUNS = 8
_STEP = KEPT_STEP * GAZE_STEP  # seconds between the stored samples
_HEADINGS = {
    "tracked": "Tracked (0 to 1)",
    "x": "Median, to the right (°)",
    "y": "Median, upward (°)",
    "wander": "Wander (SD, °)",
    "away": "Over 1° away (0 to 1)",
}


def gaze_blocks(fit: FitResult, run_name: Callable[[str], str]) -> Iterator[Block]:
    """Show each run's gaze on the screen and over time, if there was eye tracking."""
    if not (table := fit.table("gaze")):
        return
    frame = table.frame.assign(run=table.frame["run"].map(run_name))
    figure, (screen, across, up) = panels(3, size=(1.9, 1.9), key=1.6)
    traces = [fit.arrays[f"gaze{number}"] for number in range(min(len(frame), _MOST_RUNS))]
    reach = max(2.0, *(1.2 * float(np.nanpercentile(np.abs(np.append(trace, 0)), 99)) for trace in traces))
    for name, trace in zip(frame["run"], traces, strict=False):
        screen.plot(trace.real, trace.imag, ".", markersize=1.5, alpha=0.5, rasterized=True)
        across.plot(_STEP * np.arange(len(trace)), trace.real, linewidth=0.6, label=short(name.rpartition(", ")[2]))
        up.plot(_STEP * np.arange(len(trace)), trace.imag, linewidth=0.6)
    screen.plot(0, 0, "k+")
    screen.set(xlim=(-reach, reach), ylim=(-reach, reach), xlabel="To the right (°)", ylabel="Upward (°)")
    across.set(ylim=(-reach, reach), xlabel="Time (s)", ylabel="To the right (°)")
    up.set(ylim=(-reach, reach), xlabel="Time (s)", ylabel="Upward (°)")
    add_key(across)
    offsets = np.hypot(frame["x"], frame["y"]).round(2)
    finding = (
        f"The gaze wanders by {span(frame['wander'].round(2))}° (SD), and its median is {span(offsets)}° off centre."
    )
    used = "The stimulus was moved to follow it." if table.metadata["Corrected"] else "The fit assumes steady fixation."
    yield picture(figure, "Fixation", finding, f"The cross is the centre of the screen. {used}")
    tracked = f"An eye was tracked for {span((100 * frame['tracked']).round())}% of a run."
    yield TableView("Fixation by run", tracked, Table.of(frame, table.columns), "", _HEADINGS, folded=True)
