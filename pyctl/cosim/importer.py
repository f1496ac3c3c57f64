"""Load FMI 2.0 Co-Simulation FMUs with FMPy."""

from __future__ import annotations

import ctypes
import re
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, chdir
from pathlib import Path
from typing import Any

import fmpy
from fmpy import fmi2
from fmpy.fmi1 import FMICallException

from pyctl.errors import SimulationError


class Archive:
    """An unpacked FMU, from which any number of instances are made."""

    def __init__(self, path: Path, resources: ExitStack) -> None:
        self._resources = resources
        folder = resources.enter_context(
            tempfile.TemporaryDirectory(prefix="pyctl-", ignore_cleanup_errors=True)
        )
        try:
            fmpy.extract(path, folder)
            description = fmpy.read_model_description(folder, validate=False)
            # FMPy changes directory to load a binary, and stays there if that fails.
            with chdir(Path.cwd()):
                self.library = fmi2.FMU2Slave(
                    guid=description.guid,
                    modelIdentifier=description.coSimulation.modelIdentifier,
                    unzipDirectory=folder,
                )
        except Exception as error:
            raise SimulationError(
                f"cannot load {path}; delete it to rebuild it: {error}"
            ) from error
        resources.callback(self.library.freeLibrary)
        self._resource_uri = (Path(folder) / "resources").as_uri()
        self.references = {v.name: v.valueReference for v in description.modelVariables}

    def instantiate(self, name: str) -> Instance:
        log: list[str] = []

        # pyctl's FMUs log finished text, so FMPy's formatting proxy, which is not built for
        # every CPU, is not needed.
        def record(_env: int, _name: bytes, _status: int, _kind: bytes, text: bytes) -> None:
            log.append(re.sub(r"([%#])\1", r"\1", text.decode(errors="replace")))

        callbacks = fmi2.fmi2CallbackFunctions()
        callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(record)
        callbacks.allocateMemory = fmi2.defaultCallbacks.allocateMemory
        callbacks.freeMemory = fmi2.defaultCallbacks.freeMemory
        handle = self.library.fmi2Instantiate(
            name.encode(),
            fmi2.fmi2CoSimulation,
            self.library.guid.encode(),
            self._resource_uri.encode(),
            ctypes.byref(callbacks),
            fmi2.fmi2False,
            fmi2.fmi2False,
        )
        instance = Instance(self, name, handle, log, callbacks)
        if not handle:
            raise instance.failure("could not be made")
        self._resources.callback(self.library.fmi2FreeInstance, handle)
        return instance


class Instance:
    def __init__(
        self, archive: Archive, name: str, handle: int, log: list[str], callbacks: Any
    ) -> None:
        self.name, self.handle = name, handle
        self._archive, self._log = archive, log
        self._callbacks = callbacks  # An FMU may keep the pointer for as long as it lives.

    def failure(self, what: str) -> SimulationError:
        return SimulationError(f"{self.name} {what}: {'; '.join(self._log) or 'it gave no reason'}")

    def reference(self, variable: str) -> int:
        if variable not in self._archive.references:
            raise SimulationError(f"the FMU of {self.name} has no variable '{variable}'")
        return int(self._archive.references[variable])

    def address(self, function: str) -> int | None:
        """Of an FMI function, for native code to call."""
        return ctypes.cast(getattr(self._archive.library.dll, function), ctypes.c_void_p).value

    def start(self, values: Mapping[str, float]) -> None:
        library = self._archive.library
        references = (ctypes.c_uint * len(values))(*map(self.reference, values))
        numbers = (ctypes.c_double * len(values))(*values.values())
        try:
            library.fmi2SetupExperiment(self.handle, fmi2.fmi2False, 0, 0, fmi2.fmi2False, 0)
            library.fmi2SetReal(self.handle, references, len(values), numbers)
            library.fmi2EnterInitializationMode(self.handle)
            library.fmi2ExitInitializationMode(self.handle)
        except FMICallException as error:
            raise self.failure("could not start") from error

    def get(self, variable: str) -> float:
        reference, value = ctypes.c_uint(self.reference(variable)), ctypes.c_double()
        try:
            self._archive.library.fmi2GetReal(
                self.handle, ctypes.byref(reference), 1, ctypes.byref(value)
            )
        except FMICallException as error:
            raise self.failure(f"did not give {variable}") from error
        return value.value
