"""nipype's plugins: MultiProc by default, made to survive a killed worker."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nipype.pipeline import plugins
from nipype.pipeline.plugins.multiproc import MultiProcPlugin

from bids_prf.core.errors import UsageError
from bids_prf.io.text import read_text
from bids_prf.pipeline.graph import Graph
from bids_prf.pipeline.memory import MAIN_PROCESS_MB, affordable_workers
from bids_prf.pipeline.nodes import graph_name
from bids_prf.pipeline.options import RunOptions
from bids_prf.pipeline.pool import GuardedPool

log = logging.getLogger(__name__)

_LONGEST_SLEEP = 0.5  # seconds


class GuardedMultiProc(MultiProcPlugin):
    """MultiProc on a guarded pool. tests/pipeline/test_nipype.py watches the private methods overridden here."""

    def __init__(self, plugin_args: dict[str, Any], pool: GuardedPool, graphs: Sequence[Graph[Any]]) -> None:
        super().__init__({**plugin_args, "mp_context": "forkserver"})
        self.pool = pool
        pool.resize(self.processors)
        self._ranks = {graph.folder.name: rank for rank, graph in enumerate(graphs)}

    def _sort_jobs(self, jobids: Sequence[int], scheduler: str = "tsort") -> list[int]:
        """Prefer earlier graphs. Otherwise every participant's series would lie in the work folder at once."""
        return sorted(jobids, key=lambda job: self._ranks[graph_name(self.procs[job])])

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        """Submit what is ready, then sleep until a node ends. Polling would take a share of a core from the workers."""
        super()._send_procs_to_workers(updatehash, graph)
        if self.pending_tasks:
            self.pool.use_idle_core()
            self.pool.node_ended.wait(_LONGEST_SLEEP)
            self.pool.node_ended.clear()

    def _report_crash(self, node: Any, result: dict[str, Any] | None = None) -> str:
        """Write no crash file: the log has the error, and the disk may be full."""
        return ""


def _read_plugin_file(path: Path | None, datasets: Sequence[Path]) -> tuple[str, dict[str, Any]]:
    if path is None:
        return "MultiProc", {}
    import yaml

    try:
        content = yaml.safe_load(read_text(path))
        name, arguments = str(content["plugin"]), dict(content.get("plugin_args") or {})
    except (yaml.YAMLError, KeyError, TypeError, ValueError, RecursionError):
        raise UsageError(f"{path} must be YAML or JSON with plugin (a name) and, if needed, plugin_args.") from None
    if not hasattr(plugins, f"{name}Plugin") or name.endswith("Graph"):
        raise UsageError(
            f"{path}: plugin {name!r} is unknown, or returns before its jobs end. Use SLURM, SGE, Linear, …"
        )
    if name not in ("Linear", "MultiProc") and any(path.resolve().is_relative_to(root.resolve()) for root in datasets):
        raise UsageError(f"{path} lies in the dataset and holds commands, and a dataset never runs code. Move it out.")
    return name, arguments


def make_plugin(
    options: RunOptions, datasets: Sequence[Path], graphs: Sequence[Graph[Any]], on_status: Any, pool: GuardedPool
) -> Any:
    """Start the plugin that the options ask for. Its file may hold commands, so it may not lie in the `datasets`."""
    name, arguments = _read_plugin_file(options.nipype_plugin_file, datasets)
    arguments["status_callback"] = on_status
    workers, pool.may_fork = options.cores, not options.mem_mb  # the budget has no room for copies
    if options.mem_mb and name in ("MultiProc", "Linear"):
        workers = min(workers, affordable_workers(graphs, options.mem_mb))
    if name == "MultiProc" and workers:
        return GuardedMultiProc({"n_procs": workers, **arguments}, pool, graphs)
    if name == "MultiProc":
        log.info("--mem-mb %d leaves no room for workers, so the steps run one at a time.", options.mem_mb)
        name = "Linear"
    return getattr(plugins, f"{name}Plugin")(plugin_args=arguments)


def state_needs(plugin: Any, nodes: Sequence[Any]) -> None:
    """Tell Slurm what each node needs, since nipype's plugin does not."""
    if isinstance(plugin, plugins.SLURMPlugin):
        for node in nodes:
            needs = f"--cpus-per-task={node.n_procs} --mem={round(node.mem_gb * 1024) + MAIN_PROCESS_MB}M"
            node.plugin_args = {"sbatch_args": needs}
