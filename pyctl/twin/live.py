"""The twin, as its users see it."""

from __future__ import annotations

import copy
import os
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, Self

from pyctl.control.controller import ControllerLike, copy_controller
from pyctl.cosim.foreign import require_rollback
from pyctl.cosim.result import Result
from pyctl.cosim.simulator import pi_controllers
from pyctl.errors import DesignError, InputError, SimulationError
from pyctl.io.studies.study_file import StudySource, as_study
from pyctl.model.checks import require_number
from pyctl.model.log import Log
from pyctl.model.study import DEFAULT_BAND, resolve_band
from pyctl.tuning.controllers import Controllers
from pyctl.tuning.design import design_controllers
from pyctl.twin import checkpoint, inputs, intake
from pyctl.twin.advice import advise, order_times
from pyctl.twin.course import Course, Present
from pyctl.twin.folder import backup_twin, spare_name
from pyctl.twin.forecasting import Plan, forecast, forecast_notes
from pyctl.twin.rows import as_result
from pyctl.twin.store import Store
from pyctl.twin.views import Advice, Forecast, TwinState

Entries = Iterable[Mapping[str, Any]]
_LEAST_RETENTION = 86400.0


class Twin:
    """A study's channel in closed loop, to step, correct by measurements, and run ahead.

    Use it in a `with` block, or `close` it. A call that raises an error has changed nothing.
    Threads may share a twin.

    Overrides are `supply=`, and `offtakes=`, `gates=`, `setpoints=` and `weights=` as whole lists
    or by number, as in {2: 1.5}. They act from the start of a sample.

    Parameters
    ----------
    study : Study, str or path
        The channel, and the scenario that it follows when left to itself.
    controllers : Controllers, Controller or callable, optional
        The PI controllers, which by default are designed for the study; or a custom controller,
        of which the twin runs copies.
    folder : path, optional
        Each change is on disk here before its call returns, and a new twin goes on from there.
    retention : float, optional
        The seconds of history to keep, a day or more. By default all is kept.
    """

    def __init__(
        self,
        study: StudySource,
        controllers: Controllers | ControllerLike | None = None,
        *,
        folder: str | os.PathLike[str] | None = None,
        retention: float | None = None,
    ) -> None:
        self.study = study = as_study(study)
        self._folder = None if folder is None else Path(folder).absolute()
        self._changing, self._forecasting = threading.RLock(), threading.RLock()
        if retention is not None:
            require_number("retention", retention)
            if retention < _LEAST_RETENTION:
                raise InputError(f"retention is {retention:g} s, but must be a day or more")
        require_rollback(study)
        with ExitStack() as resources:
            if controllers is None and not (controllers := design_controllers(study)).stable:
                raise DesignError("the closed loop is unstable; `pyctl design` shows why")
            if not isinstance(controllers, Controllers):
                controllers = copy_controller(controllers)
            self._controllers = controllers
            store = Store(self._folder, len(study.pools), resources)
            models = resources.enter_context(ExitStack())
            self._course = Course(study, controllers, store, models, retention)
            self._resources: ExitStack | None = resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        with self._forecasting, self._changing:
            resources, self._resources = self._resources, None
            if resources is not None:
                resources.close()

    @contextmanager
    def _using(self, lock: threading.RLock) -> Iterator[Course]:
        with lock:
            if self._resources is None:
                raise SimulationError("this twin is closed")
            yield self._course

    @property
    def state(self) -> TwinState:
        return copy.deepcopy(self._course.present.state)

    def advance(self, seconds: float, *, keep: bool = False, **overrides: Any) -> TwinState:
        """The overrides hold for this call. With `keep` they replace those kept before."""
        inputs.require_span(self.study, "seconds", seconds)
        given = inputs.overrides(self.study, overrides)
        with self._using(self._changing) as course:
            with course.change():
                course.advance(course.present.state.time + float(seconds), given, keep, ())
                course.prune()
            return self.state

    def measure(self, measurements: Entries | Log) -> list[str]:
        """Follow these, and advance to the newest. Returns notes of what was left out.

        Each has a `time`, in seconds or as a datetime, and any of `levels`, `elevations`,
        `supply`, `gates` and `offtakes`. `trust` lists pools whose level sensors are to be
        followed again. A time that is more than 6 hours ahead must be borne out by other
        readings: it is held until then, or followed on trial.
        """
        return self._take(measurements).notes

    def _take(self, measurements: Entries | Log) -> intake.Receipt:
        batch = inputs.batch(self.study, measurements)
        with self._using(self._changing) as course, course.change():
            receipt = intake.take(course, batch)
            course.prune()
            return receipt

    def start_season(self, time: float | datetime) -> TwinState:
        """Start afresh at a later time, as after a winter. The history stays.

        The channel is at rest as at the start of the study, and takes each sensor's next reading
        as it is. Kept overrides stay in force.

        Parameters
        ----------
        time : float or datetime
            In seconds from the start of the study, or by its calendar.

        Returns
        -------
        TwinState
            The twin at that time.
        """
        start = inputs.elapsed(self.study, time)
        with self._using(self._changing) as course:
            now = course.present.state.time
            if course.sample_at(start) <= course.sample_at(now):
                raise InputError(
                    f"a season must start in a later sample than {inputs.when(self.study, now)}, "
                    "where the twin is; rewind it first"
                )
            with course.change():
                course.start_season(start)
            return self.state

    def rewind(self, time: float | datetime) -> TwinState:
        """Go back to an earlier time, and keep the history up to it.

        A twin with a folder first copies itself to `before-rewind-N.sqlite` there, which
        `restore_twin` takes. Kept overrides stay in force.

        Parameters
        ----------
        time : float or datetime
            In seconds from the start of the study, or by its calendar. A time between two
            seasons gives the end of the earlier one.

        Returns
        -------
        TwinState
            The twin as it was then; or at rest, if it has no state stored from before then.
        """
        target = inputs.elapsed(self.study, time)
        with self._using(self._changing) as course, ExitStack() as undo:
            now = course.present.state.time
            if not 0 <= target <= now:
                span = (inputs.when(self.study, moment) for moment in (target, 0, now))
                raise InputError("cannot rewind to {}; give a time from {} to {}".format(*span))
            if folder := self._folder:
                undo.callback(backup_twin(folder, spare_name(folder, "before-rewind")).unlink)
            with course.change():
                course.rewind(target)
            undo.pop_all()
            return self.state

    @property
    def seasons(self) -> list[tuple[float, float]]:
        """The first and last time of each season's history, in seconds. The last is under way."""
        with self._using(self._changing) as course:
            period, start = float(self.study.control.sample_time), course.store.season_start()
            spans = course.store.spans()
            past = [
                (first * period, (after - 1) * period) for first, after in spans if first < start
            ]
            first = next((first for first, _ in spans if first >= start), start)
            return [*past, (first * period, course.present.state.time)]

    def forecast(
        self, seconds: float, *, plan: Entries = (), band: float = DEFAULT_BAND, **overrides: Any
    ) -> Forecast:
        """Run a copy ahead. `plan` lists later overrides, each with its `time`."""
        entries = [(0.0, inputs.overrides(self.study, overrides)), *inputs.plan(self.study, plan)]
        return self._ahead(self._course.present, seconds, entries, band)

    def _ahead(self, present: Present, seconds: float, plan: Plan, band: float) -> Forecast:
        inputs.require_span(self.study, "seconds", seconds)
        band = resolve_band(self.study, band)
        with self._using(self._forecasting) as course:
            model = course.model(present.study, "copy")
            found = forecast(model, present, seconds, plan, band, self._give_way)
            gains = pi_controllers(self._controllers)
            check = partial(forecast_notes, present.study, gains, model.fmu_warnings)
        return replace(found, _check=check)

    def _give_way(self) -> None:
        """A forecast waits here for any change that is under way."""
        with self._changing:
            pass

    def advise(
        self,
        seconds: float,
        times_of_day: Sequence[str],
        *,
        plan: Entries = (),
        least: float = 0.0,
        most: float | None = None,
        band: float = DEFAULT_BAND,
    ) -> Advice:
        """Propose the supply from each of these times of day, such as "06:00", over a horizon.

        The demand is the scenario's, changed by any `plan`. `least` and `most` bound the supply.
        """
        study, present = self.study, self._course.present
        if study.controls_supply or not study.balanced_pools:
            raise InputError(
                "no pool is balanced under a given supply, so there is nothing to order"
            )
        inputs.require_span(study, "seconds", seconds)
        limits, entries = inputs.supply_limits(study, least, most), inputs.plan(study, plan)
        times = order_times(study, times_of_day, present.state.time, present.state.time + seconds)
        return advise(
            lambda own: self._ahead(present, seconds, own, band), present, entries, times, limits
        )

    def result(self, start: float = 0.0, end: float | None = None) -> Result:
        """The past, with a row for each sample. It lies within the last season up to `end`.

        Its volume balance is from the start of the present season.
        """
        require_number("start", start, zero=True)
        require_number("end", 0 if end is None else end, zero=True)
        with self._using(self._changing) as course:
            present, now = course.present, course.present.state.time
            end = now if end is None else min(end, now)
            time, rows = course.history(start, end)
        if len(time) < 2:
            raise InputError(
                f"the twin has no step from {start:.10g} s to {end:.10g} s; it is at {now:.10g} s"
            )
        gains = pi_controllers(self._controllers)
        return as_result(self.study, time, rows, present.balance, present.fmu_warnings, gains)

    def checkpoint(self) -> bytes:
        """All that is needed to go on, without the past rows."""
        with self._using(self._changing) as course:
            return checkpoint.packed(course.store, course.window)

    def restore(self, saved: bytes) -> TwinState:
        """Go to a checkpoint of this study. Rows that did not lead to it are dropped."""
        with self._using(self._changing) as course:
            with course.change():
                course.restore(*checkpoint.unpacked(saved, course.identity))
            return self.state
