"""The errors that pyctl raises on purpose."""

from __future__ import annotations

import errno

# Whatever the input, these may be gone at the next attempt.
_EXHAUSTED = {
    *(errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO),
    *(errno.ENOMEM, errno.EMFILE, errno.ENFILE, errno.EAGAIN),
}


class PyctlError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(PyctlError, ValueError):
    """A study, a file or an argument is wrong."""


class DesignError(PyctlError):
    """No stable controllers were found."""


class BuildError(PyctlError):
    """A Modelica model could not be made into an FMU."""


class SimulationError(PyctlError):
    """An FMU failed during a run."""


class MachineError(PyctlError):
    """The machine failed, as with a full disk. The same call may succeed later."""


def is_machine_fault(error: BaseException | None) -> bool:
    """Whether this error, or one that caused it, is the machine's fault and not the input's."""
    if error is None:
        return False
    exhausted = isinstance(error, OSError) and error.errno in _EXHAUSTED
    own = exhausted or isinstance(error, MachineError | MemoryError)
    return own or is_machine_fault(error.__cause__)
