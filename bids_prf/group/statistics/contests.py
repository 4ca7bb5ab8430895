"""Which of several rivals, such as models, leads in each region, with a test over participants."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

from bids_prf.core.libraries import pd
from bids_prf.core.result import Row, Table
from bids_prf.core.structures import is_structure
from bids_prf.group.statistics import means as statistics
from bids_prf.group.statistics.inference import Bootstrap, friedman, signed_ranks

_BY = {
    "region": "The region.",
    "leader": "The one with the highest mean over participants.",
    "runner_up": "The second.",
    "ahead": "In how many participants the leader is ahead of the runner-up.",
}


def _ranked_scores(rows: pd.DataFrame, rivals: str, score: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each region's scores as participants × rivals, the best first. Hemispheres are averaged."""
    for region, part in rows.groupby("region", sort=False):
        scores = part.pivot_table(score, "participant_id", rivals)
        if scores.shape[1] > 1 and not is_structure(region):
            yield str(region), scores[scores.mean().sort_values(ascending=False, kind="stable").index]


def contest_table(rows: pd.DataFrame, rivals: str, score: str, bootstrap: Bootstrap) -> Table:
    """Test each region's lead: the leader's `score` minus the runner-up's. The column `rivals` names them.

    The test is two-sided, which allows for the leader being chosen from the same data.
    """
    leads = []
    for region, scores in _ranked_scores(rows, rivals, score):
        ranked = scores.columns
        lead = (scores[ranked[0]] - scores[ranked[1]]).dropna().rename("lead").reset_index()
        ahead = int((lead["lead"] > 0).sum())
        leads.append(lead.assign(region=region, leader=ranked[0], runner_up=ranked[1], ahead=ahead))
    return statistics.intervals(pd.concat(leads) if leads else pd.DataFrame(), _BY, ["lead"], bootstrap, ["lead"])


def pairwise_contests(rows: pd.DataFrame, rivals: str, score: str, bootstrap: Bootstrap) -> tuple[Table, list[Row]]:
    """Compare all rivals in each region. Returns each pair's difference, and rows for the table of tests."""
    gains, tests = [], []
    for region, scores in _ranked_scores(rows, rivals, score):
        cells = {"measure": score, "basis": score, "regions": region, "confounded": False, "caveat": ""}
        complete = scores.dropna()
        if complete.shape[1] > 2 and len(complete) > 1 and (complete.nunique(axis=1) > 1).any():
            question = {"test": "Friedman", "question": " against ".join(scores), "best": scores.columns[0]}
            tests.append(cells | question | {"participants": len(complete)} | friedman(complete.to_numpy())._asdict())
        for better, worse in combinations(scores, 2):
            gain = (scores[better] - scores[worse]).dropna().rename(f"{score}_gain")
            gains.append(gain.reset_index().assign(region=region, better=better, worse=worse))
            if not pd.isna((outcome := signed_ranks(gain.to_numpy())).p):
                question = {"test": "Wilcoxon", "question": f"{better} against {worse}", "best": better}
                tests.append(cells | question | {"participants": len(gain)} | outcome._asdict())
    by = {"region": "The region.", "better": "The one with the higher mean.", "worse": "The other."}
    return statistics.intervals(pd.concat(gains) if gains else pd.DataFrame(), by, [f"{score}_gain"], bootstrap), tests
