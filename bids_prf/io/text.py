"""Text files as people save them."""

import errno
import gzip
import json
import re
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import chardet

from bids_prf.core.errors import BidsPrfError, DataError, MissingInputError

MAX_TEXT_MB = 200
MAX_NESTING = 50

_ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *(f"cp{number}" for number in (*range(1250, 1259), 932, 949)),
    "gb18030",
)
_QUOTED = r'"(?:[^"\\\n]|\\.)*+"'
_TOML_TEXT = rf"{_QUOTED}|'[^'\n]*+'"
_watched: ContextVar[dict[Path, None] | None] = ContextVar("watched", default=None)


def require_file(path: Path) -> Path:
    """Return the path if it holds content that can be read, and else say what is wrong with it."""
    try:
        if path.is_symlink() and not path.exists():
            raise MissingInputError(f"{path} is a link to nothing. In a DataLad dataset, run: datalad get '{path}'")
        if not path.is_file():
            raise MissingInputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}. Check the path.")
        with path.open("rb") as stream:
            start = stream.read(40)
    except (OSError, ValueError) as error:
        raise MissingInputError(f"{path} cannot be read ({error}). Check its name and permissions.") from None
    if start.startswith((b"/annex/objects/", b"version https://git-lfs")):
        raise MissingInputError(f"{path} is a placeholder. Fetch its content with datalad get or git lfs pull.")
    if (watched := _watched.get()) is not None:
        watched[path] = None
    return path


@contextmanager
def files_read() -> Iterator[Collection[Path]]:
    """Collect the files that are read within the block. Every reader asks `require_file` first."""
    read: dict[Path, None] = {}
    before = _watched.set(read)
    try:
        yield read
    finally:
        _watched.reset(before)


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one message."""
    try:
        yield
    except (BidsPrfError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno == errno.ENOMEM:
            raise MemoryError from error
        reason = " ".join(str(error).split())[:160] or type(error).__name__
        raise MissingInputError(
            f"{path} cannot be read as {what} ({reason}). It may be truncated or damaged: copy or export it again."
        ) from error


def read_text(path: Path) -> str:
    """Read text in Unicode or a Windows code page, with any line end. It may be gzipped."""
    with reading(require_file(path), "text"), (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
        raw = file.read(MAX_TEXT_MB * 1_000_000 + 1)
    if len(raw) > MAX_TEXT_MB * 1_000_000:
        raise DataError(f"{path} is larger than the {MAX_TEXT_MB} MB allowed for a text file. Is it the right file?")
    raw = raw.removesuffix(b"\x1a")  # the end of a file under DOS
    encoding = chardet.detect(raw, max_bytes=len(raw) + 1, include_encodings=_ENCODINGS)["encoding"]
    if encoding is None:
        raise DataError(f"{path} is not a text file. Save it as plain text.")
    text = raw.decode(encoding, "replace").rstrip("\x1a\x00")
    return re.sub(r"\r+\n|\r", "\n", text).replace("\xa0", " ").replace("\ufeff", "")


def _refuse_deep(text: str, path: Path) -> None:
    if text.count("[") + text.count("{") <= MAX_NESTING:
        return
    depth = 0
    for token in re.finditer(rf"{_QUOTED}|\"[^\n]*|[\[\]{{}}]", text):
        if token[0] in ("[", "{"):
            depth += 1
        elif token[0] in ("]", "}"):
            depth -= 1
        if depth > MAX_NESTING:
            raise DataError(f"{path} is nested more than {MAX_NESTING} levels deep. Flatten it.")


def _quote_hint(text: str) -> str:
    return ' Use straight quotes ("), not curly ones.' if re.search("[“”‘’]", text) else ""


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object. Comments and trailing commas are passed over."""
    text = read_text(path)
    _refuse_deep(text, path)
    try:
        try:
            content = json.loads(text, strict=False)
        except json.JSONDecodeError:
            for litter in (r"//[^\n]*", r",(?=\s*+[\]}])"):
                text = re.sub(rf'({_QUOTED}|"[^\n]*)|{litter}', lambda found: found[1] or "", text)
            content = json.loads(text, strict=False)
    except ValueError as error:
        raise DataError(f"{path} is not valid JSON: {error}. Correct that line.{_quote_hint(text)}") from None
    if not isinstance(content, dict):
        raise DataError(f"{path} must hold a JSON object: {{ … }}.")
    return content


def _with_slashes(text: str, keys: Collection[str]) -> str:
    r"""Let Windows paths stand under these keys. To TOML, "stimuli\bars.npy" is silently another path."""
    names = "|".join(key.replace("_", "[_-]") for key in keys)
    assignment = rf"""(?i)\b(?:{names})["']?\s*=\s*(?:{_TOML_TEXT}|\[(?:[\s,]|#.*|{_TOML_TEXT})*+\])"""
    return re.sub(assignment, lambda found: re.sub(r'\\\\|\\(?!"|u[0-9a-fA-F]{4})', "/", found[0]), text)


def read_toml(path: Path, path_keys: Collection[str] = ()) -> dict[str, Any]:
    """Read a TOML file. In the values of `path_keys`, a backslash is a slash."""
    text = read_text(path)
    _refuse_deep(text, path)
    if re.search(rf"(?:\.[\w\"' -]++){{{MAX_NESTING}}}", text):
        raise DataError(f"{path} is nested more than {MAX_NESTING} levels deep. Flatten it.")
    try:
        return tomllib.loads(_with_slashes(text, path_keys) if path_keys else text)
    except (ValueError, RecursionError) as error:
        if re.search(r"=\s*-?\d+,\d", text):
            hint = " Write decimals with a point."
        else:
            hint = " Text needs quotes, and true and false are lower case."
        raise DataError(f"{path} is not valid TOML: {error}.{_quote_hint(text) or hint}") from None
