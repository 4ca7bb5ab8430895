"""docs/options.md, from the settings. `make options` writes it."""

from bids_prf.cli.parser import build_parser, every_option

INTRODUCTION = """# Options

`make options` generates this page.

```text
bids-prf BIDS_DIR OUTPUT_DIR {participant,group} [options]
```

Any option can stand in a `--config` file, with underscores: `min_r2 = 0.2`. A method's finer settings stand in its
table there, or follow `--set`: `--set prf.drift_degree=2`. The command line wins over the file, and both over
`--preset`. `--no-FLAG` turns a flag off again. A relative path starts from the current folder, else the config file's,
else `BIDS_DIR`.

Other BIDS Apps' spellings work too: underscores, and the levels `subject` and `dataset`.
"""


def _row(*cells):
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def _meaning(setting):
    choices = setting.option.choices
    return setting.meaning + (f" One of {', '.join(f'`{choice}`' for choice in choices)}." if choices else "")


def _keys(members):
    """A key that has a flag is explained there."""
    flagged = [f"`{name}` (`{each.option.flags[0]}`)" for name, each in members.items() if each.option.flags]
    rows = [_row(f"`{name}`", _meaning(s)) for name, s in members.items() if not s.option.flags]
    lines = [f"Keys with a flag: {', '.join(flagged)}.\n"] if flagged else []
    return [*lines, _row("Key", "Meaning"), "|---|---|", *rows, ""] if rows else lines


def page():
    settings, lines = {setting.key: setting for setting in every_option()}, [INTRODUCTION]
    for group in build_parser()._action_groups[2:]:
        lines += [f"## {group.title}\n", _row("Option", "Meaning"), "|---|---|"]
        for action in (action for action in group._group_actions if action.help != "==SUPPRESS=="):
            setting, value = (
                settings.get(action.dest),
                "" if action.nargs == 0 or "{" in action.metavar else f" {action.metavar}",
            )
            flags = ", ".join(
                f"`{flag}{value}{'…' if value and action.nargs else ''}`" for flag in action.option_strings
            )
            lines.append(_row(flags, _meaning(setting) if setting else action.help))
        lines.append("")
    for table in dict.fromkeys(key.partition(".")[0] for key in settings if "." in key):
        members = {key.partition(".")[2]: each for key, each in settings.items() if key.startswith(f"{table}.")}
        lines += [f"## [{table}]\n", *_keys(members)]
    return "\n".join(lines)


if __name__ == "__main__":
    print(page(), end="")
