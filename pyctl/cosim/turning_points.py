"""The peaks and troughs of each pool's level: enough of a run to tell whether it oscillated."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyctl.model.arrays import Floats

# In m. A cycle of the level that is smaller than this is dropped.
HYSTERESIS = 0.005
# Rounding to this, in m, drops most ripples before the loop in Python sees them.
_RESOLUTION = 0.001
# For each pool. A merge drops the oldest, so that memory does not grow with the duration.
_MAX_POINTS = 50_000


@dataclass(frozen=True, eq=False)
class TurningPoints:
    """By pool, a table with the columns time in s, level in m and volume gained so far in m³.

    Its rows are the start of the run, unless `_MAX_POINTS` has cut it off, the peaks and troughs,
    and the end.
    """

    pools: tuple[Floats, ...]

    @classmethod
    def of(cls, time: Floats, levels: Floats, volumes: Floats) -> TurningPoints:
        """Find them from the levels and the volumes gained, by row and pool."""
        rounded = np.rint(levels.T / _RESOLUTION) * _RESOLUTION
        tables = (np.column_stack([time, *pool]) for pool in zip(rounded, volumes.T, strict=True))
        return cls(tuple(rainflow_filter(table, HYSTERESIS) for table in tables))

    def merge(self, later: TurningPoints) -> TurningPoints:
        """Join this chunk to the next."""
        joined = []
        for before, after in zip(self.pools, later.pools, strict=True):
            # The later chunk counts its volume from its own start, and repeats the row there.
            table = np.vstack([before, after[1:] + np.array([0, 0, before[-1, 2]])])
            joined.append(rainflow_filter(table, HYSTERESIS)[-_MAX_POINTS:])
        return TurningPoints(tuple(joined))


def rainflow_filter(table: Floats, hysteresis: float) -> Floats:
    """Keep the ends and the turning points, less each small cycle within a larger swing.

    This is the four-point rule of rainflow counting, so a run may be filtered in parts. Of four
    successive turning points a, b, c and d, it drops b and c if their swing is below `hysteresis`
    and no larger than the swings on either side. With 5 mm, the levels 0, 20, 18 and 40 mm become
    0 and 40 mm. `table` has the levels in column 1.
    """
    levels = table[:, 1]
    moved = np.flatnonzero(np.diff(levels))
    turning = np.diff(np.sign(np.diff(levels)[moved])) != 0
    rows = [0, *(moved[:-1][turning] + 1).tolist(), len(table) - 1]
    kept: list[tuple[float, int]] = []
    for point in zip(levels[rows].tolist(), rows, strict=True):
        kept.append(point)
        while len(kept) > 3:
            (a, _), (b, _), (c, _), (d, _) = kept[-4:]
            if abs(b - c) > min(hysteresis - _RESOLUTION / 2, abs(a - b), abs(c - d)):
                break
            del kept[-3:-1]
    return table[[row for _, row in kept]]
