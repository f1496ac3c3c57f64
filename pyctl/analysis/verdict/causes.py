"""Why a pool went too high or too low in a run, and what to do about it."""

from __future__ import annotations

import itertools

import numpy as np

from pyctl.cosim.instrumentation import stuck_gates_before
from pyctl.cosim.metrics import metrics_of
from pyctl.cosim.result import Result
from pyctl.hydraulics.start import starting_profiles
from pyctl.model.network import SUPPLY
from pyctl.model.note import numbered
from pyctl.model.schedule import priorities, priority_changes
from pyctl.model.study import Study
from pyctl.tuning.envelope import level_shares

# A cause is named if it accounts for this share of the level error.
_MOST = 0.7


def level_cause(result: Result, pool: int, rose: bool, swinging: bool) -> str:
    """For this pool, by its index, when it was farthest off. `swinging` is of the whole loop."""
    study, counts, sign = result.study, metrics_of(result), 1 if rose else -1
    run = counts.trajectory(study)
    errors = run.levels - priorities(study, run.time)[1]
    row = int((sign * errors[:, pool]).argmax())
    time, worst = run.time[row], sign * (counts.max_error if rose else counts.min_error)[pool]
    if _setpoint_step(study, pool, -sign) > _MOST * worst > 0:
        return "Its setpoint changed, and the level takes time to follow. Change it in steps."
    foreign = any(own.pool == pool + 1 for own in study.fmus)
    if foreign and sign * result.level_errors[0, pool] > _MOST * worst > 0:
        return "Its FMU started there. Set its initial level, or correct the setpoint."
    if result.controllers and not result.controllers.gates and len(study.pools) > 1:
        return "No gate answers to its level. Change the gates' flows, or control them."

    # The error that it would have if the pools shared the mismatch as intended.
    shares = level_shares(study, run.weights[row : row + 1])[0]
    taking = shares > 0
    shared = shares[pool] * np.mean(errors[row, taking] / shares[taking]) if taking.any() else 0
    imbalance = _imbalance(result, row, time, sign, int(taking.sum()))
    if sign * shared > _MOST * sign * errors[row, pool] and imbalance:
        return imbalance
    # A gate's effect outlasts its sticking by about as long again.
    jams = [j for j in stuck_gates_before(study, time) if time < 2 * (j.end or np.inf) - j.start]
    if jams:
        return f"The cause is the stuck {numbered('gate', (j.gate for j in jams))}. Free it sooner."
    if swinging:
        return "The oscillation took it there."
    limited = counts.time_at_flow_limit + counts.time_off_command.sum(axis=0)
    if (gates := np.setdiff1d(np.flatnonzero(limited), [SUPPLY])).size:
        place = numbered("gate", gates)
        return f"The flows were held back at {place}. Ease that limit, or the demand."
    return _slow_control(result)


def _setpoint_step(study: Study, pool: int, sign: int) -> float:
    setpoints = [study.setpoints[pool], *(own[pool] for _, _, own in priority_changes(study))]
    return max((sign * (b - a) for a, b in itertools.pairwise(setpoints)), default=0.0)


def _imbalance(result: Result, row: int, time: float, sign: int, taking: int) -> str | None:
    """Why the pools that take the mismatch were all off; None if other pools had the water."""
    study, counts = result.study, metrics_of(result)
    run, gained = counts.trajectory(study), counts.volume_gained[row]
    seeped = 0 if result.seepage is None else result.seepage.sum() * time / result.time[-1]
    storage = [profile.storage for profile in starting_profiles(study)]
    # Any less would hardly show in the levels.
    least = 0.1 * abs(np.dot(run.levels[row] - study.setpoints, storage))
    more = f", or balance {'the' if study.control.mode == 'upstream' else 'more'} pools"
    more *= taking < len(study.pools)
    if sign < 0 and seeped > max(-gained, gained + least):
        return f"Seepage took the water. Raise the supply to make up for it{more}."
    if sign * gained > least:
        if sign > 0:
            return f"More water came in than went out. Lower the supply{more}."
        return f"More water went out than came in. Raise the supply or cut the demand{more}."
    if sign * (run.flows[row].sum() / max(study.initial_flows[:-1].sum(), 1e-12) - 1) < -0.1:
        return (
            "A pool holds more water upstream the more flow it carries, so the change in flow "
            f"moved the levels at the gates. {'Cut' if sign > 0 else 'Raise'} the supply ahead of "
            f"the demand{more}."
        )
    return None


def _slow_control(result: Result) -> str:
    control, controllers = result.study.control, result.controllers
    text = "The flows changed faster than the controllers follow"
    ranged = control.level_range or control.flow_range or control.roughness_range
    if controllers and ranged and control.gains is None:
        return f"{text}, as they must hold over the study's range. Narrow that range."
    if controllers and controllers.envelope == "scenario":
        return f"{text}, as they are slowed for the envelope. Keep nearer to the nominal state."
    if controllers and controllers.tuning != "joint":
        return f'{text}. Try control.tuning = "joint", or change the flows in smaller steps.'
    return (
        f"{text}. Raise control.gate_travel, or change the flows in smaller steps."
        if controllers
        else f"{text}."
    )
