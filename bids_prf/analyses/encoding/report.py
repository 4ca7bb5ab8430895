"""The reports' part on encoding models: identification, receptive fields, tuning, and right and wrong examples."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bids_prf.analyses.encoding import report_group
from bids_prf.analyses.encoding.facts import EncodingFacts
from bids_prf.analyses.encoding.models import FittedModels
from bids_prf.analyses.encoding.pyramid import ORIENTATIONS
from bids_prf.analyses.encoding.report_positions import position_blocks
from bids_prf.core.result import MapKey, Table
from bids_prf.report.blocks import Block, Picture, TableView, Text, picture
from bids_prf.report.findings import region_table
from bids_prf.report.reporting import Reporting, map_sheet
from bids_prf.report.viewer.closeups import Closeup, best_first, curves
from bids_prf.results.figures.layout import add_bar, panels, short
from bids_prf.results.figures.plots import field_axes
from bids_prf.results.result import FitResult
from bids_prf.results.words import number, span, term

_EXAMPLES = 4  # images in a row
_SHOWN_RANKS = (0, 10, 100)  # of the locations whose receptive fields are drawn
_TRIALS = {"averaged": "all trials", "single": "one trial"}
_CONSTRAINTS = {
    "orientation": "Orientation tuning",
    "frequency": "Frequency tuning",
    "averaged": "Identified from all trials (%)",
    "single": "From one trial (%)",
    "library": "Among the library (%)",
}


def _evidence(fit: FitResult) -> str:
    if not (found := fit.facts(EncodingFacts).identification):
        return "Too few locations have a model to identify an image."
    return f"It identifies {found.accuracy:.0%} of {found.set_size} test images; chance is {found.chance:.1%}."


def _identification(fit: FitResult, averaged: Table, single: Table) -> Picture:
    figure, (axes,) = panels(size=(2.1, 2.1), right=0.85)
    found = fit.arrays["correlations"]
    extent = (0.5, len(found) + 0.5, len(found) + 0.5, 0.5)
    add_bar(axes, axes.imshow(found.T, cmap="cividis", interpolation="none", extent=extent), "Correlation")
    places, size = np.arange(len(found)) + 1, np.clip(200 / len(found), 1.5, 6)
    axes.plot(places, found.argmax(axis=1) + 1, ".", color="#D55E00", markersize=size)
    axes.set(xlabel="Image shown", ylabel="Image predicted")
    axes.locator_params(integer=True, nbins=6)
    every, one = averaged.metadata, single.metadata
    finding = (
        f"{every['Accuracy']:.0%} of the {every['SetSize']} test images were identified from all their trials, and "
        f"{one['Accuracy']:.0%} from one."
    )
    caption = f"Dots mark the chosen images, by the pattern over {every['Locations']:,} locations."
    if every.get("Whitened"):
        caption += (
            " Noise that they share is discounted; plain correlation, as in Kay et al., identifies "
            f"{every['UnwhitenedAccuracy']:.0%} and {one['UnwhitenedAccuracy']:.0%}."
        )
    if every["NoiseCeiling"] is not None:
        caption += (
            f" A model without error would reach about {every['NoiseCeiling']:.0%} and {one['NoiseCeiling']:.0%} "
            "with this decoder. These noise ceilings are rough estimates, not bounds."
        )
    return picture(figure, "Identification", finding, caption)


def _limits(sizes: Table, counts: Table) -> Picture:
    figure, (by_size, by_count) = panels(2)
    measured = sizes.frame["extrapolated"] == 0
    for colour, (name, label) in enumerate(_TRIALS.items()):
        percent = 100 * sizes.frame[name]
        by_size.plot(sizes.frame["size"], percent, color=f"C{colour}", linestyle=":")
        by_size.plot(sizes.frame["size"][measured], percent[measured], color=f"C{colour}", label=label)
        by_count.plot(counts.frame["locations"], 100 * counts.frame[name], ".-")
    for panel, label in ((by_size, "Images to choose from"), (by_count, "Locations used")):
        panel.set(xlabel=label, ylabel=term("accuracy"), ylim=(0, 102), xscale="log")
        panel.xaxis.set_major_formatter(
            lambda value, _: f"{value:,.0f}" if value < 1e5 else f"10^{np.log10(value):.0f}"
        )
        panel.minorticks_off()
        if (ends := panel.get_xlim())[1] < 100 * ends[0]:
            panel.set_xticks(
                [tick for tick in np.outer(10 ** np.arange(5), (1, 2, 5)).flat if ends[0] <= tick <= ends[1]]
            )
    by_size.legend(loc="lower left")
    library, last = sizes.metadata["LibrarySize"], sizes.frame[measured].iloc[-1]
    rivals = f"a library of {library} images" if library else "the other test images (--image-library gives more)"
    finding = f"Among {last['size']:,.0f} images, {last['averaged']:.0%} are identified from all trials."
    return picture(
        figure,
        "What identification depends on",
        finding,
        f"The choice is among {rivals}. Dotted lines are extrapolated.",
    )


def _models(fit: FitResult) -> FittedModels:
    windows = np.column_stack([fit.values(name) for name in ("x", "y", "size")])
    return FittedModels.stored(fit.facts(EncodingFacts).model_kind, fit.arrays | {"windows": windows})


def _errors(fit: FitResult, param: str) -> np.ndarray | None:
    return fit.values(param, stat="se") if fit.store.files.get(MapKey(param, stat="se"), []) else None


def _fields(fit: FitResult) -> Picture:
    models = _models(fit)
    ranked = models.fitted[np.argsort(-fit.arrays["score"][models.fitted])]
    rows = ranked[np.unique(np.minimum(_SHOWN_RANKS, len(ranked) - 1))]
    figure, axes = panels(3 * len(rows), (1.75, 1.3))
    for place, row in enumerate(rows):
        space, by_orientation, by_frequency = axes[3 * place : 3 * place + 3]
        envelope, extent = models.envelope(row)
        space.imshow(envelope, cmap="gray", extent=extent, vmin=0, interpolation="none")
        field_axes(space, models.field.side / 2)
        space.set(facecolor="black", xlabel="x (°)", ylabel="y (°)", title=f"r = {fit.values('r')[row]:.2f}")
        tunings = {"orientation": (by_orientation, ORIENTATIONS), "frequency": (by_frequency, np.arange(models.levels))}
        for name, (panel, places) in tunings.items():
            errors = _errors(fit, f"{name}tuning")
            panel.errorbar(
                places, fit.values(f"{name}tuning")[row], None if errors is None else errors[row], marker="."
            )
            panel.axhline(0, color="0.75", linewidth=0.6)
            panel.set_ylabel("Response (SD)")
        by_orientation.set(xlabel=term("orientation"), xticks=ORIENTATIONS[::2])
        by_frequency.set_xticks(range(models.levels), [f"{f:.2g}" for f in models.frequencies()[row]], fontsize=7)
        by_frequency.set_xlabel(term("spatialfrequency"))
    finding = f"These predictive locations prefer {span(fit.values('spatialfrequency')[rows])} cycles a degree."
    caption = (
        "Each row is one of the hundred most predictive locations, with its responses to gratings. 0° is horizontal."
    )
    return picture(figure, "Receptive fields and tuning curves", finding, caption)


def _population(fit: FitResult) -> Iterator[Picture]:
    if not (shown := fit.counted()).any():
        return
    timed = "course" in fit.arrays
    figure, axes = panels(4 if timed else 3, (2.6, 1.8) if timed else (1.85, 1.8), columns=2 if timed else 3)
    for panel, name in zip(axes, ("size", "spatialfrequency"), strict=False):
        panel.plot(fit.values("eccentricity")[shown], fit.values(name)[shown], ".", ms=2, rasterized=True)
        panel.set(xlabel=term("eccentricity"), ylabel=term(name), ylim=(0, None))
    axes[2].plot(fit.values("snr"), fit.values("r"), ".", ms=1.5, rasterized=True)
    axes[2].set(xlabel="Signal to noise, all locations", ylabel=term("r"))
    if timed:
        low, median, high = np.percentile(fit.arrays["course"][shown], [25, 50, 75], axis=0)
        axes[3].fill_between(fit.arrays["course_lags"], low, high, alpha=0.3, linewidth=0)
        axes[3].plot(fit.arrays["course_lags"], median)
        axes[3].set(xlabel="Time after an image (s)", ylabel="Time course, with quartiles")
    size, frequency = (number(np.nanmedian(fit.values(name)[shown])) for name in ("size", "spatialfrequency"))
    finding = f"The median receptive field has an SD of {size}°, and prefers {frequency} cycles a degree."
    yield picture(figure, "Across locations", finding, "The locations that count, unless the axis says otherwise.")


def _examples(fit: FitResult, choices: pd.DataFrame, right: bool) -> Iterator[Picture]:
    """Show the surest right choices, or the surest wrong ones beside the images that were shown."""
    numbers = {name: place for place, name in enumerate(choices["image"])}
    surest = choices[choices["correct"] == right].sort_values("r_chosen", ascending=False, kind="stable")
    shown = []
    for row in surest.head(_EXAMPLES if right else _EXAMPLES // 2).itertuples():
        shown.append(("shown", row.image, row.r_image))
        if not right:
            shown.append(("chosen", row.chosen, row.r_chosen))
    if not shown:
        return
    figure, axes = panels(len(shown), (1.2, 1.2), columns=_EXAMPLES, right=0.05, below=0.25)
    for panel, (role, name, r) in zip(axes, shown, strict=True):
        panel.imshow(fit.arrays["thumbnails"][numbers[name]], cmap="gray", vmin=0, vmax=255, interpolation="none")
        panel.set(title=f"{role}, r = {r:.2f}", xlabel=short(name[-22:]), xticks=[], yticks=[])
    title = "Identified rightly" if right else "Mistaken for another"
    finding = (
        f"{len(surest)} of the {len(choices)} test images {'was' if len(surest) == 1 else 'were'} {title.lower()}."
    )
    yield picture(figure, title, finding, "Those with the highest correlation.")


def _constraints(fit: FitResult) -> Iterator[TableView]:
    if table := fit.table("constraints"):
        frame = table.frame.assign(**{name: 100 * table.frame[name] for name in ("averaged", "single", "library")})
        finding = (
            f"With tuning that is flat, the area's or each location's own, {span(frame['averaged'])}% are identified."
        )
        yield TableView("Constrained tuning", finding, Table.of(frame, table.columns), headings=_CONSTRAINTS)


def _blocks(fit: FitResult) -> Iterator[Block]:
    averaged, single, sizes, counts = map(fit.table, ("identification", "singletrials", "setsize", "locationcount"))
    if averaged is None or single is None or sizes is None or counts is None:
        yield Text("Too few locations have a model to identify an image.")
        return
    yield from map_sheet(fit, ["angle", "eccentricity", "size", "r", "orientation", "spatialfrequency"])
    yield _identification(fit, averaged, single)
    yield _limits(sizes, counts)
    if "orientationtuning" in fit.params:
        yield _fields(fit)


def _of_tuning(fit: FitResult) -> Iterator[Block]:
    if (averaged := fit.table("identification")) is None:
        return
    if "orientationtuning" in fit.params:
        yield from _population(fit)
        for right in (True, False):
            yield from _examples(fit, averaged.frame, right)
    yield from _constraints(fit)
    yield from region_table(fit, "r", "The median held-out correlation")


def _tuning_curves(fit: FitResult) -> Iterator[Closeup]:
    if "orientationtuning" not in fit.params:
        return
    rows = best_first(fit)
    relative = "four times the size" in fit.map("frequencytuning").description
    axes = {"orientation": "Orientation (°)", "frequency": "Cycles across 4 SD" if relative else "Cycles a degree"}
    for name, label in axes.items():
        tuning, errors = fit.map(f"{name}tuning"), _errors(fit, f"{name}tuning")
        yield curves(
            f"{name.capitalize()} tuning",
            rows,
            {"response": tuning.values[rows]},
            np.arange(len(tuning.labels)),
            (label, "Response (SD)"),
            errors=None if errors is None else errors[rows],
            ticks=tuning.labels,
        )


REPORTING = Reporting(
    report_group.model_title,
    _evidence,
    _blocks,
    _tuning_curves,
    report_group.evidence,
    report_group.blocks,
    report_group.methods,
    position_blocks,
    later_blocks=_of_tuning,
)
