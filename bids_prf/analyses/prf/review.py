"""Say what a finished pRF fit leaves for its tables and figures."""

import numpy as np

from bids_prf.analyses.prf.comparison import COMPARISON
from bids_prf.analyses.prf.threshold import least_r2
from bids_prf.core.fit_input import FitInput
from bids_prf.core.result import Result
from bids_prf.core.verdict import Check
from bids_prf.prf.options import PrfOptions


def review(fit: FitInput, options: PrfOptions, results: list[Result]) -> None:
    """Fail a positive fit to negative responses, and warn where the threshold lets nothing through, or noise."""
    if fit.survey and fit.survey.negative and not options.allow_negative:
        for result in results:
            message = "The fit allows only positive responses, so it placed pRFs where the stimulus was not."
            result.checks.append(Check("sign", "failed", f"{message} Correct the aperture, or give --allow-negative."))
    for result in (result for result in results if result.model != COMPARISON):
        least, null = least_r2(fit, result), result.metadata["NullThreshold"]["R2"]
        if not np.any(result.maps["r2"].values >= least):
            result.warnings.append(f"No location reaches an R² of {least:.3g}, so tables and figures are empty.")
        elif fit.thresholds.min_r2 and null > least:
            result.warnings.append(
                f"Noise alone reaches an R² of {null:.2f}, above --min-r2, so tables and figures may include noise."
            )
