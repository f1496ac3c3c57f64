"""The exceptions that pyctl raises, all of which derive from `PyctlError`."""

from __future__ import annotations

import errno

# Storage and resource faults. They do not depend on the input, and may be gone at the next attempt.
_MACHINE_ERRNOS = {
    *(errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO),
    *(errno.ENOMEM, errno.EMFILE, errno.ENFILE, errno.EAGAIN),
}


class PyctlError(Exception):
    """The base class of pyctl's errors, whose messages are written for the user."""


class InputError(PyctlError, ValueError):
    """A study, a file or an argument is invalid. This error is also a `ValueError`."""


class DesignError(PyctlError):
    """The controller design found no gains that make the closed loop stable."""


class BuildError(PyctlError):
    """A Modelica model could not be compiled into an FMU."""


class SimulationError(PyctlError):
    """A simulation could not continue, for example because an FMU failed during a step."""


class MachineError(PyctlError):
    """The computer failed, for example because its disk is full. A later attempt may succeed."""


def is_machine_fault(error: BaseException | None) -> bool:
    """Tell whether an error, or any that caused it, is due to the computer and not the input."""
    if error is None:
        return False
    return (
        isinstance(error, MachineError | MemoryError)
        or (isinstance(error, OSError) and error.errno in _MACHINE_ERRNOS)
        or is_machine_fault(error.__cause__)
    )
