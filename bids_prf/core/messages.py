"""Collecting what was logged, to carry it out of a worker and into the report."""

import logging
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from bids_prf.core.errors import BidsPrfWarning
from bids_prf.core.options import in_python


class Message(NamedTuple):
    """One entry of the log."""

    level: int
    text: str
    fact: Any = None  # what the text was made from, if it was logged with `extra={"fact": …}`

    @property
    def is_warning(self) -> bool:
        """Whether the user must read it."""
        return self.level >= logging.WARNING


class Progress(NamedTuple):
    """How much work is done. A message that is logged with `extra={"progress": …}` says what is being done."""

    done: int
    total: int


@contextmanager
def captured() -> Iterator[list[Message]]:
    """Hold back the package's log within the block, in the list that is yielded."""
    messages: list[Message] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            messages.append(Message(record.levelno, record.getMessage(), getattr(record, "fact", None)))

    logger = logging.getLogger("bids_prf")
    before = logger.handlers, logger.propagate, logger.level
    logger.handlers, logger.propagate = [Collector()], False
    logger.setLevel(logging.INFO)
    try:
        yield messages
    finally:
        logger.handlers, logger.propagate = before[:2]
        logger.setLevel(before[2])


def replay(messages: list[Message]) -> None:
    """Log messages that were held back, each once."""
    for level, text in dict.fromkeys((level, text) for level, text, _ in messages):
        logging.getLogger("bids_prf").log(level, "%s", text)


@contextmanager
def warning_in_python() -> Iterator[list[str]]:
    """Serve a function of the Python API: options are worded as keywords, and what is warned of is raised at the end.

    The block may add its own warnings to the list that is yielded.
    """
    further: list[str] = []
    with in_python(), captured() as messages:
        yield further
    replay([message for message in messages if not message.is_warning])
    for text in dict.fromkeys([*(message.text for message in messages if message.is_warning), *further]):
        warnings.warn(text, BidsPrfWarning, stacklevel=_frames_to_the_caller())


def _frames_to_the_caller() -> int:
    """Count the frames up to the user's own line, at which a warning should point."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe(1)))
    return next((n for n, name in enumerate(modules, 1) if name.partition(".")[0] not in ("bids_prf", "contextlib")), 1)
