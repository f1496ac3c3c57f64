"""Move a model and its store on together, and back for readings that come late."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyctl.cosim.running import piece_length
from pyctl.hydraulics.grid import cell_counts
from pyctl.study.model import Floats, Study
from pyctl.study.reading.times import moment, seconds_of
from pyctl.tuning.controllers import Controllers
from pyctl.twin.checkpoint import identity, require_same
from pyctl.twin.inputs import Values
from pyctl.twin.model import Mark, Model, Overrides, Timeline, dated
from pyctl.twin.rows import column
from pyctl.twin.store import Reading, Store
from pyctl.twin.views import TwinState

_BETWEEN_MARKS, LATEST = 3600.0, 6 * 3600.0


@dataclass(frozen=True)
class Present:
    """All that an answer or a forecast starts from. It never changes, so threads can share it.

    mark, measured: at the start of the sample that holds the present time.
    last: the row of the last step, which is of that sample if it has begun.
    """

    state: TwinState
    study: Study
    mark: Mark
    measured: dict[int, Values]
    timeline: Timeline
    kept: Overrides
    last: Floats
    balance: float | None


class Course:
    """The model rests at a whole sample. A time within one is reached on loan, and given back."""

    def __init__(
        self, study: Study, controllers: Controllers, store: Store, resources: ExitStack
    ) -> None:
        self.store, self._study, self._period = store, study, study.control.sample_time
        self._controllers, self._resources = controllers, resources
        self._models: dict[tuple[Any, ...], Model] = {}
        if head := store.head():
            require_same(study, head, store.name)
        with self.change():
            if not head:
                head = {"of": identity(study), "cells": cell_counts(study), "time": 0.0}
                store.put_head(head | {"kept": {}, "timeline": [[0, {}]]})
                store.put_mark(self.model(self._pinned(head), "main").mark())

    def _pinned(self, head: dict[str, Any]) -> Study:
        """On the cells of the stored state, which another roughness might not choose."""
        pairs = zip(self._study.pools, head["cells"], strict=True)
        return replace(self._study, pools=[replace(pool, cells=cells) for pool, cells in pairs])

    def model(self, study: Study, use: str) -> Model:
        if (key := (use, *cell_counts(study))) not in self._models:
            self._models[key] = Model(study, self._controllers, self._resources)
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

    def advance(self, end: float, given: Values, keep: bool, readings: Sequence[Reading]) -> None:
        """To this time, from now or from the earliest of the readings."""
        store, head = self.store, self.store.head()
        assert head is not None
        marked, whole = store.marked(), self.sample_at(end)
        begin = self.sample_at(head["time"], math.ceil)
        if keep:
            head["kept"] = dated(given, begin)
        timeline = [(start, own) for start, own in head["timeline"] if start < begin]
        timeline.append((begin, head["kept"] | dated(given, begin)))
        if len(timeline) > 1 and timeline[-1][1] == timeline[-2][1]:
            timeline.pop()
        store.put_readings(readings)

        back = min([marked[-1], *(own[0] for own in readings)])
        back = max(sample for sample in marked if sample <= back)
        hour = max(1, round(_BETWEEN_MARKS / self._period))
        oldest = max(self.sample_at(end - LATEST) // hour * hour, marked[0])
        kept = {oldest, *range(math.ceil(oldest / hour) * hour, whole, hour), whole}
        model = self.model(self.present.study, "main")
        model.restore(store.mark(back))
        store.cut_rows(back)
        for stop in sorted({*kept, *range(back, oldest, piece_length(self._study, 1))}):
            if stop > (first := model.sample):
                measured = store.measured(first, stop)
                store.put_rows(first, model.run(stop * self._period, timeline, measured))
                if stop in kept:
                    store.put_mark(model.mark())
        store.keep_marks(kept)
        outdated = sum(start <= oldest for start, _ in timeline) - 1
        store.put_head(head | {"time": end, "timeline": timeline[outdated:]})

    def mend_rows(self) -> None:
        """Keep the rows that led to an unpacked checkpoint, and make its last hours again."""
        store, head = self.store, self.store.head()
        assert head is not None
        marks = [store.mark(sample) for sample in store.marked()]
        shared = [
            own
            for own in marks
            if store.rows(own["sample"] - 1, own["sample"]).tolist() == [own["last"]]
        ]
        start, last = (shared or marks[:1])[-1], marks[-1]["sample"]
        store.cut_rows(start["sample"] if shared else 0)
        if (first := start["sample"]) < last:
            model = self.model(self._pinned(head), "main")
            model.restore(start)
            store.put_rows(
                first, model.run(last * self._period, head["timeline"], store.measured(first, last))
            )

    def _look(self) -> Present:
        head = self.store.head()
        assert head is not None
        sample, time, timeline = self.store.marked()[-1], head["time"], head["timeline"]
        mark, measured = self.store.mark(sample), self.store.measured(sample, sample + 1)
        model = self.model(study := self._pinned(head), "main")
        model.restore(mark)
        begun = round(time / self._period - sample, 9)
        if begun:
            model.run(time, timeline, measured)
        else:
            model.follower.take(sample, measured.get(sample, {}), model.levels)
        follower, last, start = model.follower, model.last, study.flows.start
        owed = follower.corrections * (1 - begun)
        upstream = np.maximum(model.upstream_levels + owed, 0).tolist()
        levels, beds = np.maximum(model.levels + owed, 0), study.bed_levels
        state = TwinState(
            time=time,
            timestamp=start and moment(seconds_of(start) + time, start.tzinfo),
            levels=levels.tolist(),
            elevations=None if beds is None else (beds + levels).tolist(),
            upstream_levels=[None if math.isnan(level) else level for level in upstream],
            setpoints=column(last, "setpoints").tolist(),
            weights=column(last, "weights")[: study.balanced_pools].tolist(),
            supply=float(column(last, "inflows")[0]),
            gates=column(last, "gates").tolist(),
            offtakes=column(last, "offtakes").tolist(),
            unmeasured_offtakes=follower.unmeasured.tolist(),
            sensors=[gauge.status_at(time) for gauge in follower.gauges],
            measured_levels=[None if g.status == "none" else g.reading for g in follower.gauges],
            kept={key: value for key, (value, _) in head["kept"].items()},
        )
        return Present(state, study, mark, measured, timeline, head["kept"], last, model.balance)
