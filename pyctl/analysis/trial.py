"""How well a channel was balanced, from its measured levels: the paper's field-trial analysis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyctl.analysis import stored_water
from pyctl.analysis.gaps import bridged
from pyctl.errors import InputError
from pyctl.hydraulics.steady import nominal_profiles
from pyctl.hydraulics.volume import VolumeCurve
from pyctl.study.checks import require
from pyctl.study.log import Columns, Log
from pyctl.study.model import Floats, Study
from pyctl.study.tables import located

# More than this share of impossible readings is a wrong unit or datum, and no sensor fault.
_MOST_IMPOSSIBLE = 0.2


@dataclass(frozen=True, kw_only=True, eq=False)
class Analysis:
    """By row of the log, and by pool from 0, in m and m³. NaN where a long gap hides a value.

    level_errors, weights, storage: of the balanced pools, or of all if fewer than two are.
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
    time: Floats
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
        """The level error had `first`, `last`, `both` or `all` pools borne `level_mismatch`."""
        first, last = self.storage[[0, -1]]
        bearers = {"first": first, "last": last, "both": first + last, "all": self.storage.sum()}
        return {name: self.level_mismatch / storage for name, storage in bearers.items()}


def analyze(study: Study, log: Log, *, band: float = 0.05) -> Analysis:
    """Analyse one period. The study gives the geometry, the setpoints and the weights.

    `band` is the bound on |y|, in m. The study's `changes` do not apply to a log.
    """
    require("the band", band)
    if len(study.pools) < 2:
        raise InputError("there is no balance to analyse in a channel of one pool")
    count = study.balanced_pools if study.balanced_pools > 1 else len(study.pools)
    time, notes = np.asarray(log.time), list[str]()
    with located(log.name):
        levels = _levels(study, log, count, notes)
        setpoints = _held("setpoint", time, log.setpoints, study.setpoints[:count])
        given = study.weights if study.balanced_pools > 1 else np.ones(count)
        weights = _held("weight", time, log.weights, given)

    profiles = nominal_profiles(study)[:count]
    passages = stored_water.passages(study, log, count)
    held, wanted, effects, unlogged = np.zeros(len(time)), np.zeros(len(time)), [], []
    for index, (profile, passage) in enumerate(zip(profiles, passages, strict=True)):
        both = np.append(levels[:, index], setpoints[:, index])
        with located(f"pool {index + 1}"):
            curve = VolumeCurve(profile.pool, profile.flow, np.nanmin(both), np.nanmax(both))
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
    implied = stored_water.implied_volume(time, passages, held)
    storage = np.array([profile.storage for profile in profiles])
    return Analysis(
        study=study,
        name=log.name,
        time=time,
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
    )


def _levels(study: Study, log: Log, count: int, notes: list[str]) -> Floats:
    if missing := [f"level_{n}" for n in range(1, count + 1) if n not in log.levels]:
        raise InputError(f"the log lacks {', '.join(missing)}")
    if extra := [n for n in log.levels if not 1 <= n <= len(study.pools)]:
        raise InputError(f"level_{extra[0]} has no pool; they are 1 to {len(study.pools)}")
    time, columns, dropped, filled = np.asarray(log.time), [], [], 0
    for number, pool in enumerate(study.pools[:count], start=1):
        column = np.asarray(log.levels[number])
        known = np.isfinite(column)
        if not known.any():
            raise InputError(f"level_{number} has no readings")
        impossible = (column < 0) | (column > 3 * pool.setpoint + 1)
        if impossible.sum() > _MOST_IMPOSSIBLE * known.sum():
            raise InputError(
                f"level_{number} reads {column[impossible][0]:g} m, but the setpoint is "
                f"{pool.setpoint:g} m; a level is a depth above the bed, in m unless its header "
                "gives a unit"
            )
        if impossible.any():
            dropped.append(f"{impossible.sum()} of level_{number}")
        columns.append(bridged(time, np.where(impossible, np.nan, column)))
        filled += int(np.sum(np.isfinite(columns[-1]) & (impossible | ~known)))
    levels = np.column_stack(columns)
    blind = np.isnan(levels)
    if blind.any(axis=1).all():
        raise InputError("there is no time at which all the levels are known")
    if dropped:
        notes.append(f"Impossible readings were taken as gaps: {', '.join(dropped)}.")
    if filled:
        notes.append(f"Short gaps were bridged, at {filled} reading{'s' * (filled > 1)}.")
    if blind.any():
        names = ", ".join(f"level_{n + 1}" for n in np.flatnonzero(blind.any(axis=0)))
        notes.append(
            f"{blind.any(axis=1).sum()} of {len(time)} rows have no mismatch, for gaps in {names}."
        )
    return levels


def _held(kind: str, time: Floats, logged: Columns, planned: Floats) -> Floats:
    """A setting holds until its next entry, however long that takes."""
    table = np.tile(planned, (len(time), 1))
    for number, column in logged.items():
        values = np.asarray(column)
        known = np.flatnonzero(np.isfinite(values))
        if 1 <= number <= len(planned) and known.size:
            if values[known].min() <= 0:
                raise InputError(
                    f"{kind}_{number} must be positive, but is {values[known].min():g}"
                )
            last = np.searchsorted(known, np.arange(len(time)), side="right") - 1
            table[known[0] :, number - 1] = values[known[last[known[0] :]]]
    return table
