"""The twin that the service holds: one that keeps a record of its own health."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from pyctl._version import __version__
from pyctl.errors import InputError, SimulationError, is_machine_fault
from pyctl.model.study import Study
from pyctl.twin.folder import backup_twin
from pyctl.twin.intake import OutOfSeasonError, Receipt
from pyctl.twin.live import Twin
from pyctl.twin.service.health import Event, Health, Link, Monitor, Problem
from pyctl.twin.service.messages import Measurement
from pyctl.twin.service.queueing import stop_if_abandoned
from pyctl.twin.views import TwinState


class ServedTwin(Twin):
    def __init__(
        self,
        study: Study,
        folder: Path | None = None,
        retention: float | None = None,
        stale_after: float | None = None,
    ) -> None:
        super().__init__(study, folder=folder, retention=retention)
        self._monitor = Monitor(stale_after, self._course.present.arrived)

    @property
    def has_readings(self) -> bool:
        return bool(self._course.present.record.times)

    def receive(self, measurements: Sequence[Measurement]) -> Receipt:
        try:
            receipt = self._take([measurement.given() for measurement in measurements])
        except InputError as error:
            cause = error.cause if isinstance(error, OutOfSeasonError) else None
            self.refuse(len(measurements), cause)
            raise
        except SimulationError as error:
            if not is_machine_fault(error):
                self.record("failed", "an FMU failed on measurements, which were left out")
            raise
        self._monitor.take(receipt, self._course.present)
        return receipt

    def rewind(self, time: float | datetime) -> TwinState:
        state = super().rewind(time)
        self._monitor.forget()
        return state

    def start_season(self, time: float | datetime) -> TwinState:
        state = super().start_season(time)
        self._monitor.forget()
        return state

    def refuse(self, count: int = 1, cause: str | None = None) -> None:
        self.record("refused", cause or "invalid measurements were refused", count)

    def record(self, event: Event, text: str, count: int = 1) -> None:
        self._monitor.record(event, text, self._course.present, count)

    def health(self, link: Link, link_problems: Sequence[Problem]) -> Health:
        """It takes no lock, so it answers while the twin is busy."""
        store, monitor = self._course.store, self._monitor
        problems = [*link_problems, *monitor.problems(self._course.present, link != "off")]
        if store.failing:
            text = "the last change could not be stored; the disk may be full"
            problems.insert(0, Problem(kind="storage", text=text))
        return Health(
            status="degraded" if problems else "ok",
            version=__version__,
            mqtt=link,
            problems=problems,
            reading_age=monitor.reading_age,
            refused=monitor.counts["refused"],
            gaps=monitor.counts["gap"],
            recovered=store.recovered,
        )

    def back_up(self, file: Path) -> Path:
        if self._folder is None:
            raise InputError("this twin is not kept, so it has no backup; serve it with --state")
        return backup_twin(self._folder, file)

    def _give_way(self) -> None:
        stop_if_abandoned()
        super()._give_way()
