"""The log on the terminal, and its copy under logs/ beside the settings that the run used."""

import logging
import sys
import uuid
from collections.abc import Mapping
from datetime import datetime
from logging.handlers import MemoryHandler
from typing import Any

import tomli_w

from bids_prf.core.convert import plain
from bids_prf.io.files import write_atomically, writing
from bids_prf.settings import CONFIG_VERSION, Settings, as_config, by_key, code_keys

_logger = logging.getLogger("bids_prf")


class _Plain(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = f"{record.levelname}: " if record.levelno >= logging.WARNING else ""
        # A dataset's text may hold control characters, which a terminal would obey.
        return "".join(c if c.isprintable() or c == "\n" else " " for c in prefix + record.getMessage())


def log_to_terminal(verbose: bool) -> None:
    """Send the log to the terminal, and hold a copy until `start_log` has a file for it."""
    for handler in _logger.handlers:
        handler.close()
    terminal = logging.StreamHandler(sys.stderr)
    terminal.setLevel(logging.DEBUG if verbose else logging.INFO)
    terminal.setFormatter(_Plain())
    # Held until there is a folder for the file.
    _logger.handlers, _logger.propagate = [terminal, MemoryHandler(0)], False
    _logger.setLevel(logging.DEBUG)
    logging.raiseExceptions = False  # a full disk is reported once, by the write that matters


def start_log(settings: Settings, tables: Mapping[str, Any] | None = None) -> None:
    """Start the log file, and write the settings beside it as a config file, with any further `tables`."""
    stem = settings.output_dir / "logs" / f"{datetime.now():%Y%m%d-%H%M%S}_{uuid.uuid4().hex[:6]}"
    code = code_keys()
    values = {key: value for key, value in by_key(settings).items() if key not in code}
    if "model" not in settings.given:  # written out, the default would filter the results at the group level
        del values["model"]
    config = {"format_version": CONFIG_VERSION, **as_config(values), **plain(tables or {})}
    write_atomically(stem.with_suffix(".toml"), tomli_w.dumps(config))
    for held in (handler for handler in _logger.handlers if isinstance(handler, MemoryHandler)):
        with writing(stem):
            file = logging.FileHandler(stem.with_suffix(".log"), encoding="utf-8", errors="replace")
        file.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
        held.setTarget(file)
        held.flush()
