"""Water-level balancing for irrigation channels: design it, and prove it in co-simulation.

The names in `__all__` are the public interface. The modules behind them are not.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from pyctl._version import __version__
from pyctl.errors import (
    BuildError,
    DesignError,
    InputError,
    MachineError,
    PyctlError,
    SimulationError,
)

if TYPE_CHECKING:
    from pyctl.analysis.comparison import Comparison, compare, trade
    from pyctl.analysis.grid_check import GridCheck, check_grid
    from pyctl.analysis.indices import Summary, summarise
    from pyctl.analysis.responses import FrequencyResponse, Responses
    from pyctl.analysis.storage import StorageCurves, storage_curves
    from pyctl.analysis.sweeps.draws import Uncertainty
    from pyctl.analysis.sweeps.outcome import Sweep
    from pyctl.analysis.sweeps.running import sweep
    from pyctl.analysis.trial import Analysis, analyze
    from pyctl.cosim.master import CoSimulation
    from pyctl.cosim.result import Result
    from pyctl.cosim.running import simulate
    from pyctl.export.bundle import export_study
    from pyctl.hydraulics.response import pool_response
    from pyctl.report.analysis_outputs import (
        save_analysis,
        save_comparison,
        save_storage,
        save_sweep,
        save_trade,
    )
    from pyctl.report.outputs import save
    from pyctl.report.streaming import simulate_to
    from pyctl.study.control import Change, Control
    from pyctl.study.foreign import PoolFmu
    from pyctl.study.gate import Gate
    from pyctl.study.imperfections import Imperfections, StuckGate
    from pyctl.study.log import Log
    from pyctl.study.log_file import load_log
    from pyctl.study.model import Flows, Pool, Study
    from pyctl.study.note import Note
    from pyctl.study.reach import Reach
    from pyctl.study.report_units import ReportUnits
    from pyctl.study.section import Section
    from pyctl.study.structure import Structure
    from pyctl.study.study_file import load_study
    from pyctl.swmm.importing import import_swmm
    from pyctl.toolchain.builds import pool_fmu
    from pyctl.tuning.controllers import Controllers, GateController, load_controllers
    from pyctl.tuning.design import design_controllers
    from pyctl.tuning.measured import design_string
    from pyctl.tuning.verification import Verification, verify
    from pyctl.twin.calibration import Calibration, calibrate
    from pyctl.twin.folder import backup_twin, restore_twin
    from pyctl.twin.live import Twin
    from pyctl.twin.views import Advice, Forecast, TwinState

__all__ = [
    "Advice",
    "Analysis",
    "BuildError",
    "Calibration",
    "Change",
    "CoSimulation",
    "Comparison",
    "Control",
    "Controllers",
    "DesignError",
    "Flows",
    "Forecast",
    "FrequencyResponse",
    "Gate",
    "GateController",
    "GridCheck",
    "Imperfections",
    "InputError",
    "Log",
    "MachineError",
    "Note",
    "Pool",
    "PoolFmu",
    "PyctlError",
    "Reach",
    "ReportUnits",
    "Responses",
    "Result",
    "Section",
    "SimulationError",
    "StorageCurves",
    "Structure",
    "StuckGate",
    "Study",
    "Summary",
    "Sweep",
    "Twin",
    "TwinState",
    "Uncertainty",
    "Verification",
    "__version__",
    "analyze",
    "backup_twin",
    "calibrate",
    "check_grid",
    "compare",
    "design_controllers",
    "design_string",
    "export_study",
    "import_swmm",
    "load_controllers",
    "load_log",
    "load_study",
    "pool_fmu",
    "pool_response",
    "restore_twin",
    "save",
    "save_analysis",
    "save_comparison",
    "save_storage",
    "save_sweep",
    "save_trade",
    "simulate",
    "simulate_to",
    "storage_curves",
    "summarise",
    "sweep",
    "trade",
    "verify",
]

# Imported on first use, so that the command line starts without NumPy, SciPy and FMPy.
_MODULES = {
    "analysis.comparison": ("Comparison", "compare", "trade"),
    "analysis.grid_check": ("GridCheck", "check_grid"),
    "analysis.indices": ("Summary", "summarise"),
    "analysis.responses": ("FrequencyResponse", "Responses"),
    "analysis.storage": ("StorageCurves", "storage_curves"),
    "analysis.sweeps.draws": ("Uncertainty",),
    "analysis.sweeps.outcome": ("Sweep",),
    "analysis.sweeps.running": ("sweep",),
    "analysis.trial": ("Analysis", "analyze"),
    "cosim.master": ("CoSimulation",),
    "cosim.running": ("simulate",),
    "cosim.result": ("Result",),
    "export.bundle": ("export_study",),
    "hydraulics.response": ("pool_response",),
    "report.analysis_outputs": (
        "save_analysis",
        "save_comparison",
        "save_storage",
        "save_sweep",
        "save_trade",
    ),
    "report.outputs": ("save",),
    "report.streaming": ("simulate_to",),
    "study.control": ("Change", "Control"),
    "study.foreign": ("PoolFmu",),
    "study.gate": ("Gate",),
    "study.imperfections": ("Imperfections", "StuckGate"),
    "study.log": ("Log",),
    "study.log_file": ("load_log",),
    "study.model": ("Flows", "Pool", "Study"),
    "study.note": ("Note",),
    "study.reach": ("Reach",),
    "study.report_units": ("ReportUnits",),
    "study.section": ("Section",),
    "study.structure": ("Structure",),
    "study.study_file": ("load_study",),
    "swmm.importing": ("import_swmm",),
    "toolchain.builds": ("pool_fmu",),
    "tuning.controllers": ("Controllers", "GateController", "load_controllers"),
    "tuning.design": ("design_controllers",),
    "tuning.measured": ("design_string",),
    "tuning.verification": ("Verification", "verify"),
    "twin.calibration": ("Calibration", "calibrate"),
    "twin.folder": ("backup_twin", "restore_twin"),
    "twin.live": ("Twin",),
    "twin.views": ("Advice", "Forecast", "TwinState"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(importlib.import_module(f"pyctl.{module}"), name)
        raise AttributeError(f"module 'pyctl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
