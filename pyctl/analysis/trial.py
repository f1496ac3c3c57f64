"""The analysis of a field trial: how well a channel was balanced, from its measured levels.

The mismatch is the volume in the pools less that at their setpoints, as builds up while the supply
differs from the demand. At a gate, the difference y is the weighted level error of the pool below
it less that of the pool above. It is 0 in perfect balance.
"""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from pyctl.analysis.logs.conversion import convert_log
from pyctl.analysis.logs.gaps import Flags, silent_steps
from pyctl.analysis.logs.screening import ScreenedLog, settings_by_row
from pyctl.analysis.stored_water import flow_effect, flow_time_constants, implied_volume
from pyctl.errors import InputError
from pyctl.hydraulics.steady import nominal_profiles
from pyctl.hydraulics.volume import VolumeCurve
from pyctl.io.studies.study_file import StudySource, as_study
from pyctl.model.arguments import check_arguments
from pyctl.model.arrays import Floats
from pyctl.model.checks import require_number
from pyctl.model.diagnostics import error_location
from pyctl.model.log import Log
from pyctl.model.network import SUPPLY
from pyctl.model.study import Study, network_of
from pyctl.model.units import format_duration


@dataclass(frozen=True, kw_only=True, eq=False)
class Analysis:
    """The mismatch that a channel stored over one logged period, and how its pools shared it.

    It covers the study's balanced pools, or all its pools if fewer than two are balanced. Each
    table has the rows of the log, with pool n in column n − 1. A value is NaN where a long gap in
    the log hides it.

    Attributes
    ----------
    study : Study
        The study that gave the geometry, the setpoints and the weights.
    name : str
        The name of the log or period.
    start : datetime or None
        The date and time at which `time` is 0, if the log has dates.
    time : ndarray, shape (rows,)
        The time of each row, in s.
    silent : ndarray of bool, shape (rows - 1,)
        Whether all levels are in a long gap between one row and the next.
    band : float
        The acceptable size of y, the difference in weighted level error across a gate, in m.
    level_errors : ndarray, shape (rows, pools)
        The levels less the setpoints, in m.
    weights : ndarray, shape (rows, pools)
        The weights in force.
    storage : ndarray, shape (pools,)
        The storage c, or volume per unit of level, of each pool at its setpoint and nominal flow,
        in m².
    level_mismatch : ndarray, shape (rows,)
        The linear estimate of the mismatch, Σ c (level − setpoint), in m³.
    mismatch : ndarray, shape (rows,)
        The volume in the pools less that at the setpoints and nominal flows, in m³. It comes from
        the backwater curves at the logged levels and, where the log has them, the logged flows.
    flow_effect : ndarray, shape (rows,), or None
        The part of `mismatch` that is due to the flows' departure from nominal, and which the
        levels do not show, in m³. It is None if the log has no flows.
    implied : ndarray, shape (rows,), or None
        The mismatch from the integral of the logged flows, in m³. It is None unless all are logged.
    flow_sensitivity : float
        The flow effect of 10 % more flow in every pool, in m³.
    notes : tuple of str
        Sentences on what was assumed, dropped or filled in the log.
    setpoints : ndarray, shape (rows, pools), or None
        The setpoints in force, in m. None stands for the study's.
    """

    study: Study
    name: str
    start: datetime | None
    time: Floats
    silent: Flags
    band: float
    level_errors: Floats
    weights: Floats
    storage: Floats
    level_mismatch: Floats
    mismatch: Floats
    flow_effect: Floats | None
    implied: Floats | None
    flow_sensitivity: float
    notes: tuple[str, ...]
    setpoints: Floats | None = None

    @property
    def differences(self) -> Floats:
        """The differences y, in m, by row and gate, as in `Result.differences`."""
        network, weighted_errors = network_of(self.study), self.weights * self.level_errors
        gates = network.gates_within(network.pools[: len(self.storage)])
        downstream = network.downstream_values(weighted_errors, gates)
        return downstream - network.upstream_values(weighted_errors, gates)

    @property
    def ideal_errors(self) -> Floats:
        """The level errors, in m, had the pools shared `level_mismatch` in perfect balance.

        Each pool's error is then inversely proportional to its weight.
        """
        capacity = np.sum(self.storage / self.weights, axis=1)
        return (self.level_mismatch / capacity)[:, None] / self.weights

    @property
    def what_if(self) -> dict[str, Floats]:
        """The level error by row, in m, had only some pools stored `level_mismatch` between them.

        The keys are "first", "last", "both" and "all", for the first pool, the last, those two and
        all pools. The error stops falling where the shallowest of those pools is empty.
        """
        network, count = network_of(self.study), len(self.storage)
        indices = np.arange(count)
        first = network.downstream_values(indices, [SUPPLY])
        last = network.upstream_values(indices, network.gates_leaving(network.pools[:count]))
        groups = {"first": first, "last": last, "both": np.append(first, last), "all": indices}
        depths = self.study.setpoints[:count] if self.setpoints is None else self.setpoints
        return {
            name: np.maximum(
                self.level_mismatch / self.storage[pools].sum(), -depths[..., pools].min(axis=-1)
            )
            for name, pools in groups.items()
        }


@check_arguments
def analyze(study: StudySource, log: Log, *, band: float = 0.05) -> Analysis:
    """Estimate the mismatch from a log of measured levels, and how well the pools shared it.

    Parameters
    ----------
    study : Study, str or path
        The study, or its folder or file, or the name of an example. It gives the geometry, and the
        setpoints and weights that the log does not. Its `changes` do not apply to a log.
    log : Log
        The measurements of one period. It needs the level of each pool that is analysed.
    band : float, default 0.05
        The acceptable size of y, the difference in weighted level error across a gate, in m.

    Returns
    -------
    Analysis
        The level errors and the mismatch, by row of the log.

    Raises
    ------
    InputError
        If the channel has only one pool, the band is not positive, or the log lacks a level or
        does not fit the study.
    """
    study = as_study(study)
    require_number("the band", band)
    if len(study.pools) < 2:
        raise InputError("there is no balance to analyse in a channel of one pool")
    count = study.balanced_pools if study.balanced_pools > 1 else len(study.pools)
    time = np.asarray(log.time)
    with error_location(log.name):
        log = convert_log(log, study)
        screened = ScreenedLog(study, log, count)
        setpoints = settings_by_row("setpoint", len(time), log.setpoints, study.setpoints[:count])
        default_weights = study.weights if study.balanced_pools > 1 else np.ones(count)
        weights = settings_by_row("weight", len(time), log.weights, default_weights)
    levels, notes = screened.levels, [*log.notes, *screened.notes]
    silent = silent_steps(time, [np.asarray(column) for column in log.levels.values()])
    if silent.any():
        missing = format_duration(float(np.diff(time) @ silent))
        notes.append(
            f"No level was logged for {missing}; the balance of the flows starts again after."
        )

    profiles = nominal_profiles(study)[:count]
    volume, setpoint_volume = np.zeros((2, len(time)))
    effects, without_flows = [], []
    for pool, (profile, flows) in enumerate(zip(profiles, screened.pool_flows, strict=True), 1):
        pool_levels, pool_setpoints = levels[:, pool - 1], setpoints[:, pool - 1]
        depths = np.append(pool_levels, pool_setpoints)
        with error_location(f"pool {pool}"):
            curve = VolumeCurve(profile, np.nanmin(depths), np.nanmax(depths))
        pool_volume = curve(pool_levels)
        volume, setpoint_volume = volume + pool_volume, setpoint_volume + curve(pool_setpoints)
        if flows.inflow is None and flows.outflow is None:
            without_flows.append(str(pool))
        else:
            effects.append(flow_effect(pool, profile, time, pool_levels, flows, pool_volume))
    effect = np.sum(effects, axis=0) if effects else None
    if effect is not None:
        volume = volume + effect
        if without_flows:
            notes.append(
                "Pools without a logged flow are taken at their nominal flow: "
                f"{', '.join(without_flows)}."
            )
    in_gap = silent | ~screened.flows_known[:-1]
    implied = implied_volume(time, screened.pool_flows, in_gap, volume)
    storage = np.array([profile.storage for profile in profiles])
    return Analysis(
        study=study,
        name=log.name,
        start=log.start,
        time=time,
        silent=silent,
        band=band,
        level_errors=levels - setpoints,
        weights=weights,
        storage=storage,
        level_mismatch=(levels - setpoints) @ storage,
        mismatch=volume - setpoint_volume,
        flow_effect=effect,
        implied=None if implied is None else implied - setpoint_volume,
        flow_sensitivity=sum(
            0.1 * profile.flow * sum(flow_time_constants(profile)) for profile in profiles
        ),
        notes=tuple(notes),
        setpoints=setpoints,
    )
