"""Open a stored result as the type that its analysis gives it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from bids_prf.analyses import ANALYSES
from bids_prf.core.errors import UsageError
from bids_prf.results.held import find_manifest
from bids_prf.results.reader import StoredFit
from bids_prf.results.result import FitResult

if TYPE_CHECKING:
    from bids_prf.analyses.prf.fitted import PrfFit


def load_fit(path: str | Path, *, model: Any = None) -> "PrfFit | Any":
    """Open a stored result, from its `_fit.json`, any of its maps, or a folder that holds no other.

    It is a `FitResult`: for a pRF model a `PrfFit`, as `fit_prf` returns, and for an encoding model an `EncodingModel`.
    `model` is the class or the .py file of a pRF model of your own, which `predict` and `decode` need.
    """
    manifest = find_manifest(path)
    name = StoredFit(manifest).analysis  # a wrong path fails here, and not at first use
    own_type = next((each.result_type for each in ANALYSES if each.name == name), None)
    fit = (own_type() if own_type else FitResult)(manifest)
    if model is not None:
        if not hasattr(fit, "own_model"):
            raise UsageError(f"{fit.name} is no pRF model. Leave out model.")
        fit.own_model = model
    return fit
