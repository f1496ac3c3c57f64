"""The tasks of a sweep's workers, which get all they need as arguments and share no files."""

from __future__ import annotations

import inspect
import math
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from pyctl._version import __version__
from pyctl.analysis.indices import indices
from pyctl.analysis.sweeps.draws import Draw, apply_draw
from pyctl.analysis.sweeps.outcome import FIGURES
from pyctl.analysis.verdict.assessment import assess
from pyctl.analysis.verdict.oscillation import sustained_oscillations
from pyctl.control.controller import ControllerLike, UserController, describe_controller_fault
from pyctl.control.state import is_installed
from pyctl.cosim.assembly import Tools
from pyctl.cosim.metrics import metrics_of
from pyctl.cosim.runs import chunk_length, require_feasible_size, run_recorded
from pyctl.errors import BuildError, DesignError, InputError, PyctlError, is_machine_fault
from pyctl.io.fingerprint import file_bytes
from pyctl.io.writing import temporary_folder
from pyctl.model.pool_fmu import PoolFmu
from pyctl.model.study import Study
from pyctl.tuning.controllers import Controllers
from pyctl.tuning.design import design_controllers

# The fields of a `Member` as JSON values.
Record = dict[str, Any]


@dataclass(frozen=True)
class PortableStudy:
    """A study with the content of its files in place of their paths, to send to a worker.

    Attributes
    ----------
    study : Study
        The study without its stored gains and its external FMUs.
    gains : bytes or None
        The file of the stored gains.
    fmus : tuple of (bytes, dict)
        Each external FMU's archive, and the other fields of its `PoolFmu`.
    """

    study: Study
    gains: bytes | None
    fmus: tuple[tuple[bytes, dict[str, Any]], ...]

    @classmethod
    def of(cls, study: Study) -> PortableStudy:
        """Read the files that a study refers to."""
        gains = study.control.gains
        return cls(
            replace(study, control=replace(study.control, gains=None), fmus=()),
            file_bytes(Path(gains)) if gains else None,
            tuple(
                (file_bytes(fmu.file), {k: v for k, v in asdict(fmu).items() if k != "file"})
                for fmu in study.fmus
            ),
        )

    @contextmanager
    def unpack(self) -> Iterator[Study]:
        """Write the files to a temporary folder, and yield the study that refers to them."""
        with temporary_folder() as folder:

            def write(name: str, content: bytes) -> Path:
                Path(folder, name).write_bytes(content)
                return Path(folder, name)

            gains = None if self.gains is None else write("controllers.json", self.gains)
            fmus = [
                PoolFmu(file=write(f"pool_{fields['pool']}.fmu", archive), **fields)
                for archive, fields in self.fmus
            ]
            yield replace(self.study, control=replace(self.study.control, gains=gains), fmus=fmus)


def worker_version() -> str:
    """Return the version of pyctl in the process that runs this task."""
    return __version__


def design_case(portable: PortableStudy) -> Controllers | Record:
    """Return stable PI controllers for a case, or else the failure to record for each member."""
    try:
        with portable.unpack() as study:
            controllers = design_controllers(study)
    except PyctlError as error:
        return _failure_record(error)
    if not controllers.stable:
        return _failure_record(DesignError("the closed loop is unstable, so it was not simulated"))
    return controllers


def pack_controller(law: ControllerLike) -> bytes:
    """Serialise a custom controller for the workers, which each run a fresh copy."""
    import cloudpickle

    UserController(law)  # It refuses a bad one once, and not in every member.
    # A user's module is sent whole (by value), and not by name. A worker on a cluster, or one
    # started after the path changed, could not import it.
    module = inspect.getmodule(law)
    by_value = cloudpickle.list_registry_pickle_by_value()
    if not module or module.__name__ in by_value or is_installed(module):
        module = None
    try:
        if module:
            cloudpickle.register_pickle_by_value(module)
        return cloudpickle.dumps(law)
    except (pickle.PicklingError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"the controller cannot be sent to the workers: {error}") from error
    finally:
        if module:
            cloudpickle.unregister_pickle_by_value(module)


def run_member(
    portable: PortableStudy, controllers: Controllers | bytes, factors: Draw | None, band: float
) -> Record:
    """Run one member, under PI controllers or what `pack_controller` returned."""
    law = controllers if isinstance(controllers, Controllers) else pickle.loads(controllers)
    try:
        with portable.unpack() as study:
            return _simulate_member(apply_draw(study, factors) if factors else study, law, band)
    except Exception as error:
        if fault := describe_controller_fault(error):
            return {"failure": fault, "transient": False}
        if not isinstance(error, PyctlError):
            raise
        return _failure_record(error)


def _failure_record(error: PyctlError) -> Record:
    # The library is the shipped one, so no study is to blame for a failed build.
    transient = is_machine_fault(error) or isinstance(error, BuildError)
    return {"failure": str(error), "transient": transient}


def _simulate_member(
    study: Study, controllers: Controllers | ControllerLike, band: float
) -> Record:
    """Simulate a member's study, and return its figures and its ranges of level error."""
    # Only one row of each chunk is kept, as the metrics cover every sample anyway.
    samples_per_row = chunk_length(study, 1)
    require_feasible_size(study, samples_per_row)
    result = run_recorded(study, controllers, Tools(threads=1), samples_per_row, band=band)
    metrics = metrics_of(result)
    left_band = math.isfinite(metrics.first_time_outside_band)
    # The verdict takes longer than the run, so it is sought only if a loop may be oscillating.
    is_suspect = any(each.persistent or not each.forced for each in sustained_oscillations(result))
    notes = assess(result).notes if is_suspect else ()
    figures: Record = asdict(indices(result)) | {
        "kept_swinging": int(any(note.kind == "oscillation" for note in notes)),
        "worst_level_error": metrics.worst_error.size,
        "worst_pool": int(metrics.max_abs_error.argmax()) + 1,
        "left_band": int(left_band),
        "time_to_leave_band": metrics.first_time_outside_band if left_band else None,
        "time_outside_band": metrics.time_outside_band,
    }
    if math.isnan(figures["volume_balance_error"]):
        figures["volume_balance_error"] = None
    return {
        "figures": {name: figures[name] for name in FIGURES},
        "over_time": metrics.error_history.round(5).tolist(),
        "by_pool": [metrics.min_error.tolist(), metrics.max_error.tolist()],
    }
