"""FMU instances that PyFMI loads."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

from pyctl.cosim.importers.archive import Archive
from pyctl.cosim.importers.fmu_log import Status
from pyctl.cosim.importers.instance import Instance
from pyctl.errors import InputError, SimulationError

# In the FMI Library, on which PyFMI is built, this level logs warnings and worse.
_WARNING_LOG_LEVEL = 3


class PyfmiInstance(Instance):
    """An FMI 2.0 instance, which the stepper calls through Python. It cannot save its state."""

    def __init__(self, archive: Archive, name: str, aliases: Mapping[str, str]) -> None:
        super().__init__(archive, name, aliases)
        try:
            import pyfmi
        except ImportError as error:
            raise SimulationError(
                f"PyFMI cannot be imported ({error}); install it from conda-forge, as the release "
                "on PyPI is too old, or use the fmpy importer"
            ) from error
        if archive.description.fmiVersion != "2.0":
            raise InputError(f"{name} is of FMI 3.0, whose Co-Simulation PyFMI does not run")
        # Without a stream it leaves a log file in the working directory.
        self._stream = io.StringIO()
        try:
            # It must not unpack the FMU itself: it removes its folder by an unquoted shell command.
            self._model: Any = pyfmi.load_fmu(
                str(archive.folder),
                log_file_name=self._stream,
                log_level=_WARNING_LOG_LEVEL,
                kind="CS",
                allow_unzipped_fmu=True,
            )
        except Exception as error:
            raise self.failure("could not be made", error) from error
        # Its destructor terminates, frees and unloads, and repeats any of those done before.
        archive.resources.callback(delattr, self, "_model")

    def _read_log(self) -> None:
        """Move the FMU's messages to `log`, from lines such as "[FMU status:Warning] too deep"."""
        if self._stream.tell():
            for label, text in re.findall(r"\[FMU status:(\w+)\] (.*)", self._stream.getvalue()):
                self.log.record(Status.__members__.get(label.upper(), Status.ERROR), text)
            self._stream.seek(0)
            self._stream.truncate()

    def failure(
        self, what: str, cause: BaseException | None = None, status: int = Status.OK
    ) -> BaseException:
        """Return the error to raise, with the reason from PyFMI's log."""
        self._read_log()
        return super().failure(what, cause, status)

    def _enter(self) -> None:
        self._model.setup_experiment(tolerance_defined=False, start_time=0.0)
        self._model.enter_initialization_mode()

    def _exit(self) -> None:
        self._model.exit_initialization_mode()

    def _set(self, references: Sequence[int], values: Sequence[float]) -> None:
        if references:
            self._model.set_real(references, values)

    def _get(self, references: Sequence[int]) -> Sequence[float]:
        return self._model.get_real(references)

    def _step(self, time: float, size: float, no_rollback: bool) -> int:
        status = self._model.do_step(time, size, no_rollback)
        self._read_log()
        return status

    def _serialize(self) -> bytes:
        raise SimulationError("states are saved through the fmpy importer only")

    def _deserialize(self, state: bytes) -> None:
        self._serialize()
