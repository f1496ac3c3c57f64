"""Water-level balancing for irrigation channels: design it, and prove it in co-simulation.

The names in `__all__` are the public interface. The modules behind them are not.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from pyctl._version import __version__
from pyctl.errors import BuildError, DesignError, InputError, PyctlError, SimulationError

if TYPE_CHECKING:
    from pyctl.analysis.indices import Summary, summarise
    from pyctl.cosim.master import CoSimulation, simulate
    from pyctl.cosim.result import Result
    from pyctl.hydraulics.response import pool_response
    from pyctl.report.outputs import save
    from pyctl.study.model import Control, Flows, Pool, Study
    from pyctl.study.study_file import load_study
    from pyctl.toolchain.embedded import pool_fmu
    from pyctl.tuning.controllers import Controllers, GateController, load_controllers
    from pyctl.tuning.design import design_controllers

__all__ = [
    "BuildError",
    "CoSimulation",
    "Control",
    "Controllers",
    "DesignError",
    "Flows",
    "GateController",
    "InputError",
    "Pool",
    "PyctlError",
    "Result",
    "SimulationError",
    "Study",
    "Summary",
    "__version__",
    "design_controllers",
    "load_controllers",
    "load_study",
    "pool_fmu",
    "pool_response",
    "save",
    "simulate",
    "summarise",
]

# Imported on first use, so that the command line starts without NumPy, SciPy and FMPy.
_MODULES = {
    "analysis.indices": ("Summary", "summarise"),
    "cosim.master": ("CoSimulation", "simulate"),
    "cosim.result": ("Result",),
    "hydraulics.response": ("pool_response",),
    "report.outputs": ("save",),
    "study.model": ("Control", "Flows", "Pool", "Study"),
    "study.study_file": ("load_study",),
    "toolchain.embedded": ("pool_fmu",),
    "tuning.controllers": ("Controllers", "GateController", "load_controllers"),
    "tuning.design": ("design_controllers",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(importlib.import_module(f"pyctl.{module}"), name)
        raise AttributeError(f"module 'pyctl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
