"""An analysis's stages on arrays, with no planning and no graph, for tests of its arithmetic."""

from functools import partial
from unittest import mock

from threadpoolctl import threadpool_limits

from bids_prf.analyses.running import chunks, conclude
from bids_prf.api.driver import Call, run_call
from bids_prf.core.nested import join_rows
from bids_prf.inputs.loose.stimuli import LooseStimulus
from bids_prf.participant.graph import add_checked_runs
from bids_prf.pipeline.graph import Graph
from bids_prf.pipeline.threads import run_on_threads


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
