"""Phrases that the checks share."""

import re
from collections.abc import Sequence

from bids_prf.core.run import Run


def run_names(runs: Sequence[Run]) -> str:
    """Name a lone run, or all the runs."""
    if len(runs) == 1:
        return runs[0].name
    return f"every run ({', '.join(run.name for run in runs[:4])}{', …' if len(runs) > 4 else ''})"


def from_arrays(run: Run) -> bool:
    """Say whether a run came through the Python API, which has no stimulus file."""
    return not run.entities


def advice(run: Run, line: str, alone: bool = False) -> str:
    """Tell the user where to put a line. `alone` is for a line that only this run needs."""
    if from_arrays(run):
        return f"Use {line}{' for that run' if alone else ''}."
    if run.stimulus.from_options and not alone:
        flags = [f"--{key.replace('_', '-')} {value}" for key, value in re.findall(r'(\w+) = "?([\w.-]+)', line)]
        return f"Give {' '.join(flags)}."
    if not alone:
        return f"In the stimulus file, set {line}."
    match = ", ".join(f'{key} = "{run.entities[key]}"' for key in ("sub", "ses", "task", "run") if key in run.entities)
    return f"In the stimulus file, give it an entry of its own above the others, with match = {{ {match} }} and {line}."
