"""Threads for a step that would otherwise leave cores idle."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")

_MOST_THREADS = 8  # each holds a batch of its own, and they share the interpreter

# A new thread starts with the default, so threads never start threads.
_cores: ContextVar[Callable[[], int]] = ContextVar("cores", default=lambda: 1)


def lend_cores(count: Callable[[], int]) -> None:
    """Let this thread's work use as many cores as `count` gives at the time."""
    _cores.set(count)


def side_by_side(function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """Apply a function to each item, on threads if cores are free. The values must not depend on the order."""
    listed = list(items)
    threads = min(_cores.get()(), len(listed), _MOST_THREADS)
    if threads < 2:
        return [function(item) for item in listed]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, listed))
