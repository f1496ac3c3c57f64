"""Run one scenario under several control settings or controllers, and score each run."""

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
from pyctl.cosim.runs import require_feasible_size, run_recorded
from pyctl.errors import DesignError, InputError, SimulationError
from pyctl.io.studies.study_file import StudySource, as_study
from pyctl.model.arguments import check_arguments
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

# The version of the layout of `comparison.json`.
FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Scores:
    """The performance indices of one case of a comparison.

    Unless stated otherwise they cover all pools and use no weights, so that different arrangements
    are comparable. A level error is a level less its setpoint.

    Attributes
    ----------
    max_level_error : float
        The largest absolute level error, in m.
    worst_pool : int
        The number of the pool that had it, counted from 1.
    rms_level_error : float
        The RMS level error, in m.
    max_spread, rms_spread : float
        The maximum and the RMS of the spread, in m. The spread is the largest level error less the
        smallest, at one time.
    rms_balanced_spread : float or None
        `Summary.rms_spread`, which is weighted and covers the balanced pools, in m. It is None if
        the case's study has no balancing gate.
    time_outside_band : float
        The time for which some pool was outside the comparison's band, in s.
    gate_travel : float
        The sum of the absolute changes in flow from sample to sample, Σ|Δu|, over the gates between
        pools and a controlled supply, in m³/s.
    balancing_gate_travel : float or None
        The same sum over the balancing gates, in m³/s; None if the case's study has none.
    shortfall_volume : float
        What the offtakes and the end flow requested and did not get, in m³. A gravity outlet
        passes what its head gives, and never counts.
    spill_volume : float
        The volume lost over banks and spillways, in m³.
    final_level_errors : tuple of float
        Each pool's level error at the end of the run, in m.
    verdict : {"good", "caution", "bad"} or None
        The worst grade among the `notes`. `compare` always sets it.
    notes : tuple of Note
        The findings behind the verdict, the most severe first.
    gate_moves : float
        The largest number of moves a day of any gate.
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
    """One case of a comparison: its study, its run and its scores.

    Attributes
    ----------
    study : Study
        The study with this case's control settings.
    controllers : Controllers or None
        The PI controllers. It is None under a custom controller, or if the design failed.
    result : Result or None
        The run, or None if the case failed.
    scores : Scores or None
        The performance indices of the run, or None if the case failed.
    failure : str or None
        Why the case has no result, or None if it ran.
    custom_controller : bool
        Whether a custom controller ran the case, in place of the study's control mode and tuning.
    """

    study: Study
    controllers: Controllers | None = None
    result: Result | None = None
    scores: Scores | None = None
    failure: str | None = None
    custom_controller: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison:
    """The runs of one scenario under several control settings or controllers.

    Attributes
    ----------
    study : Study
        The study from which the cases were derived.
    band : float
        The acceptable level error either side of the setpoints, in m.
    cases : dict of str to Case
        The cases by name, in the order in which they ran.
    """

    study: Study
    band: float
    cases: dict[str, Case]

    def to_json(self) -> str:
        """Serialise the settings and the scores of each case.

        Returns
        -------
        str
            The content of ``comparison.json``, in SI units.
        """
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


@check_arguments
def compare(
    study: StudySource,
    cases: Mapping[str, Mapping[str, Any] | ControllerLike] | None = None,
    *,
    band: float = DEFAULT_BAND,
    tuning: Tuning | None = None,
    library: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run a study's scenario under several control settings or controllers, and score each run.

    A case that is unstable or that fails is recorded as such, and the others still run.

    Parameters
    ----------
    study : Study, str or path
        The study, or its folder or file, or the name of an example.
    cases : mapping, optional
        The cases by name. Each is a mapping of the fields of `Control` that differ from the
        study's, or a custom controller as `simulate` takes one. A copy of that controller runs on
        the unchanged study. The default cases are balancing, distant-downstream, upstream and
        manual control, and a controlled supply if the study has one.
    band : float, optional
        The acceptable level error either side of the setpoints, in m, for
        `Scores.time_outside_band`. The default is the study's `band`, or else 0.1.
    tuning : {"sequential", "joint"}, optional
        Design each case afresh by this method, unless the case names another. By default your own
        cases keep the study's tuning, and the default cases are all tuned jointly, to be fair.
    library : str or path, optional
        A copy of the Modelica library, to compile in place of the one shipped.
    progress : callable, optional
        Called after each case with the fraction done, from 0 to 1.

    Returns
    -------
    Comparison
        The run and the scores of each case.

    Raises
    ------
    InputError
        If there are no cases, a case's settings are invalid, or a custom controller returns a bad
        command. The message names the case.
    """
    study, tools = as_study(study), Tools(library)
    band = resolve_band(study, band)
    if cases is None:
        cases, tuning = _default_cases(study), tuning or "joint"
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
    finished = {}
    for name, (case_study, law) in planned.items():
        with error_location(f"case '{name}'"):
            finished[name] = _run_case(case_study, law, band, tools)
        if progress:
            progress(len(finished) / len(planned))
    return Comparison(study=study, band=band, cases=finished)


@check_arguments
def trade(
    study: StudySource,
    travels: Sequence[float] = (0.7, 1, 1.4, 2, 3),
    *,
    library: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Show the trade-off between level errors and gate travel under joint tuning.

    Parameters
    ----------
    study : Study, str or path
        The study, or its folder or file, or the name of an example.
    travels : sequence of float, default (0.7, 1, 1.4, 2, 3)
        The values of `Control.gate_travel` at which to tune jointly.
    library : str or path, optional
        A copy of the Modelica library, to compile in place of the one shipped.
    progress : callable, optional
        Called after each case with the fraction done, from 0 to 1.

    Returns
    -------
    Comparison
        The case "sequential", and then a case such as "joint 1.4" for each value, in rising order.

    Raises
    ------
    InputError
        If the study has no balancing gate, or a value is out of range.
    """
    study = as_study(study)
    if not _has_balancing_gates(study):
        raise InputError("the study has no balancing gate, so there is nothing to trade")
    cases: dict[str, dict[str, Any]] = {"sequential": {"tuning": "sequential", "gains": None}}
    for travel in travels:
        require_number("each value of control.gate_travel", travel)
    for travel in sorted(travels):
        cases[f"joint {travel:g}"] = {"tuning": "joint", "gate_travel": travel, "gains": None}
    return compare(study, cases, library=library, progress=progress)


def _default_cases(study: Study) -> dict[str, dict[str, Any]]:
    """Return the settings of the standard control modes, by name.

    If the study balances only some of its pools, the balancing case balances those, and not all.
    """
    names = ["balancing", "distant-downstream", "upstream", "manual"]
    if study.controls_supply:
        names.append("controlled-supply")
    cases = {name: ARRANGEMENTS[name] for name in names}
    if _has_balancing_gates(study) and study.balanced_pools < len(study.pools):
        del cases["balancing"]
        cases = {f"balancing {study.balanced_pools} pools": {}, **cases}
    return cases


def _has_balancing_gates(study: Study) -> bool:
    return bool(arrangement_of(study).balancing_gates)


def _run_case(study: Study, law: ControllerLike | None, band: float, tools: Tools) -> Case:
    """Run a case under a custom controller, or else under PI controllers designed for it."""
    case = Case(study=study, custom_controller=law is not None)
    require_feasible_size(study, study.samples_per_row)
    try:
        controllers = design_controllers(study) if law is None else law
        if isinstance(controllers, Controllers):
            case = replace(case, controllers=controllers)
            if not controllers.stable:
                return replace(case, failure="the closed loop is unstable, so it was not simulated")
        result = run_recorded(study, controllers, tools, study.samples_per_row, band=band)
    except (DesignError, SimulationError) as error:
        return replace(case, failure=str(error))
    except Exception as error:
        if not (fault := describe_controller_fault(error)):
            raise
        return replace(case, failure=fault)
    return replace(case, result=result, scores=_scores(result))


def _scores(result: Result) -> Scores:
    study, metrics, summary = result.study, metrics_of(result), summarise(result)
    controlled_supply = [SUPPLY] if study.controls_supply else []
    travel_gates = [*controlled_supply, *network_of(study).interior_gates]
    return Scores(
        max_level_error=metrics.worst_error.size,
        worst_pool=int(metrics.max_abs_error.argmax()) + 1,
        rms_level_error=metrics.rms(metrics.error_squares),
        max_spread=metrics.max_channel_spread,
        rms_spread=metrics.rms(metrics.channel_spread_squares),
        rms_balanced_spread=summary.rms_spread if _has_balancing_gates(study) else None,
        time_outside_band=metrics.time_outside_band,
        gate_travel=float(metrics.travel.total[travel_gates].sum()),
        balancing_gate_travel=summary.gate_travel if _has_balancing_gates(study) else None,
        shortfall_volume=summary.shortfall_volume,
        spill_volume=summary.spill_volume,
        final_level_errors=tuple(result.level_errors[-1].tolist()),
        verdict=summary.verdict,
        notes=summary.notes,
        gate_moves=summary.gate_moves,
    )
