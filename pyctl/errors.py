"""The errors that pyctl raises on purpose."""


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
