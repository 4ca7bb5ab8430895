"""Errors that a user can fix. Each says what was given, what was expected and what to do."""

import difflib
import errno
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from bids_prf.core.options import flag

_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)


class BidsPrfError(Exception):
    """Shown as a message, without a traceback."""

    exit_status = 1


class InvalidDatasetError(BidsPrfError):
    """Not a valid BIDS dataset."""

    exit_status = 16


class UnknownLevelError(BidsPrfError):
    """Unknown analysis level."""

    exit_status = 17


class EmptySelectionError(BidsPrfError):
    """The filters select nothing."""

    exit_status = 18


class UsageError(BidsPrfError, ValueError):
    """Wrong usage."""

    exit_status = 64


class DataError(BidsPrfError, ValueError):
    """Wrong input data."""

    exit_status = 65


class MissingInputError(BidsPrfError):
    """An input is missing or unreadable."""

    exit_status = 66


class OutputError(BidsPrfError):
    """The output cannot be created."""

    exit_status = 73


class WriteError(BidsPrfError):
    """A write failed."""

    exit_status = 74


Failures = dict[str, BidsPrfError]  # by the label of what failed


class BidsPrfWarning(UserWarning):
    """What the command line logs as a warning, the Python API raises as this."""


def as_user_error(error: Exception, where: str) -> BidsPrfError:
    """Turn any exception into one with a message and an exit status. `where` names what was running."""
    if isinstance(error, BidsPrfError):
        return error
    if isinstance(error, OSError) and error.errno in _DISK_ERRORS:
        return WriteError(
            f"A write failed in {where} ({error.strerror}). Free some space, then run the same command again."
        )
    if isinstance(error, MemoryError):
        return BidsPrfError(
            f"Out of memory in {where}. Lower {flag('--nprocs')} or use a {flag('--mask')}, then run the command again."
        )
    return BidsPrfError(f"Unexpected {type(error).__name__} in {where}: {error}. Please report it, with the log.")


def combined(errors: Sequence[BidsPrfError]) -> BidsPrfError:
    """Make one error that lists every distinct problem, with the status of the first."""
    messages = list(dict.fromkeys(str(error) for error in errors))
    if len(messages) == 1:
        return errors[0]
    return type(errors[0])(f"{len(messages)} problems:\n" + "\n".join(f"  - {message}" for message in messages))


class Problems:
    """Collects errors, so that a user sees them all at once."""

    def __init__(self) -> None:
        self.errors: list[BidsPrfError] = []

    @contextmanager
    def collect(self) -> Iterator[None]:
        """Keep the error that the block raises, and go on."""
        try:
            yield
        except BidsPrfError as error:
            self.errors.append(error)

    def raise_any(self) -> None:
        """Raise all the kept errors as one, if there are any."""
        if self.errors:
            raise combined(self.errors)


def suggestion(name: str, known: Iterable[str]) -> str:
    """Suggest the known name that is closest to a misspelt one, or list them all."""
    names = sorted(set(known))
    close = difflib.get_close_matches(name, names, 1)
    return f"Did you mean {close[0]}?" if close else f"Known: {', '.join(names)}."
