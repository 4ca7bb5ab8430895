"""Tables of means over participants. A participant's hemispheres are averaged first, as Henriksson did."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from itertools import zip_longest

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.libraries import pd
from bids_prf.core.result import Table
from bids_prf.group.statistics import noise
from bids_prf.group.statistics.inference import Bootstrap, corrected_by_sign_flips, mean_interval, signed_ranks
from bids_prf.group.statistics.measures import LIMITS, MEASURES, moves_with_noise, proposed_regions

_INTERVAL = {
    "measure": "A column of the participants' table.",
    "participants": "How many have it.",
    "mean": "The mean over participants.",
    "low": "The lower end of its 95% interval over participants: Student's, stretched where the bootstrap shows skew.",
    "high": "The upper end.",
}
_AGAINST_ZERO = {
    "p": "Of Wilcoxon's signed-rank test against 0, not corrected.",
    "p_corrected": "For all the tests of this table, by flipping participants' signs. It is never below p.",
}


def _discounted(changes: pd.Series, shared_error: float) -> Array:
    """Move changes toward 0 until their plain t is the one that allows for a shared error."""
    if not shared_error:
        return changes.to_numpy(float)
    kept = changes.sem() / np.hypot(changes.sem(), shared_error)
    return (changes - (1 - kept) * changes.mean()).to_numpy(float)


def intervals(
    frame: pd.DataFrame, by: Mapping[str, str], names: Sequence[str], bootstrap: Bootstrap, tested: Collection[str] = ()
) -> Table:
    """Tabulate each measure's mean over participants, with its interval. Those in `tested` are tested against 0.

    There is a row for each value of the columns `by`, which maps their names to descriptions. A column NAME_doubt
    is a standard error of NAME that the participants may share, and widens its interval and its test.
    """
    rows, family = [], []
    present = [name for name in names if name in frame]
    columns = {**by, **_INTERVAL, **(_AGAINST_ZERO if tested else {})}
    if not present:
        return Table.of([], columns)
    doubts = [f"{name}_doubt" for name in present if f"{name}_doubt" in frame]
    everyone = frame["participant_id"].unique()
    frame = frame[[*by, "participant_id", *present, *doubts]].astype(dict.fromkeys(present + doubts, float)).copy()
    for key, part in frame.groupby(list(by), sort=False, dropna=False):
        each = part.groupby("participant_id")[present + doubts].mean()
        arrays = dict(zip(each, each.to_numpy(float).T, strict=True))  # pandas is slow on so many small columns
        for name in present:
            known = ~np.isnan(arrays[name])
            if not len(values := arrays[name][known]):
                continue
            doubt = arrays.get(f"{name}_doubt", np.zeros(len(known)))[known]
            shared = abs(float(np.nansum(doubt))) / max(int(np.count_nonzero(~np.isnan(doubt))), 1)
            low, high = np.clip(mean_interval(values, bootstrap, shared), *LIMITS.get(name, (-np.inf, np.inf)))
            row = {"measure": name, "participants": len(values), "mean": values.mean(), "low": low, "high": high}
            if name in tested and np.isfinite(p := signed_ranks(values, shared).p):
                row["p"] = p
                family.append(_discounted(each[name].reindex(everyone), shared))
            rows.append(dict(zip(by, key, strict=True)) | row)
    table = Table.of(rows, columns)
    if family:
        p_values = table.frame["p"].dropna()
        table.frame["p_corrected"] = np.maximum(p_values, corrected_by_sign_flips(np.array(family)))
    return table


def with_caveats(table: Table, confounded: Sequence[bool] = ()) -> Table:
    """Add the columns that mark median sizes, and the rows that are `confounded` because groups differ in noise."""
    rows = zip_longest(table.frame["measure"], confounded, fillvalue=False)
    caveats = [noise.caveat("groups", marked, measure == "median_size") for measure, marked in rows]
    return Table.of(
        [row | caveat for row, caveat in zip(table.rows, caveats, strict=True)], table.columns | noise.CAVEAT_COLUMNS
    )


def summary(frame: pd.DataFrame, bootstrap: Bootstrap, noisy_regions: Collection[str] = ()) -> Table:
    """Give each measure's mean and interval by region, for everyone and, if there are several groups, for each.

    In `noisy_regions`, the groups differ in noise.
    """
    grouped = frame[frame["group"] != ""]
    parts = [frame.assign(group="everyone")]
    if grouped["group"].nunique() > 1:
        parts.append(grouped)
    by = {"group": "Everyone, or a group.", "region": "The region."}
    table = intervals(pd.concat(parts), by, list(MEASURES), bootstrap)
    proposed = proposed_regions(frame)
    confounded = [
        group != "everyone" and region in noisy_regions and moves_with_noise(measure, region in proposed)
        for group, region, measure in table.frame[["group", "region", "measure"]].to_numpy()
    ]
    return with_caveats(table, confounded)
