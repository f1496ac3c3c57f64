"""Write a set of files, all of them or none."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from pyctl.errors import InputError, PyctlError
from pyctl.study.model import Floats


def csv_lines(header: Sequence[str], columns: Sequence[Floats]) -> Iterator[str]:
    """A table of numbers, from columns or blocks of columns. NaN is an empty cell."""
    yield ",".join(header) + "\n"
    line = ",".join(["%.12g"] * len(header)) + "\n"
    for start in range(0, len(columns[0]), 1000):
        rows = np.column_stack([column[start : start + 1000] for column in columns]).tolist()
        yield "".join(line % tuple(row) for row in rows).replace("nan", "")


def check_directory(directory: Path) -> None:
    """Find out before a long run whether its results will have somewhere to go."""
    nearest = next(p for p in (directory, *directory.absolute().parents) if os.path.lexists(p))
    if not nearest.is_dir():
        raise InputError(f"cannot write to {directory}: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {directory}: no permission for {nearest}")


def write_together(directory: Path, files: Mapping[str, Iterable[str]]) -> list[Path]:
    """Write the files aside, then swap them in. Each step is undone if a later one fails."""
    check_directory(directory)
    targets = [directory / name for name in files]
    try:
        with ExitStack() as created:
            for folder in reversed([directory, *directory.parents]):
                if not folder.exists():
                    folder.mkdir(exist_ok=True)
                    created.callback(_remove_if_empty, folder)
            with (
                tempfile.TemporaryDirectory(prefix=".pyctl-", dir=directory) as name,
                ExitStack() as undo,
            ):
                for target, parts in zip(targets, files.values(), strict=True):
                    if target.is_dir():
                        raise InputError(f"cannot write {target}: it is a folder")
                    with Path(name, target.name).open("w", encoding="utf-8", newline="\n") as file:
                        file.writelines(parts)
                for target in targets:
                    if os.path.lexists(target):
                        undo.callback(
                            target.replace(Path(name, f"{target.name}.old")).replace, target
                        )
                    undo.callback(Path(name, target.name).replace(target).unlink)
                undo.pop_all()
            created.pop_all()
    except OSError as error:
        cause = f"{error.strerror or error}" + (f" ({error.filename})" if error.filename else "")
        raise PyctlError(
            f"cannot write to {directory}, which is left as it was: {cause}"
        ) from error
    return targets


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
