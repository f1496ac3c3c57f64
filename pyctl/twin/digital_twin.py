"""The `Twin` class: the public interface of the digital twin, with its locks and input checks."""

from __future__ import annotations

import copy
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, Self

from pyctl.control.controller import ControllerLike, copy_controller
from pyctl.cosim.foreign import require_rollback
from pyctl.cosim.result import Result
from pyctl.cosim.runs import pi_controllers
from pyctl.errors import DesignError, InputError, SimulationError
from pyctl.io.studies.study_file import StudySource, as_study
from pyctl.model.arguments import check_arguments
from pyctl.model.checks import require_number
from pyctl.model.log import Log
from pyctl.model.study import DEFAULT_BAND, resolve_band
from pyctl.tuning.controllers import Controllers
from pyctl.tuning.design import design_controllers
from pyctl.twin import inputs, intake
from pyctl.twin.advice import optimise_orders, order_times
from pyctl.twin.checkpoint import decode_checkpoint, encode_checkpoint
from pyctl.twin.folder import backup_twin, unused_path
from pyctl.twin.forecasting import forecast_notes, run_forecast
from pyctl.twin.inputs import Entries, Plan
from pyctl.twin.outputs import Advice, Forecast, TwinState
from pyctl.twin.replay import Present, Replay
from pyctl.twin.rows import as_result
from pyctl.twin.store import Store

# In s. History is deleted back to a snapshot, and the older snapshots are a day apart.
_MIN_RETENTION = 86400.0


@check_arguments
class Twin:
    """A digital twin: a closed-loop simulation that keeps step with a real channel.

    Advance it in time, correct it with measurements, and run forecasts from its current state.
    Without measurements or overrides it follows the study's scenario, and its levels equal those of
    `simulate`. It runs the built-in PI controllers or a custom controller.

    Use it in a ``with`` block, or `close` it. A call that raises an error leaves the twin
    unchanged. Threads may share a twin. Values are in SI units, and times are in seconds from the
    start of the study.

    Parameters
    ----------
    study : Study, str or path
        The study, or its folder or file, or the name of an example.
    controllers : Controllers, Controller or callable, optional
        The PI controllers, which by default are designed for the study. A custom controller is a
        function ``law(seen)`` or an object with such a `step`. The twin runs copies of it and
        repeats samples, so its whole state must be in attributes that are numbers or arrays, or
        pass through `get_state` and `set_state`.
    folder : str or path, optional
        The folder in which the twin stores itself. Each change is on disk before its call returns,
        and a new twin with the same folder resumes from there. By default nothing is written.
    retention : float, optional
        The length of history to keep, in s, which must be a day or more. By default all is kept.

    Attributes
    ----------
    study : Study
        The study that the twin runs.

    Raises
    ------
    InputError
        If the folder is in use or holds the twin of another channel, or if the state of a custom
        controller or of a third-party FMU cannot be saved and restored.
    DesignError
        If the controllers that are designed by default give an unstable closed loop.

    Examples
    --------
    >>> with pyctl.Twin("asce2") as twin:
    ...     state = twin.advance(3600)
    ...     notes = twin.measure([{"time": 3900, "levels": {1: 2.08}}])
    ...     forecast = twin.forecast(24 * 3600, supply=3.0)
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
        # Forecasts have their own model and lock, so that they hold up no measurement.
        self._store_lock, self._forecast_lock = threading.RLock(), threading.RLock()
        if retention is not None:
            require_number("retention", retention)
            if retention < _MIN_RETENTION:
                raise InputError(f"retention is {retention:g} s, but must be a day or more")
        require_rollback(study)
        with ExitStack() as resources:
            if controllers is None and not (controllers := design_controllers(study)).stable:
                raise DesignError("the closed loop is unstable; `pyctl design` shows why")
            if not isinstance(controllers, Controllers):
                controllers = copy_controller(controllers)
            self._controllers = controllers
            store = Store(self._folder, len(study.pools), resources)
            model_resources = resources.enter_context(ExitStack())
            self._replay = Replay(study, controllers, store, model_resources, retention)
            self._resources: ExitStack | None = resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the FMUs and the folder, once any call under way has returned.

        Afterwards `state` can still be read, and closing again does nothing. Any other use raises
        `SimulationError`.
        """
        with self._forecast_lock, self._store_lock:
            resources, self._resources = self._resources, None
            if resources is not None:
                resources.close()

    @property
    def state(self) -> TwinState:
        """The twin's current estimate of the channel.

        Returns
        -------
        TwinState
            A copy of the state after the last completed change. Reading it never waits.
        """
        return copy.deepcopy(self._replay.present.state)

    @property
    def seasons(self) -> list[tuple[float, float]]:
        """The periods of which the twin has a history.

        Returns
        -------
        list of (float, float)
            The first and the last time of each season's history, in s from the start of the study.
            The last season is the one under way.
        """
        with self._locked(self._store_lock) as replay:
            return replay.seasons()

    @check_arguments
    def advance(self, seconds: float, *, keep: bool = False, **overrides: Any) -> TwinState:
        """Move the twin forward in time.

        Parameters
        ----------
        seconds : float
            The time to simulate, in s. It need not be a whole number of samples. It can be at most
            8 weeks, and its samples times the number of pools at most 20 million.
        keep : bool, default False
            Whether these overrides stay in force after the call, in place of any kept before. So
            ``keep=True`` without overrides clears the kept ones.
        **overrides
            Values that replace the scenario's or a controller's, from the next sample that starts:
            `supply`, `offtakes` and `gates` in m³/s, `setpoints` in m, and `weights`. The supply is
            a number. Each of the others is a complete list, in which None overrides nothing, or a
            mapping by the number of the pool or gate, as in ``{2: 1.5}``.

        Returns
        -------
        TwinState
            The state at the new time.

        Raises
        ------
        InputError
            If the time is not positive or is too long, or an override is unknown or out of range.
        SimulationError
            If an FMU fails.
        MachineError
            If the change cannot be written to the folder.
        """
        inputs.require_span(self.study, "seconds", seconds)
        values = inputs.parse_overrides(self.study, overrides)
        with self._locked(self._store_lock) as replay:
            with replay.transaction():
                replay.advance(replay.present.state.time + float(seconds), values, keep, ())
                replay.prune()
            return self.state

    @check_arguments
    def measure(self, measurements: Entries | Log) -> list[str]:
        """Correct the twin with measurements, and advance it to the time of the newest.

        A reading applies from the start of the sample that contains its time. One that is up to 6
        hours late gives the same state as if it had come on time. A time that is more than 6 hours
        ahead needs other readings to confirm it: until then it is held back, or accepted
        provisionally. Impossible values and readings that are too late are discarded.

        Parameters
        ----------
        measurements : iterable of mapping, mapping or Log
            Each measurement has a "time", in s from the start of the study or as a datetime. It may
            have "levels" (depths) and "elevations" in m, and "supply", "gates" and "offtakes" in
            m³/s, in the same forms as the overrides of `advance`. None or NaN is a missing value.
            "trust" lists the pools whose level sensors are to be used again after a fault.

        Returns
        -------
        list of str
            Notes on what was discarded, held back or assumed. It is empty if there is none.

        Raises
        ------
        InputError
            If a measurement is malformed or has the level of a third-party FMU, if none has a valid
            time, or if all are further ahead than one call can simulate.
        SimulationError
            If an FMU fails.
        MachineError
            If the change cannot be written to the folder.
        """
        return self._assimilate(measurements).notes

    @check_arguments
    def forecast(
        self, seconds: float, *, plan: Entries = (), band: float = DEFAULT_BAND, **overrides: Any
    ) -> Forecast:
        """Run a copy of the twin ahead, and leave the twin itself unchanged.

        The forecast follows the scenario and the kept overrides, and holds the estimated unmeasured
        offtakes constant.

        Parameters
        ----------
        seconds : float
            The horizon, in s, with the same limits as in `advance`.
        plan : iterable of mapping, optional
            Later overrides, as in ``[{"time": 7200, "supply": 2.5}]``. Each entry has a "time", in
            s from the start of the study or as a datetime, and adds to the earlier overrides.
        band : float, optional
            The allowed level error on either side of a setpoint, in m, for `Forecast.leaves`. The
            default is the study's band, or 0.1 m if it has none.
        **overrides
            Overrides from the start of the forecast, as for `advance`.

        Returns
        -------
        Forecast
            The levels and flows from the current time to the end of the horizon.

        Raises
        ------
        InputError
            If the horizon, the band, an override or an entry of the plan is invalid.
        SimulationError
            If an FMU fails.
        """
        immediate = (0.0, inputs.parse_overrides(self.study, overrides))
        entries = [immediate, *inputs.parse_plan(self.study, plan)]
        return self._forecast_from(self._replay.present, seconds, entries, band)

    @check_arguments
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
        """Propose the supply orders that keep the balanced pools nearest their setpoints.

        The orders minimise the sum of the largest weighted level error over the horizon, the mean
        over time of the largest such error, and a small penalty on each change of the supply. Until
        the first order, the supply stays at its current value. The twin itself is unchanged.

        Parameters
        ----------
        seconds : float
            The horizon, in s, with the same limits as in `advance`.
        times_of_day : sequence of str
            The times at which the supply may change each day, as in ``["06:00", "18:00"]``. A study
            without calendar dates is taken to start at midnight.
        plan : iterable of mapping, optional
            Expected changes to the scenario, as for `forecast`. A supply in it applies only to
            `Advice.forecast_without`.
        least : float, default 0
            The smallest supply to order, in m³/s.
        most : float, optional
            The largest supply to order, in m³/s. In any case no order exceeds the first pool's
            `max_inflow` or, if it has none, the critical flow at its setpoint.
        band : float, optional
            The band of the two forecasts, in m, as for `forecast`.

        Returns
        -------
        Advice
            The orders, and forecasts with and without them.

        Raises
        ------
        InputError
            If the supply is controlled or no pool is balanced, if the horizon does not hold from 1
            to 120 orders, or if an argument is invalid.
        SimulationError
            If an FMU fails.
        """
        study, present = self.study, self._replay.present
        if study.controls_supply or not study.balanced_pools:
            raise InputError(
                "no pool is balanced under a given supply, so there is nothing to order"
            )
        inputs.require_span(study, "seconds", seconds)
        limits, entries = inputs.supply_limits(study, least, most), inputs.parse_plan(study, plan)
        times = order_times(study, times_of_day, present.state.time, present.state.time + seconds)
        forecast_plan = partial(self._forecast_from, present, seconds, band=band)
        return optimise_orders(forecast_plan, present, entries, times, limits)

    @check_arguments
    def result(self, start: float = 0.0, end: float | None = None) -> Result:
        """Return the twin's history, for `summarise`, `save` or a plot.

        The result has every field that `simulate` gives, with a row for each sample. Only a period
        that release 0.1.0 stored lacks the commands, openings, measured and upstream levels, and
        structure flows. The seepage includes the unmeasured offtakes and the level corrections. The
        volume balance error is from the start of the current season.

        Parameters
        ----------
        start : float, default 0
            The first time, in s from the start of the study. The result starts later if the season
            or the retained history does.
        end : float, optional
            The last time, in s from the start of the study; by default the current time. The result
            lies within the last season that had started by then.

        Returns
        -------
        Result
            The levels and flows. Its study has the setpoints and weights that were really in force.

        Raises
        ------
        InputError
            If a time is negative, or the history has no step in this period.
        """
        require_number("start", start, zero=True)
        require_number("end", 0 if end is None else end, zero=True)
        with self._locked(self._store_lock) as replay:
            present, now = replay.present, replay.present.state.time
            end = now if end is None else min(end, now)
            time, rows = replay.history(start, end)
        if len(time) < 2:
            raise InputError(
                f"the twin has no step from {start:.10g} s to {end:.10g} s; it is at {now:.10g} s"
            )
        gains = pi_controllers(self._controllers)
        return as_result(
            self.study, time, rows, present.volume_balance_error, present.fmu_warnings, gains
        )

    @check_arguments
    def start_season(self, time: float | datetime) -> TwinState:
        """Start afresh at a later time, as after a winter, and keep the history.

        The channel is in the steady flow with which the study starts, and each level is initialised
        from its sensor's next reading. Kept overrides stay in force.

        Parameters
        ----------
        time : float or datetime
            In s from the start of the study, or as a date if the study has calendar dates.

        Returns
        -------
        TwinState
            The state at that time.

        Raises
        ------
        InputError
            If the time is not in a later sample than the twin's current time.
        """
        start = inputs.to_seconds(self.study, time)
        with self._locked(self._store_lock) as replay:
            now = replay.present.state.time
            if replay.sample_at(start) <= replay.sample_at(now):
                raise InputError(
                    "a season must start in a later sample than "
                    f"{inputs.format_time(self.study, now)}, where the twin is; rewind it first"
                )
            with replay.transaction():
                replay.start_season(start)
            return self.state

    @check_arguments
    def rewind(self, time: float | datetime) -> TwinState:
        """Go back to an earlier time, and delete the history and the readings after it.

        A twin with a folder first copies itself to ``before-rewind-N.sqlite`` there, which
        `restore_twin` accepts. Kept overrides stay in force.

        Parameters
        ----------
        time : float or datetime
            In s from the start of the study, or as a date if the study has calendar dates. A time
            between two seasons gives the end of the earlier one.

        Returns
        -------
        TwinState
            The state at that time, or the study's initial steady state if no earlier one is stored.

        Raises
        ------
        InputError
            If the time is before the start of the study or after the twin's current time.
        """
        target = inputs.to_seconds(self.study, time)
        with self._locked(self._store_lock) as replay, ExitStack() as on_failure:
            now = replay.present.state.time
            if not 0 <= target <= now:
                times = (inputs.format_time(self.study, moment) for moment in (target, 0, now))
                raise InputError("cannot rewind to {}; give a time from {} to {}".format(*times))
            if folder := self._folder:
                backup = backup_twin(folder, unused_path(folder, "before-rewind"))
                on_failure.callback(backup.unlink)
            with replay.transaction():
                replay.rewind(target)
            on_failure.pop_all()
            return self.state

    def checkpoint(self) -> bytes:
        """Save the twin's state, without its history. `backup_twin` saves the history too.

        Returns
        -------
        bytes
            Gzipped JSON, which `restore` accepts in this twin or in another of the same channel.
        """
        with self._locked(self._store_lock) as replay:
            return encode_checkpoint(replay.store, replay.window_start)

    def restore(self, saved: bytes) -> TwinState:
        """Go to a checkpoint, and delete any history that did not lead to it.

        Parameters
        ----------
        saved : bytes
            What `checkpoint` returned. The scenario, gains, setpoints and roughness may have
            changed since.

        Returns
        -------
        TwinState
            The state at the checkpoint's time.

        Raises
        ------
        InputError
            If this is not an intact checkpoint of a known format, or if its twin had another
            geometry, control arrangement, type of controller, sample time or start.
        """
        with self._locked(self._store_lock) as replay:
            with replay.transaction():
                replay.restore(*decode_checkpoint(saved, replay.identity))
            return self.state

    @contextmanager
    def _locked(self, lock: threading.RLock) -> Iterator[Replay]:
        """Hold a lock, and require that the twin is still open."""
        with lock:
            if self._resources is None:
                raise SimulationError("this twin is closed")
            yield self._replay

    def _assimilate(self, measurements: Entries | Log) -> intake.Receipt:
        """Do the work of `measure`, and return the full account that the service needs."""
        batch = inputs.parse_measurements(self.study, measurements)
        with self._locked(self._store_lock) as replay, replay.transaction():
            receipt = intake.apply_measurements(replay, batch)
            replay.prune()
            return receipt

    def _forecast_from(self, present: Present, seconds: float, plan: Plan, band: float) -> Forecast:
        inputs.require_span(self.study, "seconds", seconds)
        band = resolve_band(self.study, band)
        with self._locked(self._forecast_lock) as replay:
            model = replay.model(present.study, "forecast")
            forecast = run_forecast(model, present, seconds, plan, band, self._wait_for_writer)
            gains = pi_controllers(self._controllers)
            compute_notes = partial(forecast_notes, present.study, gains, model.fmu_warnings)
        return replace(forecast, _compute_notes=compute_notes)

    def _wait_for_writer(self) -> None:
        """Pause a forecast while a change is under way, so that the change gets the processor."""
        with self._store_lock:
            pass
