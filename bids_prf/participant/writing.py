"""Add the tables to a fit's results, and write them with all that belongs beside them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np

from bids_prf.analyses.contract import Analysis
from bids_prf.analyses.fit_plan import FitPlan
from bids_prf.analyses.previews import add_common_arrays
from bids_prf.anatomy.areas.stored import HemisphereAreas
from bids_prf.core.arrays import Arrays
from bids_prf.core.fit_input import FitInput
from bids_prf.core.result import Result
from bids_prf.core.run import Run
from bids_prf.io.files import write_atomically
from bids_prf.io.geometry import Volume
from bids_prf.io.output_names import MANIFEST, result_folder
from bids_prf.io.text import reading
from bids_prf.participant.areas import following, mark_source
from bids_prf.participant.fits import CheckedFit
from bids_prf.participant.plan import ParticipantPlan
from bids_prf.participant.provenance import provenance
from bids_prf.results.inputs import Input
from bids_prf.results.meshes import keep_display_meshes
from bids_prf.results.writer import log_verdict, write_result

_VOLUMES = 8


def backdrop_arrays(fit: FitPlan) -> Arrays:
    """Average the first volumes of a fit's first run at all voxels, in 8 bits. A centred run shows no anatomy."""
    part, path = fit.geometry.parts[0], fit.runs[0].files.images[0]
    if not isinstance(part, Volume) or fit.runs[0].headers[0].array:  # a plain array is no anatomy either
        return {}
    with reading(path, "an image"):
        first = np.nan_to_num(np.asarray(nib.load(path).dataobj[..., :_VOLUMES], np.float32), posinf=0, neginf=0)
    mean = first.mean(axis=-1).ravel("F")
    if len(mean) != part.size or not (mean > 0).any() or (mean < 0).mean() > (mean > 0).mean() / 2:
        return {}
    return {"backdrop": np.rint(255 * np.clip(mean / np.percentile(mean[mean > 0], 98), 0, 1)).astype(np.uint8)}


class Concluded(NamedTuple):
    """What one analysis got and gave for one fit."""

    analysis: Analysis[Any]
    given: FitInput
    results: list[Result]
    inputs: Sequence[Input]  # the files that it read


def _write(plan: ParticipantPlan, fit: FitPlan, runs: Sequence[Run], outcome: Concluded) -> None:
    analysis, settings = outcome.analysis, plan.settings
    of_participant = "sub" in fit.entities  # the average participant is not exported
    shared = provenance(settings, fit, runs, outcome.given, analysis)
    backdrop = backdrop_arrays(fit) if of_participant else {}
    for result in outcome.results:
        result.arrays |= backdrop
        add_common_arrays(result, outcome.given, with_hrf=analysis.default_hrf is not None)
        result.checks += plan.checks.get(fit.name, ())
        result.warnings += plan.warnings
        manifest = write_result(
            settings.output_dir, fit.entities, fit.geometry, result, shared, outcome.inputs, settings.running.stack_maps
        )
        log_verdict(manifest.name.removesuffix(MANIFEST), result)
        export = analysis.stages().export
        if export and of_participant:
            export(manifest, fit.geometry, result, settings.options_of(analysis))


def write_outcomes(
    plan: ParticipantPlan,
    fit: FitPlan,
    checked: CheckedFit,
    outcomes: Sequence[Concluded],
    areas: list[HemisphereAreas],
) -> None:
    """Summarise and write the results of one fit. Without an atlas, `areas` are the regions."""
    output, runs = plan.settings.output_dir, checked.runs()
    if areas := [] if plan.settings.anatomy.atlas else areas:
        outcomes = [each._replace(given=following(each.given, areas, fit.geometry)) for each in outcomes]
    references = [result for outcome in outcomes for result in outcome.results if result.is_reference]
    for analysis, given, results, _ in outcomes:
        if summarise := analysis.stages().summarise:
            others = [reference for reference in references if reference not in results]
            summarise(given, plan.settings.options_of(analysis), results, others)
        for result in results:
            mark_source(result, areas)
    for outcome in outcomes:
        _write(plan, fit, runs, outcome)
    anatomy = plan.anatomy(fit, fit.runs[0])
    keep_display_meshes(output, fit.entities, fit.geometry, anatomy)
    for run, source in zip(runs, checked.sources, strict=True):
        if motion := source.ingested.load().motion_table:
            name = f"{run.name}_desc-confounds_timeseries.tsv"
            write_atomically(result_folder(output, fit.entities) / name, motion.read_bytes())
