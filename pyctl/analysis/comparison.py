"""One scenario under several arrangements."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from pyctl.analysis.indices import summarise
from pyctl.control.controller import (
    ControllerLike,
    copy_controller,
    describe_controller_fault,
    is_controller,
)
from pyctl.cosim.assembly import Tools
from pyctl.cosim.metrics import metrics_of
from pyctl.cosim.result import Result
from pyctl.cosim.simulator import require_feasible_size, run_recorded
from pyctl.errors import DesignError, InputError, SimulationError
from pyctl.io.studies.study_file import StudySource, as_study
from pyctl.model.checks import require_number
from pyctl.model.control import Tuning
from pyctl.model.diagnostics import error_location
from pyctl.model.network import SUPPLY
from pyctl.model.note import Grade, Note
from pyctl.model.study import DEFAULT_BAND, Study, arrangement_of, network_of, resolve_band
from pyctl.model.variants import ARRANGEMENTS, variant
from pyctl.tuning.controllers import Controllers
from pyctl.tuning.design import design_controllers
from pyctl.tuning.progress import Progress

FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Scores:
    """Over all pools and gates, so that arrangements meet on equal terms. In m, s, m³/s and m³.

    max_level_error, worst_pool, rms_level_error: of level minus setpoint.
    max_spread, rms_spread: of the largest error minus the smallest, at one time, without weights.
    rms_balanced_spread: the summary's `rms_spread`, if the case balances two pools or more.
    time_outside_band: for how long some pool was outside the band.
    gate_travel: Σ|Δu| over the gates between pools, and the supply if it is controlled.
    balancing_gate_travel: the summary's `gate_travel`, if the case balances two pools or more.
    final_level_errors: by pool.
    verdict, notes, gate_moves: as in the summary.
    """

    max_level_error: float
    worst_pool: int
    rms_level_error: float
    max_spread: float
    rms_spread: float
    rms_balanced_spread: float | None
    time_outside_band: float
    gate_travel: float
    balancing_gate_travel: float | None
    shortfall_volume: float
    spill_volume: float
    final_level_errors: tuple[float, ...]
    verdict: Grade | None = None
    notes: tuple[Note, ...] = ()
    gate_moves: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    """If it has no `result` and `scores`, then `failure` says why."""

    study: Study
    controllers: Controllers | None = None
    result: Result | None = None
    scores: Scores | None = None
    failure: str | None = None
    custom_controller: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison:
    """`cases` are by name. `band` is in m either side of the setpoints."""

    study: Study
    band: float
    cases: dict[str, Case]

    def to_json(self) -> str:
        cases = [
            {
                "name": name,
                "mode": case.study.control.mode,
                "balanced_pools": case.study.balanced_pools,
                "tuning": case.controllers.tuning
                if case.controllers and case.controllers.gates
                else None,
                "custom_controller": case.custom_controller,
                "failure": case.failure,
                **(asdict(case.scores) if case.scores else {}),
            }
            for name, case in self.cases.items()
        ]
        stored = {"format": FORMAT, "band": self.band, "cases": cases}
        return json.dumps(stored, indent=2, allow_nan=False) + "\n"


def compare(
    study: StudySource,
    cases: Mapping[str, Mapping[str, Any] | ControllerLike] | None = None,
    *,
    band: float = DEFAULT_BAND,
    tuning: Tuning | None = None,
    library: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Design and run the study under each case: a name, and the fields of `Control` that differ.

    The default is balancing against distant-downstream, upstream and manual control, all tuned
    jointly for a fair match. `tuning` designs every case afresh in that way, unless the case says
    otherwise. In place of those fields, a case may give a custom controller, a copy of which runs
    on the study as it is.
    A case that is unstable or fails is recorded as such, and the others go on.
    """
    study, tools = as_study(study), Tools(library)
    band = resolve_band(study, band)
    if cases is None:
        cases, tuning = _usual_cases(study), tuning or "joint"
    common = variant(study, {"tuning": tuning, "gains": None}) if tuning else study
    planned: dict[str, tuple[Study, ControllerLike | None]] = {}
    for name, settings in cases.items():
        with error_location(f"case '{name}'"):
            if isinstance(settings, Mapping):
                planned[name] = variant(common, settings), None
            elif is_controller(settings):
                planned[name] = study, copy_controller(settings)
            else:
                raise InputError(
                    "a case must be a mapping of the fields of Control, a function law(seen) or an "
                    f"object with the method step, but is of type {type(settings).__name__}"
                )
    if not planned:
        raise InputError("there are no cases to compare")
    found = {}
    for name, (case_study, law) in planned.items():
        with error_location(f"case '{name}'"):
            found[name] = _run_case(case_study, law, band, tools)
        if progress:
            progress(len(found) / len(planned))
    return Comparison(study=study, band=band, cases=found)


def trade(
    study: Study,
    travels: Sequence[float] = (0.7, 1, 1.4, 2, 3),
    *,
    library: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """The sequential design, and joint tuning at each of these values of `control.gate_travel`."""
    if not _balances(study):
        raise InputError("the study has no balancing gate, so there is nothing to trade")
    cases: dict[str, dict[str, Any]] = {"sequential": {"tuning": "sequential", "gains": None}}
    for travel in travels:
        require_number("each value of control.gate_travel", travel)
    for travel in sorted(travels):
        cases[f"joint {travel:g}"] = {"tuning": "joint", "gate_travel": travel, "gains": None}
    return compare(study, cases, library=library, progress=progress)


def _usual_cases(study: Study) -> dict[str, dict[str, Any]]:
    names = ["balancing", "distant-downstream", "upstream", "manual"]
    if study.controls_supply:
        names.append("controlled-supply")
    cases = {name: ARRANGEMENTS[name] for name in names}
    if _balances(study) and study.balanced_pools < len(study.pools):
        del cases["balancing"]
        cases = {f"balancing {study.balanced_pools} pools": {}, **cases}
    return cases


def _balances(study: Study) -> bool:
    return bool(arrangement_of(study).balancing_gates)


def _run_case(study: Study, law: ControllerLike | None, band: float, tools: Tools) -> Case:
    """Run a case under a custom controller, or else under PI controllers designed for it."""
    case, every = Case(study=study, custom_controller=law is not None), study.samples_per_row
    require_feasible_size(study, every)
    try:
        controllers = design_controllers(study) if law is None else law
        if isinstance(controllers, Controllers):
            case = replace(case, controllers=controllers)
            if not controllers.stable:
                return replace(case, failure="the closed loop is unstable, so it was not simulated")
        result = run_recorded(study, controllers, tools, every, band=band)
    except (DesignError, SimulationError) as error:
        return replace(case, failure=str(error))
    except Exception as error:
        if isinstance(error, InputError) or not (fault := describe_controller_fault(error)):
            raise
        return replace(case, failure=fault)
    return replace(case, result=result, scores=_scores(result))


def _scores(result: Result) -> Scores:
    study, metrics, summary = result.study, metrics_of(result), summarise(result)
    moving_gates = [SUPPLY] * study.controls_supply + list(network_of(study).interior_gates)
    return Scores(
        max_level_error=metrics.worst_error.size,
        worst_pool=int(metrics.max_abs_error.argmax()) + 1,
        rms_level_error=metrics.rms(metrics.error_squares),
        max_spread=metrics.max_channel_spread,
        rms_spread=metrics.rms(metrics.channel_spread_squares),
        rms_balanced_spread=summary.rms_spread if _balances(study) else None,
        time_outside_band=metrics.time_outside_band,
        gate_travel=float(metrics.travel.total[moving_gates].sum()),
        balancing_gate_travel=summary.gate_travel if _balances(study) else None,
        shortfall_volume=summary.shortfall_volume,
        spill_volume=summary.spill_volume,
        final_level_errors=tuple(result.level_errors[-1].tolist()),
        verdict=summary.verdict,
        notes=summary.notes,
        gate_moves=summary.gate_moves,
    )
