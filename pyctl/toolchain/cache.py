"""The build cache: one file for each hash of everything that went into it."""

from __future__ import annotations

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from pyctl.errors import BuildError


def cache_directory() -> Path:
    chosen = os.environ.get("PYCTL_CACHE")
    return Path(chosen).absolute() if chosen else user_cache_path("pyctl", appauthor=False)


def fingerprint(*parts: str | Path) -> str:
    """Hash texts, and the source files in folders by their content and relative name."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, str):
            chunks = [part.encode()]
        else:
            files = sorted(p for p in part.rglob("*") if p.suffix in (".mo", ".c", ".h", ".py"))
            names = [path.relative_to(part).as_posix().encode() for path in files]
            chunks = names + [path.read_bytes() for path in files]
        for chunk in chunks:
            digest.update(b"%d:%b" % (len(chunk), chunk))
    return digest.hexdigest()[:32]


def cached(name: str, build: Callable[[Path], Path]) -> Path:
    """The cache's file of this name. If it is missing, `build` makes it in a scratch folder.

    The file appears whole or not at all, and concurrent processes build it once.
    """
    directory = cache_directory()
    target = directory / name
    try:
        if not target.is_file():
            directory.mkdir(parents=True, exist_ok=True)
            with FileLock(directory / f"{name}.lock"):
                if not target.is_file():
                    with tempfile.TemporaryDirectory(prefix="build-", dir=directory) as scratch:
                        build(Path(scratch)).replace(target)
    except OSError as error:
        raise BuildError(
            f"cannot build in the cache {directory}: {error.strerror or error}. "
            "Set PYCTL_CACHE to a folder that you can write to."
        ) from error
    return target
