"""Choose the supply orders that keep the balanced pools nearest their setpoints.

An order is a flow for the supply, which holds from its time until the next order's.

The method is sequential linear programming with a trust region. One forecast with a small step of
the supply gives the step response of the levels. Each iteration solves a linear program on that
response, and checks the solution with a full forecast. If the cost has not fallen, the trust radius
shrinks.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from datetime import datetime, time as time_of_day, timedelta

import numpy as np

from pyctl.errors import InputError, PyctlError
from pyctl.hydraulics.steady import nominal_profiles
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import quote
from pyctl.model.durations import seconds_of
from pyctl.model.study import Study, network_of
from pyctl.twin.inputs import Plan
from pyctl.twin.outputs import Advice, Forecast
from pyctl.twin.replay import Present

_HOUR, _DAY = 3600, 86400
# These bound the size of the linear program: its orders, and the times at which it sees the levels.
_MAX_ORDERS, _COST_TIMES = 120, 240
# Each iteration takes a forecast. They stop sooner if the cost changes by less than this, in m.
_MAX_ITERATIONS, _COST_TOLERANCE = 5, 1e-4
# After a rejected step, the trust radius is that step divided by this.
_SHRINK_FACTOR = 3
# A change of supply costs this fraction of the change of level that it would cause in an hour.
_MOVE_PENALTY = 0.05
# In m: how far the test step moves the levels over the horizon. It is small, for a linear response.
_TEST_STEP_RISE = 0.02


def order_times(study: Study, times_of_day: Sequence[str], start: float, end: float) -> Floats:
    """Return each occurrence of these times of day from `start` to before `end`, in s.

    A study without calendar dates is taken to start at midnight.
    """
    if isinstance(times_of_day, str) or not len(times_of_day):
        raise InputError('give the times of day as a list, as in ["06:00", "18:00"]')
    origin, candidates = study.flows.start or datetime(2000, 1, 1), set()
    for text in times_of_day:
        # Hours and minutes, from "0:00" or "00:00" to "23:59".
        if not (match := re.fullmatch("([01]?[0-9]|2[0-3]):([0-5][0-9])", str(text))):
            raise InputError(f"{quote(text)} is not a time of day such as '06:00'")
        clock_time = time_of_day(int(match[1]), int(match[2]))
        # The extra days allow for a start after midnight, and for daylight saving time.
        for day in range(int(start // _DAY) - 1, int(end // _DAY) + 3):
            moment = datetime.combine(origin.date() + timedelta(day), clock_time, origin.tzinfo)
            candidates.add(seconds_of(moment) - seconds_of(origin))
    times = np.array(sorted(time for time in candidates if start <= time < end))
    if not 1 <= len(times) <= _MAX_ORDERS:
        raise InputError(
            f"the horizon holds {len(times)} changes of supply, but needs 1 to {_MAX_ORDERS}"
        )
    return times


def optimise_orders(
    forecast_plan: Callable[[Plan], Forecast],
    present: Present,
    plan: Plan,
    times: Floats,
    limits: tuple[float, float],
) -> Advice:
    """Find the supply of least cost for each of these times, within the lower and upper limit.

    The orders replace any supply in the plan. Until the first order, the supply stays as it is now.
    `forecast_plan` runs a forecast from the present under a plan. The search starts from orders
    that equal the mean demand.
    """
    study, state, balanced = present.study, present.state, slice(present.study.balanced_pools)
    demand_plan = [
        (time, {key: value for key, value in values.items() if key != "supply"})
        for time, values in plan
    ]
    baseline = forecast_plan(plan)
    storage = sum(profile.storage for profile in nominal_profiles(study)[balanced])
    penalty = _MOVE_PENALTY * _HOUR / storage
    # The cost covers the rows after the first order, as no order affects the earlier ones.
    last_row = len(baseline.time) - 1
    first_row = min(int(baseline.time.searchsorted(times[0], side="right")), last_row)
    rows = np.unique(np.linspace(first_row, last_row, _COST_TIMES).round().astype(int))

    def forecast_orders(supplies: Floats) -> Forecast:
        orders = zip([state.time, *times.tolist()], [state.supply, *supplies.tolist()], strict=True)
        entries = [*demand_plan, *((time, {"supply": supply}) for time, supply in orders)]
        return forecast_plan(sorted(entries, key=lambda entry: entry[0]))

    def weighted_errors(forecast: Forecast) -> Floats:
        errors = forecast.level_errors[:, balanced]
        return (errors * forecast.weights / forecast.weights.mean())[rows]

    def cost(forecast: Forecast, supplies: Floats) -> float:
        """Return the peak of the worst pool's error, plus its mean, plus the moves' cost, in m."""
        peaks = np.abs(weighted_errors(forecast)).max(axis=1)
        moves = np.abs(np.diff(supplies, prepend=state.supply))
        return peaks.max() + peaks.mean() + penalty * moves.sum()

    demands = _mean_demands(study, baseline, times, sum(state.unmeasured_offtakes))
    supplies = np.clip(demands, *limits)
    best, trust_radius = forecast_orders(supplies), limits[1] - limits[0]

    test_step = _TEST_STEP_RISE * storage / max(baseline.time[-1] - times[0], _HOUR)
    # Step down where possible, so that no upper limit clips the step.
    test_step *= -1 if supplies.min() > test_step else 1
    step_response = (forecast_orders(supplies + test_step).levels - best.levels) / test_step
    sensitivities = _pulse_responses(best.time, step_response[:, balanced], times, best.time[rows])
    sensitivities *= (best.weights / best.weights.mean())[rows, None]

    for _ in range(_MAX_ITERATIONS):
        bounds = np.clip(supplies[:, None] + [-trust_radius, trust_radius], *limits)
        offsets = weighted_errors(best) - supplies @ sensitivities
        candidate = _solve_linear_program(offsets, sensitivities, bounds, state.supply, penalty)
        forecast = forecast_orders(candidate)
        if (improvement := cost(best, supplies) - cost(forecast, candidate)) > 0:
            best, supplies = forecast, candidate
        else:
            trust_radius = np.abs(candidate - supplies).max() / _SHRINK_FACTOR
        if abs(improvement) < _COST_TOLERANCE:
            break
    return Advice(
        orders=[
            {"time": time, "supply": supply}
            for time, supply in zip(times.tolist(), supplies.tolist(), strict=True)
        ],
        forecast=best,
        worst=float(np.abs(best.level_errors[:, balanced]).max()),
        forecast_without=baseline,
        worst_without=float(np.abs(baseline.level_errors[:, balanced]).max()),
    )


def _mean_demands(study: Study, forecast: Forecast, times: Floats, unmeasured: float) -> Floats:
    """Return the channel's mean total demand from each order to the next, in m³/s."""
    network = network_of(study)
    end_flow = network.by_gate(forecast.supply, forecast.gates)[:, network.end_gates].sum(axis=1)
    demand = (forecast.offtakes + forecast.shortfall_flows).sum(axis=1) + end_flow + unmeasured
    volume = np.append(0, (demand[:-1] * np.diff(forecast.time)).cumsum())
    edges = np.append(times, forecast.time[-1])
    return np.diff(np.interp(edges, forecast.time, volume)) / np.diff(edges)


def _pulse_responses(
    time: Floats, step_response: Floats, starts: Floats, evaluation_times: Floats
) -> Floats:
    """Return the levels' response to a unit of each order, by evaluation time, order and pool.

    An order is a step up at its start, and a step down at the next one's. `step_response`, by
    `time` and pool, is the response to a unit step at the first start.
    """
    lags = evaluation_times[:, None] - np.append(starts, np.inf)
    steps = [np.interp(lags, time - starts[0], column, left=0) for column in step_response.T]
    return -np.diff(np.dstack(steps), axis=1)


def _solve_linear_program(
    offsets: Floats, sensitivities: Floats, bounds: Floats, current_supply: float, penalty: float
) -> Floats:
    """Return the supplies of least cost, for the errors ``offsets + supplies @ sensitivities``.

    The errors are by time and pool. The variables are the supplies, the sizes of their changes, the
    largest error at each time, and the largest error of all.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    time_count, order_count, pool_count = sensitivities.shape
    response, errors = sensitivities.transpose(0, 2, 1).reshape(-1, order_count), offsets.ravel()
    each_time, each_order = sparse.eye(time_count), sparse.eye(order_count)
    peak_of_row = sparse.kron(each_time, np.ones((pool_count, 1)))
    change = each_order - sparse.eye(order_count, k=-1)
    initial = current_supply * np.eye(order_count)[0]
    # A column for each group of variables. The rows say that ±error ≤ the largest at its time, that
    # ±change ≤ its size, and that the largest error at each time ≤ the largest of all.
    constraints = [
        [response, None, -peak_of_row, None],
        [-response, None, -peak_of_row, None],
        [change, -each_order, None, None],
        [-change, -each_order, None, None],
        [None, None, each_time, -np.ones((time_count, 1))],
    ]
    costs = np.r_[
        np.zeros(order_count), np.full(order_count, penalty), np.full(time_count, 1 / time_count), 1
    ]
    solution = linprog(
        costs,
        sparse.bmat(constraints),
        np.r_[-errors, errors, initial, -initial, np.zeros(time_count)],
        bounds=[*bounds.tolist(), *[(0, None)] * (order_count + time_count + 1)],
    )
    if not solution.success:
        raise PyctlError(f"no supply orders were found: {solution.message}")
    return np.clip(solution.x[:order_count], *bounds.T)
