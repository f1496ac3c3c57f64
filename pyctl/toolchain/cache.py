"""The build cache, in which each file is named by a hash of everything that it was built from."""

from __future__ import annotations

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from pyctl.errors import BuildError


def cache_directory() -> Path:
    """Return the folder that `PYCTL_CACHE` names, or else the user's cache folder for pyctl."""
    override = os.environ.get("PYCTL_CACHE")
    return Path(override).absolute() if override else user_cache_path("pyctl", appauthor=False)


def fingerprint(*parts: str | Path) -> str:
    """Hash texts, and the source files in folders by their content and relative name."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, str):
            chunks = [part.encode()]
        else:
            chunks = [chunk for pair in sorted(_source_files(str(part))) for chunk in pair]
        for chunk in chunks:
            # With its length in front, "ab", "c" and "a", "bc" hash differently.
            digest.update(b"%d:%b" % (len(chunk), chunk))
    return digest.hexdigest()[:32]


def _source_files(folder: str) -> Iterator[tuple[bytes, bytes]]:
    """Yield the relative name and the content of each source file under a folder.

    It avoids pathlib, which would take a tenth of a short run's time.
    """
    for parent, _, names in os.walk(folder):
        for name in names:
            if name.endswith((".mo", ".c", ".h", ".py")):
                path = f"{parent}{os.sep}{name}"
                with open(path, "rb", buffering=0) as file:  # noqa: PTH123
                    yield os.fsencode(path[len(folder) :].replace(os.sep, "/")), file.read()


def cached_file(name: str, build: Callable[[Path], Path]) -> Path:
    """Return a file of the cache. If it is missing, `build` makes it in a scratch folder.

    The file appears atomically, and concurrent processes build it only once.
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
