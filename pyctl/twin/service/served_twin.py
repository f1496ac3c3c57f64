"""The twin that the service runs, which also monitors its health."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from pyctl._version import __version__
from pyctl.errors import InputError, SimulationError, is_machine_fault
from pyctl.model.study import Study
from pyctl.twin.digital_twin import Twin
from pyctl.twin.folder import backup_twin
from pyctl.twin.intake import OutOfSeasonError, Receipt
from pyctl.twin.outputs import TwinState
from pyctl.twin.service.health import EventKind, Health, HealthMonitor, MqttStatus, Problem
from pyctl.twin.service.job_queue import raise_if_cancelled
from pyctl.twin.service.messages import Measurement


class ServedTwin(Twin):
    """A `Twin` with a `HealthMonitor`, whose forecasts stop if their client disconnects."""

    def __init__(
        self,
        study: Study,
        folder: Path | None = None,
        retention: float | None = None,
        stale_after: float | None = None,
    ) -> None:
        super().__init__(study, folder=folder, retention=retention)
        self._monitor = HealthMonitor(stale_after, self._replay.present.arrival_time)

    @property
    def has_readings(self) -> bool:
        """Whether the twin has followed any reading in its current season."""
        return bool(self._replay.present.record.times)

    def receive(self, measurements: Sequence[Measurement]) -> Receipt:
        """Follow measurements as `measure` does, and record the outcome for the health check."""
        try:
            receipt = self._assimilate(
                [measurement.twin_arguments() for measurement in measurements]
            )
        except InputError as error:
            cause = error.cause if isinstance(error, OutOfSeasonError) else None
            self.record_refusal(len(measurements), cause)
            raise
        except SimulationError as error:
            if not is_machine_fault(error):
                self.record_event("failed", "an FMU failed on measurements, which were left out")
            raise
        self._monitor.record_receipt(receipt, self._replay.present)
        return receipt

    def rewind(self, time: float | datetime) -> TwinState:
        """Rewind as `Twin.rewind` does, and clear the problems of the former time."""
        state = super().rewind(time)
        self._monitor.clear_problems()
        return state

    def start_season(self, time: float | datetime) -> TwinState:
        """Start a season as `Twin.start_season` does, and clear the past season's problems."""
        state = super().start_season(time)
        self._monitor.clear_problems()
        return state

    def record_refusal(self, count: int = 1, cause: str | None = None) -> None:
        """Record for the health check that measurements were refused."""
        self.record_event("refused", cause or "invalid measurements were refused", count)

    def record_event(self, kind: EventKind, text: str, count: int = 1) -> None:
        """Record an event for the health check. `text` must reveal no data of the channel."""
        self._monitor.record_event(kind, text, self._replay.present, count)

    def health(self, mqtt_status: MqttStatus, mqtt_problems: Sequence[Problem]) -> Health:
        """Return the health. This does not lock the twin, so it works while the twin is busy."""
        store, monitor = self._replay.store, self._monitor
        expects_readings = mqtt_status != "off"
        problems = [*mqtt_problems, *monitor.problems(self._replay.present, expects_readings)]
        if store.failing:
            text = "the last change could not be stored; the disk may be full"
            problems.insert(0, Problem(kind="storage", text=text))
        return Health(
            status="degraded" if problems else "ok",
            version=__version__,
            mqtt=mqtt_status,
            problems=problems,
            reading_age=monitor.reading_age,
            refused=monitor.counts["refused"],
            gaps=monitor.counts["gap"],
            recovered=store.recovered,
        )

    def back_up(self, file: Path) -> Path:
        """Write a backup as `backup_twin` does, and return its path."""
        if self._folder is None:
            raise InputError("this twin is not kept, so it has no backup; serve it with --state")
        return backup_twin(self._folder, file)

    def _wait_for_writer(self) -> None:
        raise_if_cancelled()
        super()._wait_for_writer()
