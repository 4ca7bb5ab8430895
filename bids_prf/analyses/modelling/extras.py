"""What a pRF fit knows beside its runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bids_prf.core.arrays import Array, Arrays
from bids_prf.core.fit_input import FitInput
from bids_prf.core.libraries import pd
from bids_prf.core.result import Table


@dataclass(frozen=True)
class FixationScore:
    """How a participant did at the fixation task of one run."""

    run: str
    changes: int
    hits: int  # changes with a response in time
    extra: int  # other responses


@dataclass(frozen=True, eq=False)
class PrfExtras:
    """The `extras` of a pRF fit. Arrays have a value for each location."""

    held: Mapping[str, Array] = field(default_factory=dict)  # an earlier fit's maps, by parameter
    read_fixation: Callable[[], Sequence[FixationScore]] = tuple  # put off, since the fit does not wait for it


def extras_of(fit: FitInput) -> PrfExtras:
    """Return a fit's extras; empty ones if it was given none."""
    return fit.extras or PrfExtras()


def held_at(fit: FitInput, rows: slice = slice(None)) -> Arrays:
    """Return the values of the held parameters at some locations."""
    return {name: np.array(values[rows], np.float64) for name, values in extras_of(fit).held.items()}


def behaviour_table(scores: Sequence[FixationScore]) -> Table:
    """Tabulate the fixation task by run."""
    columns = {
        "run": "The run.",
        "changes": "Changes of the fixation mark.",
        "hits": "Changes with a response within 1 s.",
        "extra": "Other responses.",
        "score": "(hits - extra) / changes, in percent (Benson et al., 2018).",
    }
    frame = pd.DataFrame(scores)
    frame["score"] = 100 * (frame["hits"] - frame["extra"]) / frame["changes"]
    return Table.of(frame, columns, {"Score": float(frame["score"].mean())})
