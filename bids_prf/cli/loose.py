"""The `bids-prf-fit` program: the participant level, for files that lie in no BIDS dataset."""

import argparse
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bids_prf.cli.main import exit_status, log, run_program, with_output_prepared
from bids_prf.cli.parser import COMMON_OPTIONS, Parser, add_setting, add_shared_options, hyphenated
from bids_prf.core.convert import build
from bids_prf.core.errors import Failures, UsageError
from bids_prf.core.options import declared_options
from bids_prf.inputs.loose.options import LooseOptions
from bids_prf.settings import all_options
from bids_prf.startup.process import prepare_process

_OF_LOOSE_FILES = {
    "RUN…": "NIfTI, GIFTI, MGZ, CIFTI, .npy or .mat",
    "--aperture F…": "The movie of apertures: one, or one per run",
    "--stimulus-radius DEG": "Half the movie's width, in degrees",
    "--tr S": "Seconds between volumes, if the files do not say",
    "--output DIR": "For the maps and the report",
}
_OF_BIDS = ("bids_filter_file", "derivatives", "skip_bids_validation")  # which --help-all leaves out
_WITHOUT_BIDS = {
    "participant_label": "The participant's name in the output. Default: 01.",
    "session_label": "The session's name in the output.",
    "task": "The task's name in the output. Default: that in the files' names, else retinotopy.",
    "space": "The runs' space, if their names do not say. fsnative takes volumes to the participant's surface.",
    "stimulus": "A stimulus file, in place of --aperture.",
    "fs_subjects_dir": "FreeSurfer's folder, for the surfaces of --participant-label.",
}


def build_parser() -> Parser:
    """Build the parser of `bids-prf-fit`. Options that are not given are absent from what it parses."""
    parser = Parser(
        prog="bids-prf-fit",
        usage="bids-prf-fit RUN… --aperture F --stimulus-radius DEG [--tr S] --output DIR [options]",
        description="Maps of the visual field, from one participant's runs and their stimulus.",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
        add_help=False,
    )
    example = "bids-prf-fit run1.nii.gz run2.nii.gz --aperture bars.mat --stimulus-radius 8 -o out"
    parser.add_both_helps(_OF_LOOSE_FILES | COMMON_OPTIONS, example)
    meaning = "NIfTI, GIFTI, MGZ, CIFTI, .npy or .mat. Files whose names differ in the hemisphere alone are one run."
    parser.add_argument("runs", nargs="+", metavar="RUN", help=meaning)
    own = parser.add_argument_group("The runs")
    own.add_argument("--output", "-o", dest="output_dir", required=True, metavar="DIR", help="For maps and the report.")
    own.add_argument(
        "--aperture", nargs="+", action="extend", metavar="F", help="The movie of apertures: one, or one per run."
    )
    for setting in declared_options(LooseOptions):
        add_setting(own, setting)
    shared = all_options() | {key: all_options()[key].reworded(words) for key, words in _WITHOUT_BIDS.items()}
    add_shared_options(parser, [setting for key, setting in shared.items() if key != "aperture"], _OF_BIDS)
    return parser


def _absolute(names: Sequence[Any]) -> tuple[Path, ...]:
    return tuple(Path(os.path.abspath(os.path.expanduser(name))) for name in names)


def _fit(parsed: dict[str, Any]) -> Failures:
    from bids_prf.analyses import analysis_named
    from bids_prf.config import resolve
    from bids_prf.inputs.loose.naming import DEFAULT_SUBJECT
    from bids_prf.inputs.loose.runs import enclosing_datasets, open_loose_runs
    from bids_prf.inputs.loose.stimuli import LooseStimulus
    from bids_prf.participant.level import fit_participants
    from bids_prf.participant.run_log import log_to_terminal
    from bids_prf.results.description import refuse_input_as_output

    paths, apertures = _absolute(parsed.pop("runs")), _absolute(parsed.pop("aperture", ()))
    names = [setting.name for setting in declared_options(LooseOptions)]
    options = build(LooseOptions, {name: parsed.pop(name) for name in names if name in parsed}, "Options")
    options = replace(options, events=_absolute(options.events), confounds_table=_absolute(options.confounds_table))
    given = parsed | {"bids_dir": ".", "level": "participant"} | ({"aperture": apertures[0]} if apertures else {})
    settings = resolve(given, enclosing_datasets(paths))[0]
    log_to_terminal(settings.running.verbose)
    settings = with_output_prepared(settings)
    if settings.running.reports_only:
        from bids_prf.participant.reports_only import rebuild_reports

        labels = settings.selection.participant_label or (DEFAULT_SUBJECT,)
        return rebuild_reports(replace(settings, selection=replace(settings.selection, participant_label=labels)))
    refuse_input_as_output(settings.datasets, settings.output_dir, settings.running.work_dir)
    if options.confounds_table and settings.preprocessing.confounds is None:
        log.warning("--confounds-table is given, but not --confounds, which says what columns to regress out.")
    is_needed = not settings.analysis or any(analysis_named(name).stimuli for name in settings.analysis)
    stimulus = LooseStimulus(settings.stimulus, apertures, "aperture" if is_needed else None)
    selected = open_loose_runs(paths, options, stimulus, settings.selection)
    return fit_participants(selected, replace(settings, bids_dir=stimulus.root))


def _run(arguments: list[str]) -> int:
    try:
        parsed = vars(build_parser().parse_args(hyphenated(arguments)))
    except UsageError as error:
        if "required: RUN" in str(error) and arguments:
            raise UsageError("No run is given. The runs come first: bids-prf-fit RUN… --aperture F …") from None
        raise
    prepare_process(parsed)
    return exit_status(_fit(parsed))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `bids-prf-fit` with these arguments, or else the process's, and return its exit status."""
    return run_program(_run, arguments)
