"""A twin's SQLite database, on disk or in memory.

The tables and their keys are those of format 1, and must keep their names:

- head: one JSON object, which `Head` describes.
- marks: the model's snapshots, by sample.
- readings, overrides: the inputs since the oldest snapshot, from which any later state can be
  recomputed.
- seasons: the samples at which the channel was started afresh.
- blocks: the `COLUMNS` of every whole sample, in blocks from sample `first` to before `after`.
- details: the other tables of each block, with their names and widths. Release 0.1.0 wrote none.

As in a Python range, the samples from `first` to `stop` do not include `stop`.
"""

from __future__ import annotations

import itertools
import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from pyctl.errors import MachineError
from pyctl.model.arrays import Floats
from pyctl.twin.clock import Reading
from pyctl.twin.closed_loop import Snapshot, Timeline
from pyctl.twin.folder import DATABASE, FORMAT, lock_folder, require_format, translate_errors
from pyctl.twin.inputs import Values
from pyctl.twin.rows import COLUMNS, Rows, join_rows, pack_columns, select_rows, unpack_columns

# A twin's current position, under these keys:
#   of        the identity of its study
#   cells     each pool's cell count
#   time      its current time
#   kept      the overrides that stay in force
#   timeline  the overrides from the start of the window on
#   window    the first sample whose readings are still accepted
#   clock     the state of the checks on the readings' times
#   arrived   when the newest reading arrived, by the machine's clock
# The last three may be absent.
Head: TypeAlias = dict[str, Any]
# A reading's sample, key, time and value.
StoredReading: TypeAlias = tuple[int, str, float, float]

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
_CASCADE_TRIGGER = (
    "CREATE TRIGGER IF NOT EXISTS cascade_details AFTER DELETE ON blocks "
    "BEGIN DELETE FROM details WHERE after = old.after; END"
)
# Later than any real sample, and within SQLite's integers.
_LAST_SAMPLE = 2**62


class Store:
    """Reads and writes the tables. Make each change within a `transaction`.

    Attributes
    ----------
    name : str
        The database's file, or ":memory:".
    recovered : bool
        Whether the last twin in this folder ended without being closed.
    failing : bool
        Whether the last attempt to write failed.
    """

    def __init__(self, folder: Path | None, pool_count: int, resources: ExitStack) -> None:
        self._shape = (-1, len(COLUMNS), pool_count)
        self.name = str(folder / DATABASE) if folder else ":memory:"
        self.recovered = bool(folder and resources.enter_context(lock_folder(folder)))
        self.failing = False
        with translate_errors(f"cannot open {self.name}"):
            self._db = sqlite3.connect(
                self.name, timeout=1, isolation_level=None, check_same_thread=False
            )
            resources.callback(self._db.close)
            self._create_tables()

    def _create_tables(self) -> None:
        execute = self._db.execute
        if has_tables := execute("SELECT 1 FROM sqlite_master").fetchone():
            require_format(self._db, self.name)
        # With a write-ahead log, a backup holds up no change. Each change is also moved into the
        # database at once, so that a plain copy of that one file is complete.
        execute("PRAGMA journal_mode = WAL")
        execute("PRAGMA wal_autocheckpoint = 1")
        execute("PRAGMA journal_size_limit = 4000000")
        execute("PRAGMA synchronous = FULL")
        with self._db:
            execute("BEGIN IMMEDIATE")
            for table in _TABLES:
                execute(f"CREATE TABLE IF NOT EXISTS {table}")
            execute(_CASCADE_TRIGGER)
            if not has_tables:
                execute(f"PRAGMA user_version = {FORMAT}")

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit all the changes made in this block, or none if it raises an error."""
        changes_before = self._db.total_changes
        try:
            with self._db:
                self._db.execute("BEGIN")
                yield
        except sqlite3.Error as error:
            self.failing = True
            raise MachineError(
                f"cannot write to {self.name}, which is as it was: {error}"
            ) from error
        # A transaction that wrote nothing does not show that writing works again.
        if self._db.total_changes != changes_before:
            self.failing = False

    def _select(self, query: str, *values: object) -> list[Any]:
        """Return the values of a query that selects one column."""
        return [value for (value,) in self._db.execute(query, values)]

    def head(self) -> Head:
        """Return the head, which is empty in a new store."""
        return json.loads((self._select("SELECT json FROM head") or ["{}"])[0])

    def put_head(self, head: Head) -> None:
        """Replace the head."""
        self._db.execute("REPLACE INTO head VALUES (1, ?)", [json.dumps(head)])

    def timeline(self, first: int, stop: int) -> Timeline:
        """Return the overrides that were in force over these samples."""
        query = (
            "SELECT * FROM overrides WHERE sample < ?2 "
            "AND sample >= coalesce((SELECT max(sample) FROM overrides WHERE sample <= ?1), 0)"
        )
        rows = self._db.execute(query, [first, max(stop, first + 1)])
        return [(sample, json.loads(text)) for sample, text in rows]

    def put_timeline(self, timeline: Timeline) -> None:
        """Replace the overrides from the timeline's first sample on."""
        self._db.execute("DELETE FROM overrides WHERE sample >= ?", [timeline[0][0]])
        rows = [(sample, json.dumps(overrides)) for sample, overrides in timeline]
        self._db.executemany("REPLACE INTO overrides VALUES (?, ?)", rows)

    def season_start(self, sample: int = _LAST_SAMPLE) -> int:
        """Return the first sample of the latest season begun by this sample; by default, of all."""
        return self._select("SELECT max(sample) FROM seasons WHERE sample <= ?", sample)[0] or 0

    def put_season(self, sample: int) -> None:
        """Record that a season starts at this sample."""
        self._db.execute("REPLACE INTO seasons VALUES (?)", [sample])

    def season_spans(self) -> list[tuple[int, int]]:
        """Return `first` and `stop` of the rows of each season that has any."""
        starts = [0, *self._select("SELECT sample FROM seasons ORDER BY sample"), _LAST_SAMPLE]
        query = "SELECT {} FROM blocks WHERE after > ? AND after <= ? ORDER BY after {} LIMIT 1"
        spans = []
        for bounds in itertools.pairwise(starts):
            if first := self._select(query.format("first", "ASC"), *bounds):
                spans.append((first[0], self._select(query.format("after", "DESC"), *bounds)[0]))
        return spans

    def snapshot_samples(self, first: int = 0) -> list[int]:
        """Return in order the samples that have a snapshot, from `first` on."""
        return self._select("SELECT sample FROM marks WHERE sample >= ? ORDER BY sample", first)

    def snapshot(self, sample: int) -> Snapshot:
        """Return the snapshot at the start of this sample."""
        (compressed,) = self._db.execute(
            "SELECT json FROM marks WHERE sample = ?", [sample]
        ).fetchone()
        return json.loads(zlib.decompress(compressed))

    def put_snapshot(self, snapshot: Snapshot) -> None:
        """Store a snapshot, in place of any at its sample."""
        compressed = zlib.compress(json.dumps(snapshot).encode(), 1)
        self._db.execute("REPLACE INTO marks VALUES (?, ?)", [snapshot["sample"], compressed])

    def delete_snapshots(self, samples: Iterable[int]) -> None:
        """Delete the snapshots at these samples."""
        self._db.executemany("DELETE FROM marks WHERE sample = ?", [[n] for n in samples])

    def readings(self, first: int) -> list[StoredReading]:
        """Return the readings from this sample on."""
        query = "SELECT * FROM readings WHERE sample >= ? ORDER BY sample, key"
        return self._db.execute(query, [first]).fetchall()

    def has_reading(self, sample: int, reading: Reading) -> bool:
        """Tell whether this reading is stored, or a later one of the same sensor and sample."""
        query = (
            "SELECT 1 FROM readings WHERE sample = ?1 AND key = ?3 "
            "AND (time > ?2 OR time = ?2 AND value = ?4)"
        )
        return bool(self._select(query, sample, *reading))

    def last_readings(self, first: int, count: int) -> tuple[list[float], frozenset[str]]:
        """Return the newest time of each of the last `count` samples with readings, and all keys.

        Samples before `first` are left out.
        """
        query = (
            "SELECT sample, max(time) FROM readings WHERE sample >= ? "
            "GROUP BY sample ORDER BY sample DESC LIMIT ?"
        )
        latest = self._db.execute(query, [first, count]).fetchall()[::-1]
        keys = "SELECT DISTINCT key FROM readings WHERE sample >= ?"
        since = latest[0][0] if latest else _LAST_SAMPLE
        return [time for _, time in latest], frozenset(self._select(keys, since))

    def readings_by_sample(self, first: int, stop: int) -> dict[int, Values]:
        """Return the values measured in these samples, by sample and key."""
        by_sample: dict[int, Values] = {}
        query = "SELECT * FROM readings WHERE sample >= ? AND sample < ? ORDER BY sample, key"
        for sample, key, _, value in self._db.execute(query, [first, stop]):
            by_sample.setdefault(sample, {})[key] = value
        return by_sample

    def put_readings(self, readings: Iterable[StoredReading]) -> None:
        """Store readings. Of a sensor's readings within one sample, only the latest is kept."""
        self._db.executemany(
            "INSERT INTO readings VALUES (?, ?, ?, ?) ON CONFLICT (sample, key) DO UPDATE SET "
            "time = excluded.time, value = excluded.value WHERE excluded.time >= time",
            readings,
        )

    def rows(self, first: int, stop: int) -> Rows:
        """Return the rows of these samples. If any is missing, return only those after it."""
        parts, reached = [], stop
        query = (
            "SELECT after, first, blocks.doubles, widths, details.doubles "
            "FROM blocks LEFT JOIN details USING (after) "
            "WHERE after > ? AND first < ? ORDER BY after DESC"
        )
        for end, start, columns, widths, details in self._db.execute(
            query, [first, stop]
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
        columns, execute = pack_columns(rows), self._db.execute
        stop = first + len(columns)
        execute("INSERT INTO blocks VALUES (?, ?, ?)", [stop, first, _compress(columns)])
        if details := {name: table for name, table in rows.items() if name not in COLUMNS}:
            widths = json.dumps({name: table.shape[1] for name, table in details.items()})
            doubles = _compress(np.hstack(list(details.values())))
            execute("REPLACE INTO details VALUES (?, ?, ?)", [stop, widths, doubles])

    def truncate_rows(self, sample: int) -> None:
        """Delete the rows from this sample on."""
        (start,) = self._select("SELECT min(first) FROM blocks WHERE after > ?", sample)
        kept = self.rows(start, sample) if start is not None and start < sample else None
        self._db.execute("DELETE FROM blocks WHERE after > ?", [sample])
        if kept:
            self.put_rows(start, kept)

    def truncate_readings(self, sample: int, time: float) -> None:
        """Delete the readings from this sample on that are later than this time."""
        self._db.execute("DELETE FROM readings WHERE sample >= ? AND time > ?", [sample, time])

    def truncate_snapshots(self, sample: int) -> None:
        """Delete the snapshots and the starts of seasons from this sample on."""
        for table in ("marks", "seasons"):
            self._db.execute(f"DELETE FROM {table} WHERE sample >= ?", [sample])

    def prune(self, sample: int) -> None:
        """Delete the earlier history that is not needed to rewind to this sample."""
        (snapshot_sample,) = self._select("SELECT max(sample) FROM marks WHERE sample <= ?", sample)
        first = sample if snapshot_sample is None else snapshot_sample
        execute = self._db.execute
        execute("DELETE FROM blocks WHERE after <= ?", [first])
        execute("DELETE FROM readings WHERE sample < ?", [first])
        for table in ("marks", "overrides", "seasons"):
            in_force = f"SELECT max(sample) FROM {table} WHERE sample <= ?"
            execute(f"DELETE FROM {table} WHERE sample < ({in_force})", [first])


def _compress(table: Floats) -> bytes:
    return zlib.compress(table.astype("<f8").tobytes(), 1)


def _decompress(data: bytes) -> Floats:
    return np.frombuffer(zlib.decompress(data), "<f8")
