"""Tell whether stored work belongs to a study, wherever its files lie."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import MISSING, fields, is_dataclass
from numbers import Real
from pathlib import Path

import numpy as np

from pyctl.errors import InputError


def fingerprint(*things: object) -> str:
    """Of dataclasses, tables and numbers. A path counts by what its file holds.

    A field at its default is left out, so that a new field changes no stored fingerprint. So is
    an empty one that is marked "omit_empty".
    """
    digest = hashlib.sha256()
    for part in _parts(things):
        digest.update(len(part).to_bytes(8, "little") + part)
    return digest.hexdigest()[:32]


def file_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}") from error


def _parts(thing: object) -> Iterator[bytes]:
    if is_dataclass(thing):
        own = ((field, getattr(thing, field.name)) for field in fields(thing))
        thing = {
            field.name: value
            for field, value in own
            if (field.default is MISSING or list(_parts(value)) != list(_parts(field.default)))
            and not (field.metadata.get("omit_empty") and not value)
        }
    if isinstance(thing, Mapping):
        thing = sorted(thing.items(), key=lambda item: item[0])
    if isinstance(thing, np.ndarray):
        yield thing.astype("<f8").tobytes()
    elif isinstance(thing, Path):
        yield file_bytes(thing)
    elif isinstance(thing, Iterable) and not isinstance(thing, str):
        yield b"["
        for item in thing:
            yield from _parts(item)
        yield b"]"
    else:
        whole = isinstance(thing, Real) and float(thing).is_integer()
        yield str(int(thing) if whole else thing).encode()  # type: ignore[call-overload]
