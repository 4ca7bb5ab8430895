"""All options of a run of the program, gathered from the features that declare them.

In a config file most options stand at the top level, and each analysis has a table. Here they are grouped by feature,
so that each function can be given its own.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from bids_prf.analyses import ANALYSES
from bids_prf.analyses.contract import Analysis
from bids_prf.anatomy.options import AnatomyOptions
from bids_prf.core.convert import as_config, converted, known_items, plain, require_table
from bids_prf.core.errors import BidsPrfError, UsageError
from bids_prf.core.fit_options import FitOptions, Thresholds
from bids_prf.core.options import DeclaredOption, Option, declared_options, option, running_option
from bids_prf.inputs.bids.options import Selection
from bids_prf.inputs.gaze.options import GazeOptions
from bids_prf.inputs.preprocess.options import PreprocessOptions
from bids_prf.inputs.stimulus.options import StimulusOptions
from bids_prf.pipeline.options import RunOptions
from bids_prf.results.field.options import FieldOptions

CONFIG_VERSION = 2  # of the config files that runs leave under logs/
PRESETS = {name: values for analysis in ANALYSES for name, values in analysis.presets.items()}


@dataclass(frozen=True)
class Settings:
    """Everything that the user has chosen, but for the group level's own options."""

    bids_dir: Path = Path()
    output_dir: Path = Path()
    level: str = "participant"

    analysis: tuple[str, ...] = option(
        (),
        "What to fit. Default: what suits the stimulus.",
        choices=tuple(analysis.name for analysis in ANALYSES),
        changes_maps=False,
    )
    preset: str | None = option(None, "The settings of a published study.", choices=tuple(PRESETS), changes_maps=False)
    split_by: tuple[str, ...] = option((), "A separate fit for each session, run, acquisition, …", metavar="ENTITY")
    desc: str | None = running_option(None, "A label for every name. Default: the preset's.", metavar="LABEL")

    selection: Selection = Selection()
    anatomy: AnatomyOptions = AnatomyOptions()
    field_use: FieldOptions = FieldOptions()
    stimulus: StimulusOptions = StimulusOptions()
    eyes: GazeOptions = GazeOptions()
    fitting: FitOptions = FitOptions()
    preprocessing: PreprocessOptions = PreprocessOptions()
    thresholds: Thresholds = Thresholds()
    running: RunOptions = RunOptions()
    analyses: Mapping[str, Any] = field(default_factory=lambda: {each.name: each.options() for each in ANALYSES})
    given: frozenset[str] = frozenset()  # the keys that were set, even if to their defaults
    # For loose runs: the datasets in which they happen to lie. `bids_dir` is then where the stimulus's paths start.
    loose_in: tuple[Path, ...] | None = None

    @property
    def datasets(self) -> list[Path]:
        """The input folders, from which no code may be run."""
        roots = (self.bids_dir,) if self.loose_in is None else self.loose_in
        return [root for root in (*roots, self.selection.derivatives) if root]

    def options_of(self, analysis: Analysis[Any]) -> Any:
        """Return an analysis's own options."""
        return self.analyses[analysis.name]


_HOW_TO_RUN = (*(each.key for each in declared_options(RunOptions)), "desc", "skip_bids_validation", "fs_subjects_dir")
_PLACES = {"bids_dir": Path, "output_dir": Path, "level": str}
_SECTIONS: dict[str, Any] = {
    name: type(value) for name, value in vars(Settings()).items() if dataclasses.is_dataclass(value)
}


@cache
def all_options() -> dict[str, DeclaredOption]:
    """Return every option by its key in a config file."""
    found = list(declared_options(Settings))
    for section in _SECTIONS.values():
        found += declared_options(section)
    for analysis in ANALYSES:
        found += declared_options(analysis.options, analysis.name)
    return {each.key: each for each in found if not each.option.borrowed}


def _converted_by_key(values: Mapping[str, Any], where: str, error: type[BidsPrfError]) -> dict[str, Any]:
    declared, tables = all_options(), [analysis.name for analysis in ANALYSES]
    top_level = [*_PLACES, *tables, *(key for key in declared if "." not in key)]
    found = {}
    for name, value in known_items(values, top_level, where, error):
        if name in _PLACES:
            found[name] = converted(value, _PLACES[name], Option(""), f"{where}: {name}", error)
        elif name in tables:
            own = {key.partition(".")[2]: each for key, each in declared.items() if key.startswith(f"{name}.")}
            inside = f"{where}, {name}"
            for key, item in known_items(require_table(value, name, where, error), own, inside, error):
                found[own[key].key] = converted(item, own[key].annotation, own[key].option, f"{inside}: {key}", error)
        else:
            found[name] = converted(value, declared[name].annotation, declared[name].option, f"{where}: {name}", error)
    return found


def _fields(owner: type, values: Mapping[str, Any], table: str | None = None) -> dict[str, Any]:
    return {each.name: values[each.key] for each in declared_options(owner, table) if each.key in values}


def from_keys(values: Mapping[str, Any]) -> Settings:
    """Build the settings from converted values under their keys, such as `prf.grid`."""
    return Settings(
        **{name: values[name] for name in _PLACES if name in values},
        **_fields(Settings, values),
        **{name: section(**_fields(section, values)) for name, section in _SECTIONS.items()},
        analyses={each.name: each.options(**_fields(each.options, values, each.name)) for each in ANALYSES},
        given=frozenset(values),
    )


def read_settings(values: Mapping[str, Any], where: str, error: type[BidsPrfError] = UsageError) -> Settings:
    """Build the settings from plain values, laid out as in a config file. `where` starts every message."""
    return from_keys(_converted_by_key(values, where, error))


def code_keys() -> list[str]:
    """List the options that name code, which only the command line may give."""
    return [key for key, declared in all_options().items() if declared.option.runs_code]


def by_key(settings: Settings, analyses: Sequence[Analysis[Any]] = ANALYSES) -> dict[str, Any]:
    """Return the values of the settings under their keys, with the options of some analyses."""
    holders = [(settings, None), *((getattr(settings, name), None) for name in _SECTIONS)]
    named = [(settings.options_of(analysis), analysis.name) for analysis in analyses]
    found = {name: getattr(settings, name) for name in _PLACES}
    for holder, table in [*holders, *named]:
        for each in declared_options(type(holder), table):
            found.setdefault(each.key, getattr(holder, each.name))
    return found


def updated(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Return the settings with other values under some keys."""
    # An option that was left at its default stays unset for the analyses that borrow it.
    unset = {key: each.default for key, each in all_options().items() if key not in settings.given}
    values = {key: value for key, value in by_key(settings).items() if key not in unset or value != unset[key]}
    return replace(from_keys({**values, **changes}), given=settings.given, loose_in=settings.loose_in)


def result_settings(settings: Settings, analyses: Sequence[Analysis[Any]] = ANALYSES) -> dict[str, Any]:
    """Return what the results of some analyses depend on, as sidecars record it: no paths, selections or resources."""
    declared = all_options()
    values = by_key(settings, analyses).items()
    return as_config({key: value for key, value in values if key in declared and declared[key].option.affects_results})


def config_by_key(config: Mapping[str, Any]) -> dict[str, Any]:
    """Put the plain values of a config file, or of a sidecar's Settings, under their keys; `as_config` undone."""
    tables = {analysis.name for analysis in ANALYSES}
    found: dict[str, Any] = {}
    for name, value in config.items():
        if name in tables and isinstance(value, Mapping):
            found |= {f"{name}.{key}": item for key, item in value.items()}
        else:
            found[name] = value
    return found


def given_options(settings: Settings) -> dict[str, Any]:
    """Return the plain values of the options that were given, apart from those that only say how to run."""
    values = by_key(settings)
    keys = [key for key in all_options() if key in settings.given and key not in _HOW_TO_RUN]
    return {key: plain(values[key]) for key in keys if values[key] is not None}


def spelled(key: str) -> str:
    """Name an option as the command line does."""
    return next(iter(all_options()[key].flags), f"--set {key}")
