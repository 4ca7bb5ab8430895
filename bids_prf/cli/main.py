"""The `bids-prf` program."""

import atexit
import gc
import logging
import os
import signal
import sys
import traceback
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bids_prf.cli.parser import build_parser, hyphenated
from bids_prf.core.cache import provide_scratch_space
from bids_prf.core.errors import Failures, as_user_error
from bids_prf.group.options import GroupOptions
from bids_prf.settings import Settings

log = logging.getLogger("bids_prf")

INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def guarded(program: Callable[[], int]) -> int:
    """Run a program, so that whatever goes wrong ends as one message and an exit status."""
    try:
        return program()
    except KeyboardInterrupt:
        print("Interrupted. Run the same command again: it resumes.", file=sys.stderr)
        return INTERRUPTED
    except Exception as error:
        failure = as_user_error(error, "the main process")
        if log.handlers:
            log.debug("%s", traceback.format_exc())
            log.error("%s", failure)
        else:
            print(f"ERROR: {failure}", file=sys.stderr)
        return failure.exit_status


def with_output_prepared(settings: Settings) -> Settings:
    """Upgrade the output folder's markers, and take the files of --atlas that the report's editor saved as edits."""
    options = settings.anatomy
    if settings.running.dry_run:
        return settings
    from bids_prf.results import upgrade

    upgrade.failure_markers(settings.output_dir)
    if not options.atlas or options.atlas_labels:
        return settings
    from bids_prf.anatomy.areas.edits import drop_saved_edits

    return replace(settings, anatomy=replace(options, atlas=drop_saved_edits(options.atlas, settings.output_dir)))


def _run_level(settings: Settings, group: GroupOptions) -> Failures:
    from bids_prf.participant.run_log import log_to_terminal

    log_to_terminal(settings.running.verbose)
    settings = with_output_prepared(settings)
    if settings.level == "group":
        from bids_prf.group.level import run_group

        return run_group(settings, group)
    if settings.running.reports_only:
        from bids_prf.participant.reports_only import rebuild_reports

        return rebuild_reports(settings)
    from bids_prf.participant.level import run_participants

    return run_participants(settings)


def prepare_process(parsed: dict[str, Any]) -> None:
    """Set up threads, scratch space and workers for a command that fits."""
    # Each node is one core's worth of work. Set before NumPy loads, and inherited by the workers.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"
    provide_scratch_space(Path(parsed["output_dir"]).expanduser().absolute())
    if any(parsed.get(name) for name in ("dry_run", "reports_only", "nipype_plugin_file")):
        return
    from bids_prf.pipeline.workers import preload_in_server, start_server

    preload_in_server("bids_prf.group.preload" if parsed.get("level") == "group" else "bids_prf.participant.preload")
    if not (parsed.get("mem_mb") or parsed.get("config")):  # else there may be no room for further processes
        start_server()  # its imports then overlap with ours


def exit_status(failures: Failures) -> int:
    """Log what failed, and return the status of the first failure."""
    for label, error in failures.items():
        log.error("%s: %s", label, error)
    return next((error.exit_status for error in failures.values()), 0)


def _run(arguments: list[str]) -> int:
    parsed = vars(build_parser().parse_args(hyphenated(arguments)))
    prepare_process(parsed)
    from bids_prf.config import resolve

    return exit_status(_run_level(*resolve(parsed)))


def run_program(program: Callable[[list[str]], int], arguments: Sequence[str] | None) -> int:
    """Run one of our programs with these arguments, or else the process's, and return its exit status."""
    log.handlers = []
    if arguments is None:  # a scheduler's request to stop is Ctrl-C by another name
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        # Collecting garbage would take a fifth of the imports' time, and more at the exit.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    return guarded(lambda: program(list(sys.argv[1:] if arguments is None else arguments)))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `bids-prf` with these arguments, or else the process's, and return its exit status."""
    return run_program(_run, arguments)
