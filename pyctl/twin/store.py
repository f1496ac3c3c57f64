"""A twin's memory, in SQLite: on disk, or not. A change is kept whole or not at all.

head: the time, the overrides, and what the twin is of.
marks: the model's state now, each hour back to where late readings can still count, and each day
    before that.
readings, overrides: those since the oldest mark, from which any later state can be made again.
seasons: the samples at which the channel was started afresh.
blocks: the rows of all whole samples.
"""

from __future__ import annotations

import itertools
import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pyctl.errors import MachineError
from pyctl.model.arrays import Floats
from pyctl.twin.clock import Reading
from pyctl.twin.folder import DATABASE, FORMAT, locked, require_format, translated_errors
from pyctl.twin.inputs import Values
from pyctl.twin.model import Mark, Timeline
from pyctl.twin.rows import COLUMNS

StoredReading = tuple[int, str, float, float]  # Its sample, key, time and value.
_TABLES = (
    "head (only INTEGER PRIMARY KEY, json TEXT)",
    "marks (sample INTEGER PRIMARY KEY, json BLOB)",
    "readings (sample INTEGER, key TEXT, time REAL, value REAL, PRIMARY KEY (sample, key))",
    "blocks (after INTEGER PRIMARY KEY, first INTEGER, doubles BLOB)",
    "overrides (sample INTEGER PRIMARY KEY, json TEXT)",
    "seasons (sample INTEGER PRIMARY KEY)",
)
_LAST_SAMPLE = 2**62


class Store:
    """`recovered` tells that the last twin here was killed, and `failing` that a write failed."""

    def __init__(self, folder: Path | None, pools: int, resources: ExitStack) -> None:
        self._shape = (-1, len(COLUMNS), pools)
        self.name = str(folder / DATABASE) if folder else ":memory:"
        self.recovered = bool(folder and resources.enter_context(locked(folder)))
        self.failing = False
        with translated_errors(f"cannot open {self.name}"):
            self._base = sqlite3.connect(
                self.name, 1, isolation_level=None, check_same_thread=False
            )
            resources.callback(self._base.close)
            self._prepare()

    def _prepare(self) -> None:
        run = self._base.execute
        if used := run("SELECT 1 FROM sqlite_master").fetchone():
            require_format(self._base, self.name)
        # With a write-ahead log, a backup holds up no change. Each change is also moved into the
        # database at once, so that a plain copy of that one file is whole.
        run("PRAGMA journal_mode = WAL")
        run("PRAGMA wal_autocheckpoint = 1")
        run("PRAGMA journal_size_limit = 4000000")
        run("PRAGMA synchronous = FULL")
        with self._base:
            run("BEGIN IMMEDIATE")
            for table in _TABLES:
                run(f"CREATE TABLE IF NOT EXISTS {table}")
            if not used:
                run(f"PRAGMA user_version = {FORMAT}")

    @contextmanager
    def change(self) -> Iterator[None]:
        before = self._base.total_changes
        try:
            with self._base:
                self._base.execute("BEGIN")
                yield
        except sqlite3.Error as error:
            self.failing = True
            raise MachineError(
                f"cannot write to {self.name}, which is as it was: {error}"
            ) from error
        self.failing &= self._base.total_changes == before

    def _column(self, query: str, *values: object) -> list[Any]:
        return [value for (value,) in self._base.execute(query, values)]

    def head(self) -> dict[str, Any]:
        """Empty in a new store."""
        return json.loads((self._column("SELECT json FROM head") or ["{}"])[0])

    def put_head(self, head: dict[str, Any]) -> None:
        self._base.execute("REPLACE INTO head VALUES (1, ?)", [json.dumps(head)])

    def timeline(self, first: int, after: int) -> Timeline:
        """The overrides that were in force over these samples."""
        query = (
            "SELECT * FROM overrides WHERE sample < ?2 "
            "AND sample >= coalesce((SELECT max(sample) FROM overrides WHERE sample <= ?1), 0)"
        )
        found = self._base.execute(query, [first, max(after, first + 1)])
        return [(sample, json.loads(text)) for sample, text in found]

    def put_timeline(self, timeline: Timeline) -> None:
        """In place of all from its first sample on."""
        self._base.execute("DELETE FROM overrides WHERE sample >= ?", [timeline[0][0]])
        rows = [(sample, json.dumps(given)) for sample, given in timeline]
        self._base.executemany("REPLACE INTO overrides VALUES (?, ?)", rows)

    def season_start(self, sample: int = _LAST_SAMPLE) -> int:
        """Of the season that holds this sample, or of the last."""
        return self._column("SELECT max(sample) FROM seasons WHERE sample <= ?", sample)[0] or 0

    def put_season(self, sample: int) -> None:
        self._base.execute("REPLACE INTO seasons VALUES (?)", [sample])

    def spans(self) -> list[tuple[int, int]]:
        """Of each season's rows: the first sample, and the one after the last."""
        starts = [0, *self._column("SELECT sample FROM seasons ORDER BY sample"), _LAST_SAMPLE]
        query = "SELECT {} FROM blocks WHERE after > ? AND after <= ? ORDER BY after {} LIMIT 1"
        found = []
        for bounds in itertools.pairwise(starts):
            if first := self._column(query.format("first", "ASC"), *bounds):
                found.append((first[0], self._column(query.format("after", "DESC"), *bounds)[0]))
        return found

    def marked(self, first: int = 0) -> list[int]:
        return self._column("SELECT sample FROM marks WHERE sample >= ? ORDER BY sample", first)

    def mark(self, sample: int) -> Mark:
        (packed,) = self._base.execute(
            "SELECT json FROM marks WHERE sample = ?", [sample]
        ).fetchone()
        return json.loads(zlib.decompress(packed))

    def put_mark(self, mark: Mark) -> None:
        packed = zlib.compress(json.dumps(mark).encode(), 1)
        self._base.execute("REPLACE INTO marks VALUES (?, ?)", [mark["sample"], packed])

    def drop_marks(self, samples: Iterable[int]) -> None:
        self._base.executemany("DELETE FROM marks WHERE sample = ?", [[n] for n in samples])

    def readings(self, first: int) -> list[StoredReading]:
        query = "SELECT * FROM readings WHERE sample >= ? ORDER BY sample, key"
        return self._base.execute(query, [first]).fetchall()

    def has(self, sample: int, reading: Reading) -> bool:
        """This reading, or a later one of its sensor and sample."""
        query = (
            "SELECT 1 FROM readings WHERE sample = ?1 AND key = ?3 "
            "AND (time > ?2 OR time = ?2 AND value = ?4)"
        )
        return bool(self._column(query, sample, *reading))

    def last_readings(self, first: int, count: int) -> tuple[list[float], frozenset[str]]:
        """Of the last `count` samples that have any: each one's newest time, and all the keys."""
        query = (
            "SELECT sample, max(time) FROM readings WHERE sample >= ? "
            "GROUP BY sample ORDER BY sample DESC LIMIT ?"
        )
        found = self._base.execute(query, [first, count]).fetchall()[::-1]
        keys = "SELECT DISTINCT key FROM readings WHERE sample >= ?"
        since = found[0][0] if found else _LAST_SAMPLE
        return [time for _, time in found], frozenset(self._column(keys, since))

    def measured(self, first: int, after: int) -> dict[int, Values]:
        found: dict[int, Values] = {}
        query = "SELECT * FROM readings WHERE sample >= ? AND sample < ? ORDER BY sample, key"
        for sample, key, _, value in self._base.execute(query, [first, after]):
            found.setdefault(sample, {})[key] = value
        return found

    def put_readings(self, readings: Iterable[StoredReading]) -> None:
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

    def cut_readings(self, sample: int, time: float) -> None:
        """Forget those from this sample on that are later than this time."""
        self._base.execute("DELETE FROM readings WHERE sample >= ? AND time > ?", [sample, time])

    def cut_marks(self, sample: int) -> None:
        """Forget those from this sample on, and the seasons that start there."""
        for table in ("marks", "seasons"):
            self._base.execute(f"DELETE FROM {table} WHERE sample >= ?", [sample])

    def prune(self, sample: int) -> None:
        """Forget all that is not needed to rewind to this sample."""
        (mark,) = self._column("SELECT max(sample) FROM marks WHERE sample <= ?", sample)
        first, run = sample if mark is None else mark, self._base.execute
        run("DELETE FROM blocks WHERE after <= ?", [first])
        run("DELETE FROM readings WHERE sample < ?", [first])
        for table in ("marks", "overrides", "seasons"):
            in_force = f"SELECT max(sample) FROM {table} WHERE sample <= ?"
            run(f"DELETE FROM {table} WHERE sample < ({in_force})", [first])
