"""Keep a fit's results with their record, in the output folder or in memory."""

from collections.abc import Sequence
from typing import Any

import nibabel as nib
import numpy as np

from bids_prf.analyses.contract import Analysis
from bids_prf.analyses.fit_plan import FitPlan
from bids_prf.analyses.previews import add_common_arrays
from bids_prf.core.arrays import Arrays
from bids_prf.core.fit_input import FitInput
from bids_prf.core.parallel import in_processes
from bids_prf.core.result import Result
from bids_prf.core.run import Run
from bids_prf.core.verdict import Finding
from bids_prf.io.files import write_atomically
from bids_prf.io.geometry import Volume
from bids_prf.io.output_names import result_folder
from bids_prf.io.text import reading
from bids_prf.participant.fits import CheckedFit
from bids_prf.participant.plan import ParticipantPlan
from bids_prf.participant.provenance import provenance
from bids_prf.results.folder import log_warnings, open_fit
from bids_prf.results.in_memory import MemoryStore
from bids_prf.results.inputs import Input
from bids_prf.results.meshes import keep_display_meshes
from bids_prf.results.record import finding_keys
from bids_prf.results.result import FitResult
from bids_prf.results.summaries.regions import counting_notes

_VOLUMES = 8


def _backdrop(fit: FitPlan) -> Arrays:
    """Average the first volumes of a fit's first run at all voxels, in 8 bits. A centred run shows no anatomy."""
    part, path, header = fit.geometry.parts[0], fit.runs[0].files.images[0], fit.runs[0].headers[0]
    if not isinstance(part, Volume) or header.array:  # a plain array is no anatomy either
        return {}
    with reading(path, "an image"):
        values = nib.load(path).dataobj if header.held is None else header.held
        first = np.nan_to_num(np.asarray(values[..., :_VOLUMES], np.float32), posinf=0, neginf=0)
    mean = first.mean(axis=-1).ravel("F")
    if len(mean) != part.size or not (mean > 0).any() or (mean < 0).mean() > (mean > 0).mean() / 2:
        return {}
    return {"backdrop": np.rint(255 * np.clip(mean / np.percentile(mean[mean > 0], 98), 0, 1)).astype(np.uint8)}


def keep_results(
    plan: ParticipantPlan,
    fit: FitPlan,
    runs: Sequence[Run],
    analysis: Analysis[Any],
    given: FitInput,
    results: Sequence[Result],
    inputs: Sequence[Input],
) -> list[FitResult]:
    """Keep what an analysis made of what it was `given`. `inputs` are the files that it read."""
    settings, hrf = plan.settings, given.hrf if analysis.default_hrf else None
    shared = provenance(settings, fit, runs, given, analysis)
    backdrop = _backdrop(fit) if "sub" in fit.entities else {}

    def keep(result: Result) -> FitResult:
        result.arrays |= backdrop
        add_common_arrays(result, given, hrf)
        result.details |= {"Inputs": inputs, "IsSummarised": False}
        result.findings += plan.checks.get(fit.name, ())
        result.findings += [Finding("inputs", "noted", text) for text in plan.warnings]
        store = MemoryStore(result, fit.entities, fit.geometry, shared, plan.anatomy(fit, fit.runs[0]))
        kept = FitResult(store)
        findings = result.findings + counting_notes(kept, kept.counting())
        store.amend(finding_keys(findings), {}, store.arrays)
        store.stacked = settings.running.stack_maps
        if not plan.in_memory:
            kept = open_fit(store.save(settings.output_dir, {}))
            log_warnings(kept)
        return kept

    return in_processes(keep, results)


def write_beside(plan: ParticipantPlan, fit: FitPlan, checked: CheckedFit) -> None:
    """Write what belongs beside a fit's results: its native meshes, and the tables of our motion correction."""
    output = plan.settings.output_dir
    keep_display_meshes(output, fit.entities, fit.geometry, plan.anatomy(fit, fit.runs[0]))
    for source in checked.sources:
        if (ingested := source.ingested.load()).motion_table:
            name = f"{ingested.run.name}_desc-confounds_timeseries.tsv"
            write_atomically(result_folder(output, fit.entities) / name, ingested.motion_table.read_bytes())
