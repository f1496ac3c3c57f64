"""Transliterate characters that the output's encoding lacks, as under a Windows code page."""

from __future__ import annotations

import codecs
import io
import sys
import unicodedata

_ASCII_SPELLINGS = {
    **dict.fromkeys("−–—⁻", "-"),
    **dict.fromkeys("‘’", "'"),
    **dict.fromkeys("“”", '"'),
    **{"±": "+/-", "×": "x", "·": "*", "⁄": "/", "°": " deg", "→": "->", "≤": "<=", "≥": ">="},
}


def _to_ascii(character: str) -> str:
    """Return an ASCII spelling, or else the code point, which says more than a question mark."""
    if character in _ASCII_SPELLINGS:
        return _ASCII_SPELLINGS[character]
    if (name := unicodedata.name(character, "")).startswith("GREEK"):
        # "GREEK SMALL LETTER OMEGA WITH TONOS" becomes "omega".
        return name.split(" WITH ")[0].split()[-1].lower()
    # This splits off accents and makes superscripts plain: "é" becomes "e", and "³" becomes "3".
    parts = unicodedata.normalize("NFKD", character)
    text = "".join(
        _ASCII_SPELLINGS.get(part, part) for part in parts if not unicodedata.combining(part)
    )
    return text.encode("ascii", "backslashreplace").decode()


def _transliterate(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_to_ascii, error.object[error.start : error.end])), error.end


def transliterate_output() -> None:
    """Make standard output and standard error spell out what they cannot encode."""
    codecs.register_error("pyctl", _transliterate)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="pyctl")
