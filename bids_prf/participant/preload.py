"""Imported by the fork server, so that what is slow to start is done once and not in each worker."""

import gc

gc.disable()  # imports make no garbage, and collecting would take a fifth of their time

import numpy as np  # noqa: E402

import bids_prf.participant.steps  # noqa: E402
import bids_prf.pipeline.execution  # noqa: E402, F401
from bids_prf.analyses import ANALYSES  # noqa: E402
from bids_prf.core import libraries  # noqa: E402
from bids_prf.engine.uncertainty import lag_products  # noqa: E402

libraries.load(libraries.fft, libraries.linalg, libraries.ndimage, libraries.special)  # the first steps need these
ANALYSES[0].stages()  # the usual analysis; the others share most of its imports
lag_products(np.zeros((1, 2), np.float32))  # the first kernel starts numba's compiler
gc.freeze()
gc.set_threshold(20_000)  # figures and data frames make many objects, and little garbage
gc.enable()
