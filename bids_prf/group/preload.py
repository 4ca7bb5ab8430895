"""Imported by the fork server at the group level, whose first steps already need all this."""

import bids_prf.group.level
import bids_prf.participant.preload  # noqa: F401
from bids_prf.core.libraries import load, pd, spatial
from bids_prf.io.bids_names import load_patterns

load(pd, spatial)
load_patterns()
