"""Threads and processes for a step that would otherwise leave cores idle."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, TypeVar

from bids_prf.core.messages import Message, captured, replay

Item = TypeVar("Item")
Value = TypeVar("Value")

_MOST_THREADS, _MOST_COPIES = 8, 4  # each holds a batch of its own

# A new thread starts with the defaults, so threads never start threads or processes.
_cores: ContextVar[Callable[[], int]] = ContextVar("cores", default=lambda: 1)
_may_fork: ContextVar[bool] = ContextVar("may_fork", default=False)
_inherited: ContextVar[Callable[[int], Any]] = ContextVar("inherited")


def lend_cores(count: Callable[[], int], may_fork: bool = False) -> None:
    """Let this thread's work use as many cores as `count` gives at the time. A user's own process may not fork."""
    _cores.set(count)
    _may_fork.set(may_fork and sys.platform == "linux")  # macOS's libraries do not survive a fork


def serve(parent: int) -> None:
    """Make this process ignore Ctrl-C, and end when its parent does."""
    import psutil

    def die_with(process: psutil.Process) -> None:
        try:
            while process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=die_with, args=(psutil.Process(parent),), daemon=True).start()


def side_by_side(function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """Apply a function to each item, on threads if cores are free. The values must not depend on the order."""
    listed = list(items)
    threads = min(_cores.get()(), len(listed), _MOST_THREADS)
    if threads < 2:
        return [function(item) for item in listed]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, listed))


def _start_copy(parent: int, work: Callable[[int], Any]) -> None:
    serve(parent)
    lend_cores(lambda: 1)
    _inherited.set(work)


def _work_on(number: int) -> tuple[Any, list[Message]]:
    with captured() as messages:
        try:
            return _inherited.get()(number), messages
        except Exception as error:
            vars(error)["logged"] = messages  # which is pickled with it
            raise


def in_processes(function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """Do the same in copies of this process, for work that is mostly Python's and so gains nothing from threads.

    Only what the function returns, raises and logs comes back.
    """
    listed = list(items)
    copies = min(_cores.get()(), len(listed), _MOST_COPIES)
    if copies < 2 or not _may_fork.get():
        return [function(item) for item in listed]
    inherited = (os.getpid(), lambda number: function(listed[number]))
    values = []
    with ProcessPoolExecutor(copies, multiprocessing.get_context("fork"), _start_copy, inherited) as pool:
        try:
            for value, messages in pool.map(_work_on, range(len(listed))):
                replay(messages)
                values.append(value)
        except Exception as error:
            replay(getattr(error, "logged", []))
            raise
    return values
