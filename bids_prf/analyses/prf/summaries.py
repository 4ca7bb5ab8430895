"""The tables of the pRF results of one fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bids_prf.analyses.prf.comparison import COMPARISON, add_model_table
from bids_prf.analyses.prf.extras import FixationScore, extras_of
from bids_prf.analyses.prf.mixture import mixture_threshold
from bids_prf.analyses.prf.size_tables import add_size_columns
from bids_prf.core.arrays import Array
from bids_prf.core.fit_input import FitInput
from bids_prf.core.libraries import pd
from bids_prf.core.result import Result, Table, strongest
from bids_prf.prf.options import PrfOptions
from bids_prf.results.summaries import field_use
from bids_prf.results.summaries.regions import PLACE_COLUMNS, RegionPart, count_column, counted_parts
from bids_prf.results.summaries.reliability import PARAMS, reliability_table

_MEDIANS = ("r2", "cvr2", "eccentricity", "size", "amplitude", "exponent")
_SIZE_BINS = 8


def _interval(name: str, meaning: str) -> dict[str, str]:
    bound = "bound of its 95% bootstrap interval over locations; n/a with --estimator posterior."
    return {name: meaning, f"{name}_low": f"The lower {bound}", f"{name}_high": f"The upper {bound}"}


def _regions(result: Result, groups: list[RegionPart], counted: dict[str, str], rng: np.random.Generator) -> Table:
    values = {name: strongest(each) for name, each in result.values.items()}
    columns = PLACE_COLUMNS | counted | {name: f"The median of {name}." for name in _MEDIANS if name in values}
    rows = []
    for region, side, members in groups:
        row: dict[str, Any] = {"region": region, "hemisphere": side, "n": len(members)}
        if len(members):
            row |= {name: float(np.median(values[name][members])) for name in _MEDIANS if name in values}
        if len(members) and "x" in values:
            x, eccentricity, size = (values[name][members].astype(np.float64) for name in ("x", "eccentricity", "size"))
            row["laterality"] = float(field_use.laterality(x, size, side).mean())
            row |= field_use.size_line(eccentricity, size, rng)
        if len(members) and "ncomponents" in values:
            row["split"] = float(np.mean(values["ncomponents"][members] > 1))
        rows.append(row)
    if "ncomponents" in values:
        columns["split"] = "The share with more than one component. The other columns describe the strongest."
    if "x" in values:
        columns["laterality"] = "The mean share of the pRF in the contralateral field: 0.5 is none, 1 is all."
        columns |= _interval("slope", "Of size against eccentricity.")
        columns |= _interval("intercept", "Of that line, degrees.")
    return Table.of(rows, columns)


def _field_tables(
    result: Result, groups: list[RegionPart], edges: Array, radius: float, rng: np.random.Generator
) -> dict[str, Table]:
    sizes, covered = [], []
    for region, side, members in groups:
        if not len(members):
            continue
        x, y, eccentricity, size = (result.maps[name].values[members] for name in ("x", "y", "eccentricity", "size"))
        where = {"region": region, "hemisphere": side}
        sizes += [where | row for row in field_use.size_bins(eccentricity, strongest(size), edges, rng)]
        density, axis = field_use.coverage(x, y, size, radius)
        covered += [
            where | {"x": axis[j], "y": axis[i], "coverage": value} for (i, j), value in np.ndenumerate(density)
        ]
    size_columns = {
        "eccentricity": "The bin's centre, degrees.",
        "n": "Locations that count, as in the table of regions.",
    }
    size_columns |= _interval("size", "The median, degrees.")
    place = {
        "x": "Degrees to the right.",
        "y": "Degrees upward.",
        "coverage": "The mean of the pRFs, each peaking at 1.",
    }
    return {
        "sizes": Table.of(sizes, PLACE_COLUMNS | size_columns),
        "coverage": Table.of(covered, PLACE_COLUMNS | place),
    }


def _behaviour(scores: Sequence[FixationScore]) -> Table:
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


def _add_tables(result: Result, fit: FitInput, options: PrfOptions, rng: np.random.Generator) -> None:
    parts = counted_parts(fit, result)
    result.metadata["MixtureThreshold"] = mixture_threshold(result.maps["r2"].values)
    result.tables["regions"] = _regions(result, parts, count_column(fit, result), rng)
    if "x" in result.maps:
        edges = np.linspace(*fit.counting(result).eccentricity_range, _SIZE_BINS + 1)
        result.tables |= _field_tables(result, parts, edges, fit.radius, rng)
        add_size_columns(result, fit, parts, options.estimator == "posterior")
    if "x" in result.maps and result.halves:
        first, second = ({name: maps[name].values for name in PARAMS} for maps in result.halves.values())
        result.tables["reliability"] = reliability_table(first, second, parts)
    if scores := extras_of(fit).fixation:
        result.tables["behaviour"] = _behaviour(scores)


def summarise(fit: FitInput, options: PrfOptions, results: list[Result], references: list[Result]) -> None:
    """Add each model's tables by region, and the table that compares the models."""
    rng = np.random.default_rng(fit.common.seed)
    models = [result for result in results if result.model != COMPARISON]
    for result in results:
        if result.model != COMPARISON:
            _add_tables(result, fit, options, rng)
        elif result.metadata["Models"] == [each.model for each in models]:  # one may have been fitted again since
            add_model_table(result, models, fit)
