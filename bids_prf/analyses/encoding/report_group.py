"""The group's accuracy of identification, against chance."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bids_prf.analyses.encoding.results import CHANCE_LEVEL
from bids_prf.core.result import Row, Table
from bids_prf.report.blocks import Block, TableView, picture
from bids_prf.results.figures.layout import panels
from bids_prf.results.result import FitResult
from bids_prf.results.words import listed, term

_TITLES = {"gabor": "Encoding model", "retinotopyonly": "Retinotopy-only model"}
_COLUMNS = {
    "model": "The encoding model has Gabor wavelets; the other has only luminance and contrast.",
    "accuracy": "The mean over participants.",
    "accuracy_low": "",
    "accuracy_high": "",
    "single_accuracy": "The mean from one trial of an image.",
    "ceiling": "The mean estimate for a model without error, with the same decoder.",
    "chance": "The share that guessing identifies.",
    "above": f"Participants whose own accuracy beats chance in a binomial test, at p < {CHANCE_LEVEL}.",
    "participants": "All who have an accuracy.",
}


def model_title(model: str) -> str:
    """Name one of the two models."""
    return _TITLES[model]


def _participants(fit: FitResult) -> pd.DataFrame:
    table = fit.table("participants")
    return table.frame.dropna(subset="accuracy") if table and "accuracy" in table.frame else pd.DataFrame()


def _accuracy(fit: FitResult) -> Row | None:
    """Summarise a model's accuracies, if anyone has one."""
    if (table := fit.table("headlines")) is None or table.frame.empty:
        return None
    means, each = table.frame.set_index("measure"), _participants(fit)
    accuracy = dict(
        zip(("accuracy", "accuracy_low", "accuracy_high"), means.loc["accuracy", ["mean", "low", "high"]], strict=True)
    )
    above = int((each["p_chance"] <= CHANCE_LEVEL).sum())
    return accuracy | {
        "model": model_title(fit.model),
        **{name: means["mean"].get(name, np.nan) for name in ("single_accuracy", "ceiling", "chance")},
        "above": above,
        "participants": len(each),
    }


def evidence(fit: FitResult) -> str:
    """Give a model's mean accuracy against chance."""
    if not (row := _accuracy(fit)):
        return ""
    return (
        f"It identifies {row['accuracy']:.0%} of the images, against {row['chance']:.1%} by chance; "
        f"above chance in {row['above']} of {row['participants']}."
    )


def blocks(fit: FitResult, peers: Sequence[FitResult]) -> Iterator[Block]:
    """Show the accuracy of both models."""
    found = [(peer, row) for peer in peers if (row := _accuracy(peer))]
    if not found:
        return
    rows = [row for _, row in found]
    figure, (axes,) = panels(size=(2.9, 2.2))
    each = pd.concat([_participants(peer).set_index("participant_id")["accuracy"] for peer, _ in found], axis=1)
    axes.plot(np.arange(len(rows)) - 0.08, 100 * each.to_numpy(float).T, ".-", color="0.6", linewidth=0.5, alpha=0.6)
    for place, row in enumerate(rows):
        axes.vlines(place + 0.08, 100 * row["accuracy_low"], 100 * row["accuracy_high"], color="C0")
        axes.plot(place + 0.08, 100 * row["accuracy"], "o", color="C0")
    axes.axhline(100 * rows[0]["chance"], color="C1", linestyle="--", label="chance")
    axes.set(ylabel=term("accuracy"), ylim=(0, 103), xlim=(-0.5, len(rows) - 0.5))
    axes.set_xticks(range(len(rows)), [row["model"] for row in rows])
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97))
    shares = listed(f"the {row['model'].lower()} identifies {row['accuracy']:.0%}" for row in rows)
    caption = "Each participant in grey, and the mean with its 95% interval."
    yield picture(figure, "Identification", f"Against {rows[0]['chance']:.1%} by chance, {shares}.", caption)
    above = listed(f"{row['above']} of {row['participants']} with the {row['model'].lower()}" for row in rows)
    headings = {"above": "Above chance"}
    yield TableView("Accuracy against chance", f"Chance is beaten by {above}.", Table.of(rows, _COLUMNS), "", headings)


def methods(fit: FitResult) -> Iterator[str]:
    """Describe the test against chance."""
    if _accuracy(fit):
        yield f"Each participant's accuracy of identification was tested against chance (binomial, p < {CHANCE_LEVEL})."
