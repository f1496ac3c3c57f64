"""A twin's folder: its lock, and backups of its database."""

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

DATABASE, FORMAT = "twin.sqlite", 1
_LOCK = "twin.lock"
_DAMAGE = (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_ERROR)


@contextmanager
def translated_errors(action: str) -> Iterator[None]:
    """Turn the errors of files and of SQLite into pyctl's. `action` is as in "cannot open X"."""
    try:
        yield
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_BUSY:
            raise InputError(f"{action}: another twin is using it") from error
        raise (InputError if code in _DAMAGE else MachineError)(f"{action}: {error}") from error
    except OSError as error:
        kind = MachineError if is_machine_fault(error) else InputError
        raise kind(f"{action}: {error.strerror or error}") from error


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Keep other twins out. Gives whether the last one ended without closing, as by a kill."""
    check_directory(folder)
    path = folder / _LOCK
    lock = FileLock(path, timeout=1, thread_local=False)
    with translated_errors(f"cannot open {folder / DATABASE}"):
        folder.mkdir(parents=True, exist_ok=True)
        killed = path.exists()
        try:
            lock.acquire()
        except Timeout:
            raise InputError(f"cannot open {folder / DATABASE}: another twin is using it") from None
    try:
        yield killed
    finally:
        lock.release()
        with suppress(OSError):
            path.unlink()


def require_format(base: sqlite3.Connection, name: object) -> None:
    (version,) = base.execute("PRAGMA user_version").fetchone()
    if version != FORMAT:
        raise InputError(f"{name} has format {version}, but this pyctl reads {FORMAT}")


def spare_name(folder: Path, stem: str) -> Path:
    """The first of `stem-1.sqlite`, `stem-2.sqlite` and so on that is free."""
    names = (folder / f"{stem}-{number}.sqlite" for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


def backup_twin(folder: str | os.PathLike[str], file: str | os.PathLike[str]) -> Path:
    """Copy a twin, with its history, to one file. The twin may be running, and is not held up.

    Parameters
    ----------
    folder : path
        The twin's folder.
    file : path
        The backup to write, whole or not at all. It holds every change that had been
        acknowledged when the call began.

    Returns
    -------
    pathlib.Path
        The backup.
    """
    source, target = Path(folder, DATABASE), Path(file)
    if not source.is_file():
        raise InputError(f"{folder} is no twin's folder, as it has no {DATABASE}")
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder")
    if _log_of(target).exists() or target.resolve() == source.resolve():
        raise InputError(f"cannot write {target}: it is a twin's own database")
    check_directory(target.parent)
    with translated_errors(f"cannot back up {source} to {target}"):
        target.parent.mkdir(parents=True, exist_ok=True)
        with staging(target.parent) as scratch:
            _copied(source, "mode=rw", scratch).replace(target)
    return target


def restore_twin(file: str | os.PathLike[str], folder: str | os.PathLike[str]) -> Path | None:
    """Make a backup the twin of a folder that is not in use.

    Parameters
    ----------
    file : path
        A backup, from `backup_twin` or the service.
    folder : path
        The twin's folder, which need not exist.

    Returns
    -------
    pathlib.Path or None
        Where the folder's own twin now is, if it had one: `before-restore-N.sqlite`.
    """
    source, target, former = Path(file), Path(folder, DATABASE), None
    if not source.is_file():
        raise InputError(f"there is no backup {source}")
    # Only with its write-ahead log does SQLite need to write beside the file.
    mode = "mode=rw" if _log_of(source).exists() else "immutable=1"
    with translated_errors(f"cannot restore {source}"):
        with closing(_opened(source, mode)) as base:
            if (faults := base.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise InputError(f"{source} is damaged: {faults}")
        with locked(Path(folder)), staging(Path(folder)) as scratch:
            copy = _copied(source, mode, scratch)
            if target.exists():
                former = target.replace(spare_name(Path(folder), "before-restore"))
            if former and _log_of(target).exists():
                _log_of(target).replace(_log_of(former))
            for suffix in ("-wal", "-shm"):
                Path(f"{target}{suffix}").unlink(missing_ok=True)
            copy.replace(target)
    return former


def _log_of(database: Path) -> Path:
    return Path(f"{database}-wal")


def _opened(source: Path, mode: str) -> sqlite3.Connection:
    """Within a read transaction, so that it sees one state however the twin goes on."""
    # Without an authority, which SQLite would refuse in the URI of a Windows share.
    path = source.absolute().as_uri().removeprefix("file://")
    uri = f"file://{'' if path.startswith('/') else '//'}{path}?{mode}"
    base = sqlite3.connect(uri, isolation_level=None, uri=True)
    try:
        base.execute("BEGIN")
        if not base.execute("SELECT 1 FROM sqlite_master WHERE name = 'marks'").fetchone():
            raise InputError(f"{source} holds no twin")
        require_format(base, source)
    except (sqlite3.Error, PyctlError):
        base.close()
        raise
    return base


def _copied(source: Path, mode: str, scratch: Path) -> Path:
    path = scratch / DATABASE
    with closing(_opened(source, mode)) as base, closing(sqlite3.connect(path)) as copy:
        base.backup(copy)
        copy.execute("PRAGMA journal_mode = DELETE")
    return path
