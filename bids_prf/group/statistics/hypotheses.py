"""A cohort's table of tests. A participant's hemispheres are averaged first, as Henriksson did."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.libraries import pd, stats
from bids_prf.core.result import Row, Table
from bids_prf.group.statistics import noise
from bids_prf.group.statistics.inference import Outcome, friedman, holm, signed_ranks, welch
from bids_prf.group.statistics.measures import (
    COUNTS,
    DOUBTS,
    MAP_MEASURES,
    MEASURES,
    OF_LINES,
    moves_with_noise,
    proposed_regions,
)

_TRENDS = {measure.name: measure.trend for measure in MAP_MEASURES} | {"laterality": "decreases", "size": "increases"}
_OF_SIZE = {"size": ("pooled_size", "median_size"), "slope": ("pooled_slope",)}  # the columns that stand for each
_FAMILIES = {measure.name: measure.family for measure in MAP_MEASURES if measure.family}
_WITHIN_FAMILY = "By Holm's method, for the tests between groups on one family of measures in one region."
_COLUMNS = {
    "test": "Friedman, Page, Wilcoxon (signed ranks), Mann-Whitney, Kruskal-Wallis or Welch.",
    "measure": "What is compared.",
    "regions": "Where.",
    "question": "What is tested.",
    "participants": "How many have all the values.",
    "statistic": "χ², L, W, U, H or F.",
    "p": "Not corrected. Page's is one-sided. Between pooled lines it is at least Welch's, with what noise may add.",
    "p_corrected": "By Holm's method, for all the tests of this table.",
    "basis": "The column that was tested; of the regions table, unless the row compares models.",
    **noise.CAVEAT_COLUMNS,
}
_BEST = {"best": "Of the models that a row compares, the one with the highest mean."}


class Tests(NamedTuple):
    """The table, and the regions where the groups differ in noise."""

    table: Table
    noisy_regions: list[str]


class _Study:
    """The participants' measures, and the tests that can be run on them."""

    def __init__(self, frame: pd.DataFrame, pooled: bool) -> None:
        self.regions = list(dict.fromkeys(frame["region"]))
        self.groups = frame.groupby("participant_id")["group"].first()
        names = [name for name in MEASURES | DOUBTS if name in frame]
        each = frame.groupby(["participant_id", "region"])[names].mean()
        self.wide = {name: each[name].unstack()[self.regions] for name in names}  # participants × regions
        self.proposed = proposed_regions(frame)
        self.pooled = pooled

    def bases(self, measure: str) -> list[str]:
        """List the columns that can stand for a measure, the best first."""
        names = _OF_SIZE.get(measure, (measure,))
        return [name for name in names if name in self.wide and (self.pooled or name not in OF_LINES)]

    def samples(self, basis: str, region: str) -> dict[str, Array]:
        """Take each group's values; none unless there are several groups."""
        known = self.wide[basis][region].dropna()
        found = {level: part.to_numpy(float) for level, part in known.groupby(self.groups) if level}
        return found if len(found) > 1 else {}


def _row(test: str, regions: Sequence[str], question: str, count: int, outcome: Outcome) -> Row:
    row = {"test": test, "regions": ", ".join(regions), "question": question, "participants": count}
    return row | outcome._asdict()


def _described(measure: str, basis: str, compared: str = "", confounded: bool = False) -> Row:
    """Give the cells that say what a row tested, and whether noise can explain it."""
    return {"measure": measure, "basis": basis, **noise.caveat(compared, confounded, basis == "median_size")}


def _regions_differ_in_noise(study: _Study, tested: pd.DataFrame) -> bool:
    if "noise" not in study.wide:
        return False
    levels = study.wide["noise"].reindex_like(tested).dropna().to_numpy(float)
    if len(levels) < 2 or not np.ptp(levels, axis=1).any():
        return False
    return noise.confounds(np.exp(np.ptp(np.log(levels).mean(axis=0))), friedman(levels).p)


def _across_regions(study: _Study, measure: str, hierarchy: Sequence[str]) -> Iterator[Row]:
    for basis in study.bases(measure):
        wide = study.wide[basis]
        common = [region for region in wide if region != "all" and wide[region].notna().mean() > 0.5]
        regions = [region for region in hierarchy or common if region in wide]
        tested = wide[regions].dropna()
        values = tested.to_numpy(float)
        if len(regions) < 3 or len(values) < 2 or not np.ptp(values, axis=1).any():
            continue
        confounded = moves_with_noise(basis, proposed=False) and _regions_differ_in_noise(study, tested)
        cells = _described(measure, basis, "regions", confounded)
        yield cells | _row("Friedman", regions, "regions differ", len(values), friedman(values))
        if trend := _TRENDS.get(measure):
            page = stats.page_trend_test(values if trend == "increases" else -values)
            outcome = Outcome(page.statistic, page.pvalue)
            yield cells | _row("Page", regions, f"it {trend} in this order", len(values), outcome)
        return


def _noise_across_groups(study: _Study, region: str) -> tuple[list[Row], bool]:
    """Test whether the groups differ in noise. Returns its row, if any, and whether that confounds the others."""
    if "noise" not in study.wide or not (samples := study.samples("noise", region)):
        return [], False
    logs = [np.log(sample) for sample in samples.values()]
    outcome = welch(logs)  # ranks could show no difference between very small groups
    row = _row("Welch", [region], " against ".join(samples), sum(map(len, logs)), outcome)
    ratio = np.exp(np.ptp([sample.mean() for sample in logs]))
    return [_described("noise", "noise") | row], noise.confounds(ratio, outcome.p)


def _errors_from_noise(study: _Study, basis: str, region: str) -> Array:
    """Give the error that each group's pooled lines may share by being noisier than the quietest group's.

    Most of it comes from the HRFs, which lean more on their prior.
    """
    squares = np.array([np.mean(doubts**2) for doubts in study.samples(f"{basis}_doubt", region).values()])
    levels = study.samples("noise", region)
    typical = np.array([stats.gmean(levels[group]) for group in study.samples(basis, region)])
    bends = [noise.residual_bend(study.wide[basis][region].mean(), ratio) for ratio in typical / typical.min()]
    return np.asarray(np.hypot(np.sqrt(squares - squares.min()), bends))


def _across_groups(study: _Study, measure: str, region: str, noisy: bool) -> Iterator[Row]:
    for basis in study.bases(measure):
        named = study.samples(basis, region)
        samples = list(named.values())
        if not samples or not np.ptp(np.concatenate(samples)):
            continue
        name, test = ("Mann-Whitney", stats.mannwhitneyu) if len(samples) == 2 else ("Kruskal-Wallis", stats.kruskal)
        statistic, p = test(*samples)
        if basis in OF_LINES:
            # Noisier lines scatter more. Ranks alone then gave 15% false positives, if that group was the smaller.
            p = np.fmax(p, welch(samples, _errors_from_noise(study, basis, region) if noisy else 0.0).p)
        row = _row(name, [region], " against ".join(named), sum(map(len, samples)), Outcome(statistic, p))
        yield _described(measure, basis, "groups", noisy and moves_with_noise(basis, region in study.proposed)) | row
        return


def _upper_against_lower(study: _Study) -> Iterator[Row]:
    excess = study.wide["n_upper"] - study.wide["n_lower"]
    for region in excess:
        values = excess[region].dropna().to_numpy(float)
        outcome = signed_ranks(values)
        if np.isfinite(outcome.p):
            row = _row("Wilcoxon", [region], "upper against lower field", len(values), outcome)
            yield _described("n_upper", "n_upper") | row


def _with_families(table: Table) -> Table:
    """Add the column p_family, if groups were tested on a family of measures."""
    frame = table.frame
    families = frame["measure"].map(_FAMILIES).where(frame["test"].isin(["Mann-Whitney", "Kruskal-Wallis"]))
    if families.isna().all():
        return table
    tested = frame[families.notna()].groupby([families, "regions"])["p"]
    corrected = tested.transform(lambda p: holm(p.to_numpy(float)))
    return Table.of(frame.assign(p_family=corrected), table.columns | {"p_family": _WITHIN_FAMILY})


def run_tests(
    frame: pd.DataFrame, hierarchy: Sequence[str] = (), pooled: bool = False, further: Sequence[Row] = ()
) -> Tests:
    """Test each measure across regions and across groups, and the upper against the lower field.

    With `pooled`, size and slope are those of the pooled lines. Without enough lines, size is the median.
    `further` tests, which were run elsewhere, are corrected together with these.
    """
    study = _Study(frame, pooled)
    rows, noisy = list[Row](), []
    for region in study.regions:
        found, differs = _noise_across_groups(study, region)
        rows += found
        if differs:
            noisy.append(region)
    rows += _across_regions(study, "noise", hierarchy)
    for measure in (
        name for name in (*_OF_SIZE, *MEASURES) if name not in (*COUNTS, *OF_LINES, "median_size", "noise")
    ):
        rows += _across_regions(study, measure, hierarchy)
        for region in study.regions:
            rows += _across_groups(study, measure, region, region in noisy)
    if "n_upper" in study.wide:
        rows += _upper_against_lower(study)
    table = Table.of([*rows, *further], _COLUMNS | (_BEST if further else {}))
    table.frame["p_corrected"] = holm(table.frame["p"].to_numpy(float))
    return Tests(_with_families(table), noisy)
