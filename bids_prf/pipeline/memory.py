"""Memory: how many workers --mem-mb allows, if any, and handing it back between steps."""

import ctypes
import gc
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import psutil

from bids_prf.core.errors import UsageError
from bids_prf.pipeline.graph import Graph

MAIN_PROCESS_MB = 300
SERVER_MB = 300  # the process from which workers are forked
_WORTH_RETURNING = 100e6  # bytes. Less would cost more to ask for again than it is worth.


def affordable_workers(graphs: Sequence[Graph[Any]], mem_mb: int) -> int:
    """Count the workers that the memory allows. 0 means that the steps must run in this process, one at a time.

    A worker does not hand all its memory back between steps, so each is counted at the largest step's need.
    """
    largest, name, label = max((task.mem_mb, name, each.label) for each in graphs for name, task in each.tasks.items())
    if (least := 10 * math.ceil(largest / 10)) > mem_mb:
        raise UsageError(
            f"--mem-mb {mem_mb} is too little for {label} (the step {name.replace('_', ' ')}). The least that will do "
            f"is --mem-mb {least}. A --mask, or fewer runs or models at once, need less."
        )
    workers = int((mem_mb - MAIN_PROCESS_MB - SERVER_MB) // largest)
    return workers if workers > 1 else 0


@contextmanager
def handing_back_memory() -> Iterator[None]:
    """Return to the system what a heavy step leaves behind. glibc would keep it for this process."""
    process = psutil.Process()
    before = process.memory_info().rss
    yield
    if process.memory_info().rss > before + _WORTH_RETURNING:
        gc.collect()
        if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
            trim(0)
