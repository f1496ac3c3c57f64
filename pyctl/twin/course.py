"""Move a model and its store on together, and back for a late reading or a rewind."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyctl.control.controller import ControllerLike
from pyctl.cosim.simulator import chunk_length
from pyctl.hydraulics.grid import cell_counts
from pyctl.model.arrays import Floats
from pyctl.model.durations import datetime_of, seconds_of
from pyctl.model.study import Study
from pyctl.tuning.controllers import Controllers
from pyctl.twin.checkpoint import identity, require_same
from pyctl.twin.clock import LATE_LIMIT, REMEMBERED_TIMES, Clock, Reading, Record
from pyctl.twin.closed_loop import ClosedLoop, Overrides, Snapshot, Timeline, overrides_from
from pyctl.twin.inputs import Values
from pyctl.twin.rows import Rows, join_rows, pack_columns, select_rows, supply_of
from pyctl.twin.store import Store, StoredReading
from pyctl.twin.views import TwinState

_BETWEEN_MARKS, _MARKS_A_DAY = 3600.0, 24


@dataclass(frozen=True)
class Present:
    """All that an answer or a forecast starts from. It never changes, so threads can share it.

    mark, measured: at the start of the sample that holds the present time.
    last_row: of the last step, which is of that sample if it has begun.
    present_row: the levels and openings now.
    arrived: when the newest reading came, by the machine's clock.
    """

    state: TwinState
    study: Study
    mark: Snapshot
    measured: dict[int, Values]
    timeline: Timeline
    kept: Overrides
    last_row: Rows
    present_row: Rows
    balance: float | None
    fmu_warnings: tuple[str, ...]
    clock: Clock
    record: Record
    arrived: float | None


class Course:
    """The model rests at a whole sample. A time within one is reached on loan, and given back.

    With a `retention`, in seconds, it keeps about that much history.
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
        self._controllers, self._resources = controllers, resources
        self._hour, self._retention = max(1, round(_BETWEEN_MARKS / self._period)), retention
        self._models: dict[tuple[Any, ...], ClosedLoop] = {}
        self.identity = identity(study, controllers)
        if head := store.head():
            require_same(self.identity, head, store.name)
        with self.change():
            if not head:
                head = {"of": self.identity, "cells": cell_counts(study), "time": 0.0}
                store.put_head(head | {"kept": {}, "timeline": [[0, {}]]})
                store.put_mark(self.model(self._pinned(head), "main").snapshot())

    def _pinned(self, head: dict[str, Any]) -> Study:
        """On the cells of the stored state, which another roughness might not choose."""
        pairs = zip(self._study.pools, head["cells"], strict=True)
        return replace(self._study, pools=[replace(pool, cells=cells) for pool, cells in pairs])

    def model(self, study: Study, use: str) -> ClosedLoop:
        if (key := (use, *cell_counts(study))) not in self._models:
            self._models[key] = ClosedLoop(study, self._controllers, self._resources)
        return self._models[key]

    @contextmanager
    def change(self) -> Iterator[None]:
        """Each use of the model begins from a stored mark, so an error undoes everything."""
        with self.store.change():
            yield
            present = self._look()
        self.present = present

    def sample_at(self, time: float, rounding: Callable[[float], int] = math.floor) -> int:
        return rounding(round(time / self._period, 9))

    @property
    def window(self) -> int:
        """The first sample whose readings can still count. Its mark is kept."""
        window = self.store.head().get("window")
        return self.store.marked()[0] if window is None else window

    def record(self) -> Record:
        last = self.store.last_readings(self.store.season_start(), REMEMBERED_TIMES)
        return Record(*last, self._period)

    def advance(self, end: float, given: Values, keep: bool, readings: Sequence[Reading]) -> None:
        """To this time, from now or from the earliest of the readings."""
        head, window = self.store.head(), self.window
        begin = self.sample_at(head["time"], math.ceil)
        if keep:
            head["kept"] = overrides_from(given, begin)
        timeline = [(start, own) for start, own in head["timeline"] if start < begin]
        timeline.append((begin, head["kept"] | overrides_from(given, begin)))
        if len(timeline) > 1 and timeline[-1][1] == timeline[-2][1]:
            timeline.pop()
        rows = [(self.sample_at(time), key, time, value) for time, key, value in readings]
        self.store.put_readings(rows)
        changed = min((row[0] for row in rows), default=math.inf)
        back = max(sample for sample in self.store.marked(window) if sample <= changed)
        self._replay(head | {"time": end, "timeline": timeline, "window": window}, back)

    def _replay(self, head: dict[str, Any], back: int) -> None:
        """From the mark at `back` to the head's time."""
        store, timeline, hour = self.store, head["timeline"], self._hour
        whole, day = self.sample_at(head["time"]), _MARKS_A_DAY * hour
        window = max(self._window_at(head["time"]), head["window"])
        recent = {window, *range(math.ceil(window / hour) * hour, whole, hour), whole}
        kept = {*recent, *range(back // day * day + day, window, day)}
        model = self.model(self._pinned(head), "main")
        model.restore(store.mark(back))
        store.cut_rows(back)
        for stop in sorted({*kept, *range(back, window, chunk_length(self._study, 1))}):
            if stop > (first := model.sample):
                measured = store.measured(first, stop)
                store.put_rows(first, model.run(stop * self._period, timeline, measured))
                if stop in kept:
                    store.put_mark(model.snapshot())
        kept |= {store.marked()[0], store.season_start()}
        store.drop_marks(n for n in store.marked(head["window"]) if n % day and n not in kept)
        store.put_timeline(timeline)
        outdated = sum(start <= window for start, _ in timeline) - 1
        store.put_head(head | {"timeline": timeline[outdated:], "window": window})

    def _window_at(self, time: float) -> int:
        return self.sample_at(time - LATE_LIMIT) // self._hour * self._hour

    def prune(self) -> None:
        """An off-season counts for nothing, and nor does a jump that may have been wrong."""
        if self._retention is None:
            return
        head, left = self.store.head(), self.sample_at(self._retention, math.ceil)
        left += self.sample_at(
            Clock.of(head.get("clock")).doubtful_time(head["time"] - self._retention)
        )
        for first, after in reversed(self.store.spans()):
            if after - first >= left:
                return self.store.prune(min(after - left, self.window))
            left -= after - first

    def season_end(self, sample: int) -> int | None:
        """The last sample of the past season that holds this one, or is the last before it."""
        if sample >= self.store.season_start():
            return None
        return max(
            (after - 1 for first, after in self.store.spans() if first <= sample), default=None
        )

    def rewind(self, time: float) -> None:
        """Forget all after this time. Without a mark to go on from, start at rest there."""
        store, head = self.store, self.store.head()
        if (last := self.season_end(self.sample_at(time))) is not None:
            time = min(time, last * float(self._period))
        whole, begin = self.sample_at(time), self.sample_at(time, math.ceil)
        marks = [n for n in store.marked(store.season_start(whole)) if n <= whole]
        store.cut_readings(whole, time)
        if not marks:
            return self._start(whole, time)
        back = max((n for n in marks if n <= self._window_at(time)), default=marks[0])
        store.put_timeline(head["timeline"])  # A store of release 0.1.0 has it in its head only.
        store.cut_marks(back + 1)
        changes = {"time": time, "timeline": store.timeline(back, begin), "window": back}
        return self._replay(_resumed(head, begin) | changes, back)

    def start_season(self, time: float) -> None:
        """The past season's rows are closed by one for its last state."""
        present = self.present
        sample, closing = present.mark["sample"], present.last_row
        if self.sample_at(present.state.time, math.ceil) == sample:
            previous = self.store.rows(sample - 1, sample)
            closing = _with_values(previous | closing, present.present_row)
        if present.state.time:
            self.store.put_rows(sample, closing)
        self.store.put_timeline(present.timeline)
        self._start(self.sample_at(time), time)

    def history(self, start: float, end: float) -> tuple[Floats, Rows]:
        """Return the times and rows from `start` to `end`, within the last season up to `end`."""
        present, period = self.present, float(self._period)
        now, whole = present.state.time, present.mark["sample"]
        after = min(self.sample_at(end) + 1, whole)
        if (last := self.season_end(self.sample_at(end))) is not None:
            after = min(after, last + 1)
        stored = self.store.rows(self.sample_at(min(start, now), math.ceil), after)
        times = np.arange(after - len(stored["levels"]), after) * period
        parts = [stored] if len(times) else []
        if self.sample_at(end) >= whole:
            if self.sample_at(now, math.ceil) > whole and start <= whole * period:
                times, parts = np.append(times, whole * period), [*parts, present.last_row]
            if parts:
                closing = _with_values(select_rows(parts[-1], slice(-1, None)), present.present_row)
                times, parts = np.append(times, now), [*parts, closing]
        return times, join_rows(parts or [stored])

    def _start(self, sample: int, time: float) -> None:
        store, head = self.store, _resumed(self.store.head(), sample)
        store.cut_marks(sample)
        store.put_season(sample)
        store.put_mark(self.model(self._pinned(head), "main").initial_snapshot(sample))
        changes = {"time": time, "timeline": [(sample, head["kept"])], "window": sample}
        self._replay(head | changes, sample)

    def restore(
        self, head: dict[str, Any], marks: list[Snapshot], readings: list[StoredReading]
    ) -> None:
        """Take a checkpoint. Keep the history that led to it, and make its last hours again."""
        store = self.store
        season = round(marks[0].get("origin", 0) / self._period)
        shared = [
            mark
            for mark in marks
            if mark["sample"] == season
            or pack_columns(store.rows(mark["sample"] - 1, mark["sample"])).tolist()
            == [mark["last"]]
        ]
        start, last = (shared or marks[:1])[-1], marks[-1]["sample"]
        kept = marks[0]["sample"] if shared else 0
        store.put_timeline(store.head()["timeline"])
        store.cut_marks(kept)
        store.cut_readings(kept, -math.inf)
        store.cut_rows(start["sample"] if shared else 0)
        store.put_head(head | {"window": marks[0]["sample"]})
        store.put_timeline(head["timeline"])
        store.put_season(season)
        store.put_readings(readings)
        for mark in marks:
            store.put_mark(mark)
        if (first := start["sample"]) < last:
            model = self.model(self._pinned(head), "main")
            model.restore(start)
            store.put_rows(
                first, model.run(last * self._period, head["timeline"], store.measured(first, last))
            )

    def _look(self) -> Present:
        head = self.store.head()
        sample, time, timeline = self.store.marked()[-1], head["time"], head["timeline"]
        mark, measured = self.store.mark(sample), self.store.measured(sample, sample + 1)
        model = self.model(study := self._pinned(head), "main")
        model.restore(mark)
        begun = round(time / self._period - sample, 9)
        if begun:
            model.run(time, timeline, measured)
        else:
            model.estimator.take(sample, measured.get(sample, {}), model.levels)
        estimator, last, start = model.estimator, model.last_row, study.flows.start
        now = model.present_row(estimator.corrections * (1 - begun))
        levels, upstream, beds = (
            now["levels"][0],
            now["upstream_levels"][0].tolist(),
            study.bed_levels,
        )
        state = TwinState(
            time=time,
            timestamp=start and datetime_of(seconds_of(start) + time, start.tzinfo),
            levels=levels.tolist(),
            elevations=None if beds is None else (beds + levels).tolist(),
            upstream_levels=[None if math.isnan(level) else level for level in upstream],
            setpoints=last["setpoints"][0].tolist(),
            weights=last["weights"][0][: study.balanced_pools].tolist(),
            supply=float(supply_of(study, last)[0]),
            gates=last["gates"][0].tolist(),
            offtakes=last["offtakes"][0].tolist(),
            unmeasured_offtakes=estimator.unmeasured.tolist(),
            sensors=[gauge.status_at(time) for gauge in estimator.gauges],
            measured_levels=[None if g.status == "none" else g.reading for g in estimator.gauges],
            kept={key: value for key, (value, _) in head["kept"].items()},
        )
        return Present(
            state=state,
            study=study,
            mark=mark,
            measured=measured,
            timeline=timeline,
            kept=head["kept"],
            last_row=last,
            present_row=now,
            balance=model.volume_balance_error,
            fmu_warnings=model.fmu_warnings,
            clock=Clock.of(head.get("clock")),
            record=self.record(),
            arrived=head.get("arrived"),
        )


def _with_values(row: Rows, values: Rows) -> Rows:
    """Return a row with new values in those of its tables that `values` has."""
    return {name: values.get(name, table) for name, table in row.items()}


def _resumed(head: dict[str, Any], sample: int) -> dict[str, Any]:
    """For a twin that goes on from this sample: its kept overrides stay, and its doubts do not."""
    kept = {key: (value, min(since, sample)) for key, (value, since) in head["kept"].items()}
    return {key: part for key, part in head.items() if key not in ("clock", "arrived")} | {
        "kept": kept
    }
