import os
import threading

from bids_prf.core.parallel import side_by_side
from bids_prf.pipeline.execution import execute
from bids_prf.pipeline.graph import Graph
from bids_prf.pipeline.options import RunOptions
from bids_prf.pipeline.pool import GuardedPool
from bids_prf.pipeline.workspace import Workspace


def whereabouts(plan, folder):
    return os.getpid(), threading.get_ident() not in side_by_side(lambda _: threading.get_ident(), range(2))


def test_a_pool_keeps_its_workers_and_lends_a_lone_step_the_idle_cores(tmp_path):
    found = []
    with GuardedPool() as pool:
        for number, cores in enumerate((2, 1, 1)):
            (space := Workspace(tmp_path, None, "graph", str(number))).claim()
            graph = Graph(space.folder, None, "graph")
            output = graph.step("only", whereabouts)()
            assert not execute([graph], RunOptions(nprocs=cores), [], pool=pool)
            found.append(output.load())
    processes, threaded = zip(*found, strict=True)
    assert processes[0] != processes[1] == processes[2] != os.getpid()
    assert threaded == (True, False, False)
