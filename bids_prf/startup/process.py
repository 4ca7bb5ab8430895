"""The command's own process: its threads, its garbage collector, and the server that its workers are forked from."""

import atexit
import gc
import multiprocessing
import os
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bids_prf import __version__
from bids_prf.core.cache import cache_folder, provide_scratch_space
from bids_prf.core.options import available_cores
from bids_prf.pipeline.workers import from_server, start_server


def collect_garbage_rarely() -> None:
    """Imports, figures and data frames make many objects and little garbage. Nor is any worth collecting at exit."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def compiled_marker() -> Path:
    """Name the file that says that this machine has compiled the kernels of a fit."""
    return cache_folder() / f"compiled-{__version__}"


def _compile() -> None:
    from bids_prf.startup.preload import compile_late_kernels

    compile_late_kernels()


def prepare_process(parsed: Mapping[str, Any]) -> None:
    """Set up threads, scratch space and workers for a command that fits."""
    # Each node is one core's worth of work. Set before NumPy loads, and inherited by the workers.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"
    provide_scratch_space(Path(parsed["output_dir"]).expanduser().absolute())
    if any(parsed.get(name) for name in ("dry_run", "reports_only", "nipype_plugin_file")):
        return
    multiprocessing.set_forkserver_preload(["bids_prf.startup.preload"])
    if parsed.get("mem_mb") or parsed.get("config"):  # there may be no room for further processes
        return
    start_server()  # its imports then overlap with ours
    is_first_run = "BIDS_PRF_PRECOMPILED" not in os.environ and not compiled_marker().exists()
    if is_first_run and str(parsed.get("nprocs") or available_cores()) != "1":
        compiler = from_server().Process(target=_compile, daemon=True)
        threading.Thread(target=compiler.start, daemon=True).start()  # starting waits for the server's imports
