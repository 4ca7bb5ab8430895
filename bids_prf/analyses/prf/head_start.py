"""Compile the kernels that a pRF fit needs last. On a machine's first run, a spare core does this beside the fit."""

import numpy as np

from bids_prf.engine.solver import Limits, refine
from bids_prf.engine.uncertainty import compile_colouring
from bids_prf.engine.whitening import ORDER, whiten
from bids_prf.prf.pooling.likelihood import compile_sums


def compile_late_kernels() -> None:
    """Call each, in the order of a fit, with arrays of the types that a fit gives it."""
    ones, vectors = np.ones((1, 1)), np.ones((1, 2, 4), np.float32)
    refine(lambda theta: vectors, vectors[:, 0].copy(), ones[0], ones, Limits(-ones, ones, ones[0], ones), False)
    whiten(vectors[0], 0, 4, np.zeros(ORDER, np.float32))
    compile_colouring()
    compile_sums()
