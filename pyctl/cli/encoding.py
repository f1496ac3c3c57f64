"""Print characters that the output's encoding lacks, as under a Windows code page."""

from __future__ import annotations

import codecs
import io
import sys
import unicodedata

_PLAIN = {
    **dict.fromkeys("−–—⁻", "-"),
    **dict.fromkeys("‘’", "'"),
    **dict.fromkeys("“”", '"'),
    **{"±": "+/-", "×": "x", "·": "*", "⁄": "/", "°": " deg", "→": "->", "≤": "<=", "≥": ">="},
}


def _plain(character: str) -> str:
    """Its ASCII spelling, or else its code point: a question mark would hide what it was."""
    if character in _PLAIN:
        return _PLAIN[character]
    if (name := unicodedata.name(character, "")).startswith("GREEK"):
        return name.split(" WITH ")[0].split()[-1].lower()
    parts = unicodedata.normalize("NFKD", character)
    text = "".join(_PLAIN.get(part, part) for part in parts if not unicodedata.combining(part))
    return text.encode("ascii", "backslashreplace").decode()


def _transliterate(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_plain, error.object[error.start : error.end])), error.end


def transliterate_output() -> None:
    codecs.register_error("pyctl", _transliterate)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="pyctl")
