"""Running graphs of steps with nipype, or on threads. Nothing here knows what the steps do."""

import os

# Without these, importing nipype asks a server for news of itself.
os.environ["NO_ET"] = os.environ["NIPYPE_NO_ET"] = "1"
