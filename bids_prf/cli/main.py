"""The `bids-prf` program."""

import logging
import signal
import sys
import traceback
from collections.abc import Callable, Sequence
from dataclasses import replace

from bids_prf.cli.parser import build_parser, hyphenated
from bids_prf.core.errors import Failures, as_user_error
from bids_prf.group.options import GroupOptions
from bids_prf.settings import Settings
from bids_prf.startup.process import collect_garbage_rarely, prepare_process

log = logging.getLogger("bids_prf")

INTERRUPTED = 130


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
    """Upgrade the output folder, and take the files of --atlas that the report's editor saved as edits."""
    options = settings.anatomy
    if settings.running.dry_run:
        return settings
    from bids_prf.results import upgrade

    upgrade.folder(settings.output_dir)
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
        collect_garbage_rarely()
    return guarded(lambda: program(list(sys.argv[1:] if arguments is None else arguments)))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `bids-prf` with these arguments, or else the process's, and return its exit status."""
    return run_program(_run, arguments)
