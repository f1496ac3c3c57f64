"""A twin's memory, in SQLite: on disk, or not. A change is kept whole or not at all.

head: the time, the overrides, and what the twin is of.
marks: the model's state now, each hour back to where late readings can still count, and each day
    before that.
readings, overrides: those since the oldest mark, from which any later state can be made again.
seasons: the samples at which the channel was started afresh.
blocks: the `COLUMNS` of all whole samples.
details: the other tables of each block, with their names and widths. Release 0.1.0 wrote none.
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
from pyctl.twin.closed_loop import Snapshot, Timeline
from pyctl.twin.folder import DATABASE, FORMAT, locked, require_format, translated_errors
from pyctl.twin.inputs import Values
from pyctl.twin.rows import COLUMNS, Rows, join_rows, pack_columns, select_rows, unpack_columns

StoredReading = tuple[int, str, float, float]  # Its sample, key, time and value.
_TABLES = (
    "head (only INTEGER PRIMARY KEY, json TEXT)",
    "marks (sample INTEGER PRIMARY KEY, json BLOB)",
    "readings (sample INTEGER, key TEXT, time REAL, value REAL, PRIMARY KEY (sample, key))",
    "blocks (after INTEGER PRIMARY KEY, first INTEGER, doubles BLOB)",
    "details (after INTEGER PRIMARY KEY, widths TEXT, doubles BLOB)",
    "overrides (sample INTEGER PRIMARY KEY, json TEXT)",
    "seasons (sample INTEGER PRIMARY KEY)",
)
# As a trigger, it also runs if an earlier release changes the store.
_CASCADE = (
    "CREATE TRIGGER IF NOT EXISTS cascade_details AFTER DELETE ON blocks "
    "BEGIN DELETE FROM details WHERE after = old.after; END"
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
            run(_CASCADE)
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

    def mark(self, sample: int) -> Snapshot:
        (packed,) = self._base.execute(
            "SELECT json FROM marks WHERE sample = ?", [sample]
        ).fetchone()
        return json.loads(zlib.decompress(packed))

    def put_mark(self, mark: Snapshot) -> None:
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

    def rows(self, first: int, after: int) -> Rows:
        """Return the rows of these samples, or of as many of the last as there are with no gap."""
        parts, reached = [], after
        query = (
            "SELECT after, first, blocks.doubles, widths, details.doubles "
            "FROM blocks LEFT JOIN details USING (after) "
            "WHERE after > ? AND first < ? ORDER BY after DESC"
        )
        for end, start, columns, widths, details in self._base.execute(
            query, [first, after]
        ).fetchall():
            if end < reached:
                break
            block = unpack_columns(_decompress(columns).reshape(self._shape))
            if widths:
                by_name, table = json.loads(widths), _decompress(details).reshape(end - start, -1)
                edges = np.cumsum(list(by_name.values()))[:-1]
                block |= zip(by_name, np.hsplit(table, edges), strict=True)
            parts.append(select_rows(block, slice(max(first - start, 0), reached - start)))
            reached = start
        return join_rows(parts[::-1] or [unpack_columns(np.zeros((0, *self._shape[1:])))])

    def put_rows(self, first: int, rows: Rows) -> None:
        """Add a block of rows that starts at this sample."""
        columns, run = pack_columns(rows), self._base.execute
        after = first + len(columns)
        run("INSERT INTO blocks VALUES (?, ?, ?)", [after, first, _compress(columns)])
        if details := {name: table for name, table in rows.items() if name not in COLUMNS}:
            widths = json.dumps({name: table.shape[1] for name, table in details.items()})
            doubles = _compress(np.hstack(list(details.values())))
            run("REPLACE INTO details VALUES (?, ?, ?)", [after, widths, doubles])

    def cut_rows(self, sample: int) -> None:
        """Delete the rows from this sample on."""
        (start,) = self._column("SELECT min(first) FROM blocks WHERE after > ?", sample)
        kept = self.rows(start, sample) if start is not None and start < sample else None
        self._base.execute("DELETE FROM blocks WHERE after > ?", [sample])
        if kept:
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


def _compress(table: Floats) -> bytes:
    return zlib.compress(table.astype("<f8").tobytes(), 1)


def _decompress(data: bytes) -> Floats:
    return np.frombuffer(zlib.decompress(data), "<f8")
