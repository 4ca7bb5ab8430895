"""The user's contrasts, and thresholds that allow for the number of locations."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from bids_prf.core.arrays import Array, Arrays
from bids_prf.core.errors import UsageError
from bids_prf.core.libraries import stats
from bids_prf.core.options import flag

THRESHOLD_COLUMNS = {
    "name": "The contrast, or `all regions` for the F test.",
    "statistic": "t (one-sided) or F.",
    "fdr_threshold": "The lowest statistic that passes Benjamini and Hochberg's test; n/a where none does.",
    "fdr_locations": "Locations that pass it.",
    "fwe_threshold": "The statistic that keeps the family-wise error at alpha, by Bonferroni's rule.",
    "fwe_locations": "Locations that pass it.",
}


def _weights(text: str, names: Sequence[str], given: str) -> Array | None:
    """Read a sum of regions as their weights; None if it names no region. It is matched by term, never evaluated."""
    numbers = {name.casefold(): number for number, name in enumerate(names)}
    any_name = "|".join(map(re.escape, sorted(numbers, key=len, reverse=True)))
    term = re.compile(rf"\s*([+-]?)\s*(?:(\d+\.?\d*|\.\d+)\s*\*\s*)?({any_name})\s*(?=[+-]|$)")
    text, weights, position = text.casefold().replace("−", "-"), np.zeros(len(names)), 0
    if not re.search(rf"(?<!\w)({any_name})(?!\w)", text):
        return None
    while position < len(text):
        if not (found := term.match(text, position)):
            raise UsageError(
                f"{flag('--contrast', given)}: cannot read {text[position:].strip()!r}. Write a sum such as a - 0.5*b "
                f"- 0.5*c of the regions {', '.join(names[:40])}."
            )
        weights[numbers[found[3]]] += float(found[2] or 1) * (-1 if found[1] == "-" else 1)
        position = found.end()
    return weights


def parse_contrasts(given: Sequence[str], names: Sequence[str]) -> tuple[Arrays, list[str]]:
    """Return the weights of each contrast by its name, and the contrasts that are about another fit's regions."""
    contrasts: Arrays = {}
    foreign = []
    for item in given:
        label, _, text = item.rpartition("=")
        if (weights := _weights(text, names, item)) is None:
            foreign.append(item)
        elif contrasts.setdefault(label.strip() or text.strip(), weights) is not weights:
            raise UsageError(f"{flag('--contrast', item)}: another contrast has this name. Give each its own.")
    return contrasts, foreign


def corrected(statistic: Array, distribution: Any, alpha: float) -> tuple[Array, Array, dict[str, Any]]:
    """Compute FDR-adjusted and family-wise p at each location, and their row of THRESHOLD_COLUMNS."""
    fitted = np.isfinite(statistic)
    count = max(int(fitted.sum()), 1)
    p, fdr = distribution.sf(statistic.astype(np.float64)), np.full(len(statistic), np.nan)
    if fitted.any():
        fdr[fitted] = stats.false_discovery_control(p[fitted])
    fwe, passing = np.minimum(p * count, 1), statistic[fdr <= alpha]
    row = {
        "fdr_threshold": float(passing.min()) if len(passing) else np.nan,
        "fdr_locations": len(passing),
        "fwe_threshold": float(distribution.isf(alpha / count)),
        "fwe_locations": int(np.sum(fwe <= alpha)),
    }
    return fdr, fwe, row
