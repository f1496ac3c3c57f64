"""Format tables of numbers as CSV, and write a set of files atomically: all of them or none."""

from __future__ import annotations

import math
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path

import numpy as np
import orjson

from pyctl.errors import InputError, MachineError
from pyctl.model.arrays import Floats
from pyctl.model.durations import datetime_of, seconds_of

_POWERS_OF_TEN = 10.0 ** np.arange(300)
# Rows are formatted in blocks, so that a long table is never in memory as one text.
_BLOCK_ROWS = 1000


def csv_lines(
    header: Sequence[str], columns: Sequence[Floats], start: datetime | None = None
) -> Iterator[str]:
    """Yield a table of numbers as CSV text, with its header. NaN becomes an empty cell.

    Parameters
    ----------
    header : sequence of str
        The heading of each column.
    columns : sequence of ndarray
        Single columns, of shape (rows,), or blocks of columns, of shape (rows, n).
    start : datetime, optional
        The calendar time of time 0. If it is given, the first column is taken as seconds from it,
        and a last column, "timestamp", gives the calendar times.
    """
    yield ",".join(header) + (",timestamp" if start else "") + "\n"
    yield from csv_rows(columns, start)


def csv_rows(columns: Sequence[Floats], start: datetime | None = None) -> Iterator[str]:
    """Yield the rows of `csv_lines` without the header, in blocks of whole lines."""
    for first in range(0, len(columns[0]), _BLOCK_ROWS):
        table = np.column_stack([column[first : first + _BLOCK_ROWS] for column in columns])
        # A JSON array is nearly CSV, and this writes it six times as fast as Python's formats.
        text = orjson.dumps(_round_significant(table), option=orjson.OPT_SERIALIZE_NUMPY).decode()
        text = text[2:-1].replace("],[", "\n").replace("]", "\n").replace("null", "")
        text = text.replace(".0,", ",").replace(".0\n", "\n")
        if start:
            timestamps = (
                datetime_of(time, start.tzinfo)
                for time in (seconds_of(start) + table[:, 0]).tolist()
            )
            lines = zip(text.splitlines(), timestamps, strict=True)
            text = "".join(f"{line},{timestamp.isoformat()}\n" for line, timestamp in lines)
        yield text


def _round_significant(table: Floats) -> Floats:
    """Round to 12 significant digits, or to 13 where the exponent is underestimated."""
    # frexp gives the binary exponent, from which the decimal one is estimated.
    decimals = 11 - np.floor((np.frexp(table)[1] - 1) * math.log10(2)).astype(int)
    scale = _POWERS_OF_TEN[np.clip(decimals, 0, len(_POWERS_OF_TEN) - 1)]
    return np.ascontiguousarray(np.rint(table * scale) / scale, dtype=float)


def check_directory(directory: Path) -> None:
    """Raise `InputError` unless a folder can be created or written to, as before a long run."""
    nearest = next(p for p in (directory, *directory.absolute().parents) if os.path.lexists(p))
    if not nearest.is_dir():
        raise InputError(f"cannot write to {directory}: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {directory}: no permission for {nearest}")


def write_together(
    directory: Path, files: Mapping[str, Iterable[str] | Path], move: bool = False
) -> list[Path]:
    """Write a set of files so that either all of them are in place, or nothing has changed.

    The files are written to a staging folder, and then renamed. Each step is undone if a later one
    fails.

    Parameters
    ----------
    directory : Path
        The destination, which is created if necessary.
    files : mapping of str to iterable of str or Path
        By file name, the pieces of its text or the path of an existing file. A name may include
        subfolders.
    move : bool, optional
        Whether the files that are given by their paths are moved, instead of copied.

    Returns
    -------
    list of Path
        The files that were written.
    """
    check_directory(directory)
    targets = [directory / name for name in files]
    try:
        with ExitStack() as created:
            for folder in sorted(
                {directory, *(p for target in targets for p in target.parents)},
                key=lambda p: len(p.parts),
            ):
                if not folder.exists():
                    folder.mkdir(exist_ok=True)
                    created.callback(_remove_if_empty, folder)
            with staging(directory) as staging_path, ExitStack() as undo:
                for index, (target, content) in enumerate(
                    zip(targets, files.values(), strict=True)
                ):
                    if target.is_dir():
                        raise InputError(f"cannot write {target}: it is a folder")
                    staged = staging_path / str(index)
                    if isinstance(content, Path) and move:
                        _rename(content, staged, undo)
                    elif isinstance(content, Path):
                        shutil.copyfile(content, staged)
                    else:
                        with staged.open("w", encoding="utf-8", newline="\n") as file:
                            file.writelines(content)
                for index, target in enumerate(targets):
                    if os.path.lexists(target):
                        _rename(target, staging_path / f"{index}.old", undo)
                    _rename(staging_path / str(index), target, undo)
                undo.pop_all()  # All succeeded, so nothing is undone.
            created.pop_all()
    except OSError as error:
        cause = f"{error.strerror or error}" + (f" ({error.filename})" if error.filename else "")
        raise MachineError(
            f"cannot write to {directory}, which is left as it was: {cause}"
        ) from error
    return targets


def _rename(source: Path, destination: Path, undo: ExitStack) -> None:
    """Rename a file, and register on `undo` the step that renames it back."""
    source.replace(destination)
    undo.callback(destination.replace, source)


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """Create a folder in the system's temporary directory, and remove it afterwards."""
    try:
        folder = tempfile.TemporaryDirectory(prefix="pyctl-", ignore_cleanup_errors=True)
    except OSError as error:
        raise MachineError(f"cannot make a temporary folder: {error.strerror or error}") from error
    with folder as name:
        yield Path(name)


@contextmanager
def staging(directory: Path) -> Iterator[Path]:
    """Create a hidden folder inside `directory`, and remove it afterwards.

    `TemporaryDirectory` will not do: on Windows, files that are moved out of one stay private to
    their author.
    """
    folder = directory / f".pyctl-{secrets.token_hex(6)}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
