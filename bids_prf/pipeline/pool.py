"""The pool on which nipype's MultiProc runs its nodes."""

import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Self

import psutil

from bids_prf.pipeline.workers import new_counter, new_pool

KILLED = "A worker was killed"


class GuardedPool:
    """Stands in for MultiProc's pool. Where that would hang on a killed worker, this reports a failed node.

    It can serve several workflows in turn, which then find the workers' imports done.
    """

    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None
        self._workers = 0
        self._running: Any = None  # the number of nodes at work, which the workers read
        self._warming: Future[None] | None = None
        self._counting = threading.Lock()
        self.tracebacks: dict[str, str] = {}  # by the full name of a failed node
        self.node_ended = threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self._end_workers()

    def resize(self, workers: int) -> None:
        """Say how many workers there may be."""
        if workers != self._workers:
            self._end_workers()
        self._workers = workers

    def _start(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        if self._running is None:
            self._running = new_counter()
        if self._pool is not None:
            with contextlib.suppress(BrokenProcessPool):
                return self._pool.submit(function, *arguments)
        self._pool = new_pool(self._workers, self._running)
        return self._pool.submit(function, *arguments)

    def _count(self, change: int) -> None:
        with self._counting:
            self._running.value += change

    def submit(self, run_node: Any, node: Any, updatehash: bool, taskid: int) -> Future[dict[str, Any]]:
        """Start a node. The future always gives a result in nipype's form, and never raises."""
        running = self._start(run_node, node, updatehash, taskid)
        self._count(1)
        guarded: Future[dict[str, Any]] = Future()

        def pass_on(done: Future[Any]) -> None:
            self._count(-1)
            try:
                result = done.result()
            except Exception as error:
                text = KILLED if isinstance(error, BrokenProcessPool) else repr(error)
                result = {"result": None, "traceback": [text], "taskid": taskid}
            if result["traceback"]:
                self.tracebacks[node.fullname] = "".join(result["traceback"])
            guarded.set_result(result)
            self.node_ended.set()

        running.add_done_callback(pass_on)
        return guarded

    def warm_up(self, load: Callable[[], None]) -> None:
        """Have an idle worker load what later steps need. If that fails, those steps will say so."""
        if self._pool is None or (self._warming and not self._warming.done()):
            return
        if 0 < self._running.value < len(self._pool._processes or ()):
            self._warming = self._start(load)

    def shutdown(self) -> None:
        """Do nothing: nipype calls this after each workflow."""

    def _end_workers(self) -> None:
        """End the workers, and whatever programs they have started."""
        if self._pool is None:
            return
        for process in list((self._pool._processes or {}).values()):
            with contextlib.suppress(psutil.Error):
                for child in psutil.Process(process.pid).children(recursive=True):
                    child.kill()
            process.kill()
        self._pool.shutdown(wait=True, cancel_futures=True)
        self._pool = None
