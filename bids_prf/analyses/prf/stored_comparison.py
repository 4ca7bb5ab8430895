"""A stored comparison of models, tabulated for the group level."""

from collections.abc import Sequence

import numpy as np

from bids_prf.analyses.prf.comparison import COMPARISON, model_table
from bids_prf.core.result import Table
from bids_prf.derivatives.reader import StoredFit
from bids_prf.summaries.regions import RegionPart


def stored_model_table(comparison: StoredFit, parts: Sequence[RegionPart]) -> Table | None:
    """Make the table `models` from the maps, for any regions. A single model has none."""
    if comparison.model != COMPARISON or not comparison.is_ours:
        return None
    values = {name: item.values for name, item in comparison.whole_maps().items()}
    scores = {}
    for model in comparison.metadata["Models"]:
        own = comparison.beside(model=model.replace("-", ""))
        is_there = own.path.exists() and "cvr2" in own.params
        scores[model] = own.whole_map("cvr2").values if is_there else np.full_like(values["cvr2"], np.nan)
    table = model_table(values, scores, parts, "Locations that count.")
    unchanged = np.array_equal(np.max(list(scores.values()), axis=0), values["cvr2"], equal_nan=True)
    return Table.of(table.frame, table.columns, {**table.metadata, "HasScores": unchanged})
