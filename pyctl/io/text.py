"""Read a file within a size limit, and decode its text in whichever encoding it has."""

from __future__ import annotations

import codecs
import stat
from pathlib import Path

from pyctl.errors import InputError
from pyctl.model.diagnostics import error_location
from pyctl.model.limits import MAX_TEXT_BYTES, require_at_most

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_bytes(path: Path, limit: int) -> bytes:
    """Read a file of at most `limit` bytes. Any failure raises an `InputError` that names it."""
    try:
        status = path.stat()
        with error_location(path):
            require_at_most(status.st_size, limit, "bytes")
        if stat.S_ISREG(status.st_mode):
            return path.read_bytes()
        # A pipe or a device does not report its size.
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
    """Decode the bytes of a text file.

    A byte order mark takes precedence over `encoding`. With neither, the text is read as UTF-16 if
    it has many zero bytes, and otherwise as UTF-8, or failing that as Windows-1252.

    Returns
    -------
    text : str
        The text, without a byte order mark or padding at its end.
    is_assumed : bool
        Whether Windows-1252 had to be assumed.
    """
    detected = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None
    )
    head = data[:400]
    # Without a byte order mark, UTF-16 shows in the zero byte of each ASCII character.
    if not detected and not encoding and head.count(0) > len(head) / 4:
        detected = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    is_assumed = False
    try:
        text = data.decode(detected or encoding or "utf-8")
    except UnicodeError as error:
        if detected or encoding:
            raise InputError(f"this is not valid {detected or encoding}: {error}") from error
        text, is_assumed = _decode_windows_1252(data), True
    # Old Windows programs end a file with Ctrl-Z, and a crashed one with zeros.
    text = text.rstrip("\x1a\0").lstrip("\ufeff")
    if "\0" in text:
        raise InputError("this is not a text file")
    return text, is_assumed


def _decode_windows_1252(data: bytes) -> str:
    """Decode as Windows-1252: all bytes, or only the invalid ones if the rest is UTF-8."""
    valid = data.decode("utf-8", "ignore")
    invalid_count = len(data) - len(valid.encode())
    # If invalid bytes outnumber the valid non-ASCII characters, the file is not UTF-8 at all.
    if len(valid) - len(valid.encode("ascii", "ignore")) < invalid_count:
        return data.decode("cp1252", "replace")
    # "surrogateescape" decodes each invalid byte as the character 0xDC00 + byte.
    escaped = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    return data.decode("utf-8", "surrogateescape").translate(escaped)


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """Read and decode a text file of at most `limit` bytes."""
    data = read_bytes(path, limit)
    with error_location(path):
        return decode(data)[0]
