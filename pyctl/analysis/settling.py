"""Whether a run came to rest."""

from __future__ import annotations

import numpy as np

from pyctl.cosim.result import Result
from pyctl.study.schedule import row_times

_NOTICEABLE = 0.01  # m
_LEAST_CYCLES = 2
_NOT_DECAYING = 0.8


def lasting_swings(result: Result) -> dict[int, float]:
    """Peak-to-peak swings in m, by pool from 1, that go on after the flows have stopped changing.

    The last two quarters of that time are compared, each without its trend.
    """
    changes = np.append(row_times(result.study), [change.time for change in result.study.changes])
    quiet = result.levels[result.time >= changes[changes < result.time[-1]].max(initial=0)]
    size = len(quiet) // 4
    if size < 4 * _LEAST_CYCLES:
        return {}
    basis = np.vander(np.linspace(-1, 1, size), 2)
    before, last = (
        part - basis @ np.linalg.lstsq(basis, part)[0]
        for part in (quiet[-2 * size : -size], quiet[-size:])
    )
    swing, travel = np.ptp(last, axis=0), np.abs(np.diff(last, axis=0)).sum(axis=0)
    lasting = swing > np.maximum(_NOTICEABLE, _NOT_DECAYING * np.ptp(before, axis=0))
    lasting &= travel > 2 * _LEAST_CYCLES * swing
    return {int(pool) + 1: float(swing[pool]) for pool in np.flatnonzero(lasting)}
