"""On a machine's first run, compile on a spare core while the first steps run."""

import contextlib
import gc
import os
import signal
from pathlib import Path

from bids_prf import __version__
from bids_prf.core.cache import cache_folder
from bids_prf.pipeline.options import RunOptions
from bids_prf.pipeline.workers import from_server


def _marker() -> Path:
    return cache_folder() / f"compiled-{__version__}"


def _compile() -> None:
    from bids_prf.analyses.prf.head_start import compile_late_kernels

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends it
    gc.disable()  # collecting would take an eighth of the time
    with contextlib.suppress(Exception):  # the step that needs the kernel will say what is wrong
        compile_late_kernels()
        _marker().touch()


def start_compiling(options: RunOptions) -> None:
    """Start the process that does it, if there is a need and room. It ends with this one at the latest.

    It is forked from the workers' server, where the compiler is loaded already.
    """
    has_room = options.cores > 1 and not (options.mem_mb or options.nipype_plugin_file)
    if has_room and "BIDS_PRF_PRECOMPILED" not in os.environ and not _marker().exists():
        from_server().Process(target=_compile, daemon=True).start()
