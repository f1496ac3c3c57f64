"""Lock a twin's folder, and back up and restore the database in it."""

from __future__ import annotations

import itertools
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from pyctl.errors import InputError, MachineError, PyctlError, is_machine_fault
from pyctl.io.writing import check_directory, staging
from pyctl.model.arguments import check_arguments

DATABASE = "twin.sqlite"
# The version of the database's layout, which SQLite stores as its `user_version`.
FORMAT = 1
_LOCK_FILE = "twin.lock"
# With these codes the fault lies in the file, and not in the computer.
_DAMAGE_CODES = (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_ERROR)


@contextmanager
def translate_errors(action: str) -> Iterator[None]:
    """Raise errors of files and of SQLite as pyctl's, prefixed with `action`: "cannot open X"."""
    try:
        yield
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF  # The low byte is the primary code.
        if code == sqlite3.SQLITE_BUSY:
            raise InputError(f"{action}: another twin is using it") from error
        error_class = InputError if code in _DAMAGE_CODES else MachineError
        raise error_class(f"{action}: {error}") from error
    except OSError as error:
        error_class = MachineError if is_machine_fault(error) else InputError
        raise error_class(f"{action}: {error.strerror or error}") from error


@contextmanager
def lock_folder(folder: Path) -> Iterator[bool]:
    """Lock out other twins. Yield whether the previous one ended without closing, as if killed."""
    check_directory(folder)
    path = folder / _LOCK_FILE
    lock = FileLock(path, timeout=1, thread_local=False)
    with translate_errors(f"cannot open {folder / DATABASE}"):
        folder.mkdir(parents=True, exist_ok=True)
        was_left_open = path.exists()
        try:
            lock.acquire()
        except Timeout:
            raise InputError(f"cannot open {folder / DATABASE}: another twin is using it") from None
    try:
        yield was_left_open
    finally:
        lock.release()
        with suppress(OSError):
            path.unlink()


def require_format(connection: sqlite3.Connection, name: object) -> None:
    """Raise `InputError` unless the database has the layout that this release reads."""
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version != FORMAT:
        raise InputError(f"{name} has format {version}, but this pyctl reads {FORMAT}")


def unused_path(folder: Path, stem: str) -> Path:
    """Return the first of `stem-1.sqlite`, `stem-2.sqlite` and so on that the folder lacks."""
    names = (folder / f"{stem}-{number}.sqlite" for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


@check_arguments
def backup_twin(folder: str | os.PathLike[str], file: str | os.PathLike[str]) -> Path:
    """Copy a twin, with its history, to one file.

    The twin may be running, and the backup does not delay it.

    Parameters
    ----------
    folder : str or path
        The twin's folder.
    file : str or path
        The backup to write, in place of any file of that name. It is written completely or not at
        all, and holds every change that the twin had acknowledged when this call began.

    Returns
    -------
    pathlib.Path
        The path of the backup.

    Raises
    ------
    InputError
        If the folder holds no readable twin, or if `file` is a folder, is the database of a twin
        in use, or cannot be written.
    MachineError
        If the computer fails, for example because its disk is full.
    """
    source, target = Path(folder, DATABASE), Path(file)
    if not source.is_file():
        raise InputError(f"{folder} is no twin's folder, as it has no {DATABASE}")
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder")
    if _write_ahead_log(target).exists() or target.resolve() == source.resolve():
        raise InputError(f"cannot write {target}: it is a twin's own database")
    check_directory(target.parent)
    with translate_errors(f"cannot back up {source} to {target}"):
        target.parent.mkdir(parents=True, exist_ok=True)
        with staging(target.parent) as scratch:
            _copy_database(source, "mode=rw", scratch).replace(target)
    return target


@check_arguments
def restore_twin(file: str | os.PathLike[str], folder: str | os.PathLike[str]) -> Path | None:
    """Restore a twin from a backup, into a folder that no running twin is using.

    Parameters
    ----------
    file : str or path
        A backup, from `backup_twin` or from the service's route ``GET /backup``.
    folder : str or path
        The twin's folder. It is created if it does not exist.

    Returns
    -------
    pathlib.Path or None
        The file `before-restore-N.sqlite` in the folder, which keeps the twin that was there
        before; or None if there was none.

    Raises
    ------
    InputError
        If the backup is missing, damaged or of another format, or a twin is using the folder.
    MachineError
        If the computer fails, for example because its disk is full.
    """
    source, target, previous = Path(file), Path(folder, DATABASE), None
    if not source.is_file():
        raise InputError(f"there is no backup {source}")
    # SQLite needs write access only if there is a write-ahead log to read as well.
    mode = "mode=rw" if _write_ahead_log(source).exists() else "immutable=1"
    with translate_errors(f"cannot restore {source}"):
        with closing(_open_for_reading(source, mode)) as connection:
            if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise InputError(f"{source} is damaged: {verdict}")
        with lock_folder(Path(folder)), staging(Path(folder)) as scratch:
            copy = _copy_database(source, mode, scratch)
            if target.exists():
                previous = target.replace(unused_path(Path(folder), "before-restore"))
            if previous and _write_ahead_log(target).exists():
                _write_ahead_log(target).replace(_write_ahead_log(previous))
            for suffix in ("-wal", "-shm"):
                Path(f"{target}{suffix}").unlink(missing_ok=True)
            copy.replace(target)
    return previous


def _write_ahead_log(database: Path) -> Path:
    return Path(f"{database}-wal")


def _open_for_reading(source: Path, mode: str) -> sqlite3.Connection:
    """Open a twin's database in a read transaction, which sees one state while the twin runs."""
    # SQLite refuses a host in a URI, so that of a Windows share is made part of the path.
    path = source.absolute().as_uri().removeprefix("file://")
    uri = f"file://{'' if path.startswith('/') else '//'}{path}?{mode}"
    connection = sqlite3.connect(uri, isolation_level=None, uri=True)
    try:
        connection.execute("BEGIN")
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'marks'").fetchone():
            raise InputError(f"{source} holds no twin")
        require_format(connection, source)
    except (sqlite3.Error, PyctlError):
        connection.close()
        raise
    return connection


def _copy_database(source: Path, mode: str, scratch: Path) -> Path:
    """Copy a database into the folder `scratch`, as one file that needs no write-ahead log."""
    path = scratch / DATABASE
    with (
        closing(_open_for_reading(source, mode)) as connection,
        closing(sqlite3.connect(path)) as copy,
    ):
        connection.backup(copy)
        copy.execute("PRAGMA journal_mode = DELETE")
    return path
