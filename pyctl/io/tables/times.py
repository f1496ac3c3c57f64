"""Columns of calendar times, in seconds from 1970: their order, and their zone."""

from __future__ import annotations

from datetime import tzinfo

import numpy as np

from pyctl.model.arrays import Floats
from pyctl.model.durations import datetime_of, seconds_of

# Every zone changes its clock on a quarter of an hour.
_QUARTER = 900


def newest_first(seconds: Floats) -> bool:
    """Most steps decide, so that one wrong row does not turn the record round."""
    trend = np.sign(np.diff(seconds)).sum()
    return bool(trend < 0 if trend else seconds[0] > seconds[-1])


def in_utc(clock: Floats, zone: tzinfo, fold: int) -> Floats:
    """Where the zone's clock changes, `fold` 0 takes the offset before it and 1 the one after."""
    quarters, where = np.unique(clock // _QUARTER, return_inverse=True)
    starts = [datetime_of(_QUARTER * quarter, None) for quarter in quarters]
    shifts = [seconds_of(s.replace(tzinfo=zone, fold=fold)) - seconds_of(s) for s in starts]
    return clock + np.array(shifts)[where]
