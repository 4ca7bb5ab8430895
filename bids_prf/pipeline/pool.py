"""The pool on which nipype's MultiProc runs its nodes."""

import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Self

import psutil

from bids_prf.pipeline.workers import new_counter, new_worker

KILLED = "A worker was killed"


class _Worker:
    """One process. It starts with its first job, and again after it was killed."""

    def __init__(self, cores: int, running: Any, may_fork: bool) -> None:
        self._start = lambda: new_worker(cores, running, may_fork)
        self._executor = self._start()
        self.jobs = 0  # that it has yet to finish

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Give it a job."""
        try:
            return self._executor.submit(function, *arguments)
        except BrokenProcessPool:
            self._executor = self._start()
            return self._executor.submit(function, *arguments)

    def end(self) -> None:
        """End it, and whatever programs it has started."""
        for process in list((self._executor._processes or {}).values()):
            with contextlib.suppress(psutil.Error):
                for child in psutil.Process(process.pid).children(recursive=True):
                    child.kill()
            process.kill()
        self._executor.shutdown(wait=True, cancel_futures=True)


class GuardedPool:
    """Stands in for MultiProc's pool. Where that would hang on a killed worker, this reports a failed node.

    A node goes to the first idle worker, so that a chain of steps finds its imports done. The pool can serve several
    workflows in turn. `warm_up` loads what the last steps need, on a core that would be idle.
    """

    def __init__(self, warm_up: Callable[[], None] | None = None) -> None:
        self._warm_up = warm_up
        self.may_fork = True  # whether a step may copy its worker onto idle cores
        self._workers: list[_Worker] = []
        self._most = 0
        self._running: Any = None  # the number of jobs, which the workers read
        self._counting = threading.Lock()
        self.tracebacks: dict[str, str] = {}  # by the full name of a failed node
        self.node_ended = threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.resize(0)

    def resize(self, workers: int) -> None:
        """Say how many workers there may be. If that changes, the present ones end."""
        if workers != self._most:
            while self._workers:
                self._workers.pop().end()
            self._most, self._running = workers, workers and new_counter()

    def _next_worker(self) -> _Worker:
        if all(worker.jobs for worker in self._workers) and len(self._workers) < self._most:
            self._workers.append(_Worker(self._most, self._running, self.may_fork))
        return min(self._workers, key=lambda worker: worker.jobs)

    def _start(self, worker: _Worker, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        running = self._running

        def count(change: int) -> None:
            with self._counting:
                worker.jobs += change
                running.value += change

        count(1)
        future = worker.submit(function, *arguments)
        future.add_done_callback(lambda _: count(-1))
        return future

    def use_idle_core(self) -> None:
        """Warm a worker up, once, if one is idle beside a busy one. It comes first from then on."""
        idle = [worker for worker in self._workers if not worker.jobs]
        if self._warm_up and 0 < len(idle) < len(self._workers):
            self._start(idle[0], self._warm_up).add_done_callback(lambda _: self.node_ended.set())
            self._workers.sort(key=lambda worker: worker is not idle[0])
            self._warm_up = None

    def submit(self, run_node: Any, node: Any, updatehash: bool, taskid: int) -> Future[dict[str, Any]]:
        """Start a node. The future always gives a result in nipype's form, and never raises."""
        guarded: Future[dict[str, Any]] = Future()

        def pass_on(done: Future[Any]) -> None:
            try:
                result = done.result()
            except Exception as error:
                text = KILLED if isinstance(error, BrokenProcessPool) else repr(error)
                result = {"result": None, "traceback": [text], "taskid": taskid}
            if result["traceback"]:
                self.tracebacks[node.fullname] = "".join(result["traceback"])
            guarded.set_result(result)
            self.node_ended.set()

        self._start(self._next_worker(), run_node, node, updatehash, taskid).add_done_callback(pass_on)
        return guarded

    def shutdown(self) -> None:
        """Do nothing: nipype calls this after each workflow."""
