"""Write a set of files, all of them or none."""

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

_POWERS = 10.0 ** np.arange(300)


def csv_lines(
    header: Sequence[str], columns: Sequence[Floats], start: datetime | None = None
) -> Iterator[str]:
    """A table of numbers, from columns or blocks of columns. NaN is an empty cell.

    With a `start`, a last column gives the first one's seconds from there by the calendar.
    """
    yield ",".join(header) + ",timestamp" * bool(start) + "\n"
    yield from csv_rows(columns, start)


def csv_rows(columns: Sequence[Floats], start: datetime | None = None) -> Iterator[str]:
    for first in range(0, len(columns[0]), 1000):
        table = np.column_stack([column[first : first + 1000] for column in columns])
        # A JSON array is nearly CSV, and this writes it six times as fast as Python's formats.
        text = orjson.dumps(_rounded(table), option=orjson.OPT_SERIALIZE_NUMPY).decode()
        text = text[2:-1].replace("],[", "\n").replace("]", "\n").replace("null", "")
        text = text.replace(".0,", ",").replace(".0\n", "\n")
        if start:
            stamps = (
                datetime_of(time, start.tzinfo)
                for time in (seconds_of(start) + table[:, 0]).tolist()
            )
            lines = zip(text.splitlines(), stamps, strict=True)
            text = "".join(f"{line},{stamp.isoformat()}\n" for line, stamp in lines)
        yield text


def _rounded(table: Floats) -> Floats:
    """To 12 digits, or one more."""
    places = 11 - np.floor((np.frexp(table)[1] - 1) * math.log10(2)).astype(int)
    scale = _POWERS[np.clip(places, 0, len(_POWERS) - 1)]
    return np.ascontiguousarray(np.rint(table * scale) / scale, dtype=float)


def check_directory(directory: Path) -> None:
    """Find out before a long run whether its results will have somewhere to go."""
    nearest = next(p for p in (directory, *directory.absolute().parents) if os.path.lexists(p))
    if not nearest.is_dir():
        raise InputError(f"cannot write to {directory}: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {directory}: no permission for {nearest}")


def write_together(
    directory: Path, files: Mapping[str, Iterable[str] | Path], move: bool = False
) -> list[Path]:
    """Write the files aside, then swap them in. Each step is undone if a later one fails.

    A file is text in parts, or a path to copy or `move`. Its name may lead into folders.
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
            with (
                staging(directory) as name,
                ExitStack() as undo,
            ):
                for place, (target, parts) in enumerate(zip(targets, files.values(), strict=True)):
                    if target.is_dir():
                        raise InputError(f"cannot write {target}: it is a folder")
                    if isinstance(parts, Path) and move:
                        undo.callback(parts.replace(Path(name, str(place))).replace, parts)
                    elif isinstance(parts, Path):
                        shutil.copyfile(parts, Path(name, str(place)))
                    else:
                        with Path(name, str(place)).open(
                            "w", encoding="utf-8", newline="\n"
                        ) as file:
                            file.writelines(parts)
                for place, target in enumerate(targets):
                    if os.path.lexists(target):
                        undo.callback(target.replace(Path(name, f"{place}.old")).replace, target)
                    staged = Path(name, str(place))
                    undo.callback(staged.replace(target).replace, staged)
                undo.pop_all()
            created.pop_all()
    except OSError as error:
        cause = f"{error.strerror or error}" + (f" ({error.filename})" if error.filename else "")
        raise MachineError(
            f"cannot write to {directory}, which is left as it was: {cause}"
        ) from error
    return targets


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """In the system's place for those. It is removed afterwards."""
    try:
        folder = tempfile.TemporaryDirectory(prefix="pyctl-", ignore_cleanup_errors=True)
    except OSError as error:
        raise MachineError(f"cannot make a temporary folder: {error.strerror or error}") from error
    with folder as name:
        yield Path(name)


@contextmanager
def staging(directory: Path) -> Iterator[Path]:
    """On Windows, files from a TemporaryDirectory would stay private to their author."""
    folder = directory / f".pyctl-{secrets.token_hex(6)}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
