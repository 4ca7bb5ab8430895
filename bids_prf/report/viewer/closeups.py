"""The pictures that an analysis shows of one location, beside the brain. `closeups.js` draws each kind."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.report.viewer.store import ArrayStore
from bids_prf.results.result import FitResult

_FEWEST_LOCATIONS = 3000  # so that a small result has a picture everywhere


@dataclass(frozen=True, eq=False)
class Closeup:
    """What is drawn for a location. Make one with `curves`, `sectors` or `probe_image`."""

    kind: str
    title: str
    rows: Array  # the locations that have it, the best first: a page that is short of room keeps the first
    parts: Mapping[str, Array]  # each (len(rows), values)
    layout: dict[str, Any]  # JSON values
    shared: Mapping[str, Array] = field(default_factory=dict)  # tables that serve every location

    @property
    def width(self) -> int:
        """How many values a location has."""
        return sum(part.shape[1] for part in self.parts.values())

    def packed(self, store: ArrayStore, count: int) -> dict[str, Any]:
        """Pack its first `count` locations."""
        kept = np.argsort(self.rows[:count])
        return self.layout | {
            "kind": self.kind,
            "title": self.title,
            "rows": store.indices(self.rows[kept]),
            "parts": [[name, store.rows(part[kept])] for name, part in self.parts.items()],
            "shared": [[name, store.rows(table)] for name, table in self.shared.items()],
        }


def best_first(fit: FitResult, rows: Array | None = None) -> Array:
    """Order some of a result's locations by how well they respond, and return their places in `rows`.

    Without `rows`, it chooses all that respond, and the best of the others.
    """
    criterion = fit.counting().criterion(fit.params)
    strength = np.nan_to_num(fit.values(criterion.param if criterion else fit.params[0]), nan=-np.inf)
    if rows is not None:
        return np.argsort(-strength[rows], kind="stable")
    return np.argsort(-strength, kind="stable")[: max(_FEWEST_LOCATIONS, int(fit.counting().responsive(fit).sum()))]


def curves(
    title: str,
    rows: Array,
    lines: Mapping[str, Array],
    x: Array,
    labels: tuple[str, str],
    measured: Sequence[str] = (),
    errors: Array | None = None,
    breaks: Sequence[float] = (),
    ticks: Sequence[str] = (),
) -> Closeup:
    """Plot some lines over `x`, with the `labels` of both axes.

    Where a location does not respond, only the `measured` lines are drawn. `errors` belong to the first line.
    `breaks` are upright rules, and `ticks` name the values of `x`.
    """
    layout = {"x": np.round(x, 3).tolist(), "labels": labels, "breaks": [float(at) for at in breaks], "ticks": ticks}
    layout |= {"lines": list(lines), "measured": list(measured)}
    return Closeup("curves", title, rows, dict(lines) | ({} if errors is None else {"errors": errors}), layout)


def sectors(title: str, rows: Array, responses: Array, shapes: Array, unit: str) -> Closeup:
    """Colour sectors of the visual field by a response to each. A shape is (inner, outer, start, span) in degrees."""
    return Closeup("sectors", title, rows, {"responses": responses}, {"shapes": shapes.tolist(), "unit": unit})


def probe_image(title: str, rows: Array, weights: Array, patterns: Array, extent: tuple[float, float]) -> Closeup:
    """Show an R² over the visual field: the square of the positive part of weights · pattern.

    `patterns` is (image rows, image columns, rank), NaN where there is no probe. `extent` is its width and height.
    """
    layout = {"shape": patterns.shape[:2], "extent": extent}
    shared = {"patterns": patterns.reshape(-1, patterns.shape[2])}
    return Closeup("probes", title, rows, {"weights": weights}, layout, shared)
