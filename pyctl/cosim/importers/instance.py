"""The small interface through which the master uses an FMU, whichever library loads it."""

from __future__ import annotations

import ctypes
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pyctl.cosim.importers.archive import Archive
from pyctl.cosim.importers.fmu_log import FmuLog, Status
from pyctl.errors import MachineError, SimulationError

# The C signatures of fmi2SetReal and fmi2GetReal, and of fmi2DoStep.
_ValuesFunction = ctypes.CFUNCTYPE(
    ctypes.c_int,
    ctypes.c_void_p,
    ctypes.POINTER(ctypes.c_uint),
    ctypes.c_size_t,
    ctypes.POINTER(ctypes.c_double),
)
_StepFunction = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.c_void_p, ctypes.c_double, ctypes.c_double, ctypes.c_int
)


class LoadError(SimulationError, MachineError):
    """An FMU's binary does not run on this machine as it is now."""


class Instance(ABC):
    """An instance of a Co-Simulation FMU.

    An importer implements the abstract methods, which may raise any error. The public methods
    raise one that names the FMU. They take pyctl's names of variables, which `aliases` may map
    to others.
    """

    handle = 1  # Any value but null will do, as only an FMU's own functions look at it.

    def __init__(self, archive: Archive, name: str, aliases: Mapping[str, str]) -> None:
        self.name, self.archive, self._aliases = name, archive, aliases
        self.log = FmuLog(name)
        self.running = False
        self._raised: BaseException | None = None
        self._callbacks: list[Any] = []

    @abstractmethod
    def _enter(self) -> None:
        """Enter the initialization mode, at time 0."""

    @abstractmethod
    def _exit(self) -> None:
        """Leave the initialization mode."""

    @abstractmethod
    def _set(self, references: Sequence[int], values: Sequence[float]) -> None: ...

    @abstractmethod
    def _get(self, references: Sequence[int]) -> Sequence[float]: ...

    @abstractmethod
    def _step(self, time: float, size: float, no_rollback: bool) -> int:
        """Do a step, and return its status."""

    @abstractmethod
    def _serialize(self) -> bytes: ...

    @abstractmethod
    def _deserialize(self, state: bytes) -> None: ...

    def _has_terminated(self) -> bool:
        """Tell whether the FMU discarded the last step in order to end the run."""
        return False

    def failure(
        self, what: str, cause: BaseException | None = None, status: int = Status.OK
    ) -> BaseException:
        """Mark the instance as stopped, and return the error to raise for a failed call.

        `what` follows the FMU's name in the message, as in "could not start". The status of any
        `cause` replaces `status`: FMPy's errors carry one.
        """
        cause, self._raised, self.running = cause or self._raised, None, False
        if cause is not None and not isinstance(cause, Exception):
            return cause  # Ctrl-C, which could not pass through the native loop.
        if cause is not None:
            status = getattr(cause, "status", Status.OK)
        self.archive.corrupt |= status == Status.FATAL
        reason = self.log.take_reason()
        if Status.DISCARD <= status <= Status.FATAL:
            version = self.archive.description.fmiVersion[0]
            returned = f"it returned fmi{version}{Status(status).name.title()}"
            reason = f"{reason} ({returned})" if reason else f"{returned}, and gave no reason"
        if status == Status.DISCARD and self._has_terminated():
            reason += "; it asked to end the run"
        elif status == Status.DISCARD:
            reason += "; pyctl does not repeat a step, so try a shorter control.sample_time"
        reason = reason or str(cause or "it gave no reason, or an output that is no number")
        return SimulationError(f"{self.name} {what}: {reason}")

    def has(self, variable: str) -> bool:
        """Tell whether the FMU has this variable."""
        return self._aliases.get(variable, variable) in self.archive.variables

    def reference(self, variable: str) -> int:
        """Return a variable's value reference."""
        if not self.has(variable):
            raise SimulationError(f"the FMU of {self.name} has no variable '{variable}'")
        return int(self.archive.variables[self._aliases.get(variable, variable)].valueReference)

    def start(
        self, values: Mapping[str, float], parameters: Mapping[str, float] | None = None
    ) -> None:
        """Set start values and initialize. `parameters` are further ones, by the FMU's names."""
        variables = self.archive.variables
        named = {self._aliases.get(name, name): value for name, value in values.items()}
        for name in named.keys() - variables.keys():
            self.reference(name)  # This raises the error for a missing variable.
        starts = [(variables[name], x) for name, x in (named | dict(parameters or {})).items()]
        try:
            # The standards allow parameters before initialization, but inputs only during it.
            for inputs, next_mode in ((False, self._enter), (True, self._exit)):
                due = {v.valueReference: x for v, x in starts if (v.causality == "input") == inputs}
                self._set(list(due), list(map(float, due.values())))
                next_mode()
            self.running = True
        except Exception as error:
            raise self.failure("could not start", error) from error

    def set(self, variable: str, value: float) -> None:
        """Set a real variable."""
        try:
            self._set([self.reference(variable)], [value])
        except Exception as error:
            raise self.failure(f"did not take {variable}", error) from error

    def get(self, variable: str) -> float:
        """Read a real variable."""
        return float(self.values([self.reference(variable)], variable)[0])

    def values(self, references: Sequence[int], what: str = "its outputs") -> Sequence[float]:
        """Read real variables by their value references. `what` names them in an error."""
        try:
            return self._get(references)
        except Exception as error:
            raise self.failure(f"did not give {what}", error) from error

    def get_state(self) -> bytes:
        """Return the FMU's serialised state."""
        try:
            return self._serialize()
        except Exception as error:
            raise self.failure("did not give its state", error) from error

    def set_state(self, state: bytes) -> None:
        """Go back to what `get_state` returned."""
        if self.archive.corrupt:
            raise MachineError(f"{self.name} had a fatal error, so pyctl must be started again")
        self.log.take_reason()
        try:
            self._deserialize(state)
        except Exception as error:
            raise self.failure("did not take a saved state", error) from error
        self.running = True

    def function_pointers(self) -> list[int | None]:
        """Return the addresses of functions like fmi2SetReal, fmi2DoStep and fmi2GetReal.

        They call back into Python. An exception cannot pass through C, so it is kept for `failure`.
        """

        def guarded(function: Callable[..., int | None]) -> Callable[..., int]:
            def call(_handle: int, *arguments: Any) -> int:
                try:
                    return function(*arguments) or Status.OK
                except BaseException as error:
                    self._raised = error
                    return Status.ERROR

            return call

        def get(references: Any, count: int, values: Any) -> None:
            for index, value in enumerate(self._get(references[:count])):
                values[index] = value

        self._callbacks = [
            _ValuesFunction(
                guarded(lambda refs, count, values: self._set(refs[:count], values[:count]))
            ),
            _StepFunction(
                guarded(lambda time, size, no_rollback: self._step(time, size, bool(no_rollback)))
            ),
            _ValuesFunction(guarded(get)),
        ]
        return [ctypes.cast(callback, ctypes.c_void_p).value for callback in self._callbacks]
