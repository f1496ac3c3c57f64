"""How well a channel was balanced, from its measured levels: the paper's field-trial analysis."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from pyctl.analysis import stored_water
from pyctl.analysis.logs.conversion import convert_log
from pyctl.analysis.logs.gaps import Flags, silent_steps
from pyctl.analysis.logs.screening import ScreenedLog, settings_by_row
from pyctl.errors import InputError
from pyctl.hydraulics.steady import nominal_profiles
from pyctl.hydraulics.volume import VolumeCurve
from pyctl.model.arrays import Floats
from pyctl.model.checks import require_number
from pyctl.model.diagnostics import error_location
from pyctl.model.log import Log
from pyctl.model.study import Study
from pyctl.model.units import format_duration


@dataclass(frozen=True, kw_only=True, eq=False)
class Analysis:
    """By row of the log, and by pool from 0, in m and m³. NaN where a long gap hides a value.

    silent: by step from one row to the next, whether the whole log has a long gap there.
    level_errors, setpoints, weights, storage: of the balanced pools; of all if under two are.
    level_mismatch: the paper's estimate, Σ c (level − setpoint).
    mismatch: the water held, less that at the setpoints and nominal flows. It comes from the
        backwater curves at the logged levels and, where the log has them, the logged flows.
    flow_effect: the part of `mismatch` that only carries the changed flows, and which levels do not
        show. None if the log has no flows.
    implied: `mismatch` as the balance of the logged flows gives it. None unless all are logged.
    flow_sensitivity: the flow effect of a tenth more flow in every pool.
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
        """y, by gate."""
        return np.diff(self.weights * self.level_errors, axis=1)

    @property
    def ideal_errors(self) -> Floats:
        """The level errors had the pools shared `level_mismatch` exactly by their weights."""
        capacity = np.sum(self.storage / self.weights, axis=1)
        return (self.level_mismatch / capacity)[:, None] / self.weights

    @property
    def what_if(self) -> dict[str, Floats]:
        """The level error had `first`, `last`, `both` or `all` pools borne `level_mismatch`.

        It stops where the shallowest of them is empty.
        """
        count = len(self.storage)
        bearers = {"first": [0], "last": [-1], "both": [0, -1], "all": list(range(count))}
        depths = self.study.setpoints[:count] if self.setpoints is None else self.setpoints
        return {
            name: np.maximum(
                self.level_mismatch / self.storage[pools].sum(), -depths[..., pools].min(axis=-1)
            )
            for name, pools in bearers.items()
        }


def analyze(study: Study, log: Log, *, band: float = 0.05) -> Analysis:
    """Analyse one period. The study gives the geometry, the setpoints and the weights.

    `band` is the bound on |y|, in m. The study's `changes` do not apply to a log.
    """
    require_number("the band", band)
    if len(study.pools) < 2:
        raise InputError("there is no balance to analyse in a channel of one pool")
    count = study.balanced_pools if study.balanced_pools > 1 else len(study.pools)
    time = np.asarray(log.time)
    with error_location(log.name):
        log = convert_log(log, study)
        screened = ScreenedLog(study, log, count)
        setpoints = settings_by_row("setpoint", len(time), log.setpoints, study.setpoints[:count])
        given = study.weights if study.balanced_pools > 1 else np.ones(count)
        weights = settings_by_row("weight", len(time), log.weights, given)
    levels, passages, notes = screened.levels, screened.passages, [*log.notes, *screened.notes]
    silent = silent_steps(time, [np.asarray(column) for column in log.levels.values()])
    if silent.any():
        missing = format_duration(float(np.diff(time) @ silent))
        notes.append(
            f"No level was logged for {missing}; the balance of the flows starts again after."
        )

    profiles = nominal_profiles(study)[:count]
    held, wanted, effects, unlogged = np.zeros(len(time)), np.zeros(len(time)), [], []
    for index, (profile, passage) in enumerate(zip(profiles, passages, strict=True)):
        both = np.append(levels[:, index], setpoints[:, index])
        with error_location(f"pool {index + 1}"):
            curve = VolumeCurve(profile, np.nanmin(both), np.nanmax(both))
        volume = curve(levels[:, index])
        held, wanted = held + volume, wanted + curve(setpoints[:, index])
        if passage.inflow is None and passage.outflow is None:
            unlogged.append(str(index + 1))
        else:
            arguments = profile, time, levels[:, index], passage, volume
            effects.append(stored_water.flow_effect(index + 1, *arguments))
    effect = np.sum(effects, axis=0) if effects else None
    if effect is not None:
        held = held + effect
        if unlogged:
            notes.append(
                f"Pools taken at their nominal flow, for want of one: {', '.join(unlogged)}."
            )
    implied = stored_water.implied_volume(time, passages, silent | ~screened.flows_known[:-1], held)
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
        mismatch=held - wanted,
        flow_effect=effect,
        implied=None if implied is None else implied - wanted,
        flow_sensitivity=sum(0.1 * p.flow * sum(stored_water.flow_times(p)) for p in profiles),
        notes=tuple(notes),
        setpoints=setpoints,
    )
