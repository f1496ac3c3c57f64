"""Calendar times as seconds from 1970, and back."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from pyctl.study.durations import Floats, seconds_of

__all__ = ["in_utc", "moment", "newest_first", "seconds_of"]

_EPOCH = datetime(1970, 1, 1)
# Every zone changes its clock on a quarter of an hour.
_QUARTER = 900


def moment(seconds: float, zone: tzinfo | None) -> datetime:
    naive = _EPOCH + timedelta(seconds=seconds)
    return naive if zone is None else naive.replace(tzinfo=UTC).astimezone(zone)


def newest_first(seconds: Floats) -> bool:
    """Most steps decide, so that one wrong row does not turn the record round."""
    trend = np.sign(np.diff(seconds)).sum()
    return bool(trend < 0 if trend else seconds[0] > seconds[-1])


def in_utc(clock: Floats, zone: tzinfo, fold: int) -> Floats:
    """Where the zone's clock changes, `fold` 0 takes the offset before it and 1 the one after."""
    quarters, where = np.unique(clock // _QUARTER, return_inverse=True)
    starts = [moment(_QUARTER * quarter, None) for quarter in quarters]
    shifts = [seconds_of(s.replace(tzinfo=zone, fold=fold)) - seconds_of(s) for s in starts]
    return clock + np.array(shifts)[where]
