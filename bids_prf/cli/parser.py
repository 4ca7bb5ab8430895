"""The parser, generated from the settings."""

import argparse
import json
import typing
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NoReturn

from bids_prf import __version__
from bids_prf.cli.boutiques import descriptor
from bids_prf.core.errors import UsageError
from bids_prf.core.options import DeclaredOption, declared_options
from bids_prf.group.options import GroupOptions
from bids_prf.settings import all_options

COMMON_OPTIONS = {
    "--analysis NAME…": "What to fit. Default: what suits the stimulus",
    "--model NAME…": "The pRF: gaussian (default), css, dog and others",
    "--mask F": "Fit only here",
    "--atlas F…": "Your own regions, in place of the areas that are found",
    "--dry-run": "Show how everything was read, and fit nothing",
    "--nprocs N": "The cores to use. Default: all",
}
_OF_A_DATASET = {
    "--participant-label L…": "Which participants. Default: all",
    "--task T…": "Which tasks",
    "--space S…": "Which space, such as fsnative",
    "--stimulus F": "What was shown. Default: BIDS_DIR/code/stimulus.toml",
    "--aperture F": "In place of that file: a movie of the stimulus",
    "--stimulus-radius DEG": "Half that movie's width, in degrees",
    **COMMON_OPTIONS,
    "--group-by COLUMN": "Group level: the groups, from participants.tsv",
}
_FIRST_HEADINGS = ("Which data", "What to fit", "How to run")


def every_option() -> list[DeclaredOption]:
    """List the options of both levels."""
    return [*all_options().values(), *declared_options(GroupOptions, "group")]


class Parser(argparse.ArgumentParser):
    """An argument parser whose errors get our own message and exit status."""

    def error(self, message: str) -> NoReturn:
        """Raise a usage error, where argparse would exit."""
        raise UsageError(f"{message}. See {self.prog} --help.")

    def add_both_helps(self, common: Mapping[str, str], example: str) -> None:
        """Add --help, which lists the `common` options in a few words each, and --help-all."""
        width = max(map(len, common))
        rows = "".join(f"  {usage:{width}}  {words}\n" for usage, words in common.items())
        ending = f"Example:\n  {example}\n\n{self.prog} --help-all lists every option.\n"
        brief = f"{self.format_usage()}\n{self.description}\n\nCommon options:\n{rows}\n{ending}"
        self.add_argument("-h", "--help", action=_PrintText, nargs=0, const=brief, help="Show the common options.")
        self.add_argument("--help-all", action="help", help="Show every option.")


class _PrintText(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print(self.const, end="")
        parser.exit()


class _PrintDescriptor(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print(json.dumps(descriptor(parser, {setting.key: setting for setting in every_option()}), indent=2))
        parser.exit()


def add_setting(group: Any, setting: DeclaredOption, is_listed: bool = True) -> None:
    """Add an option's flags to a parser. A switch also gets a hidden --no-… form."""
    words = setting.meaning.replace("%", "%%") if is_listed else argparse.SUPPRESS
    details: dict[str, Any] = {"dest": setting.key, "help": words}
    if setting.kind is bool:
        group.add_argument(*setting.flags, action="store_true", **details)
        group.add_argument(
            f"--no-{setting.flags[0][2:]}", dest=setting.key, action="store_false", help=argparse.SUPPRESS
        )
        return
    choices = setting.option.choices
    details["metavar"] = setting.option.metavar or ("{" + ",".join(choices) + "}" if choices else "VALUE")
    if typing.get_origin(setting.kind) is tuple:
        members = typing.get_args(setting.kind)
        details |= {"nargs": "+", "action": "extend"} if members[-1] is ... else {"nargs": len(members)}
    group.add_argument(*setting.flags, **details)


def add_shared_options(parser: Parser, settings: Sequence[DeclaredOption], unlisted: Collection[str] = ()) -> Any:
    """Add some settings under their headings, with --config, --set and --version in the group returned."""
    flagged = [setting for setting in settings if setting.flags]
    titles = dict.fromkeys([*_FIRST_HEADINGS, *(setting.option.group for setting in flagged)])
    groups = {title: parser.add_argument_group(title) for title in titles}
    for setting in flagged:
        add_setting(groups[setting.option.group], setting, setting.key not in unlisted)
    running = groups["How to run"]
    running.add_argument("--config", metavar="F", help="TOML with any option, and each method's finer settings.")
    running.add_argument(
        "--set", nargs="+", action="extend", metavar="KEY=VALUE", help="Finer settings, as in prf.drift_degree=2."
    )
    running.add_argument("--version", action="version", version=f"bids-prf {__version__}", help="Print the version.")
    return running


def build_parser() -> Parser:
    """Build the parser of `bids-prf`. Options that are not given are absent from what it parses."""
    parser = Parser(
        prog="bids-prf",
        usage="bids-prf BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description="Maps of the visual field on the brain, from a BIDS dataset.\nFor loose files, use bids-prf-fit.",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
        add_help=False,
    )
    example = "bids-prf study out participant --aperture bars.mat --stimulus-radius 8\n  bids-prf study out group"
    parser.add_both_helps(_OF_A_DATASET, example)
    parser.add_argument("bids_dir", metavar="BIDS_DIR", help="The dataset. It is never written to.")
    parser.add_argument("output_dir", metavar="OUTPUT_DIR", help="Where maps and reports go.")
    parser.add_argument("level", metavar="{participant,group}", help="The level of the analysis.")
    running = add_shared_options(parser, every_option())
    running.add_argument("--bids-exec-spec", action=_PrintDescriptor, nargs=0, help="Print the Boutiques descriptor.")
    return parser


def hyphenated(arguments: list[str]) -> list[str]:
    """Spell options with hyphens, since other BIDS Apps use underscores."""
    spelled = []
    for argument in arguments:
        name, sign, value = argument.partition("=")
        if name.startswith("--"):
            name = name.replace("_", "-")
        spelled.append(name + sign + value)
    return spelled
