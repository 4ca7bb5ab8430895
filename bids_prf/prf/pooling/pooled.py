"""What can be done only once all locations are fitted: the evidence for lines of size, and the posterior."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bids_prf.core.angles import polar_angle
from bids_prf.core.fit_input import FitInput
from bids_prf.engine.solver import CLEAR_Z
from bids_prf.prf.assessment import Assessment
from bids_prf.prf.fitter import Fitter
from bids_prf.prf.hrf.doubt import size_doubt, with_doubt
from bids_prf.prf.noise import NoiseColour
from bids_prf.prf.pooling.posterior import posterior
from bids_prf.prf.pooling.size_evidence import size_evidence
from bids_prf.prf.pooling.size_line import SizeEvidence

_BEST_FOR_DOUBT = 200
_TELLING_Z = 6.0  # our choice: from here on, a location's further parameters say something


class Pooled(NamedTuple):
    """One model's fits, with what the locations together add to them."""

    assessed: Assessment
    evidence: SizeEvidence | None = None
    doubt: float = 0.0  # the HRF's, about size²


def _with_areas(fit: FitInput, assessed: Assessment, borrowing: bool) -> FitInput:
    """Without an atlas, use the visual areas: the prior's to share the sample out, the map's own to borrow from."""
    if fit.regions or fit.area_finder is None:
        return fit
    if not borrowing:
        return replace(fit, regions=fit.area_finder.expected)
    x, y = assessed.theta[:, :2].T
    values = {"angle": polar_angle(x, y), "eccentricity": np.hypot(x, y), "r2": assessed.r2}
    return replace(fit, regions=fit.area_finder.find(values, assessed.z > CLEAR_Z))


def pooled(fitter: Fitter, colour: NoiseColour | None, name: str, fit: FitInput, assessed: Assessment) -> Pooled:
    """Add the HRF's doubt to a model's errors, gather the evidence on size and, if asked, form the posterior."""
    options = fitter.options
    field = replace(fitter.field, options=replace(options, hrf=None))
    whitened = Fitter(field, fitter.runs, fitter.hrf, colour.filter if colour else None)
    model = whitened.model(name)
    if not model.has_position or model.components or options.grid_only:
        return Pooled(assessed)
    best = np.argsort(-np.nan_to_num(assessed.r2), kind="stable")[:_BEST_FOR_DOUBT]
    doubt = size_doubt(whitened, model, assessed.theta[best[assessed.gain[best] > 0], : len(model.parameters)])
    clear = assessed.z > _TELLING_Z
    for each in (model, fitter.model(name)):
        each.adapt(assessed.theta[clear if clear.any() else assessed.gain > 0])
    borrowing, evidence = options.estimator == "posterior", None
    if borrowing or (options.size_line and not options.hold and not fit.brief):
        fit = _with_areas(fit, assessed, borrowing)
        evidence = size_evidence(whitened, name, fit, assessed, doubt)
    if borrowing:
        assessed = posterior(fitter, whitened, name, fit, assessed, evidence)
    elif assessed.errors is not None and "size" not in options.hold:
        errors = assessed.errors.copy()
        errors[:, -1] = with_doubt(errors[:, -1], np.exp(assessed.theta[:, 2]), doubt)
        assessed = replace(assessed, errors=errors)
    return Pooled(assessed, evidence, doubt)
