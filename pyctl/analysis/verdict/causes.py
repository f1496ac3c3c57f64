"""Diagnose why a pool's level went too high or too low in a run, and suggest a remedy."""

from __future__ import annotations

import itertools

import numpy as np

from pyctl.cosim.instrumentation import stuck_gates_before
from pyctl.cosim.metrics import metrics_of
from pyctl.cosim.result import Result
from pyctl.hydraulics.start import starting_profiles
from pyctl.model.arrays import Floats
from pyctl.model.network import SUPPLY
from pyctl.model.note import numbered
from pyctl.model.schedule import priorities, priority_changes
from pyctl.model.study import Study, arrangement_of, network_of
from pyctl.tuning.envelope import level_shares

# A cause is named if it accounts for this share of the level error.
_DOMINANT_SHARE = 0.7
# A net inflow volume below this share of what the level errors hold would hardly show in them.
_SIGNIFICANT_VOLUME_SHARE = 0.1
# A smaller relative change in flow hardly alters the backwater curves.
_SIGNIFICANT_FLOW_CHANGE = 0.1


def level_cause(result: Result, pool: int, too_high: bool, oscillated: bool) -> str:
    """Return the likely cause of a pool's largest level error, and a remedy, as sentences.

    `pool` counts from 1. `too_high` selects its highest level, and otherwise its lowest.
    `oscillated` says whether the control loop had a sustained oscillation.

    The cause is the first of these that fits: a change of setpoint, the initial level of a user's
    FMU, manual control, the channel's volume balance, a stuck gate, the oscillation, a gate at a
    limit, and otherwise slow control.
    """
    study, metrics, index, sign = result.study, metrics_of(result), pool - 1, 1 if too_high else -1
    trajectory = metrics.trajectory(study)
    errors = trajectory.levels - priorities(study, trajectory.time)[1]
    row = int((sign * errors[:, index]).argmax())
    time = trajectory.time[row]
    peak_error = sign * (metrics.max_error if too_high else metrics.min_error)[index]
    if _largest_setpoint_step(study, pool, -sign) > _DOMINANT_SHARE * peak_error > 0:
        return "Its setpoint changed, and the level takes time to follow. Change it in steps."
    is_external = any(fmu.pool == pool for fmu in study.fmus)
    if is_external and sign * result.level_errors[0, index] > _DOMINANT_SHARE * peak_error > 0:
        return "Its FMU started there. Set its initial level, or correct the setpoint."
    if result.controllers and not result.controllers.gates and network_of(study).interior_gates:
        return "No gate responds to its level. Change the gates' flows, or control them."
    if mismatch := _mismatch_cause(result, pool, sign, row, errors[row]):
        return mismatch

    # The effect of a stuck gate outlasts the fault by about as long again.
    stuck = [
        fault.gate
        for fault in stuck_gates_before(study, time)
        if time < 2 * (fault.end or np.inf) - fault.start
    ]
    if stuck:
        return f"The cause is the stuck {numbered('gate', stuck)}. Free it sooner."
    if oscillated:
        return "The oscillation took it there."
    time_limited = metrics.time_at_flow_limit + metrics.time_off_command.sum(axis=0)
    if (limited := np.setdiff1d(np.flatnonzero(time_limited), [SUPPLY])).size:
        gates = numbered("gate", limited)
        return f"The flows were held back at {gates}. Ease that limit, or the demand."
    return _slow_control_cause(result)


def _largest_setpoint_step(study: Study, pool: int, sign: int) -> float:
    """Return the largest change of a pool's setpoint in the direction of `sign`, in m."""
    history = [study.setpoints, *(setpoints for _, _, setpoints in priority_changes(study))]
    steps = (after[pool - 1] - before[pool - 1] for before, after in itertools.pairwise(history))
    return max((sign * step for step in steps), default=0.0)


def _mismatch_cause(result: Result, pool: int, sign: int, row: int, errors: Floats) -> str | None:
    """Explain a level error by the volume balance of the whole channel, if that accounts for it.

    `sign` is 1 for a level that is too high, and −1 for one too low. `errors` are the level errors
    at this `row` of the run's trajectory.

    The pool's error must be mostly its share of the mismatch, the volume that the channel holds
    above or below its setpoints. The cause is then seepage, a difference between supply and demand,
    or a change in flow that moved the backwater curves. The result is None if none of those fits,
    or if the water only moved from one pool to another.
    """
    study, metrics, index = result.study, metrics_of(result), pool - 1
    trajectory, gained = metrics.trajectory(study), metrics.volume_gained[row]
    storage = np.array([profile.storage for profile in starting_profiles(study)])
    other_remedy = ""
    if result.controllers is None:
        # It is not known how a custom controller shares the mismatch: this pool may store it all.
        expected_error = errors @ storage / storage[index]
    else:
        shares = level_shares(study, trajectory.weights[row : row + 1])[0]
        is_storing = shares > 0
        common_error = np.mean(errors[is_storing] / shares[is_storing]) if is_storing.any() else 0
        expected_error = shares[index] * common_error
        if not is_storing.all():
            which = "the" if arrangement_of(study).is_upstream else "more"
            other_remedy = f", or balance {which} pools"
    if sign * expected_error <= _DOMINANT_SHARE * sign * errors[index]:
        return None

    elapsed_share = trajectory.time[row] / result.time[-1]
    seeped = 0 if result.seepage is None else result.seepage.sum() * elapsed_share
    stored = np.dot(trajectory.levels[row] - study.setpoints, storage)
    significant = _SIGNIFICANT_VOLUME_SHARE * abs(stored)
    if sign < 0 and seeped > max(-gained, gained + significant):
        return f"Seepage took the water. Raise the supply to make up for it{other_remedy}."
    if sign * gained > significant:
        if sign > 0:
            return f"More water came in than went out. Lower the supply{other_remedy}."
        return (
            f"More water went out than came in. Raise the supply or cut the demand{other_remedy}."
        )
    # Both flows are sums over the pools. Less flow raises the levels at the gates.
    initial_flow = max(network_of(study).inflows(study.initial_flows).sum(), 1e-12)
    if sign * (trajectory.flows[row].sum() / initial_flow - 1) < -_SIGNIFICANT_FLOW_CHANGE:
        return (
            "A pool holds more water upstream the more flow it carries, so the change in flow "
            f"moved the levels at the gates. {'Cut' if sign > 0 else 'Raise'} the supply ahead of "
            f"the demand{other_remedy}."
        )
    return None


def _slow_control_cause(result: Result) -> str:
    """Blame the bandwidth of the control, and name the setting that limits it."""
    control, controllers = result.study.control, result.controllers
    if controllers is None:
        return (
            "The flows changed faster than your control law follows. Make it respond sooner, or "
            "change the flows in smaller steps."
        )
    text = "The flows changed faster than the controllers follow"
    has_range = control.level_range or control.flow_range or control.roughness_range
    if has_range and control.gains is None:
        return f"{text}, as they must hold over the study's range. Narrow that range."
    if controllers.envelope == "scenario":
        return f"{text}, as they are slowed for the envelope. Keep nearer to the nominal state."
    if controllers.tuning != "joint":
        return f'{text}. Try control.tuning = "joint", or change the flows in smaller steps.'
    return f"{text}. Raise control.gate_travel, or change the flows in smaller steps."
