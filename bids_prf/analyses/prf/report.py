"""The reports' part on pRF models."""

from collections.abc import Iterator

import numpy as np

from bids_prf.analyses.modelling import report_comparison
from bids_prf.analyses.modelling.comparison import COMPARISON
from bids_prf.analyses.modelling.facts import PrfFacts
from bids_prf.analyses.modelling.report_fits import fit_figure, r2_histogram, series_closeups, typical_fit
from bids_prf.analyses.modelling.titles import model_title
from bids_prf.analyses.prf.report_regions import region_blocks
from bids_prf.core.result import strongest
from bids_prf.core.run import LEFT, RIGHT, UNKNOWN
from bids_prf.report.agreement import agreement_picture
from bids_prf.report.blocks import Block, Picture, TableView, picture
from bids_prf.report.findings import regional_finding
from bids_prf.report.inputs import hrf_pictures
from bids_prf.report.reporting import Reporting, map_sheet
from bids_prf.results.evidence import counted_evidence
from bids_prf.results.figures.colours import COLOURS
from bids_prf.results.figures.field import draw_centres
from bids_prf.results.figures.layout import panels
from bids_prf.results.figures.plots import field_axes
from bids_prf.results.result import FitResult
from bids_prf.results.summaries.reliability import PARAMS

_SHOWN = (
    *("angle", "eccentricity", "size", "r2"),
    *("ncomponents", "tau", "tau1", "tau2", "exponent", "surroundamplitude", "orientation", "hrfdelay"),
)
_SIDES = {LEFT: "left hemisphere", RIGHT: "right", UNKNOWN: "side unknown"}


def _centres(fit: FitResult) -> Picture:
    figure, (axes,) = panels(size=(2.1, 2.1), right=0.65)
    counted, sides = fit.counted(), fit.arrays["hemisphere"]
    x, y = (strongest(fit.values(name)) for name in "xy")
    for (side, label), colour in zip(_SIDES.items(), COLOURS, strict=False):
        if len(rows := np.flatnonzero(counted & (sides == side))):
            draw_centres(axes, x[rows], y[rows], colour, ms=3, label=label)
    field_axes(axes, 1.05 * fit.radius)
    figure.legend(loc="upper center", ncols=3, markerscale=3, handletextpad=0, columnspacing=0.6, borderaxespad=0.1)
    if (sided := counted & (sides != UNKNOWN)).any():
        opposite = np.mean((x[sided] > 0) == (sides[sided] == LEFT))
        return picture(figure, "pRF centres", f"{opposite:.0%} lie opposite their hemisphere.", "Nearly all should.")
    return picture(figure, "pRF centres", f"{np.mean(x[counted] > 0):.0%} lie in the right half of the field.")


def _split_share(fit: FitResult) -> str:
    return f"{np.mean(fit.values('ncomponents')[fit.counted()] > 1):.0%} of those that count have several pRFs."


def _split_fit(fit: FitResult) -> Iterator[Picture]:
    if "ncomponents" not in fit.params:
        return
    rows = fit.arrays["sample_rows"]
    if len(rows := rows[fit.counted()[rows] & (fit.values("ncomponents")[rows] > 1)]):
        row = rows[np.argsort(fit.values("r2")[rows])[len(rows) // 2]]
        caption = (
            "A middling one of them. Noise splits up to 5% of single pRFs, and more of long ones. The other "
            "figures and the tables describe each location's strongest pRF; the coverage draws on all."
        )
        yield picture(fit_figure(fit, row), "A location with several pRFs", _split_share(fit), caption)


def _reliability(fit: FitResult) -> Iterator[Block]:
    if (table := fit.table("reliability")) is None:
        return
    first, second = ({name: strongest(fit.values(name, half))[fit.counted()] for name in PARAMS} for half in "12")
    yield from agreement_picture(first, second, ("First half", "Second half"), fit.radius, "Split-half reliability")
    finding = regional_finding(table.frame[table.frame["param"] == "angle"], "correlation", "The correlation of angle")
    yield TableView("Split-half reliability by area", finding, table, folded=True)


def _blocks(fit: FitResult) -> Iterator[Block]:
    if fit.model == COMPARISON:
        yield from report_comparison.blocks(fit)
        return
    yield from map_sheet(
        fit, [name for name in _SHOWN if name != "exponent" or name in (fit.facts(PrfFacts).bounds or ())]
    )
    if fit.counted().any():
        yield from _reliability(fit)
    yield from region_blocks(fit)


def _of_the_fit(fit: FitResult) -> Iterator[Block]:
    if fit.model == COMPARISON:
        return
    yield r2_histogram(fit)
    if fit.counted().any():
        if "x" in fit.params:
            yield _centres(fit)
        yield from typical_fit(fit)
        yield from _split_fit(fit)
    yield from hrf_pictures(fit)
    if table := fit.table("behaviour"):
        finding = f"The mean score is {table.metadata['Score']:.1f}%."
        yield TableView("Fixation task", finding, table, headings={"score": "Score (%)", "extra": "Other responses"})


def _evidence(fit: FitResult) -> str:
    if fit.model == COMPARISON:
        return report_comparison.evidence(fit)
    if "ncomponents" in fit.params and fit.counted().any():
        return f"{counted_evidence(fit)} {_split_share(fit)}"
    return counted_evidence(fit)


REPORTING = Reporting(
    model_title,
    _evidence,
    _blocks,
    series_closeups,
    report_comparison.group_evidence,
    report_comparison.group_blocks,
    report_comparison.group_methods,
    later_blocks=_of_the_fit,
)
