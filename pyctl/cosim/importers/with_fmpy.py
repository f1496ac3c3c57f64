"""FMU instances that FMPy loads, for FMI 2.0 and 3.0."""

from __future__ import annotations

import ctypes
import re
import threading
from collections.abc import Mapping, Sequence
from contextlib import chdir, suppress
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import fmpy
from fmpy import fmi2, fmi3

from pyctl.cosim.importers.archive import Archive
from pyctl.cosim.importers.instance import Instance, LoadError
from pyctl.errors import SimulationError

# The FMI 2.0 instances by their id, which each FMU hands back to the logger as its environment.
_LISTENERS: WeakValueDictionary[int, Fmi2Instance] = WeakValueDictionary()
_LOADING = threading.Lock()


def _dispatch_message(environment: int, name: bytes, status: int, kind: bytes, text: bytes) -> None:
    if environment not in _LISTENERS:
        fmpy.fmi1.printLogMessage(environment, name, status, kind, text)
    else:
        _LISTENERS[environment].record(status, text or b"")


# FMPy's formatting proxy keeps one logger for the whole process, so that one must serve all.
_logger = fmi2.fmi2CallbackLoggerTYPE(_dispatch_message)


def _load(kind: Any, archive: Archive, name: str) -> Any:
    """Load an FMU's binary into FMPy's wrapper of the class `kind`, or raise `LoadError`."""
    description = archive.description
    try:
        # FMPy changes directory to load a binary, and stays there if that fails.
        with _LOADING, chdir(Path.cwd()):
            library = kind(
                guid=description.guid,
                modelIdentifier=description.coSimulation.modelIdentifier,
                unzipDirectory=str(archive.folder),
                instanceName=name,
            )
    except Exception as error:
        has = ", ".join(fmpy.supported_platforms(str(archive.folder))) or "no platform"
        raise LoadError(
            f"cannot load the binary of {name}, which is built for {has}: {error}"
        ) from error
    # Windows cannot remove the folder while its library is loaded.
    archive.resources.callback(library.freeLibrary)
    return library


class Fmi2Instance(Instance):
    """An FMI 2.0 instance. Those of one archive share a library, which the stepper calls itself."""

    def __init__(self, archive: Archive, name: str, aliases: Mapping[str, str]) -> None:
        super().__init__(archive, name, aliases)
        self._library = archive.library = archive.library or _load(fmi2.FMU2Slave, archive, name)
        # An FMU may keep this pointer for as long as it lives.
        self._callback_functions = callbacks = fmi2.fmi2CallbackFunctions()
        callbacks.logger, callbacks.componentEnvironment = _logger, id(self)
        _LISTENERS[id(self)] = self
        callbacks.allocateMemory = fmi2.defaultCallbacks.allocateMemory
        callbacks.freeMemory = fmi2.defaultCallbacks.freeMemory
        self._is_preformatted = (archive.description.generationTool or "").startswith("pyctl")
        if not self._is_preformatted:
            # Only native code can fill in a message's values. FMPy's is not built for every CPU.
            with suppress(Exception):
                from fmpy.logging import addLoggerProxy

                addLoggerProxy(ctypes.byref(callbacks))
        self.handle = self._library.fmi2Instantiate(
            name.encode(),
            fmi2.fmi2CoSimulation,
            self._library.guid.encode(),
            (archive.folder / "resources").as_uri().encode(),
            ctypes.byref(callbacks),
            fmi2.fmi2False,
            fmi2.fmi2False,
        )
        if not self.handle:
            raise self.failure("could not be made")
        archive.resources.callback(self._free)
        if categories := archive.log_categories:
            with suppress(Exception):
                self._library.fmi2SetDebugLogging(
                    self.handle, fmi2.fmi2True, len(categories), _c_strings(categories)
                )

    def _free(self) -> None:
        if self.archive.corrupt:
            return
        if self.running:
            with suppress(Exception):
                self._library.fmi2Terminate(self.handle)
        self._library.fmi2FreeInstance(self.handle)

    def record(self, status: int, text: bytes) -> None:
        """Take a message from the FMU's logger."""
        message = text.decode(errors="replace")
        if self._is_preformatted:
            # FMI 2.0 escapes % and # by doubling them, so "5 %%" means "5 %".
            message = re.sub(r"([%#])\1", r"\1", message)
        self.log.record(status, message)

    def _has_terminated(self) -> bool:
        terminated = fmi2.fmi2Boolean()
        with suppress(Exception):
            self._library.fmi2GetBooleanStatus(
                self.handle, fmi2.fmi2Terminated, ctypes.byref(terminated)
            )
        return bool(terminated.value)

    def function_pointers(self) -> list[int | None]:
        """Return the addresses of the FMU's own functions, so that no Python runs in a step."""
        names = ("fmi2SetReal", "fmi2DoStep", "fmi2GetReal")
        return [ctypes.cast(getattr(self._library.dll, n), ctypes.c_void_p).value for n in names]

    def _enter(self) -> None:
        self._library.fmi2SetupExperiment(self.handle, fmi2.fmi2False, 0, 0, fmi2.fmi2False, 0)
        self._library.fmi2EnterInitializationMode(self.handle)

    def _exit(self) -> None:
        self._library.fmi2ExitInitializationMode(self.handle)

    def _set(self, references: Sequence[int], values: Sequence[float]) -> None:
        count = len(references)
        arrays = (ctypes.c_uint * count)(*references), (ctypes.c_double * count)(*values)
        self._library.fmi2SetReal(self.handle, arrays[0], count, arrays[1])

    def _get(self, references: Sequence[int]) -> Sequence[float]:
        count = len(references)
        values = (ctypes.c_double * count)()
        self._library.fmi2GetReal(self.handle, (ctypes.c_uint * count)(*references), count, values)
        return list(values)

    def _step(self, time: float, size: float, no_rollback: bool) -> int:
        return self._library.fmi2DoStep(self.handle, time, size, no_rollback)

    def _serialize(self) -> bytes:
        self._library.component = self.handle  # FMPy's own methods serve one instance at a time.
        return _read_state(self._library)

    def _deserialize(self, state: bytes) -> None:
        self._library.component = self.handle
        _write_state(self._library, state)


class Fmi3Instance(Instance):
    """An FMI 3.0 instance, which the stepper calls through Python."""

    def __init__(self, archive: Archive, name: str, aliases: Mapping[str, str]) -> None:
        super().__init__(archive, name, aliases)
        self._fmu = fmu = _load(fmi3.FMU3Slave, archive, name)
        try:
            fmu.instantiate(logMessage=self._record)
        except Exception as error:
            raise self.failure("could not be made", error) from error
        archive.resources.callback(self._free)
        if categories := archive.log_categories:
            with suppress(Exception):
                fmu.fmi3SetDebugLogging(
                    fmu.component, True, len(categories), _c_strings(categories)
                )

    def _record(self, _env: int, status: int, _kind: bytes, text: bytes) -> None:
        self.log.record(status, (text or b"").decode(errors="replace"))

    def _free(self) -> None:
        if self.archive.corrupt:
            return
        if self.running:
            with suppress(Exception):
                self._fmu.terminate()
        self._fmu.fmi3FreeInstance(self._fmu.component)

    def _enter(self) -> None:
        self._fmu.enterInitializationMode()

    def _exit(self) -> None:
        self._fmu.exitInitializationMode()

    def _set(self, references: Sequence[int], values: Sequence[float]) -> None:
        self._fmu.setFloat64(references, values)

    def _get(self, references: Sequence[int]) -> Sequence[float]:
        return self._fmu.getFloat64(references)

    def _step(self, time: float, size: float, no_rollback: bool) -> int:
        # FMPy's own doStep hides a warning.
        event, terminate, early = (fmi3.fmi3Boolean() for _ in range(3))
        outputs = map(ctypes.byref, (event, terminate, early, fmi3.fmi3Float64()))
        status = self._fmu.fmi3DoStep(self._fmu.component, time, size, no_rollback, *outputs)
        if terminate.value:
            raise SimulationError("it asked to end the run")
        return status

    def _serialize(self) -> bytes:
        return _read_state(self._fmu)

    def _deserialize(self, state: bytes) -> None:
        _write_state(self._fmu, state)


def _c_strings(texts: Sequence[bytes]) -> Any:
    return (ctypes.c_char_p * len(texts))(*texts)


def _read_state(fmu: Any) -> bytes:
    state = fmu.getFMUState()
    try:
        return bytes(fmu.serializeFMUState(state))
    finally:
        fmu.freeFMUState(state)


def _write_state(fmu: Any, data: bytes) -> None:
    state = fmu.deserializeFMUState(data)
    try:
        fmu.setFMUState(state)
    finally:
        fmu.freeFMUState(state)
