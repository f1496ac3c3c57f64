"""Choose the supply orders that keep the balanced pools nearest their setpoints.

Each round forecasts the best orders so far, takes the levels to answer a change of supply as they
did to one small step, and solves a linear programme. A round that a forecast does not confirm is
tried again with a shorter step.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from datetime import datetime, time as clock, timedelta

import numpy as np

from pyctl.errors import InputError, PyctlError
from pyctl.hydraulics.steady import nominal_profiles
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import quote
from pyctl.model.durations import seconds_of
from pyctl.model.study import Study
from pyctl.twin.course import Present
from pyctl.twin.forecasting import Plan
from pyctl.twin.views import Advice, Forecast

_MOST_ORDERS, _ROUNDS, _TIMES = 120, 5, 240
# The price of a change of supply, against the level that it would move in an hour.
_CHANGE_PRICE = 0.05
_PROBE = 0.02  # m, by which the small step raises the pools over the horizon


def order_times(study: Study, times_of_day: Sequence[str], start: float, end: float) -> Floats:
    """By the study's calendar. Without one, it starts at midnight."""
    if isinstance(times_of_day, str) or not len(times_of_day):
        raise InputError('give the times of day as a list, as in ["06:00", "18:00"]')
    origin, found = study.flows.start or datetime(2000, 1, 1), set()
    for text in times_of_day:
        if not (parts := re.fullmatch("([01]?[0-9]|2[0-3]):([0-5][0-9])", str(text))):
            raise InputError(f"{quote(text)} is no time of day such as '06:00'")
        for day in range(int(start // 86400) - 1, int(end // 86400) + 3):
            date = origin.date() + timedelta(day)
            when = datetime.combine(date, clock(int(parts[1]), int(parts[2])), origin.tzinfo)
            found.add(seconds_of(when) - seconds_of(origin))
    times = np.array(sorted(time for time in found if start <= time < end))
    if not 1 <= len(times) <= _MOST_ORDERS:
        raise InputError(
            f"the horizon holds {len(times)} changes of supply, but needs 1 to {_MOST_ORDERS}"
        )
    return times


def advise(
    ahead: Callable[[Plan], Forecast],
    present: Present,
    plan: Plan,
    times: Floats,
    limits: tuple[float, float],
) -> Advice:
    """`ahead` forecasts a plan. Up to the first order, the supply stays as it is now."""
    study, state, count = present.study, present.state, present.study.balanced_pools
    demand = [(time, {k: v for k, v in own.items() if k != "supply"}) for time, own in plan]

    def under(supplies: Floats) -> Forecast:
        pairs = zip([state.time, *times.tolist()], [state.supply, *supplies.tolist()], strict=True)
        entries = [*demand, *((time, {"supply": supply}) for time, supply in pairs)]
        return ahead(sorted(entries, key=lambda entry: entry[0]))

    def errors(own: Forecast) -> Floats:
        """By some of the times, and balanced pool; weighted, as the controllers even them out."""
        return (own.level_errors[:, :count] * own.weights / own.weights.mean())[rows]

    def cost(own: Forecast, supplies: Floats) -> float:
        sizes = np.abs(errors(own)).max(axis=1)
        return (
            sizes.max()
            + sizes.mean()
            + price * np.abs(np.diff(supplies, prepend=state.supply)).sum()
        )

    without = ahead(plan)
    storage = sum(own.storage for own in nominal_profiles(study)[:count])
    price = _CHANGE_PRICE * 3600 / storage
    first = min(int(without.time.searchsorted(times[0], side="right")), len(without.time) - 1)
    rows = np.unique(np.linspace(first, len(without.time) - 1, _TIMES).round().astype(int))
    supplies = np.clip(_demands(without, times, sum(state.unmeasured_offtakes)), *limits)
    best, reach = under(supplies), limits[1] - limits[0]

    probe = _PROBE * storage / max(without.time[-1] - times[0], 3600)
    probe *= -1 if supplies.min() > probe else 1
    step = (under(supplies + probe).levels - best.levels)[:, :count] / probe
    lags = best.time[rows, None] - np.append(times, np.inf)
    rises = np.dstack([np.interp(lags, best.time - times[0], own, left=0) for own in step.T])
    gains = -np.diff(rises, axis=1) * (best.weights / best.weights.mean())[rows, None]

    for _ in range(_ROUNDS):
        bounds = np.clip(supplies[:, None] + [-reach, reach], *limits)
        tried = _solved(errors(best) - supplies @ gains, gains, bounds, state.supply, price)
        found, moved = under(tried), np.abs(tried - supplies).max()
        if (gained := cost(best, supplies) - cost(found, tried)) > 0:
            best, supplies = found, tried
        else:
            reach = moved / 3
        if abs(gained) < 1e-4:
            break
    return Advice(
        orders=[
            {"time": t, "supply": q} for t, q in zip(times.tolist(), supplies.tolist(), strict=True)
        ],
        forecast=best,
        worst=float(np.abs(best.level_errors[:, :count]).max()),
        forecast_without=without,
        worst_without=float(np.abs(without.level_errors[:, :count]).max()),
    )


def _demands(own: Forecast, times: Floats, unmeasured: float) -> Floats:
    """The mean flow asked of the channel, from each order to the next."""
    asked = (own.offtakes + own.shortfall_flows).sum(axis=1) + own.gates[:, -1] + unmeasured
    drawn = asked[:-1] * np.diff(own.time)
    edges = np.append(times, own.time[-1])
    return np.diff(np.interp(edges, own.time, np.append(0, drawn.cumsum()))) / np.diff(edges)


def _solved(free: Floats, gains: Floats, bounds: Floats, before: float, price: float) -> Floats:
    """The errors are free + supplies @ gains, by time and pool.

    The unknowns are the supplies, the sizes of their changes, the largest error at each time, and
    the largest of all.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    times, orders, pools = gains.shape
    effect, errors = gains.transpose(0, 2, 1).reshape(-1, orders), free.ravel()
    each = sparse.eye(times)
    at = sparse.kron(each, np.ones((pools, 1)))
    change, size = sparse.eye(orders) - sparse.eye(orders, k=-1), sparse.eye(orders)
    start = before * np.eye(orders)[0]
    blocks = [
        [effect, None, -at, None],
        [-effect, None, -at, None],
        [change, -size, None, None],
        [-change, -size, None, None],
        [None, None, each, -np.ones((times, 1))],
    ]
    found = linprog(
        np.r_[np.zeros(orders), np.full(orders, price), np.full(times, 1 / times), 1],
        sparse.bmat(blocks),
        np.r_[-errors, errors, start, -start, np.zeros(times)],
        bounds=[*bounds.tolist(), *[(0, None)] * (orders + times + 1)],
    )
    if not found.success:
        raise PyctlError(f"no supply orders were found: {found.message}")
    return np.clip(found.x[:orders], *bounds.T)
