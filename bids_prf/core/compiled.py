"""The decorators for numba kernels, with a cache that can be trusted. numba itself is imported on the first call.

Compiling is what a first run waits for. A kernel compiles several times faster if it keeps to loops over indices: no
arithmetic on whole arrays, no assignment to a slice, and few of NumPy's functions.
"""

import functools
import hashlib
import inspect
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from bids_prf.core.cache import cache_folder, use_precompiled

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything but "nnan" and "ninf": kernels must be able to see a NaN.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp", "afn"}
_handing_over = threading.RLock()


def _lean_options() -> dict[str, Any]:
    """Drop reference counts, and promise that arguments do not overlap, which spares each loop its checks for that."""
    from numba.core.compiler import Compiler

    class WithoutOverlap(Compiler):
        def define_pipelines(self) -> Any:
            self.state.flags.noalias = True
            return super().define_pipelines()

    return {"_nrt": False, "pipeline_class": WithoutOverlap}


class _Kernel:
    """Stands for a kernel until it is needed."""

    def __init__(self, function: Callable[..., Any], lean: bool, **options: Any) -> None:
        functools.update_wrapper(self, function)
        self._function, self._lean, self._options, self._compiled = function, lean, options, cast(Any, None)

    def _dispatcher(self) -> Any:
        """Hand the function to numba, and the kernels that it calls too, which numba must see as its own."""
        with _handing_over:
            if self._compiled is None:
                use_precompiled()
                import numba

                names = self._function.__globals__
                for name in self._function.__code__.co_names:
                    if isinstance(names.get(name), _Kernel) and names[name] is not self:
                        names[name] = names[name]._dispatcher()
                source = hashlib.sha1(Path(inspect.getfile(self._function)).read_bytes()).hexdigest()[:16]
                before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder() / source)
                try:
                    shared = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
                    shared |= _lean_options() if self._lean else {}
                    self._compiled = numba.njit(self._function, **shared, **self._options)
                finally:
                    numba.config.CACHE_DIR = before
        return self._compiled

    def __call__(self, *arguments: Any) -> Any:
        return (self._compiled or self._dispatcher())(*arguments)


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and cache under the hash of the function's file.

    numba does not notice edits to a kernel called from another file, so kernels call only those of their own.
    """
    return cast(Function, _Kernel(function, lean=False, cache=True))


def lean_kernel(function: Function) -> Function:
    """Declare a kernel that neither makes nor returns an array. It compiles and runs faster.

    What it writes through one argument, it must not reach through another.
    """
    return cast(Function, _Kernel(function, lean=True, cache=True))


def inner_kernel(function: Function) -> Function:
    """Declare a lean kernel that only other kernels call."""
    return cast(Function, _Kernel(function, lean=True, no_cpython_wrapper=True))
