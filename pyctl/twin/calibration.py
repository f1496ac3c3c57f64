"""Fit each pool's roughness to a log of its flows and levels.

In steady flow, the level at the gate says nothing about roughness. When the flow changes, a rougher
pool stores more of the change along its length, and that shows in the level at the gate. Each pool
is simulated on its own under the logged flows, and is fitted by Gauss-Newton iteration.
"""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pyctl.analysis.logs.conversion import convert_log, named_flows, unlogged_structures
from pyctl.analysis.logs.gaps import forward_fill
from pyctl.analysis.logs.screening import PoolFlows, ScreenedLog
from pyctl.errors import InputError, SimulationError
from pyctl.hydraulics.cells import laterals
from pyctl.hydraulics.grid import cell_counts
from pyctl.hydraulics.steady import Profile, nominal_profiles
from pyctl.io.studies.study_file import StudySource, as_study
from pyctl.model.arguments import check_arguments
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import error_location
from pyctl.model.log import Log
from pyctl.model.pool import Pool
from pyctl.model.structure import Structure
from pyctl.model.study import Study, network_of
from pyctl.tuning.progress import Progress
from pyctl.twin.inputs import log_start
from pyctl.twin.level_regression import LevelResponses, fit_residuals
from pyctl.twin.single_pool import SinglePoolSimulator

# The version of the JSON that `Calibration.to_json` writes.
FORMAT = 1

# Which readings count. Fewer than this cannot separate the roughness from the other unknowns.
_MIN_READINGS = 30
# The real pool need not start in steady flow as the model does, so the fit skips this
# multiple of the pool's delay.
_SETTLING_DELAYS = 3
# Once a pool has fallen below this share of its setpoint, the model is too inexact for the fit.
_MIN_RELATIVE_LEVEL = 0.6
# A sensor that repeats one value for more readings than this is frozen, if it is fine enough for
# this share of its readings to differ from the one before.
_MAX_REPEATS, _MIN_CHANGING_SHARE = 12, 0.6
# A reading is disturbed by waves if the running RMS of the deviations from a running median is over
# twice its own median, plus a margin in m. The windows are in readings.
_MEDIAN_WINDOW, _RMS_WINDOW, _WAVE_MARGIN = 7, 15, 0.002

# The iteration. Its parameters are the logarithm of the roughness factor, the initial level in m,
# and the ramp fraction: 0 if a logged flow is the mean over its row, 1 if it is instantaneous.
_MAX_ITERATIONS = 8
# The change in each of those parameters from which the level's sensitivity to it is found.
_FINITE_DIFFERENCES = (0.05, 0.01, 0.5)
# The offtake's finite difference moves the level by this much over the whole log, in m.
_PROBE_DRAWDOWN = 0.01
# The first guess of the unmeasured offtake closes the volume balance over periods this long, in s.
_BALANCE_PERIOD = 6 * 3600
# A step in the log roughness is halved if its standard error is this large, so noise moves little.
_DAMPING_ERROR = 0.3
# The linearisation holds for steps up to these: in the log roughness, and as a share of the level.
_MAX_ROUGHNESS_STEP, _MAX_LEVEL_STEP = 0.4, 0.1
# The iteration has converged once its steps are below these, in the log roughness and in m.
_ROUGHNESS_TOLERANCE, _LEVEL_TOLERANCE = 0.002, 0.002
# A roughness outside these multiples of the pool table's is implausible.
_FACTOR_BOUNDS = (0.4, 2.5)
# Above this share of the bank's height, the iteration could step the initial level over the bank.
# The pool is then fitted without banks.
_NEAR_BANK = 0.9
# With a larger relative standard error than this, a roughness could well be 5 % off.
_MAX_STANDARD_ERROR = 0.015


@dataclass(frozen=True, kw_only=True)
class PoolRoughness:
    """The calibrated roughness of one pool.

    If the log does not determine it, `manning` and `factor` are None, and `doubt` says why.

    Attributes
    ----------
    pool : int
        The pool's number, from 1.
    manning : float or None
        The fitted Manning's n, in s/m^(1/3). For a pool of several reaches, it is their mean,
        weighted by length.
    factor : float or None
        The fitted Manning's n as a multiple of the value in the pool table.
    error : float or None
        The standard error of the roughness, as a fraction of it. It is None if no fit could be
        made, or if the error is 100 % or more.
    noise : float or None
        The standard deviation of the level about the fit, in m, or None if no fit could be made.
    doubt : str or None
        The reason why no roughness is reported, or None if one is.
    """

    pool: int
    manning: float | None = None
    factor: float | None = None
    error: float | None = None
    noise: float | None = None
    doubt: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    """The roughness of a channel's pools, as `calibrate` has fitted it to a log.

    Attributes
    ----------
    study : Study
        The study with the fitted factors in `imperfections.roughness`. A pool whose roughness the
        log does not determine keeps the factor that it had.
    pools : tuple of PoolRoughness
        The result for each pool, from pool 1.
    notes : tuple of str
        What was assumed about the log, and which of its readings were discarded or filled in.
    """

    study: Study
    pools: tuple[PoolRoughness, ...]
    notes: tuple[str, ...]

    def to_json(self) -> str:
        """Return the calibration as JSON text.

        Returns
        -------
        str
            An object with the keys "format", "pools" and "notes". Each entry of "pools" has the
            fields of a `PoolRoughness`.
        """
        document = {"format": FORMAT, "pools": list(map(asdict, self.pools)), "notes": self.notes}
        return json.dumps(document, indent=2, allow_nan=False) + "\n"


@check_arguments
def calibrate(study: StudySource, log: Log, *, progress: Progress | None = None) -> Calibration:
    """Fit each pool's Manning roughness to a log of levels and flows.

    A pool can be fitted if the log has its level and the flows at its two gates, and if those flows
    change enough. Offtakes that the log lacks follow the study's scenario. Steps in any unmeasured
    offtake are estimated together with the roughness.

    Parameters
    ----------
    study : Study, str or path
        The study, or its folder or file, or the name of an example.
    log : Log
        The measured levels and flows, as from `load_log`. If both the log and the study have a
        calendar, it aligns them. Otherwise they start together.
    progress : callable, optional
        Called after each pool with the fraction done, from 0 to 1.

    Returns
    -------
    Calibration
        Each pool's roughness or the reason why it has none, and the calibrated study.

    Raises
    ------
    InputError
        If the log has no level, or does not fit the study.
    """
    study = as_study(study)
    network, time, pool_count = network_of(study), np.asarray(log.time), len(study.pools)
    with error_location(log.name):
        log = convert_log(log, study)
        complete_log = _complete_log(study, log)
        screened = ScreenedLog(study, complete_log, pool_count)
    seepages = study.imperfections.each("seepage", pool_count)
    prior_factors = study.imperfections.each("roughness", pool_count)
    profiles, cells, fits = nominal_profiles(study), cell_counts(study), []
    with ExitStack() as resources:
        simulator = SinglePoolSimulator(resources)
        for index, number in enumerate(network.pools):
            is_measured = np.isfinite(log.levels.get(number, np.nan * time)) & screened.flows_known
            levels = np.where(is_measured, screened.levels[:, index], np.nan)
            pool, withdrawals = _pool_and_withdrawals(study, number, log, complete_log)
            profile = replace(profiles[index], pool=replace(pool, cells=cells[index]))
            seepage, flows = seepages[index], screened.pool_flows[index]
            fits.append(
                _fit_pool(number, profile, seepage, time, levels, flows, withdrawals, simulator)
            )
            if progress:
                progress(len(fits) / pool_count)
    factors = {fit.pool: fit.factor or prior_factors[fit.pool - 1] for fit in fits}
    return Calibration(
        study=replace(study, imperfections=replace(study.imperfections, roughness=factors)),
        pools=tuple(fits),
        notes=(*log.notes, *screened.notes),
    )


def mean_manning(pool: Pool) -> float:
    """Return the mean of Manning's n over a pool's reaches, weighted by length."""
    return sum(reach.manning * (reach.length / pool.length) for reach in pool.long_section)


def _complete_log(study: Study, log: Log) -> Log:
    """Fill in the scenario's offtakes, side inflows and end flows where the log has none.

    A missing level is filled with its setpoint, only so that the log can be screened.
    """
    if not log.levels:
        raise InputError("the log has no level")
    network, flows, logged = network_of(study), study.flows, named_flows(log, study)
    setpoints = {n: np.full(len(log.time), study.pools[n - 1].setpoint) for n in network.pools}
    levels = {n: column for n, column in log.levels.items() if np.isfinite(column).any()}
    offtakes = {
        n: _scenario_values(study, log, demand)
        for n in network.pools
        if (demand := study.demand(n)) is not None
    }
    side_inflows = {
        name: _scenario_values(study, log, flows.structures[name])
        for n in network.pools
        for name in unlogged_structures(study, logged, "inflow", n)
    }
    end_flows = {
        gate: _scenario_values(study, log, flows.gates[gate])
        for gate in network.end_gates
        if gate in flows.gates
    }
    return replace(
        log,
        levels=setpoints | levels,
        offtakes=offtakes | dict(log.offtakes),
        structures=side_inflows | dict(log.structures),
        gates=end_flows | dict(log.gates),
    )


def _scenario_values(study: Study, log: Log, column: object) -> Floats:
    """Evaluate a column of the study's flow table at the log's times."""
    flows, values = study.flows, np.asarray(column, dtype=float)
    times = np.add(log.time, log_start(study, log) + flows.time[0])
    if flows.interpolation == "linear":
        return np.interp(times, flows.time, values)
    return values[np.maximum(np.searchsorted(flows.time, times + 1e-6, side="right") - 1, 0)]


def _pool_and_withdrawals(
    study: Study, number: int, log: Log, complete_log: Log
) -> tuple[Pool, dict[str, Floats]]:
    """Return a pool as it is to be simulated, and the flows of the structures along it, by name.

    A metered outlet or spillway becomes a plain offtake, so that it draws its flow at any level. If
    only the pool's total is metered, the structures share it in the scenario's proportions. The
    flow of a side inflow is negative.
    """
    pool, withdrawals, metered = study.pools[number - 1], {}, set()
    logged = {
        role.name: forward_fill(flow) for role, flow in named_flows(complete_log, study).items()
    }
    demand, total = study.demand(number), np.asarray(log.offtakes.get(number, np.nan))
    for structure in laterals(pool):
        name = structure.name
        if name in logged:
            withdrawals[name] = logged[name] * (-1 if structure.type == "inflow" else 1)
            metered.add(name)
        elif structure.delivers and name in study.flows.structures:
            withdrawals[name] = _scenario_values(study, log, study.flows.structures[name])
            if np.isfinite(total).any():
                planned_total = _scenario_values(study, log, demand)
                withdrawals[name] *= forward_fill(total) / np.maximum(planned_total, 1e-12)
                metered.add(name)
    structures = [
        Structure(name=structure.name, type="offtake", distance=structure.distance)
        if structure.name in metered and structure.sill is not None
        else structure
        for structure in pool.structures
    ]
    return replace(pool, structures=structures), withdrawals


def _fit_pool(
    number: int,
    profile: Profile,
    seepage: float,
    time: Floats,
    levels: Floats,
    flows: PoolFlows,
    withdrawals: Mapping[str, Floats],
    simulator: SinglePoolSimulator,
) -> PoolRoughness:
    """Fit one pool's roughness, with its initial level, ramp fraction and unmeasured offtake.

    `levels` is NaN in the rows that have no reading. Each iteration simulates the pool, once as it
    is estimated and once with each unknown changed, and regresses the level's residuals on those
    changes. The result has a `doubt` in place of a roughness if the log lacks a flow or has too few
    levels, if the simulation fails, or if the fit is too uncertain or does not converge.
    """
    inflow, outflow, pool = flows.inflow, flows.outflow, profile.pool
    if inflow is None or outflow is None:
        missing = "inflow" if inflow is None else "outflow"
        return PoolRoughness(pool=number, doubt=f"the log lacks its {missing}")
    measured_rows = np.flatnonzero(np.isfinite(levels))
    is_settled = time[measured_rows] > time[0] + _SETTLING_DELAYS * profile.delay
    has_run_low = np.maximum.accumulate(levels[measured_rows] < _MIN_RELATIVE_LEVEL * pool.setpoint)
    rows = measured_rows[is_settled & ~has_run_low]
    if len(rows) < _MIN_READINGS:
        doubt = "the log has too few of its levels near the setpoint"
        return PoolRoughness(pool=number, doubt=doubt)
    rows = _without_outliers(levels, rows)

    factor, initial_level, ramp = 1.0, float(np.median(levels[measured_rows[:3]])), 0.5
    if initial_level > _NEAR_BANK * pool.bank_at(pool.length):
        reaches = [replace(reach, bank_height=None) for reach in pool.reaches]
        pool = replace(pool, bank_height=None, reaches=reaches)
    offtake = _unexplained_outflow(time, levels, inflow - outflow, profile.storage)
    probe = _PROBE_DRAWDOWN * profile.storage / (time[-1] - time[0])

    def simulate(
        offtake: Floats, roughness_step: float = 0, level_step: float = 0, ramp_step: float = 0
    ) -> Floats:
        """Return the levels under the current estimates, changed by these steps."""
        mean_inflow, mean_outflow = (
            flow + (ramp + ramp_step) * _ramp_correction(flow) for flow in (inflow, outflow)
        )
        candidate = pool.with_roughness(factor * math.exp(roughness_step))
        candidate = replace(candidate, setpoint=initial_level + level_step)
        return simulator.simulate(
            candidate, seepage, time, mean_inflow, mean_outflow + offtake, withdrawals
        )

    try:
        for _ in range(_MAX_ITERATIONS):
            base = simulate(offtake)
            changes = [simulate(offtake, *steps) - base for steps in np.diag(_FINITE_DIFFERENCES)]
            jacobian = np.transpose(changes) / _FINITE_DIFFERENCES
            to_offtake = (simulate(offtake + probe) - base) / probe
            responses = LevelResponses(time, to_offtake, to_initial_level=jacobian[:, 1])
            fit = fit_residuals(rows, levels - base, jacobian, responses, offtake)

            roughness_step, level_step, ramp_step = fit.corrections
            roughness_step /= 1 + (fit.standard_error / _DAMPING_ERROR) ** 2
            factor *= math.exp(np.clip(roughness_step, -_MAX_ROUGHNESS_STEP, _MAX_ROUGHNESS_STEP))
            factor = float(np.clip(factor, *_FACTOR_BOUNDS))
            max_level_step = _MAX_LEVEL_STEP * initial_level
            initial_level += np.clip(level_step, -max_level_step, max_level_step)
            offtake, ramp = fit.offtake, float(np.clip(ramp + ramp_step, 0, 1))
            tolerance = max(_ROUGHNESS_TOLERANCE, fit.standard_error / 3)
            if converged := abs(roughness_step) < tolerance and abs(level_step) < _LEVEL_TOLERANCE:
                break
    except (InputError, SimulationError) as error:
        return PoolRoughness(pool=number, doubt=f"the model cannot follow the log ({error})")

    standard_error = fit.standard_error if fit.standard_error < 1 else None
    result = PoolRoughness(pool=number, error=standard_error, noise=fit.noise)
    if fit.standard_error > _MAX_STANDARD_ERROR:
        return replace(result, doubt="its flow changes too little, against the noise")
    if not converged:
        return replace(result, doubt="no plausible roughness explains its level")
    return replace(result, factor=factor, manning=factor * mean_manning(pool))


def _ramp_correction(flow: Floats) -> Floats:
    """Return by row what to add to an instantaneous flow to get its mean up to the next row.

    That is half of the rise to the next row. A slope limiter keeps an isolated step a step: the
    flows 1, 2, 3, 3 give 0.5, 0.5, 0, 0, but 1, 1, 3, 3 give no correction.
    """
    rises = np.diff(flow, prepend=flow[0], append=flow[-1])
    adjacent = np.maximum(np.abs(rises[:-1]), np.abs(np.append(rises[2:], 0)))
    return np.clip(rises[1:], -2 * adjacent, 2 * adjacent) / 2


def _without_outliers(levels: Floats, rows: NDArray[np.intp]) -> NDArray[np.intp]:
    """Drop the rows with spikes, waves or a frozen sensor, unless too few would remain."""
    from scipy.ndimage import median_filter, uniform_filter1d

    readings = levels[rows]
    has_changed = np.diff(readings, prepend=np.inf) != 0
    plateau = np.cumsum(has_changed)  # By reading, the number of its run of equal values.
    usually_changes = has_changed[len(readings) // 2 :].mean() > _MIN_CHANGING_SHARE
    is_frozen = (np.bincount(plateau)[plateau] > _MAX_REPEATS) & ~has_changed & usually_changes
    deviations = readings - median_filter(readings, _MEDIAN_WINDOW, mode="nearest")
    waves = np.sqrt(np.abs(uniform_filter1d(deviations**2, _RMS_WINDOW)))
    kept = rows[(waves < 2 * np.median(waves) + _WAVE_MARGIN) & ~is_frozen]
    return kept if len(kept) >= _MIN_READINGS else rows


def _unexplained_outflow(
    time: Floats, levels: Floats, net_inflow: Floats, storage_area: float
) -> Floats:
    """Return by row the outflow that closes the volume balance of each `_BALANCE_PERIOD`."""
    is_measured = np.isfinite(levels)
    net_volume = np.append(0, np.cumsum(net_inflow[:-1] * np.diff(time)))
    lost = net_volume - storage_area * np.interp(time, time[is_measured], levels[is_measured])
    period_count = math.ceil((time[-1] - time[0]) / _BALANCE_PERIOD)
    edge_times = np.linspace(time[0], time[-1], period_count + 1)
    edges = np.unique(time.searchsorted(edge_times).clip(0, len(time) - 1))
    rates = np.diff(lost[edges]) / np.diff(time[edges])
    return np.append(np.repeat(rates, np.diff(edges)), rates[-1])
