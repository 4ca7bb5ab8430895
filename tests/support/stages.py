"""An analysis's stages on arrays, with no planning and no graph, for tests of its arithmetic."""

from functools import partial
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from bids_prf.analyses.running import chunks, conclude
from bids_prf.api.driver import Call, run_call
from bids_prf.core.nested import join_rows
from bids_prf.core.verdict import to_be_read
from bids_prf.inputs.loose.stimuli import LooseStimulus
from bids_prf.io.geometry import Geometry, Surface
from bids_prf.participant.graph import add_checked_runs
from bids_prf.pipeline.graph import Graph
from bids_prf.pipeline.threads import run_on_threads
from bids_prf.results.in_memory import MemoryStore
from bids_prf.results.record import Provenance
from bids_prf.results.result import FitResult
from bids_prf.results.summaries.regions import Scope


def run_analysis(analysis, fit, options):
    stages = analysis.stages()
    stages.check(fit, options)
    with threadpool_limits(1):
        prepared = stages.prepare(fit, options)
        parts = [stages.fit_chunk(fit, options, prepared, rows) for rows in chunks(analysis, fit.n_locations)]
        return conclude(analysis, fit, options, prepared, join_rows(parts))


def array_runs(data, movies, radius, tr):
    """The runs that `fit_prf` would fit, taken from its graph once they have been checked."""
    taken = []

    def take(plan, folder):
        graph = Graph(folder, plan, "runs", in_memory=True)
        checked = add_checked_runs(graph, plan)
        run_on_threads(graph, 1)
        taken.extend(checked.load()[0].runs())
        return []

    call = Call("prf", data, partial(LooseStimulus.of_movies, movies), {"radius": radius, "tr": tr})
    with mock.patch("bids_prf.api.driver.fit_in_memory", take):
        run_call(call)
    return tuple(taken)


def said(result):
    """All that a user would be told of a result."""
    return [finding.message for finding in to_be_read(result.findings)]


def as_stored(result, fit, settings=None):
    """The result as later steps get it, and a scope of all its locations."""
    geometry = Geometry((Surface(fit.n_locations, None),))
    provenance = Provenance(settings=settings or {}, stimulus_radius=fit.radius)
    stored = FitResult(MemoryStore(result, {"sub": "01", "task": "test"}, geometry, provenance))
    return stored, Scope({"all": np.arange(fit.n_locations)}, fit.hemisphere, fit.thresholds, [])
