"""Running a graph on the threads of this process, with all that its steps return in memory."""

from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from typing import Any

from threadpoolctl import threadpool_limits

from bids_prf.core.parallel import lend_cores
from bids_prf.pipeline.graph import Graph


def run_on_threads(graph: Graph[Any], cores: int) -> None:
    """Run each step once those that it needs have ended. The first error is raised."""
    kept, waiting, running = graph.kept, dict(graph.tasks), set[Future[None]]()
    assert kept is not None

    def run(name: str) -> None:
        task, folder = graph.tasks[name], graph.folder / name
        folder.mkdir()
        lend_cores(lambda: cores // max(len(running), 1))
        kept[name] = task.function(graph.plan, folder, **task.arguments)

    with threadpool_limits(1), ThreadPoolExecutor(cores) as pool:
        while waiting or running:
            ready = [name for name, task in waiting.items() if all(needed in kept for needed in task.needs)]
            for name in ready[: cores - len(running)]:
                del waiting[name]
                running.add(pool.submit(copy_context().run, run, name))
            for ended in wait(running, return_when=FIRST_COMPLETED).done:
                running.remove(ended)
                ended.result()
