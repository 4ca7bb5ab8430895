"""The worker processes. This module is light, so that they can start while the dataset is being indexed."""

import multiprocessing
import multiprocessing.forkserver
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing.context import ForkServerContext
from typing import Any

from bids_prf.core.parallel import lend_cores, serve


def start_server() -> None:
    """Start the clean process from which workers are forked."""
    # Otherwise the server would look for modules in the current folder, which may be the dataset.
    os.environ["PYTHONSAFEPATH"] = "1"
    multiprocessing.forkserver.ensure_running()


def from_server() -> ForkServerContext:
    """Give the means to fork processes from that server, which is started if need be."""
    start_server()
    return multiprocessing.get_context("forkserver")


def _start_worker(parent: int, cores: int, running: Any, may_fork: bool) -> None:
    serve(parent)
    lend_cores(lambda: cores // max(running.value, 1), may_fork)


def new_counter() -> Any:
    """Make a number that the workers can read."""
    return multiprocessing.get_context("forkserver").RawValue("i", 0)


def new_worker(cores: int, running: Any, may_fork: bool) -> ProcessPoolExecutor:
    """Make a worker that ignores Ctrl-C and ends when this process does.

    `running` counts the workers' jobs, among which the `cores` are shared out.
    """
    return ProcessPoolExecutor(1, from_server(), _start_worker, (os.getpid(), cores, running, may_fork))
