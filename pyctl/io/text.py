"""From a file's bytes to its text."""

from __future__ import annotations

import codecs
import stat
from pathlib import Path

from pyctl.errors import InputError
from pyctl.model.diagnostics import error_location
from pyctl.model.limits import MAX_TEXT_BYTES, require_at_most

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        about = path.stat()
        with error_location(path):
            require_at_most(about.st_size, limit, "bytes")
        if stat.S_ISREG(about.st_mode):
            return path.read_bytes()
        # A pipe or a device tells no size.
        with path.open("rb") as file, error_location(path):
            data = file.read(limit + 1)
            require_at_most(len(data), limit, "bytes")
        return data
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {reason}") from error


def decode(data: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its code page had to be assumed."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    head = data[:400]
    if not marked and not encoding and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    assumed = False
    try:
        text = data.decode(marked or encoding or "utf-8")
    except UnicodeError as error:
        if marked or encoding:
            raise InputError(f"this is not valid {marked or encoding}: {error}") from error
        text, assumed = _assumed(data), True
    # Old Windows programs end a file with Ctrl-Z, and a crashed one with zeros.
    text = text.rstrip("\x1a\0").lstrip("\ufeff")
    if "\0" in text:
        raise InputError("this is not a text file")
    return text, assumed


def _assumed(data: bytes) -> str:
    """Windows-1252; for the stray bytes alone, if a file in UTF-8 has had some pasted into it."""
    valid = data.decode("utf-8", "ignore")
    strays = len(data) - len(valid.encode())
    if len(valid) - len(valid.encode("ascii", "ignore")) < strays:
        return data.decode("cp1252", "replace")
    escaped = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    return data.decode("utf-8", "surrogateescape").translate(escaped)


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    data = read_bytes(path, limit)
    with error_location(path):
        return decode(data)[0]
