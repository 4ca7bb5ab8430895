"""Open a stored result as the type that its analysis gives it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from bids_prf.analyses import ANALYSES
from bids_prf.core.errors import UsageError
from bids_prf.results.folder import find_manifest
from bids_prf.results.on_disk import DiskStore
from bids_prf.results.result import FitResult
from bids_prf.results.store import Store

if TYPE_CHECKING:
    from bids_prf.analyses.prf.fitted import PrfFit


def as_result(store: Store, model: Any = None) -> Any:
    """Give a store the type of result that its analysis declares. `model` is the code of a user's own model."""
    own_type = next((each.result_type for each in ANALYSES if each.name == store.record.analysis), None)
    fit = (own_type() if own_type else FitResult)(store)
    if model is not None:
        if not hasattr(fit, "own_model"):
            raise UsageError(f"{fit.name} is no pRF model. Leave out model.")
        fit.own_model = model
    return fit


def load_fit(path: str | Path, *, model: Any = None) -> "PrfFit | Any":
    """Open a stored result, from its `_fit.json`, any of its maps, or a folder that holds no other.

    It is a `FitResult`: for a pRF model a `PrfFit`, as `fit_prf` returns, and for an encoding model an `EncodingModel`.
    `model` is the class or the .py file of a pRF model of your own, which `predict` and `decode` need.
    """
    return as_result(DiskStore(find_manifest(path)), model)
