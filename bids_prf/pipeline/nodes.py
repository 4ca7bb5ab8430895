"""A graph as a nipype workflow. Every node has the one interface here, which runs a step by its name."""

import json
import logging
import pickle
import traceback
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, cast

from nipype.interfaces.base import DynamicTraitedSpec, SimpleInterface, TraitedSpec, traits
from nipype.interfaces.io import add_traits
from nipype.pipeline import engine
from threadpoolctl import ThreadpoolController

from bids_prf.core.errors import as_user_error
from bids_prf.core.facts import jsonable
from bids_prf.core.messages import captured
from bids_prf.io.work_files import save_value
from bids_prf.pipeline.graph import Graph
from bids_prf.pipeline.memory import handing_back_memory

OUTCOME = "outcome.json"  # in a step's folder: what it logged, and its error if it failed

# nipype would narrate every node, in every process. Progress and errors reach the user through `execution`.
logging.getLogger("nipype").handlers = [logging.NullHandler()]
logging.getLogger("nipype").propagate = False


@lru_cache(maxsize=2)
def _load_graph(path: Path, modified: int) -> Graph[Any]:
    """Unpickle a graph. Its folder is one that `Workspace.claim` has vouched for."""
    return cast(Graph[Any], pickle.loads(path.read_bytes()))


@cache
def _libraries() -> ThreadpoolController:
    """Find the loaded numerical libraries. Any that loads later takes its limit from the environment."""
    return ThreadpoolController()


def _run_step(graph_file: Path, name: str, folder: Path) -> None:
    outcome: dict[str, Any] = {}
    try:
        with captured() as outcome["messages"]:
            graph = _load_graph(graph_file, graph_file.stat().st_mtime_ns)
            task = graph.tasks[name]
            with _libraries().limit(limits=1), handing_back_memory():
                save_value(folder, task.function(graph.plan, folder, **task.arguments))
    except Exception as error:
        failure = as_user_error(error, name)
        for path in [*folder.rglob("*.npy"), *folder.rglob("*.nii")]:  # on a full disk, this makes room to say so
            path.unlink()
        outcome["error"] = [failure.exit_status, str(failure), traceback.format_exc()]
        raise
    finally:
        (folder / OUTCOME).write_text(json.dumps(jsonable(outcome)))


class _StepInputs(DynamicTraitedSpec):
    graph_file = traits.Str(mandatory=True)
    step = traits.Str(mandatory=True)


class _StepOutputs(TraitedSpec):
    folder = traits.Str()


class RunStep(SimpleInterface):
    """Runs one step. It also has an input for each step that it needs, under that step's name."""

    input_spec = _StepInputs
    output_spec = _StepOutputs

    def _run_interface(self, runtime: Any) -> Any:
        _run_step(Path(self.inputs.graph_file), self.inputs.step, Path(runtime.cwd))
        self._results["folder"] = runtime.cwd
        return runtime


def as_workflow(graph: Graph[Any], most_gb: float) -> tuple[Any, list[Any]]:
    """Save a graph, and return its nipype workflow and nodes. No node asks for more than `most_gb`."""
    graph_file = graph.folder / "graph.pickle"
    graph_file.write_bytes(pickle.dumps(graph, pickle.HIGHEST_PROTOCOL))
    workflow = engine.Workflow(graph.folder.name)
    nodes = {}
    for name, task in graph.tasks.items():
        interface = RunStep(graph_file=str(graph_file), step=name)
        add_traits(interface.inputs, [f"after_{needed}" for needed in task.needs])
        nodes[name] = engine.Node(interface, name, mem_gb=min(task.mem_mb / 1024, most_gb), n_procs=1)
        workflow.add_nodes([nodes[name]])
        workflow.connect([(nodes[needed], nodes[name], [("folder", f"after_{needed}")]) for needed in task.needs])
    return workflow, list(nodes.values())


def graph_name(node: Any) -> str:
    """Give the name of the folder of the graph that a node belongs to."""
    return str(node.fullname.split(".")[-2])
