"""Fit each pool's roughness to a log of its flows and levels.

In steady flow a level at the gate says nothing of roughness. When the flow changes, a rougher pool
stores more of the change along its length, and that shows at the gate.
"""

from __future__ import annotations

import functools
import json
import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace

import numpy as np

from pyctl.analysis.gaps import held
from pyctl.analysis.log_terms import in_depths, named_flows, unlogged
from pyctl.analysis.screening import Passage, Screened
from pyctl.errors import InputError, SimulationError
from pyctl.hydraulics.cells import laterals
from pyctl.hydraulics.grid import cell_counts
from pyctl.hydraulics.steady import Profile, nominal_profiles
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import error_location
from pyctl.model.log import Log
from pyctl.model.pool import Pool
from pyctl.model.structure import Structure
from pyctl.model.study import Study
from pyctl.tuning.progress import Progress
from pyctl.twin.drift import Responses, fit
from pyctl.twin.inputs import log_start
from pyctl.twin.pool_replay import Replay, replayer

FORMAT = 1
_ROUNDS, _LEAST_READINGS, _FACTORS = 8, 30, (0.4, 2.5)
# With a standard error above this, a value could well be 5 % off.
_OBSERVABLE = 0.015
# Of the roughness, the level at the start, and how far flows slope between two rows.
_NUDGES = (0.05, 0.01, 0.5)
_BALANCE_TIME = 6 * 3600


@dataclass(frozen=True, kw_only=True)
class PoolRoughness:
    """If the log cannot tell, `manning` and `factor` are None and `doubt` says why.

    manning: of a pool of several reaches, their mean by length.
    factor: the fitted Manning's n as a multiple of the pool table's.
    error: its standard error, as a fraction.
    noise: of the level about the fit, in m.
    """

    pool: int
    manning: float | None = None
    factor: float | None = None
    error: float | None = None
    noise: float | None = None
    doubt: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    """`study` is the given one, with the factors that were found in `imperfections.roughness`."""

    study: Study
    pools: tuple[PoolRoughness, ...]
    notes: tuple[str, ...]

    def to_json(self) -> str:
        stored = {"format": FORMAT, "pools": list(map(asdict, self.pools)), "notes": self.notes}
        return json.dumps(stored, indent=2, allow_nan=False) + "\n"


def calibrate(study: Study, log: Log, *, progress: Progress | None = None) -> Calibration:
    """A pool needs its level, and the flows at its two gates. Offtakes that the log lacks follow
    the scenario, and steps in any that nobody knew of are fitted too.
    """
    count, time, found = len(study.pools), np.asarray(log.time), []
    with error_location(log.name):
        log = in_depths(log, study)
        filled = _filled(study, log)
        screened = Screened(study, filled, count)
    seepages, known = (
        study.imperfections.each("seepage", count),
        study.imperfections.each("roughness", count),
    )
    with ExitStack() as resources:
        replay = replayer(resources)
        for n, (profile, cells) in enumerate(
            zip(nominal_profiles(study), cell_counts(study), strict=True)
        ):
            read = np.isfinite(log.levels.get(n + 1, np.nan * time)) & screened.flows_known
            levels = np.where(read, screened.levels[:, n], np.nan)
            pool, draws = _structures(study, n + 1, log, filled)
            profile = replace(profile, pool=replace(pool, cells=cells))
            found.append(
                _pool(
                    n + 1, profile, seepages[n], time, levels, screened.passages[n], draws, replay
                )
            )
            if progress:
                progress(len(found) / count)
    factors = {own.pool: own.factor or known[own.pool - 1] for own in found}
    return Calibration(
        study=replace(study, imperfections=replace(study.imperfections, roughness=factors)),
        pools=tuple(found),
        notes=(*log.notes, *screened.notes),
    )


def _filled(study: Study, log: Log) -> Log:
    """With the scenario's offtakes and end flow where it has none, and stand-ins for levels."""
    flows, count = study.flows, len(study.pools)
    if not log.levels:
        raise InputError("the log has no level")
    planned = functools.partial(_planned, study, log)
    end = {count: planned(flows.gates[count])} if count in flows.gates else {}
    levels = {n: np.full(len(log.time), pool.setpoint) for n, pool in enumerate(study.pools, 1)}
    demands = [(n, study.demand(n)) for n in range(1, count + 1)]
    logged = named_flows(log, study)
    inflows = [name for n in range(1, count + 1) for name in unlogged(study, logged, "inflow", n)]
    return replace(
        log,
        levels=levels | {n: own for n, own in log.levels.items() if np.isfinite(own).any()},
        offtakes={n: planned(demand) for n, demand in demands if demand is not None}
        | dict(log.offtakes),
        structures={name: planned(flows.structures[name]) for name in inflows}
        | dict(log.structures),
        gates=end | dict(log.gates),
    )


def _planned(study: Study, log: Log, column: object) -> Floats:
    """A column of the scenario, at the log's times."""
    flows, values = study.flows, np.asarray(column, dtype=float)
    times = np.add(log.time, log_start(study, log) + flows.time[0])
    if flows.interpolation == "linear":
        return np.interp(times, flows.time, values)
    return values[np.maximum(np.searchsorted(flows.time, times + 1e-6, side="right") - 1, 0)]


def _structures(study: Study, number: int, log: Log, filled: Log) -> tuple[Pool, dict[str, Floats]]:
    """The pool as it is replayed, and the draws along it.

    What was metered is drawn whatever the level. A metered total is shared as in the scenario.
    """
    pool, draws, metered = study.pools[number - 1], {}, set()
    logged = {role.name: held(flow) for role, flow in named_flows(filled, study).items()}
    demand, total = study.demand(number), np.asarray(log.offtakes.get(number, np.nan))
    for structure in laterals(pool):
        name = structure.name
        if name in logged:
            draws[name] = logged[name] * (-1 if structure.type == "inflow" else 1)
            metered.add(name)
        elif structure.delivers and name in study.flows.structures:
            draws[name] = _planned(study, log, study.flows.structures[name])
            if np.isfinite(total).any():
                draws[name] *= held(total) / np.maximum(_planned(study, log, demand), 1e-12)
                metered.add(name)
    structures = [
        Structure(name=structure.name, type="offtake", distance=structure.distance)
        if structure.name in metered and structure.sill is not None
        else structure
        for structure in pool.structures
    ]
    return replace(pool, structures=structures), draws


def _pool(
    number: int,
    profile: Profile,
    seepage: float,
    time: Floats,
    levels: Floats,
    passage: Passage,
    draws: Mapping[str, Floats],
    replay: Replay,
) -> PoolRoughness:
    inflow, outflow, read = passage.inflow, passage.outflow, np.flatnonzero(np.isfinite(levels))
    if inflow is None or outflow is None:
        return PoolRoughness(
            pool=number, doubt=f"the log lacks its {'inflow' if inflow is None else 'outflow'}"
        )
    # The real pool need not have been steady at the start, as the model is.
    # Nor is the model good enough for this once a pool has been drawn far down.
    low = np.maximum.accumulate(levels[read] < 0.6 * profile.pool.setpoint)
    rows = read[(time[read] > time[0] + 3 * profile.delay) & ~low]
    if len(rows) < _LEAST_READINGS:
        return PoolRoughness(
            pool=number, doubt="the log has too few of its levels near the setpoint"
        )
    pool, start = profile.pool, float(np.median(levels[read[:3]]))
    if start > 0.9 * pool.bank_at(pool.length):
        reaches = [replace(reach, bank_height=None) for reach in pool.reaches]
        pool = replace(pool, bank_height=None, reaches=reaches)
    rows = _without_spikes(levels, rows)
    offtake, factor, slope = _imbalance(time, levels, inflow - outflow, profile.storage), 1.0, 0.5
    probe = 0.01 * profile.storage / (time[-1] - time[0])

    def run(offtake: Floats, rougher: float = 0, higher: float = 0, sloping: float = 0) -> Floats:
        ends = (flow + (slope + sloping) * _half_rises(flow) for flow in (inflow, outflow))
        own = replace(pool.with_roughness(factor * math.exp(rougher)), setpoint=start + higher)
        return replay(own, seepage, time, next(ends), next(ends) + offtake, draws)

    try:
        for _ in range(_ROUNDS):
            base = run(offtake)
            nudged = [run(offtake, *nudges) - base for nudges in np.diag(_NUDGES)]
            effects = np.transpose(nudged) / _NUDGES
            responses = Responses(time, (run(offtake + probe) - base) / probe, effects[:, 1])
            found = fit(rows, levels - base, effects, responses, offtake)
            rougher, higher, sloping = found.sizes
            step = rougher / (1 + (found.error / 0.3) ** 2)
            factor = float(np.clip(factor * math.exp(np.clip(step, -0.4, 0.4)), *_FACTORS))
            start += np.clip(higher, -0.1 * start, 0.1 * start)
            offtake, slope = found.offtake, float(np.clip(slope + sloping, 0, 1))
            if settled := abs(step) < max(0.002, found.error / 3) and abs(higher) < 0.002:
                break
    except (InputError, SimulationError) as error:
        return PoolRoughness(pool=number, doubt=f"the model cannot follow the log ({error})")
    own = PoolRoughness(
        pool=number, error=found.error if found.error < 1 else None, noise=found.noise
    )
    if found.error > _OBSERVABLE:
        return replace(own, doubt="its flow changes too little, against the noise")
    if not settled:
        return replace(own, doubt="no plausible roughness explains its level")
    return replace(own, factor=factor, manning=factor * mean_manning(pool))


def mean_manning(pool: Pool) -> float:
    """Over its reaches, by length."""
    return sum(reach.manning * (reach.length / pool.length) for reach in pool.long_section)


def _half_rises(flow: Floats) -> Floats:
    """To the mean over each row, if the log holds instant values. A lone step stays a step."""
    rises = np.diff(flow, prepend=flow[0], append=flow[-1])
    around = np.maximum(np.abs(rises[:-1]), np.abs(np.append(rises[2:], 0)))
    return np.clip(rises[1:], -2 * around, 2 * around) / 2


def _without_spikes(levels: Floats, rows: np.ndarray) -> np.ndarray:
    """Nor the readings of a sensor that has frozen, or of a spell of waves."""
    from scipy.ndimage import median_filter, uniform_filter1d

    own = levels[rows]
    off, changes = (
        np.abs(own - median_filter(own, 7, mode="nearest")),
        np.diff(own, prepend=np.inf) != 0,
    )
    spell = np.cumsum(changes)
    frozen = (np.bincount(spell)[spell] > 12) & ~changes & (changes[len(own) // 2 :].mean() > 0.6)
    waves = np.sqrt(np.abs(uniform_filter1d(off**2, 15)))
    kept = rows[(waves < 2 * np.median(waves) + 0.002) & ~frozen]
    return kept if len(kept) >= _LEAST_READINGS else rows


def _imbalance(time: Floats, levels: Floats, net: Floats, storage: float) -> Floats:
    """By row: the flow that the balance of each few hours leaves unexplained."""
    read = np.isfinite(levels)
    lost = np.append(0, np.cumsum(net[:-1] * np.diff(time))) - storage * np.interp(
        time, time[read], levels[read]
    )
    parts = math.ceil((time[-1] - time[0]) / _BALANCE_TIME)
    edges = np.unique(
        time.searchsorted(np.linspace(time[0], time[-1], parts + 1)).clip(0, len(time) - 1)
    )
    rates = np.diff(lost[edges]) / np.diff(time[edges])
    return np.append(np.repeat(rates, np.diff(edges)), rates[-1])
