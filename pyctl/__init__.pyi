# The one list of public names. `lazy_loader` and the type checker both read it.
from ._version import __version__ as __version__
from .analysis.comparison import Comparison as Comparison, compare as compare, trade as trade
from .analysis.grid_check import GridCheck as GridCheck, check_grid as check_grid
from .analysis.indices import Summary as Summary, summarise as summarise
from .analysis.pool_response import pool_response as pool_response
from .analysis.responses import FrequencyResponse as FrequencyResponse, Responses as Responses
from .analysis.storage import StorageCurves as StorageCurves, storage_curves as storage_curves
from .analysis.sweeps.draws import Uncertainty as Uncertainty
from .analysis.sweeps.outcome import Sweep as Sweep
from .analysis.sweeps.running import sweep as sweep
from .analysis.trial import Analysis as Analysis, analyze as analyze
from .control.controller import Controller as Controller, Observation as Observation
from .cosim.cosimulation import CoSimulation as CoSimulation
from .cosim.result import Result as Result
from .cosim.runs import simulate as simulate
from .errors import (
    BuildError as BuildError,
    DesignError as DesignError,
    InputError as InputError,
    MachineError as MachineError,
    PyctlError as PyctlError,
    SimulationError as SimulationError,
)
from .export.bundle import export_study as export_study
from .io.log_file import load_log as load_log
from .io.studies.study_file import load_study as load_study
from .io.swmm.importing import import_swmm as import_swmm
from .model.control import Change as Change, Control as Control
from .model.flows import Flows as Flows
from .model.gate import Gate as Gate
from .model.imperfections import Imperfections as Imperfections, StuckGate as StuckGate
from .model.log import Log as Log
from .model.note import Note as Note
from .model.pool import Pool as Pool
from .model.pool_fmu import PoolFmu as PoolFmu
from .model.reach import Reach as Reach
from .model.report_units import ReportUnits as ReportUnits
from .model.section import Section as Section
from .model.structure import Structure as Structure
from .model.study import Study as Study
from .report.comparison import save_comparison as save_comparison
from .report.outputs import save as save
from .report.storage import save_storage as save_storage
from .report.streaming import simulate_to as simulate_to
from .report.sweep import save_sweep as save_sweep
from .report.trade import save_trade as save_trade
from .report.trial import save_analysis as save_analysis
from .toolchain.builds import pool_fmu as pool_fmu
from .tuning.controllers import (
    Controllers as Controllers,
    GateController as GateController,
    load_controllers as load_controllers,
)
from .tuning.design import design_controllers as design_controllers
from .tuning.measured_design import design_string as design_string
from .tuning.verification import Verification as Verification, verify as verify
from .twin.calibration import Calibration as Calibration, calibrate as calibrate
from .twin.digital_twin import Twin as Twin
from .twin.folder import backup_twin as backup_twin, restore_twin as restore_twin
from .twin.outputs import Advice as Advice, Forecast as Forecast, TwinState as TwinState
