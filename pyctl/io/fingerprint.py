"""Hash a study's content, to tell whether stored work belongs to it wherever its files are."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import MISSING, fields, is_dataclass
from numbers import Real
from pathlib import Path

import numpy as np

from pyctl.errors import InputError


def fingerprint(*values: object) -> str:
    """Return a hash of dataclasses, collections, arrays and numbers, as 32 hexadecimal digits.

    A path is hashed by the content of its file. A dataclass field at its default is left out, so
    that adding a field changes no stored fingerprint. So is an empty field whose metadata has
    "omit_empty".
    """
    digest = hashlib.sha256()
    for part in _serialise(values):
        digest.update(len(part).to_bytes(8, "little") + part)
    return digest.hexdigest()[:32]


def file_bytes(path: Path) -> bytes:
    """Read a whole file, and raise `InputError` if that fails."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}") from error


def _serialise(content: object) -> Iterator[bytes]:
    """Yield the byte strings that represent a value. Equal numbers, such as 1 and 1.0, agree."""
    if is_dataclass(content):
        field_values = ((field, getattr(content, field.name)) for field in fields(content))
        content = {
            field.name: value
            for field, value in field_values
            if (
                field.default is MISSING
                or list(_serialise(value)) != list(_serialise(field.default))
            )
            and not (field.metadata.get("omit_empty") and not value)
        }
    if isinstance(content, Mapping):
        content = sorted(content.items(), key=lambda item: item[0])
    if isinstance(content, np.ndarray):
        yield content.astype("<f8").tobytes()
    elif isinstance(content, Path):
        yield file_bytes(content)
    elif isinstance(content, Iterable) and not isinstance(content, str):
        yield b"["
        for item in content:
            yield from _serialise(item)
        yield b"]"
    else:
        is_integer = isinstance(content, Real) and float(content).is_integer()
        yield str(int(content) if is_integer else content).encode()  # type: ignore[call-overload]
