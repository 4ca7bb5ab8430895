"""The general linear model of multifocal and blocked designs (Henriksson et al., 2012)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bids_prf.analyses.contract import Analysis, Measure, PooledTable, Stages
from bids_prf.analyses.glm.options import GlmOptions

if TYPE_CHECKING:
    from bids_prf.core.counting import Criterion
    from bids_prf.core.result import Result
    from bids_prf.report.reporting import Reporting


def _reporting() -> Reporting:
    from bids_prf.analyses.glm.report import REPORTING

    return REPORTING


def _stages() -> Stages[GlmOptions]:
    from bids_prf.analyses.glm import results, stages, summaries

    return Stages(stages.check, stages.prepare, stages.fit_chunk, results.finish, summarise=summaries.summarise)


def _criterion(result: Result) -> Criterion | None:
    from bids_prf.analyses.glm.results import criterion

    return criterion(result)


_TUNING_ROWS = {
    "hemisphere": "L or R.",
    "region": "The region.",
    "preferred": "The class of locations.",
    "angle": "Degrees.",
}

_TERMS = {
    "%": {"contralateral": "Contralateral", "ipsilateral": "Ipsilateral response"},
    "": {
        "beta": "Response",
        "t": "t",
        "f": "F",
        "upper_response": "Response to the upper field",
        "lower_response": "Response to the lower field",
        "contrastt": "Contrast's t",
        "contrastfdr": "Contrast's p, FDR",
        "contrastfwe": "Contrast's p, family-wise",
        "fdr_threshold": "FDR threshold",
        "fdr_locations": "Locations that pass it",
        "fwe_threshold": "Family-wise threshold",
        "fwe_locations": "Locations that pass that",
        "ar": "Noise's autocorrelation",
    },
    "0 to 1": {"tuning": "Tuning strength", "laterality": "Laterality"},
}

ANALYSIS = Analysis(
    name="glm",
    options=GlmOptions,
    stages=_stages,
    reporting=_reporting,
    stimuli=("regions",),
    default_for=("regions",),
    motion_confounds=True,
    chunk_size=16384,
    models=("glm",),
    criterion=_criterion,
    measures=(
        Measure("tuning", "mean", trend="decreases", plotted=True),
        Measure("ipsilateral", "mean", trend="increases", plotted=True),
    ),
    pooled_tables=(PooledTable("tuning", _TUNING_ROWS, "response"),),
    terms=_TERMS,
)
