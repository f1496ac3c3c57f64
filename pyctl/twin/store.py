"""A twin's memory, in SQLite: on disk, or not. A change is kept whole or not at all.

head: the time, the overrides, and what the twin is of.
marks: the model's state now, and each hour back to where late readings can still count.
readings: the measurements since the oldest mark.
blocks: the rows of all whole samples.
"""

from __future__ import annotations

import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pyctl.errors import InputError, PyctlError
from pyctl.study.model import Floats
from pyctl.study.writing import check_directory
from pyctl.twin.inputs import Values
from pyctl.twin.model import Mark
from pyctl.twin.rows import COLUMNS

FORMAT = 1
Reading = tuple[int, str, float, float]  # Its sample, key, time and value.
_TABLES = (
    "head (only INTEGER PRIMARY KEY, json TEXT)",
    "marks (sample INTEGER PRIMARY KEY, json BLOB)",
    "readings (sample INTEGER, key TEXT, time REAL, value REAL, PRIMARY KEY (sample, key))",
    "blocks (after INTEGER PRIMARY KEY, first INTEGER, doubles BLOB)",
)


class Store:
    def __init__(self, folder: Path | None, pools: int) -> None:
        self._shape = (-1, len(COLUMNS), pools)
        self.name = str(folder / "twin.sqlite") if folder else ":memory:"
        try:
            if folder:
                check_directory(folder)
                folder.mkdir(parents=True, exist_ok=True)
            self._base = sqlite3.connect(
                self.name, 1, isolation_level=None, check_same_thread=False
            )
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"cannot open {self.name}: {error}") from error
        try:
            self._prepare()
        except BaseException:
            self.close()
            raise

    def _prepare(self) -> None:
        run = self._base.execute
        try:
            # The lock is held until the store is closed, so two twins cannot share a folder.
            run("PRAGMA locking_mode = EXCLUSIVE")
            (version,) = run("PRAGMA user_version").fetchone()
            if version != FORMAT and run("SELECT 1 FROM sqlite_master").fetchone():
                raise InputError(f"{self.name} has format {version}, but this pyctl reads {FORMAT}")
            run("PRAGMA journal_mode = WAL")
            run("PRAGMA synchronous = FULL")
            run("BEGIN EXCLUSIVE")
            for table in _TABLES:
                run(f"CREATE TABLE IF NOT EXISTS {table}")
            run(f"PRAGMA user_version = {FORMAT}")
            run("COMMIT")
        except sqlite3.Error as error:
            busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
            cause = "another twin is using it" if busy else error
            raise InputError(f"cannot open {self.name}: {cause}") from error

    def close(self) -> None:
        self._base.close()

    @contextmanager
    def change(self) -> Iterator[None]:
        try:
            with self._base:
                self._base.execute("BEGIN")
                yield
        except sqlite3.Error as error:
            raise PyctlError(f"cannot write to {self.name}, which is as it was: {error}") from error

    def head(self) -> dict[str, Any] | None:
        found = self._base.execute("SELECT json FROM head").fetchone()
        return found and json.loads(found[0])

    def put_head(self, head: dict[str, Any]) -> None:
        self._base.execute("REPLACE INTO head VALUES (1, ?)", [json.dumps(head)])

    def marked(self) -> list[int]:
        return [own for (own,) in self._base.execute("SELECT sample FROM marks ORDER BY sample")]

    def mark(self, sample: int) -> Mark:
        (packed,) = self._base.execute(
            "SELECT json FROM marks WHERE sample = ?", [sample]
        ).fetchone()
        return json.loads(zlib.decompress(packed))

    def put_mark(self, mark: Mark) -> None:
        packed = zlib.compress(json.dumps(mark).encode(), 1)
        self._base.execute("REPLACE INTO marks VALUES (?, ?)", [mark["sample"], packed])

    def keep_marks(self, samples: Iterable[int]) -> None:
        """With the readings that can still be taken again."""
        dropped = {*self.marked()} - {*samples}
        self._base.executemany("DELETE FROM marks WHERE sample = ?", [[own] for own in dropped])
        self._base.execute(
            "DELETE FROM readings WHERE sample < coalesce((SELECT min(sample) FROM marks), 1e99)"
        )

    def readings(self) -> list[Reading]:
        return self._base.execute("SELECT * FROM readings ORDER BY sample, key").fetchall()

    def measured(self, first: int, after: int) -> dict[int, Values]:
        found: dict[int, Values] = {}
        query = "SELECT * FROM readings WHERE sample >= ? AND sample < ? ORDER BY sample, key"
        for sample, key, _, value in self._base.execute(query, [first, after]):
            found.setdefault(sample, {})[key] = value
        return found

    def put_readings(self, readings: Iterable[Reading]) -> None:
        """Of those within one sample, the latest counts."""
        self._base.executemany(
            "INSERT INTO readings VALUES (?, ?, ?, ?) ON CONFLICT (sample, key) DO UPDATE SET "
            "time = excluded.time, value = excluded.value WHERE excluded.time >= time",
            readings,
        )

    def rows(self, first: int, after: int) -> Floats:
        """Of these samples, or of as many of the last of them as there are without a break."""
        parts, reached = [np.zeros(0).reshape(0, *self._shape[1:])], after
        query = "SELECT * FROM blocks WHERE after > ? AND first < ? ORDER BY after DESC"
        for end, start, packed in self._base.execute(query, [first, after]).fetchall():
            if end < reached:
                break
            table = np.frombuffer(zlib.decompress(packed), "<f8").reshape(self._shape)
            parts.append(table[max(first - start, 0) : reached - start])
            reached = start
        return np.concatenate(parts[::-1])

    def put_rows(self, first: int, table: Floats) -> None:
        packed = zlib.compress(table.astype("<f8").tobytes(), 1)
        self._base.execute(
            "INSERT INTO blocks VALUES (?, ?, ?)", [first + len(table), first, packed]
        )

    def cut_rows(self, sample: int) -> None:
        """Forget those from this sample on."""
        (start,) = self._base.execute(
            "SELECT min(first) FROM blocks WHERE after > ?", [sample]
        ).fetchone()
        kept = self.rows(start, sample) if start is not None and start < sample else ()
        self._base.execute("DELETE FROM blocks WHERE after > ?", [sample])
        if isinstance(kept, np.ndarray):
            self.put_rows(start, kept)
