"""Running graphs: progress, the workers' messages, and one error for each graph that fails."""

import gc
import json
import logging
import math
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype.pipeline import engine

from bids_prf.core import errors
from bids_prf.core.errors import BidsPrfError, WriteError, combined
from bids_prf.core.messages import Progress, replay
from bids_prf.pipeline.graph import Graph, StepEvent, Task
from bids_prf.pipeline.nodes import OUTCOME, as_workflow, graph_name
from bids_prf.pipeline.options import RunOptions
from bids_prf.pipeline.plugin import GuardedMultiProc, make_plugin, state_needs
from bids_prf.pipeline.pool import KILLED, GuardedPool

log = logging.getLogger(__name__)

StepListener = Callable[[Graph[Any], Task, StepEvent], None]

_LAST_BYTES = 1_000_000  # with less free, the disk counts as full
_BY_STATUS = {kind.exit_status: kind for kind in errors.BidsPrfError.__subclasses__()}


def _read_outcome(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / OUTCOME).read_text()))
    except (OSError, ValueError):
        return {}


def _failure(name: str, folder: Path, outcome: dict[str, Any], traceback: str) -> BidsPrfError:
    """Work out why a step failed: from what it recorded or, if it could not, from the signs."""
    if "error" in outcome:
        status, message, details = outcome["error"]
        log.debug("%s", details)
        return _BY_STATUS.get(status, BidsPrfError)(message)
    log.debug("%s", traceback)
    again = "Run the same command again: it resumes."
    signs = ("No space left", "quota exceeded", "File too large")
    if any(sign in traceback for sign in signs) or shutil.disk_usage(folder).free < _LAST_BYTES:
        return WriteError(f"A write failed while {name}: the disk is full. Free some space. {again}")
    if KILLED in traceback:
        return BidsPrfError(f"{KILLED} while {name}, perhaps for lack of memory; try a lower --mem-mb. {again}")
    return BidsPrfError(f"A step ended without a result, while {name}. {again}")


class _Monitor:
    """nipype's status callback. It logs progress and the steps' messages, and keeps their errors."""

    def __init__(self, graphs: Sequence[Graph], on_done: Callable[[Graph], None], on_step: StepListener) -> None:
        self.graphs = {graph.folder.name: graph for graph in graphs}
        self.waiting = {name: set(graph.tasks) for name, graph in self.graphs.items()}
        self.failures: dict[str, list[BidsPrfError]] = {}
        self.total = sum(task.weight for graph in graphs for task in graph.tasks.values())
        self.steps = sum(map(len, self.waiting.values()))
        self.done = 0
        self.on_done = on_done
        self.on_step = on_step
        self.tracebacks: Mapping[str, str] = {}  # by a node's full name, where the plugin keeps them

    def show(self, words: str) -> None:
        """Log how far the work is, and what is being done. A lone step gets no bar, which would stand at 0%."""
        has_bar = self.steps > 1 or self.done == self.total
        log.info("%s", words, extra={"progress": Progress(self.done, self.total) if has_bar else None})

    def __call__(self, node: Any, status: str) -> None:
        owner = graph_name(node)
        graph, waiting = self.graphs[owner], self.waiting[owner]
        task = graph.tasks[node.name]
        # The Linear plugin also reports an end for the steps that it passes over after a failure.
        if node.name not in waiting or not waiting.isdisjoint(task.needs):
            return
        if status == "start":
            self.on_step(graph, task, "started")
            self.show(f"{graph.label}: {task.words}")
            return
        outcome = _read_outcome(graph.folder / node.name)
        replay(outcome.get("messages", []))
        if status == "exception":
            traceback = self.tracebacks.get(node.fullname, "")
            error = _failure(task.words, graph.folder, outcome, traceback)
            self.failures.setdefault(owner, []).append(error)
            self.on_step(graph, task, error)
            return
        self.on_step(graph, task, "ended")
        waiting.remove(node.name)
        self.done += task.weight
        log.debug("%s: step %s has ended", graph.label, node.name)
        if not waiting:
            self.on_done(graph)


def execute(
    graphs: Sequence[Graph[Any]],
    options: RunOptions,
    datasets: Sequence[Path],
    pool: GuardedPool,
    on_done: Callable[[Graph[Any]], None] = lambda graph: None,
    on_step: StepListener = lambda graph, task, event: None,
) -> dict[str, BidsPrfError]:
    """Run graphs whose folders lie side by side, and return the errors by label.

    A failure stops only what depends on it. `on_done` is called for each graph as soon as all its steps have ended.
    `on_step` hears of a step's end before any step that needs it starts. The `pool` keeps its workers for later.
    """
    if not graphs:
        return {}
    monitor = _Monitor(graphs, on_done, on_step)
    plugin = make_plugin(options, datasets, graphs, monitor, pool)
    local = isinstance(plugin, GuardedMultiProc)
    monitor.tracebacks = pool.tracebacks
    parent = graphs[0].folder.parent
    workflow = engine.Workflow(parent.name, base_dir=str(parent.parent))
    for graph in graphs:
        own, nodes = as_workflow(graph, plugin.memory_gb if local else math.inf)
        workflow.add_nodes([own])
        state_needs(plugin, nodes)
    workflow.config["execution"] = {
        "poll_sleep_duration": 0.001 if local else 1,
        "remove_unnecessary_outputs": False,
        "create_report": False,
        "check_version": False,
        "crashdump_dir": str(graphs[0].folder),
        "crashfile_format": "txt",
        "job_finished_timeout": 30,
    }
    gc.freeze()  # nipype collects garbage at every poll
    try:
        workflow.run(plugin=plugin)
    except Exception:
        if not monitor.failures:
            raise
    finally:
        gc.unfreeze()
        monitor.done = monitor.total  # a failure leaves steps undone, and the bar must go all the same
        monitor.show("The steps have ended.")
    return {monitor.graphs[owner].label: combined(found) for owner, found in monitor.failures.items()}
