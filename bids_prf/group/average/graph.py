"""The average participant's graph: mean series in place of ingested runs, then a participant's fits."""

import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from bids_prf.analyses import analysis_named
from bids_prf.anatomy.registration import transfer
from bids_prf.core.errors import DataError
from bids_prf.core.libraries import sparse
from bids_prf.core.messages import captured
from bids_prf.core.run import Run
from bids_prf.core.stimulus import Stimulus
from bids_prf.group.average.mean_series import MeanSeries
from bids_prf.group.average.plan import POOLS, PoolPlan
from bids_prf.inputs.preprocess.apply import apply_step
from bids_prf.inputs.preprocess.ingest import ingest
from bids_prf.inputs.preprocess.projection import place_run
from bids_prf.inputs.preprocess.volume import RunImages, write_reference
from bids_prf.io.work_files import save_value
from bids_prf.participant.fits import CheckedFit, IngestedRun, RunSource, with_its_confounds
from bids_prf.participant.graph import add_fits, add_stimulus
from bids_prf.participant.plan import ParticipantPlan
from bids_prf.participant.steps import check_inputs, summarise_fit
from bids_prf.pipeline.graph import Graph, Output, doing


def _ingested(member: ParticipantPlan, run: int, scratch: Path) -> Run:
    """Preprocess and ingest one run within this step, so that only one participant is on disk at a time."""
    fit = member.fits[0]
    options = member.settings.preprocessing
    planned = fit.runs[run]
    images = RunImages(planned.files.images)
    scratch.mkdir()
    anatomy, first = member.anatomy(fit, planned), next(filter(planned.shares_reference, fit.runs), planned)
    for number, step in enumerate(planned.image_steps):
        (folder := scratch / str(number)).mkdir()
        reference = write_reference(first, first.files.images[0], scratch) if step.name == "motion" else None
        placement = place_run(planned, images, anatomy) if step.name == "project" else None
        images = apply_step(planned, step, images, reference or placement, anatomy, folder)
    found = ingest(planned, images, fit.geometry, options, scratch, member.settings.fitting.is_bold)
    return with_its_confounds(found, analysis_named(fit.analyses[0]), options)


@doing("averaging run {run}", 10)
def average_run(plan: PoolPlan, folder: Path, run: int) -> dict[str, Output[IngestedRun]]:
    """Average one run over the participants. Returns the mean run of each of POOLS."""
    target = plan.fits[0]
    mean = None
    for member, half in zip(plan.members, plan.halves, strict=True):
        fit = member.fits[0]
        scratch = folder / "member"
        shutil.rmtree(scratch, ignore_errors=True)
        with captured():  # the participant level has said all this
            ingested = _ingested(member, run, scratch)
        anatomy = member.anatomy(fit, fit.runs[run])
        matrix = transfer(
            fit.geometry, fit.entities.get("space"), target.geometry, target.entities.get("space"), anatomy
        )
        matrix = sparse.eye_array(fit.geometry.size, format="csr") if matrix is None else matrix
        mean = mean or MeanSeries(folder, len(target.geometry.locations), ingested)
        mean.add(ingested, matrix[target.geometry.locations][:, fit.geometry.locations], half)
    assert mean is not None
    shutil.rmtree(folder / "member")
    for pool, halves in POOLS.items():
        (folder / pool).mkdir(exist_ok=True)
        name = re.sub(r"^sub-[^_]+", f"pool-{pool}", mean.like.name)
        save_value(folder / pool, IngestedRun(mean.write(folder / pool / "series.npy", halves, name)))
    mean.discard()
    return {pool: Output(folder / pool) for pool in POOLS}


@doing("checking the mean series")
def check_pool(
    plan: PoolPlan,
    folder: Path,
    means: Sequence[Output[dict[str, Output[IngestedRun]]]],
    stimuli: Sequence[Output[Stimulus]],
) -> list[CheckedFit]:
    """Check that each run's stimulus is still the participants', then check the fits as a participant's are."""
    for stimulus, recorded in zip(stimuli, plan.stimuli, strict=True):
        if not stimulus.load().digest.startswith(recorded):
            raise DataError(
                "The stimulus is not the one that the participants were fitted with. Give the same --stimulus."
            )
    runs = list(zip([mean.load() for mean in means], stimuli, strict=True))
    return check_inputs(plan, folder, [[RunSource(mean[pool], stimulus) for mean, stimulus in runs] for pool in POOLS])


def pool_graph(plan: PoolPlan, folder: Path, label: str) -> Graph[PoolPlan]:
    """Build the graph of one average participant and its two halves."""
    graph = Graph(folder, plan, label)
    runs = plan.fits[0].runs
    whole_mb = max(run.geometry.size * run.volumes for run in runs) * 4e-6
    means = [graph.step(f"run{run}_mean", average_run, 500 + 2 * whole_mb)(run=run) for run in range(len(runs))]
    stimuli = [add_stimulus(graph, recorded, 0, run) for run, recorded in enumerate(plan.stimuli)]
    for number, written in enumerate(
        add_fits(graph, plan, graph.step("check", check_pool)(means=means, stimuli=stimuli))
    ):
        graph.step(f"fit{number}_tables", summarise_fit, 600)(results=written.results)
    return graph
