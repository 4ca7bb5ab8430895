import os
import threading
import time

from bids_prf.core.parallel import side_by_side
from bids_prf.pipeline.execution import execute
from bids_prf.pipeline.graph import Graph
from bids_prf.pipeline.options import RunOptions
from bids_prf.pipeline.pool import GuardedPool
from bids_prf.pipeline.workspace import Workspace


def new_graph(folder, name):
    (space := Workspace(folder, None, name, "key")).claim()
    return Graph(space.folder, None, name)


def whereabouts(plan, folder, after=None):
    return os.getpid(), threading.get_ident() not in side_by_side(lambda _: threading.get_ident(), range(2))


def test_a_pool_keeps_its_workers_and_lends_a_lone_step_the_idle_cores(tmp_path):
    found = []
    with GuardedPool() as pool:
        for number, cores in enumerate((2, 1, 1)):
            graph = new_graph(tmp_path, f"graph{number}")
            output = graph.step("only", whereabouts)()
            assert not execute([graph], RunOptions(nprocs=cores), [], pool=pool)
            found.append(output.load())
    processes, threaded = zip(*found, strict=True)
    assert processes[0] != processes[1] == processes[2] != os.getpid()
    assert threaded == (True, False, False)


def test_a_graph_is_finished_before_the_next_fills_the_disk(tmp_path):
    graphs, order = [new_graph(tmp_path, name) for name in "cab"], []
    for graph in graphs:
        graph.step("second", whereabouts)(after=graph.step("first", whereabouts)())
    with GuardedPool() as pool:
        assert not execute(graphs, RunOptions(nprocs=1), [], pool, on_step=lambda graph, *_: order.append(graph.label))
    assert "".join(order) == "ccccaaaabbbb"


def warm_up():
    os.environ["IS_WARM"] = "yes"


def waits_for_the_warm_up(plan, folder, after):
    time.sleep(0.5)


def is_warm(plan, folder, after):
    return "IS_WARM" in os.environ


def test_an_idle_worker_warms_up_and_then_gets_the_last_step(tmp_path):
    graph = new_graph(tmp_path, "graph")
    both = [graph.step(name, whereabouts)() for name in ("one", "other")]
    last = graph.step("last", is_warm)(after=graph.step("slow", waits_for_the_warm_up)(after=both))
    with GuardedPool(warm_up) as pool:
        assert not execute([graph], RunOptions(nprocs=2), [], pool=pool)
    assert last.load()
