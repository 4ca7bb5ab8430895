"""Gabor encoding models and image identification (Kay et al. 2008)."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from bids_prf.analyses.contract import Analysis, Headline, Measure, Stages
from bids_prf.analyses.encoding.options import EncodingOptions
from bids_prf.inputs.stimulus.options import PhotographOptions

if TYPE_CHECKING:
    from bids_prf.core.counting import Criterion
    from bids_prf.core.result import Result
    from bids_prf.report.reporting import Reporting
    from bids_prf.results.result import FitResult


def _reporting() -> Reporting:
    from bids_prf.analyses.encoding.report import REPORTING

    return REPORTING


def _stages() -> Stages[EncodingOptions]:
    from bids_prf.analyses.encoding import inputs, results, stages, summaries

    return Stages(
        check=stages.check,
        prepare=stages.prepare,
        fit_chunk=stages.fit_chunk,
        finish=results.finish,
        summarise=summaries.summarise,
        extra_files=inputs.extra_files,
        read_extras=inputs.read_extras,
    )


def _identification(name: str) -> Callable[[FitResult], float | None]:
    def read(fit: FitResult) -> float | None:
        from bids_prf.analyses.encoding.facts import EncodingFacts

        return getattr(fit.facts(EncodingFacts).identification, name, None)

    return read


def _result_type() -> type[FitResult]:
    from bids_prf.analyses.encoding.api import EncodingModel

    return EncodingModel


def _criterion(result: Result) -> Criterion | None:
    from bids_prf.analyses.encoding.maps import criterion

    return criterion(result)


_TERMS = {
    "%": {
        "accuracy": "Images identified",
        "high_snr": "High signal to noise",
        "single_accuracy": "Identified from one trial",
        "ceiling": "Estimate for a model without error",
        "chance": "Chance",
    },
    "cycles/°": {"spatialfrequency": "Spatial frequency"},
    "": {
        "p_chance": "p against chance",
        "snr": "Signal to noise",
        "orientationtuning": "Response to stripes at",
        "frequencytuning": "Response to the frequency",
    },
    "r": {"r": "Held-out correlation"},
}

ANALYSIS = Analysis(
    name="encoding",
    options=EncodingOptions,
    stages=_stages,
    reporting=_reporting,
    stimuli=("images",),
    default_for=("images",),
    default_hrf=None,  # each location gets a time course of its own, unless --hrf fixes one
    photographs=lambda options: PhotographOptions(options.gamma, options.pixels),
    weighs_runs=False,  # each image is in one run only, so its response has no other to be weighed against
    chunk_size=512,
    models=("gabor", "retinotopyonly"),
    criterion=_criterion,
    result_type=_result_type,
    measures=(Measure("spatialfrequency", "median"),),
    headlines=(
        Headline("accuracy", "The share of images that were identified.", _identification("accuracy")),
        Headline("single_accuracy", "The same from one trial.", _identification("single_trial_accuracy")),
        Headline("ceiling", "The estimated accuracy of a model without error.", _identification("noise_ceiling")),
        Headline("chance", "The share that guessing identifies.", _identification("chance")),
        Headline(
            "p_chance",
            "Of identifying as many by guessing, from a binomial test.",
            _identification("p_against_chance"),
            averaged=False,
        ),
    ),
    terms=_TERMS,
)
