"""The small interface through which the master uses an FMU, whichever library loads it."""

from __future__ import annotations

import ctypes
import functools
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Literal, get_args

from pyctl.cosim.fmu_log import FmuLog, Status
from pyctl.errors import InputError, MachineError, SimulationError, is_machine_fault
from pyctl.io.writing import temporary_folder
from pyctl.model.diagnostics import suggestion
from pyctl.model.limits import MAX_FMU_BYTES, require_at_most

Importer = Literal["fmpy", "pyfmi"]
_VALUES = ctypes.CFUNCTYPE(
    ctypes.c_int,
    ctypes.c_void_p,
    ctypes.POINTER(ctypes.c_uint),
    ctypes.c_size_t,
    ctypes.POINTER(ctypes.c_double),
)
_STEP = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.c_void_p, ctypes.c_double, ctypes.c_double, ctypes.c_int
)
_NOT_NEEDED = ("sources/", "documentation/")


class LoadError(SimulationError, MachineError):
    """An FMU's binary does not run on this machine as it is now."""


def require_importer(name: str) -> None:
    if name not in get_args(Importer):
        raise InputError(f"unknown importer '{name}'; {suggestion(name, get_args(Importer))}")


def _described(path: Path) -> tuple[Any, dict[str, Any]]:
    """An FMU's model description, and its variables by name."""
    import fmpy

    description = fmpy.read_model_description(path, validate=False)
    return description, {variable.name: variable for variable in description.modelVariables}


_remembered = functools.lru_cache(maxsize=32)(_described)


@contextmanager
def _reading(path: Path, ours: bool) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if is_machine_fault(error):
            cause = getattr(error, "strerror", None) or error
            raise MachineError(
                f"cannot unpack {path.name} in a temporary folder: {cause}"
            ) from error
        if ours:
            raise MachineError(f"{path} cannot be read ({error}); delete it") from error
        raise InputError(f"{path} cannot be read as an FMU: {error}") from error


def _require_co_simulation(path: Path, description: Any) -> None:
    if description.fmiVersion.startswith("1") or not description.coSimulation:
        raise InputError(f"{path} is no Co-Simulation FMU of FMI 2.0 or 3.0")


def read_description(path: Path) -> Any:
    """Of someone else's FMU, without unpacking or loading it."""
    with _reading(path, ours=False):
        description, _ = _described(path)
    _require_co_simulation(path, description)
    return description


class Archive:
    """An unpacked Co-Simulation FMU. FMPy reads its description for either importer.

    One of `ours` is named by a hash of its sources, so its description need be read only once.
    """

    def __init__(self, path: Path, resources: ExitStack, importer: str, ours: bool = False) -> None:
        import fmpy

        self.resources, self._importer = resources, importer
        with _reading(path, ours):
            self.folder = resources.enter_context(temporary_folder())
            with zipfile.ZipFile(path) as archive:
                require_at_most(
                    sum(e.file_size for e in archive.infolist()), MAX_FMU_BYTES, "unpacked bytes"
                )
            skipped = _NOT_NEEDED + ("modelDescription.xml",) * (importer == "fmpy" and ours)
            fmpy.extract(path, self.folder, lambda name: not name.startswith(skipped))
            self.description, self.variables = (_remembered if ours else _described)(path)
        _require_co_simulation(path, self.description)
        self.library: Any = None
        # After a fatal status, the standards forbid any further call to any of its instances.
        self.corrupt = False

    @property
    def log_categories(self) -> list[bytes]:
        """The standard ones for faults that it declares. Some FMUs log no warning until asked."""
        wanted = [f"logStatus{status.name.title()}" for status in Status if status]
        return [own.name.encode() for own in self.description.logCategories if own.name in wanted]

    def instantiate(self, name: str, names: Mapping[str, str] | None = None) -> Instance:
        """`names` gives the FMU's own name for any of pyctl's."""
        from pyctl.cosim.with_fmpy import Fmi2Instance, Fmi3Instance
        from pyctl.cosim.with_pyfmi import PyfmiInstance

        if self._importer == "pyfmi":
            return PyfmiInstance(self, name, names or {})
        kind = Fmi2Instance if self.description.fmiVersion == "2.0" else Fmi3Instance
        return kind(self, name, names or {})


class Instance(ABC):
    """The abstract methods may raise any error. The others raise one that names the FMU."""

    handle = 1  # Any but null: only an FMU's own functions look at it.

    def __init__(self, archive: Archive, name: str, names: Mapping[str, str]) -> None:
        self.name, self.archive, self._names = name, archive, names
        self.log = FmuLog(name)
        self.running = False
        self._raised: BaseException | None = None
        self._callbacks: list[Any] = []

    @abstractmethod
    def _enter(self) -> None:
        """Begin the initialization, at time 0."""

    @abstractmethod
    def _exit(self) -> None: ...

    @abstractmethod
    def _set(self, references: Sequence[int], values: Sequence[float]) -> None: ...

    @abstractmethod
    def _get(self, references: Sequence[int]) -> Sequence[float]: ...

    @abstractmethod
    def _step(self, time: float, size: float, no_rollback: bool) -> int:
        """Gives the status."""

    @abstractmethod
    def _state(self) -> bytes: ...

    @abstractmethod
    def _restore(self, state: bytes) -> None: ...

    def _has_terminated(self) -> bool:
        """Whether the step that it discarded was its way to end the run."""
        return False

    def failure(
        self, what: str, cause: BaseException | None = None, status: int = Status.OK
    ) -> BaseException:
        """The error to raise. FMPy's own errors carry their status."""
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
        return self._names.get(variable, variable) in self.archive.variables

    def reference(self, variable: str) -> int:
        if not self.has(variable):
            raise SimulationError(f"the FMU of {self.name} has no variable '{variable}'")
        return int(self.archive.variables[self._names.get(variable, variable)].valueReference)

    def start(self, values: Mapping[str, float], own: Mapping[str, float] | None = None) -> None:
        """`own` are further values, by the FMU's own names."""
        variables = self.archive.variables
        named = {self._names.get(name, name): value for name, value in values.items()}
        for name in named.keys() - variables.keys():
            self.reference(name)
        given = [(variables[name], value) for name, value in (named | dict(own or {})).items()]
        try:
            # The standards allow parameters before initialization, but inputs only during it.
            for late, then in ((False, self._enter), (True, self._exit)):
                now = {v.valueReference: x for v, x in given if (v.causality == "input") == late}
                self._set(list(now), list(map(float, now.values())))
                then()
            self.running = True
        except Exception as error:
            raise self.failure("could not start", error) from error

    def set(self, variable: str, value: float) -> None:
        try:
            self._set([self.reference(variable)], [value])
        except Exception as error:
            raise self.failure(f"did not take {variable}", error) from error

    def get(self, variable: str) -> float:
        return float(self.values([self.reference(variable)], variable)[0])

    def values(self, references: Sequence[int], what: str = "its outputs") -> Sequence[float]:
        try:
            return self._get(references)
        except Exception as error:
            raise self.failure(f"did not give {what}", error) from error

    def state(self) -> bytes:
        try:
            return self._state()
        except Exception as error:
            raise self.failure("did not give its state", error) from error

    def restore(self, state: bytes) -> None:
        if self.archive.corrupt:
            raise MachineError(f"{self.name} had a fatal error, so pyctl must be started again")
        self.log.take_reason()
        try:
            self._restore(state)
        except Exception as error:
            raise self.failure("did not take a saved state", error) from error
        self.running = True

    def functions(self) -> list[int | None]:
        """Addresses of functions like fmi2SetReal, fmi2DoStep and fmi2GetReal, for native code."""

        def guarded(function: Callable[..., int | None]) -> Callable[..., int]:
            def call(_handle: int, *arguments: Any) -> int:
                try:
                    return function(*arguments) or Status.OK
                except BaseException as error:
                    self._raised = error
                    return Status.ERROR

            return call

        def get(references: Any, count: int, values: Any) -> None:
            for place, value in enumerate(self._get(references[:count])):
                values[place] = value

        self._callbacks = [
            _VALUES(guarded(lambda refs, count, values: self._set(refs[:count], values[:count]))),
            _STEP(guarded(lambda time, size, final: self._step(time, size, bool(final)))),
            _VALUES(guarded(get)),
        ]
        return [ctypes.cast(callback, ctypes.c_void_p).value for callback in self._callbacks]
