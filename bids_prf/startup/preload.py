"""Imported by the fork server, so that what is slow to start is done once and not in each worker."""

import contextlib
import gc
import signal

from bids_prf.startup.process import collect_garbage_rarely, compiled_marker

collect_garbage_rarely()

# ruff: noqa: E402
import numpy as np
from scipy import fft, linalg, ndimage, special  # noqa: F401

import bids_prf.participant.steps
import bids_prf.pipeline.execution  # noqa: F401
from bids_prf.analyses import ANALYSES
from bids_prf.engine.solver import Limits, refine
from bids_prf.engine.uncertainty import lag_products
from bids_prf.engine.whitening import whiten
from bids_prf.prf.pooling.likelihood import compile_sums

ANALYSES[0].stages()  # the usual analysis; the others share most of its imports
lag_products(np.zeros((1, 2), np.float32))  # the first kernel starts numba's compiler
gc.freeze()


def compile_late_kernels() -> None:
    """Compile, on a spare core, the kernels that a pRF fit needs last. Each gets the types that a fit gives it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends this process
    ones, vectors = np.ones((1, 1)), np.ones((1, 2, 4), np.float32)
    with contextlib.suppress(Exception):  # the step that needs the kernel will say what is wrong
        refine(lambda theta: vectors, vectors[:, 0].copy(), ones[0], ones, Limits(-ones, ones, ones[0], ones), False)
        whiten(vectors[0], 0, 4, ones)
        compile_sums()
        compiled_marker().touch()
