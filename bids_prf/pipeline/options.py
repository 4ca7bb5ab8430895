"""The options that say how the work is run."""

from dataclasses import dataclass
from pathlib import Path

from bids_prf.core.options import available_cores, running_option


@dataclass(frozen=True)
class RunOptions:
    """Resources, and which part of the work is done. None of them changes a result."""

    dry_run: bool = running_option(False, "Show the runs, their stimuli and the planned fits; write nothing.")
    work_dir: Path | None = running_option(
        None, "For temporary files. Default: .work in the output folder.", metavar="DIR"
    )
    nprocs: int | None = running_option(None, "Cores to use. Default: all.", flags=("--n-cpus",), metavar="N", low=1)
    mem_mb: int | None = running_option(
        None, "Memory for all processes together. Default: nine tenths of the machine's.", metavar="N", low=500
    )
    nipype_plugin_file: Path | None = running_option(None, "Run on a cluster, as this file says.", metavar="F")
    stack_maps: bool = running_option(False, "Write all of a result's maps into one file for each hemisphere.")
    no_report: bool = running_option(False, "Write no HTML.")
    reports_only: bool = running_option(
        False,
        "Make the reports and tables again, without fitting.",
    )
    verbose: bool = running_option(False, "Log more, tracebacks included.", flags=("-v",))

    @property
    def cores(self) -> int:
        """The number of cores to use."""
        return self.nprocs or available_cores()
