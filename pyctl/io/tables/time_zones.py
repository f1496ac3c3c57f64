"""Parse the names of time zones, and convert local times to UTC."""

from __future__ import annotations

import re
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np

from pyctl.model.arrays import Floats
from pyctl.model.durations import datetime_of, seconds_of

# The offset from UTC in hours, by abbreviation.
_ZONE_OFFSETS = {
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"CET": 1, "CEST": 2, "AKST": -9, "AKDT": -8, "HST": -10},
}
# Every zone changes its clock on a quarter of an hour, so one offset serves a whole quarter.
_QUARTER_HOUR = 900


def fixed_zone(text: str) -> tzinfo | None:
    """Parse an offset such as "Z", "UTC", "+10:00" or "UTC-7"; return None for any other text."""
    if text.upper() in ("Z", "UTC", "GMT"):
        return UTC
    parts = re.fullmatch(r"(?:UTC|GMT)?([-+])([01]?[0-9]):?([0-5][0-9])?", text, re.IGNORECASE)
    if parts is None:
        return None
    offset = timedelta(hours=int(parts[2]), minutes=int(parts[3] or 0))
    return timezone(offset if parts[1] == "+" else -offset)


def named_zone(name: str) -> tzinfo | None:
    """Parse an offset, or an abbreviation such as "AEST"; return None for any other text."""
    if name.upper() in _ZONE_OFFSETS:
        return timezone(timedelta(hours=_ZONE_OFFSETS[name.upper()]))
    return fixed_zone(name)


def to_utc(local_seconds: Floats, zone: tzinfo, fold: int) -> Floats:
    """Convert seconds from 1970 on a zone's clock to UTC.

    For a time that the clock skips or repeats, `fold` 0 takes the offset before the change, and 1
    the offset after it.
    """
    quarters, quarter_indices = np.unique(local_seconds // _QUARTER_HOUR, return_inverse=True)
    starts = [datetime_of(_QUARTER_HOUR * quarter, None) for quarter in quarters]
    shifts = [seconds_of(s.replace(tzinfo=zone, fold=fold)) - seconds_of(s) for s in starts]
    return local_seconds + np.array(shifts)[quarter_indices]
