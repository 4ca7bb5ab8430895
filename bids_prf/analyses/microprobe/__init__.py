"""Micro-probing (Carvalho et al. 2020): probe maps, their clusters and their symmetry."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bids_prf.analyses.contract import Analysis, Measure, PooledTable, Stages
from bids_prf.analyses.microprobe.options import AXES, SYMMETRY_MEASURES, MicroprobeOptions
from bids_prf.inputs.stimulus.options import APERTURE_KINDS

if TYPE_CHECKING:
    from bids_prf.report.reporting import Reporting
    from bids_prf.results.result import FitResult
    from bids_prf.results.summaries.visual_field import FieldMaps

_SHAPES = {
    "region": "The region.",
    "quantity": "As in the participants' tables. Only componentsize and aspect are a pRF's size and shape.",
    "eccentricity": "The middle of the band, in degrees.",
}


def _reporting() -> Reporting:
    from bids_prf.analyses.microprobe.report import REPORTING

    return REPORTING


def _stages() -> Stages[MicroprobeOptions]:
    from bids_prf.analyses.microprobe import stages, summaries

    return Stages(stages.check, stages.prepare, stages.fit_chunk, stages.finish, summarise=summaries.summarise)


def _visual_fields(fit: FitResult, radius: float) -> dict[str, FieldMaps]:
    from bids_prf.analyses.microprobe.stored import probe_fields

    return probe_fields(fit, radius)


ANALYSIS = Analysis(
    name="microprobe",
    options=MicroprobeOptions,
    stages=_stages,
    follows_gaze=True,
    reporting=_reporting,
    stimuli=(*APERTURE_KINDS, "regions"),
    default_hrf="fit",
    several_prfs=True,
    chunk_size=4096,
    models=("microprobe",),
    visual_fields=_visual_fields,
    measures=(
        Measure("nclusters", "mean"),
        Measure("bilaterality", "mean", plotted=True),
        Measure("aspect", "median"),
        *(
            Measure(name, "mean", plotted=axis == 90, source=("symmetry", f"{axis:g}"), family="symmetry")
            for name, axis in zip(SYMMETRY_MEASURES, AXES, strict=True)
        ),
    ),
    pooled_tables=(
        PooledTable("shapes", _SHAPES, "median"),
        PooledTable("sides", {"region": "The region.", "clusters": "Their sides.", "angle": "In degrees."}, "share"),
    ),
)
