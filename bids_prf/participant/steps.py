"""The steps of a participant's graph. `fit` and `run` are positions in the plan; see `pipeline.graph` for the rest."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from bids_prf.analyses import ANALYSES, analysis_named
from bids_prf.analyses.contract import Analysis
from bids_prf.analyses.running import conclude, survey_of
from bids_prf.anatomy.areas.finder import TemplateFinder, planes_of
from bids_prf.anatomy.areas.plane import Plane
from bids_prf.core.errors import Problems
from bids_prf.core.fit_input import FitInput
from bids_prf.core.gaze import Gaze
from bids_prf.core.hrf import Hrf
from bids_prf.core.nested import join_rows
from bids_prf.core.parallel import side_by_side
from bids_prf.core.placement import Placement
from bids_prf.core.stimulus import Stimulus
from bids_prf.core.survey import FitSurvey
from bids_prf.inputs.gaze.sources import read_gaze, with_retinal_stimulus
from bids_prf.inputs.preprocess.apply import apply_step
from bids_prf.inputs.preprocess.ingest import ingest
from bids_prf.inputs.preprocess.plan import RunPlan
from bids_prf.inputs.preprocess.projection import place_run
from bids_prf.inputs.preprocess.steps import Step
from bids_prf.inputs.preprocess.surface import plan_surfaces
from bids_prf.inputs.preprocess.volume import RunImages, write_reference
from bids_prf.inputs.stimulus.describe import describe
from bids_prf.inputs.stimulus.kinds import read_stimulus
from bids_prf.io.text import files_read
from bids_prf.io.work_files import join_on_disk
from bids_prf.participant.areas import find_areas
from bids_prf.participant.finishing import Finisher
from bids_prf.participant.fits import CheckedFit, IngestedRun, RunSource, check_fit, fit_input, read_further_inputs
from bids_prf.participant.plan import ParticipantPlan
from bids_prf.participant.provenance import inputs_of
from bids_prf.participant.reporting import write_report
from bids_prf.participant.summaries import summarise_alone
from bids_prf.participant.writing import keep_results, write_beside
from bids_prf.pipeline.graph import Output, doing
from bids_prf.prf.gaze_evidence import weigh_gaze
from bids_prf.results.inputs import Input
from bids_prf.results.meshes import write_flat_maps
from bids_prf.results.result import FitResult

log = logging.getLogger(__name__)


class FitSources(NamedTuple):
    """The steps from which every later one takes a fit's input."""

    checked: Output[list[CheckedFit]]
    surveys: Mapping[tuple[int, str], Output[FitSurvey | None]] | None = None  # by the fit and the analysis's name
    hrf: Output[Hrf] | None = None  # if one is estimated
    gazes: Mapping[int, Output[list[Gaze | None]]] | None = None  # of the fits that may follow them, by run

    def load(self, plan: ParticipantPlan, fit: int, analysis: Analysis[Any]) -> FitInput:
        """Assemble what an analysis gets for one of the plan's fits."""
        checked, hrf = self.checked.load()[fit], self.hrf.load() if self.hrf else None
        survey = self.surveys[fit, analysis.name].load() if self.surveys else None
        runs = checked.runs()
        if self.gazes and fit in self.gazes:
            runs = [replace(run, gaze=gaze) for run, gaze in zip(runs, self.gazes[fit].load(), strict=True)]
        return fit_input(plan, plan.fits[fit], analysis, runs, checked.further, hrf, survey)


def _images(planned: RunPlan, before: Output[RunImages] | None) -> RunImages:
    """Take the images that the step before left, or the run's own."""
    return before.load() if before else RunImages(planned.files.images)


@doing("choosing a reference for motion")
def motion_reference(plan: ParticipantPlan, folder: Path, fit: int, run: int, before: Output[RunImages] | None) -> Path:
    """Write the volume to which runs are realigned."""
    planned = plan.fits[fit].runs[run]
    return write_reference(planned, _images(planned, before).paths[0], folder)


@doing("aligning run {run} to the surfaces", 20)
def place_surfaces(
    plan: ParticipantPlan, folder: Path, fit: int, run: int, before: Output[RunImages] | None
) -> Placement:
    """Align a run's volume to the participant's surfaces, or judge how it lies."""
    planned = plan.fits[fit].runs[run]
    return place_run(planned, _images(planned, before), plan.anatomy(plan.fits[fit], planned))


@doing("preprocessing run {run} ({step})", 10)
def preprocess_run(
    plan: ParticipantPlan,
    folder: Path,
    fit: int,
    run: int,
    step: Step,
    before: Output[RunImages] | None,
    target: Output[Any] | None,
) -> RunImages:
    """Apply one step of --preprocess."""
    planned = plan.fits[fit].runs[run]
    anatomy = plan.anatomy(plan.fits[fit], planned)
    return apply_step(planned, step, _images(planned, before), target.load() if target else None, anatomy, folder)


@doing("reading run {run}", 2)
def ingest_run(
    plan: ParticipantPlan,
    folder: Path,
    fit: int,
    run: int,
    before: Output[RunImages] | None,
    placement: Output[Placement] | None,
) -> IngestedRun:
    """Read a run's preprocessed images into series."""
    planned = plan.fits[fit].runs[run]
    images = _images(planned, before)
    options, is_bold = plan.settings.preprocessing, plan.settings.fitting.is_bold
    found = ingest(planned, images, plan.fits[fit].geometry, options, None if plan.in_memory else folder, is_bold)
    return IngestedRun(replace(found, placement=placement.load() if placement else None), images.motion_table)


@doing("reading the stimulus")
def resample_stimulus(plan: ParticipantPlan, folder: Path, fit: int, run: int) -> Stimulus:
    """Read a run's stimulus at the resolution of the fit."""
    planned = plan.fits[fit].runs[run]
    stimulus = read_stimulus(planned.request)
    if planned.request:
        words, notes = describe(stimulus, planned.seconds), "; ".join(stimulus.notes + stimulus.doubts)
        log.info("Stimulus of %s: %s (%s)", planned.files.name, words, notes)
    _ = stimulus.digest  # it is saved with the stimulus, which spares every later step a pass over the frames
    return stimulus


@doing("reading the gaze of run {run}")
def track_gaze(plan: ParticipantPlan, folder: Path, fit: int, run: int) -> Gaze:
    """Read a run's eye tracking."""
    planned = plan.fits[fit].runs[run]
    return read_gaze(planned.files, planned.eyes, planned.seconds, plan.settings.eyes)


@doing("testing the gaze against the series", 10)
def follow_gaze(plan: ParticipantPlan, folder: Path, sources: FitSources, fit: int, name: str) -> list[Gaze | None]:
    """Judge a fit's eye tracking by its series, and move each run's stimulus onto the retina if that is called for."""
    given = sources.load(plan, fit, analysis_named(name))
    evidence = weigh_gaze(replace(given, runs=given.acquired))

    def followed(number: int) -> Gaze | None:
        run, request = given.acquired[number], plan.fits[fit].runs[number].request
        gaze = run.gaze and replace(run.gaze, evidence=evidence.get(number))
        return gaze and with_retinal_stimulus(gaze, run.stimulus, request, plan.settings.eyes)

    return side_by_side(followed, range(len(given.acquired)))


@doing("checking the inputs")
def check_inputs(plan: ParticipantPlan, folder: Path, sources: Sequence[Sequence[RunSource]]) -> list[CheckedFit]:
    """Check every fit before any starts. `sources` has the runs of each."""
    problems, checked = Problems(), []
    for fit, own in zip(plan.fits, sources, strict=True):
        with problems.collect():
            checked.append(CheckedFit(own, read_further_inputs(plan, fit)))
            check_fit(plan, fit, checked[-1].runs(), checked[-1].further)
    problems.raise_any()
    return checked


@doing("checking the inputs")
def check_again(
    plan: ParticipantPlan, folder: Path, checked: Output[list[CheckedFit]], after: Output[None]
) -> list[CheckedFit]:
    """Give the fits that build on the participant's maps those that have just been written."""
    return check_inputs(plan, folder, [each.sources for each in checked.load()])


@doing("checking the timing and the stimulus", 5)
def survey(plan: ParticipantPlan, folder: Path, sources: FitSources, fit: int, name: str) -> FitSurvey | None:
    """Survey a fit's runs as the analysis `name` gets them."""
    analysis = analysis_named(name)
    return survey_of(sources.load(plan, fit, analysis)) if analysis.stimuli else None


@doing("fitting the HRF", 5)
def fit_hrf(plan: ParticipantPlan, folder: Path, sources: FitSources, fits: Mapping[int, str]) -> Hrf:
    """Estimate the participant's HRF from some of their fits, each as the named analysis gets it."""
    fitted_first = sorted(ANALYSES, key=lambda each: each.name not in fits.values())
    analysis, estimate = next((each, found) for each in fitted_first if (found := each.stages().estimate_hrf))
    several = any(analysis_named(name).several_prfs for fit in fits for name in plan.fits[fit].analyses)
    loaded = (sources.load(plan, fit, analysis_named(name)) for fit, name in fits.items())
    inputs = [replace(each, extras=None, several_prfs=several) for each in loaded]
    hrf = estimate(inputs, plan.settings.options_of(analysis))
    log.info("sub-%s: the HRF peaks at %.1f s.", plan.subject, hrf.peak_time)
    return hrf


@doing("preparing the {name} fit", 2)
def prepare(plan: ParticipantPlan, folder: Path, sources: FitSources, fit: int, name: str) -> Any:
    """Run the `prepare` stage of the analysis `name`."""
    analysis = analysis_named(name)
    return analysis.stages().prepare(sources.load(plan, fit, analysis), plan.settings.options_of(analysis))


@doing("fitting locations ({name})", 5)
def fit_chunk(
    plan: ParticipantPlan, folder: Path, sources: FitSources, fit: int, name: str, prepared: Output[Any], rows: slice
) -> Any:
    """Run the `fit_chunk` stage of the analysis `name` at some locations."""
    analysis = analysis_named(name)
    given, options = sources.load(plan, fit, analysis), plan.settings.options_of(analysis)
    return analysis.stages().fit_chunk(given, options, prepared.load(), rows)


class Background(NamedTuple):
    """What writing a fit needs, and no fitting changes."""

    planes: Mapping[str, Plane]  # by hemisphere
    inputs: Mapping[str, Sequence[Input]]  # by the analysis's name


@doing("reading the anatomy")
def gather_background(plan: ParticipantPlan, folder: Path, fit: int, after: Output[Any]) -> Background:
    """Flatten a fit's cortex and digest its inputs. This runs beside the steps that use one core only."""
    planned = plan.fits[fit]
    if "sub" not in planned.entities:  # the average participant has no areas, and no inputs of its own
        return Background({}, {})
    output, anatomy = plan.settings.output_dir, plan.anatomy(planned, planned.runs[0])
    space, first = planned.entities.get("space"), replace(planned.runs[0], surfaces=())  # as it was before projecting
    with files_read() as meshes:
        plan_surfaces(first.steps, first.geometry, first.space, anatomy)
        if not plan.in_memory:
            write_flat_maps(output, planned.entities, planned.geometry, anatomy)
        planes = planes_of(planned.geometry, space, anatomy) if plan.settings.anatomy.areas else {}
    inputs = {name: inputs_of(plan, planned, analysis_named(name), meshes) for name in planned.analyses}
    return Background(planes, inputs)


@doing("writing the maps", 6)
def write_fit(
    plan: ParticipantPlan,
    folder: Path,
    sources: FitSources,
    fit: int,
    prepared: Mapping[str, Output[Any]],
    chunks: Mapping[str, Sequence[Output[Any]]],
    background: Output[Background],
) -> list[FitResult]:
    """Join each analysis's chunks into results, and keep those. `prepared` and `chunks` are by the analysis's name."""
    planned, checked, concluded = plan.fits[fit], sources.checked.load()[fit], []
    planes, inputs = background.load()
    for analysis in map(analysis_named, planned.analyses):
        given, options = sources.load(plan, fit, analysis), plan.settings.options_of(analysis)
        if planes:
            given = replace(given, area_finder=TemplateFinder(planned.geometry, planes, given.radius))
        parts = (chunk.load() for chunk in chunks[analysis.name])
        fitted = (
            join_rows(list(parts)) if plan.in_memory else join_on_disk(parts, given.n_locations, folder / analysis.name)
        )
        results = conclude(analysis, given, options, prepared[analysis.name].load(), fitted)
        concluded.append((analysis, given, results, inputs.get(analysis.name, ())))
    # Nothing is replaced until every analysis has succeeded.
    kept = [result for each in concluded for result in keep_results(plan, planned, checked.runs(), *each)]
    if not plan.in_memory:
        write_beside(plan, planned, checked)
    return kept


class Written(NamedTuple):
    """The steps that leave one fit's results, and what their areas are found with."""

    results: Output[list[FitResult]]
    background: Output[Background]


@doing("looking for visual areas", 3)
def find_all_areas(plan: ParticipantPlan, folder: Path, written: Sequence[Written]) -> None:
    """Look for the participant's areas in each fit's maps."""
    for results, background in written:
        if planes := background.load().planes:
            find_areas(plan.settings.output_dir, results.load(), planes)


@doing("making the tables", 3)
def finish_participant(plan: ParticipantPlan, folder: Path, after: Output[None]) -> None:
    """Make the tables of the new results, and of all others whose areas have changed."""
    Finisher(plan.settings, plan.anatomy(plan.fits[0], plan.fits[0].runs[0])).finish(plan.subject)


@doing("making the tables", 3)
def summarise_fit(plan: ParticipantPlan, folder: Path, results: Output[list[FitResult]]) -> None:
    """Make the tables of a fit that belongs to no participant."""
    summarise_alone(results.load(), {})


@doing("writing the report", 8)
def report_participant(plan: ParticipantPlan, folder: Path, after: Output[None]) -> None:
    """Write the participant's report."""
    write_report(plan.settings, plan.subject)
