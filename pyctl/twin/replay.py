"""Keep a twin's model and its store in step, by replaying from stored snapshots.

Every change restores the model from a snapshot, and simulates from there under the stored readings
and overrides. A step forward, a late reading and a rewind differ only in which snapshot that is.

The window is the recent period in which late readings are still accepted. Snapshots are kept for
the current sample, for each hour of the window, and for each day before it.

A snapshot is the model's whole state at the start of a sample. The head is the store's record of
the twin's time and overrides; see `Head`. A season is an unbroken period of history. It starts "at
rest", which means in the study's initial steady flow.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from pyctl.control.controller import ControllerLike
from pyctl.cosim.runs import chunk_length
from pyctl.hydraulics.grid import cell_counts
from pyctl.model.arrays import Floats
from pyctl.model.durations import datetime_of, seconds_of
from pyctl.model.study import Study
from pyctl.tuning.controllers import Controllers
from pyctl.twin.checkpoint import require_same_identity, study_identity
from pyctl.twin.clock import LATE_LIMIT, REMEMBERED_TIMES, ClockState, Reading, RecentReadings
from pyctl.twin.closed_loop import ClosedLoop, Overrides, Snapshot, Timeline, overrides_from
from pyctl.twin.inputs import Values
from pyctl.twin.outputs import TwinState
from pyctl.twin.rows import Rows, join_rows, pack_columns, select_rows, supply_of
from pyctl.twin.store import Head, Store, StoredReading

_HOUR, _HOURS_PER_DAY = 3600.0, 24


def in_samples(time: float, period: float) -> float:
    """Return a time as a number of samples, free of the rounding error of the division."""
    return round(time / period, 9)


@dataclass(frozen=True)
class Present:
    """A twin at its current time. It is immutable, so threads can read it without a lock.

    Attributes
    ----------
    state : TwinState
        What users see.
    study : Study
        The study, with the cell counts of the stored state.
    snapshot : Snapshot
        The model at the start of the sample that contains the current time.
    readings : dict of int to Values
        The readings of that sample, by sample.
    timeline : Timeline
        The overrides from the start of the window on.
    kept_overrides : Overrides
        The overrides that stay in force.
    last_row : Rows
        The row of the last step, which is part of the current sample if that has begun.
    present_row : Rows
        The levels and openings at the current time.
    volume_balance_error : float or None
        From the start of the season; None if no FMU reports its volume.
    fmu_warnings : tuple of str
        A sentence for each FMU that has warned.
    clock : ClockState
        The state of the checks on the readings' times.
    record : RecentReadings
        The times and keys of the latest readings.
    arrival_time : float or None
        When the newest reading arrived, as a Unix time by the machine's clock.
    """

    state: TwinState
    study: Study
    snapshot: Snapshot
    readings: dict[int, Values]
    timeline: Timeline
    kept_overrides: Overrides
    last_row: Rows
    present_row: Rows
    volume_balance_error: float | None
    fmu_warnings: tuple[str, ...]
    clock: ClockState
    record: RecentReadings
    arrival_time: float | None


class Replay:
    """Advances, rewinds and restores a twin. Make each change within a `transaction`.

    Only whole samples are stored. A state within a sample is computed temporarily from the last
    snapshot, and the next change starts from that snapshot again.

    Attributes
    ----------
    store : Store
        The twin's database.
    identity : dict of str to str
        The `study_identity`, which a stored state must match.
    present : Present
        The twin after the last transaction that succeeded.
    """

    def __init__(
        self,
        study: Study,
        controllers: Controllers | ControllerLike,
        store: Store,
        resources: ExitStack,
        retention: float | None,
    ) -> None:
        self.store, self._study, self._period = store, study, study.control.sample_time
        self._controllers, self._resources, self._retention = controllers, resources, retention
        self._samples_per_hour = max(1, round(_HOUR / self._period))
        self._models: dict[tuple[Any, ...], ClosedLoop] = {}
        self.identity = study_identity(study, controllers)
        if head := store.head():
            require_same_identity(self.identity, head, store.name)
        with self.transaction():
            if not head:
                head = {"of": self.identity, "cells": cell_counts(study), "time": 0.0}
                store.put_head(head | {"kept": {}, "timeline": [[0, {}]]})
                store.put_snapshot(self._main_model(head).snapshot())

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit the changes made in this block and update `present`, or else change nothing.

        The model needs no rollback after an error, as each use of it starts from a snapshot.
        """
        with self.store.transaction():
            yield
            present = self._compute_present()
        self.present = present

    def model(self, study: Study, purpose: Literal["main", "forecast"]) -> ClosedLoop:
        """Return the model for this purpose and these cell counts, which is built at first use."""
        if (key := (purpose, *cell_counts(study))) not in self._models:
            self._models[key] = ClosedLoop(study, self._controllers, self._resources)
        return self._models[key]

    def sample_at(self, time: float, rounding: Callable[[float], int] = math.floor) -> int:
        """Return the sample that contains a time; with `math.ceil`, the first not before it."""
        return rounding(in_samples(time, self._period))

    @property
    def window_start(self) -> int:
        """The first sample whose readings are still accepted. It always has a snapshot."""
        sample = self.store.head().get("window")
        return self.store.snapshot_samples()[0] if sample is None else sample

    def record(self) -> RecentReadings:
        """Return the times and keys of the latest readings of this season."""
        times, keys = self.store.last_readings(self.store.season_start(), REMEMBERED_TIMES)
        return RecentReadings(times, keys, self._period)

    def advance(
        self, end: float, overrides: Values, keep: bool, readings: Sequence[Reading]
    ) -> None:
        """Store the readings, and simulate up to `end` from the earliest sample that they affect.

        The overrides apply from the next sample that starts. With `keep` they replace the kept
        overrides.
        """
        head, window_start = self.store.head(), self.window_start
        next_sample = self.sample_at(head["time"], math.ceil)
        if keep:
            head["kept"] = overrides_from(overrides, next_sample)
        timeline = [(start, entry) for start, entry in head["timeline"] if start < next_sample]
        in_force = head["kept"] | overrides_from(overrides, next_sample)
        if not timeline or timeline[-1][1] != in_force:
            timeline.append((next_sample, in_force))
        stored = [(self.sample_at(time), key, time, value) for time, key, value in readings]
        self.store.put_readings(stored)
        earliest = min((sample for sample, *_ in stored), default=math.inf)
        start = max(n for n in self.store.snapshot_samples(window_start) if n <= earliest)
        self._run_from(start, head | {"time": end, "timeline": timeline, "window": window_start})

    def rewind(self, time: float) -> None:
        """Delete everything after this time. Without an earlier snapshot, start at rest there."""
        store, head = self.store, self.store.head()
        if (season_end := self._past_season_end(self.sample_at(time))) is not None:
            time = min(time, season_end * float(self._period))
        sample, next_sample = self.sample_at(time), self.sample_at(time, math.ceil)
        earlier = [n for n in store.snapshot_samples(store.season_start(sample)) if n <= sample]
        store.truncate_readings(sample, time)
        if not earlier:
            self._start_at_rest(sample, time)
            return
        start = max((n for n in earlier if n <= self._window_start_at(time)), default=earlier[0])
        store.put_timeline(head["timeline"])  # A store of release 0.1.0 has it in its head only.
        store.truncate_snapshots(start + 1)
        changes = {"time": time, "timeline": store.timeline(start, next_sample), "window": start}
        self._run_from(start, _head_for_restart(head, next_sample) | changes)

    def start_season(self, time: float) -> None:
        """End the season with a row for its final state, and start at rest at this time."""
        present = self.present
        sample, final_row = present.snapshot["sample"], present.last_row
        if self.sample_at(present.state.time, math.ceil) == sample:
            previous = self.store.rows(sample - 1, sample)
            final_row = _with_values(previous | final_row, present.present_row)
        if present.state.time:
            self.store.put_rows(sample, final_row)
        self.store.put_timeline(present.timeline)
        self._start_at_rest(self.sample_at(time), time)

    def restore(self, head: Head, snapshots: list[Snapshot], readings: list[StoredReading]) -> None:
        """Go to a checkpoint. Keep any history that led to it, and recompute its missing rows."""
        store = self.store
        season_start = round(snapshots[0].get("origin", 0) / self._period)
        # The checkpoint's snapshots that this twin's own history leads to.
        in_history = [
            snapshot
            for snapshot in snapshots
            if snapshot["sample"] == season_start or self._follows_stored_row(snapshot)
        ]
        start = in_history[-1] if in_history else snapshots[0]
        first_replaced = snapshots[0]["sample"] if in_history else 0
        store.put_timeline(store.head()["timeline"])
        store.truncate_snapshots(first_replaced)
        store.truncate_readings(first_replaced, -math.inf)
        store.truncate_rows(start["sample"] if in_history else 0)
        store.put_head(head | {"window": snapshots[0]["sample"]})
        store.put_timeline(head["timeline"])
        store.put_season(season_start)
        store.put_readings(readings)
        for snapshot in snapshots:
            store.put_snapshot(snapshot)
        if start["sample"] < (stop := snapshots[-1]["sample"]):
            model = self._main_model(head)
            model.restore(start)
            self._store_run(model, stop, head["timeline"])

    def prune(self) -> None:
        """Delete the history that is older than the retention period.

        Neither the time between seasons nor a jump in time that may have been wrong counts towards
        that period.
        """
        if self._retention is None:
            return
        head, remaining = self.store.head(), self.sample_at(self._retention, math.ceil)
        clock = ClockState.from_dict(head.get("clock"))
        remaining += self.sample_at(clock.unverified_duration(head["time"] - self._retention))
        for first, stop in reversed(self.store.season_spans()):
            if stop - first >= remaining:
                self.store.prune(min(stop - remaining, self.window_start))
                return
            remaining -= stop - first

    def seasons(self) -> list[tuple[float, float]]:
        """Return the first and the last time of each season's history."""
        period, start = float(self._period), self.store.season_start()
        spans = self.store.season_spans()
        past = [(first * period, (stop - 1) * period) for first, stop in spans if first < start]
        current_start = next((first for first, _ in spans if first >= start), start)
        return [*past, (current_start * period, self.present.state.time)]

    def history(self, start: float, end: float) -> tuple[Floats, Rows]:
        """Return the times and rows from `start` to `end`, within the last season up to `end`."""
        present, period = self.present, float(self._period)
        now, current = present.state.time, present.snapshot["sample"]
        stop = min(self.sample_at(end) + 1, current)
        if (season_end := self._past_season_end(self.sample_at(end))) is not None:
            stop = min(stop, season_end + 1)
        stored = self.store.rows(self.sample_at(min(start, now), math.ceil), stop)
        times = np.arange(stop - len(stored["levels"]), stop) * period
        parts = [stored] if len(times) else []
        # The store has only whole samples. Add any part of the current one, and a row for now.
        if self.sample_at(end) >= current:
            if self.sample_at(now, math.ceil) > current and start <= current * period:
                times, parts = np.append(times, current * period), [*parts, present.last_row]
            if parts:
                final = _with_values(select_rows(parts[-1], slice(-1, None)), present.present_row)
                times, parts = np.append(times, now), [*parts, final]
        return times, join_rows(parts or [stored])

    def _study_on_stored_grid(self, head: Head) -> Study:
        """Return the study with the stored cell counts, which another roughness might change."""
        pairs = zip(self._study.pools, head["cells"], strict=True)
        return replace(self._study, pools=[replace(pool, cells=cells) for pool, cells in pairs])

    def _main_model(self, head: Head) -> ClosedLoop:
        return self.model(self._study_on_stored_grid(head), "main")

    def _window_start_at(self, time: float) -> int:
        """Return the last whole hour, as a sample, that is `LATE_LIMIT` or more before a time."""
        return self.sample_at(time - LATE_LIMIT) // self._samples_per_hour * self._samples_per_hour

    def _past_season_end(self, sample: int) -> int | None:
        """Return the last sample of the latest season begun by then; None if it is under way."""
        if sample >= self.store.season_start():
            return None
        spans = self.store.season_spans()
        return max((stop - 1 for first, stop in spans if first <= sample), default=None)

    def _follows_stored_row(self, snapshot: Snapshot) -> bool:
        """Tell whether the last step before a snapshot is the one in this twin's history."""
        row = self.store.rows(snapshot["sample"] - 1, snapshot["sample"])
        return pack_columns(row).tolist() == [snapshot["last"]]

    def _start_at_rest(self, sample: int, time: float) -> None:
        """Start a season from the study's initial state at a sample, and go to a time within it."""
        store, head = self.store, _head_for_restart(self.store.head(), sample)
        store.truncate_snapshots(sample)
        store.put_season(sample)
        store.put_snapshot(self._main_model(head).initial_snapshot(sample))
        changes = {"time": time, "timeline": [(sample, head["kept"])], "window": sample}
        self._run_from(sample, head | changes)

    def _run_from(self, start: int, head: Head) -> None:
        """Simulate from the snapshot at sample `start` to the head's time, and store everything."""
        store, timeline, hour = self.store, head["timeline"], self._samples_per_hour
        current, day = self.sample_at(head["time"]), _HOURS_PER_DAY * hour
        window_start = max(self._window_start_at(head["time"]), head["window"])
        hourly = range(math.ceil(window_start / hour) * hour, current, hour)
        daily = range(start // day * day + day, window_start, day)
        to_keep = {*daily, window_start, *hourly, current}
        model = self._main_model(head)
        model.restore(store.snapshot(start))
        store.truncate_rows(start)
        for stop in sorted({*to_keep, *range(start, window_start, chunk_length(self._study, 1))}):
            if stop > model.sample:
                self._store_run(model, stop, timeline)
                if stop in to_keep:
                    store.put_snapshot(model.snapshot())
        # Also keep the oldest snapshot, the season's first and the daily ones. Delete the rest.
        to_keep |= {store.snapshot_samples()[0], store.season_start()}
        recent = store.snapshot_samples(head["window"])
        store.delete_snapshots(n for n in recent if n % day and n not in to_keep)
        store.put_timeline(timeline)
        # The head needs only the overrides in force at the window's start, and the later ones.
        superseded = sum(sample <= window_start for sample, _ in timeline) - 1
        store.put_head(head | {"timeline": timeline[superseded:], "window": window_start})

    def _store_run(self, model: ClosedLoop, stop: int, timeline: Timeline) -> None:
        """Advance the model to the start of sample `stop`, and store the rows."""
        first = model.sample
        readings = self.store.readings_by_sample(first, stop)
        self.store.put_rows(first, model.run(stop * self._period, timeline, readings))

    def _compute_present(self) -> Present:
        """Simulate from the last snapshot to the head's time, without storing anything."""
        head = self.store.head()
        sample, time, timeline = self.store.snapshot_samples()[-1], head["time"], head["timeline"]
        snapshot = self.store.snapshot(sample)
        readings = self.store.readings_by_sample(sample, sample + 1)
        model = self.model(study := self._study_on_stored_grid(head), "main")
        model.restore(snapshot)
        if fraction := round(time / self._period - sample, 9):
            model.run(time, timeline, readings)
        else:
            model.estimator.assimilate(sample, readings.get(sample, {}), model.levels)
        # A correction is spread over its sample, but the state shows all of it at once.
        present_row = model.present_row(model.estimator.corrections * (1 - fraction))
        return Present(
            state=_build_state(study, head, model, present_row),
            study=study,
            snapshot=snapshot,
            readings=readings,
            timeline=timeline,
            kept_overrides=head["kept"],
            last_row=model.last_row,
            present_row=present_row,
            volume_balance_error=model.volume_balance_error,
            fmu_warnings=model.fmu_warnings,
            clock=ClockState.from_dict(head.get("clock")),
            record=self.record(),
            arrival_time=head.get("arrived"),
        )


def _build_state(study: Study, head: Head, model: ClosedLoop, present_row: Rows) -> TwinState:
    """Return what users see of a model that stands at the head's time."""
    time, start, beds = head["time"], study.flows.start, study.bed_levels
    levels, upstream_levels = present_row["levels"][0], present_row["upstream_levels"][0].tolist()
    last_row, filters = model.last_row, model.estimator.filters
    return TwinState(
        time=time,
        timestamp=start and datetime_of(seconds_of(start) + time, start.tzinfo),
        levels=levels.tolist(),
        elevations=None if beds is None else (beds + levels).tolist(),
        upstream_levels=[None if math.isnan(level) else level for level in upstream_levels],
        setpoints=last_row["setpoints"][0].tolist(),
        weights=last_row["weights"][0][: study.balanced_pools].tolist(),
        supply=float(supply_of(study, last_row)[0]),
        gates=last_row["gates"][0].tolist(),
        offtakes=last_row["offtakes"][0].tolist(),
        unmeasured_offtakes=model.estimator.unmeasured_offtakes.tolist(),
        sensors=[each.status_at(time) for each in filters],
        measured_levels=[None if each.status == "none" else each.reading for each in filters],
        kept={key: value for key, (value, _) in head["kept"].items()},
    )


def _with_values(row: Rows, values: Rows) -> Rows:
    """Return a row with new values in those of its tables that `values` has."""
    return {name: values.get(name, table) for name, table in row.items()}


def _head_for_restart(head: Head, sample: int) -> Head:
    """Return the head for a restart at a sample: the kept overrides stay, and the clock resets."""
    kept = {key: (value, min(since, sample)) for key, (value, since) in head["kept"].items()}
    rest = {key: value for key, value in head.items() if key not in ("clock", "arrived")}
    return rest | {"kept": kept}
