"""Population receptive field models."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bids_prf.analyses.contract import Analysis, Measure, PooledTable, Stages
from bids_prf.analyses.prf.options import PrfOptions
from bids_prf.analyses.prf.presets import PRESETS
from bids_prf.core.user_code import refuse_code_in
from bids_prf.stimulus.options import APERTURE_KINDS

if TYPE_CHECKING:
    from bids_prf.core.counting import Criterion
    from bids_prf.core.result import Result
    from bids_prf.report.reporting import Reporting
    from bids_prf.results.result import FitResult


def _reporting() -> Reporting:
    from bids_prf.analyses.prf.report import REPORTING

    return REPORTING


def _stages() -> Stages[PrfOptions]:
    from bids_prf.analyses.prf import exports, hrf_fit, inputs, results, review, stages, summaries, validation

    return Stages(
        check=validation.check,
        prepare=stages.prepare,
        fit_chunk=stages.fit_chunk,
        finish=results.finish,
        review=review.review,
        summarise=summaries.summarise,
        extra_files=inputs.extra_files,
        read_extras=inputs.read_extras,
        export=exports.export,
        estimate_hrf=hrf_fit.estimate_hrf,
    )


def _complete(options: PrfOptions, datasets: Sequence[Path]) -> PrfOptions:
    from bids_prf.analyses.prf.catalogue import code_files, with_models

    options = with_models(options, options.model)
    refuse_code_in(datasets, code_files(options), "--model")
    return options


def _result_type() -> type[FitResult]:
    from bids_prf.analyses.prf.fitted import PrfFit

    return PrfFit


def _criterion(result: Result) -> Criterion | None:
    from bids_prf.analyses.prf.threshold import criterion

    return criterion(result)


ANALYSIS = Analysis(
    name="prf",
    options=PrfOptions,
    stages=_stages,
    follows_gaze=True,
    reporting=_reporting,
    stimuli=(*APERTURE_KINDS, "regions"),
    default_for=APERTURE_KINDS,
    default_hrf="fit",
    wants_neighbours=lambda options: options.estimator == "posterior",
    chunk_size=12288,
    models=("comparison",),
    chosen_models=lambda options: options.model,
    complete=_complete,
    presets=PRESETS,
    criterion=_criterion,
    result_type=_result_type,
    measures=(Measure("exponent", "median"), Measure("ncomponents", "mean", plotted=True)),
    pooled_tables=(
        PooledTable("models", {"region": "The region.", "model": "The model."}, "wins", "WinsNeedMargin", "model"),
    ),
)
