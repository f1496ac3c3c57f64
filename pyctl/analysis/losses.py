"""Where and when water fell short or spilled, and where a real gate missed its command."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pyctl.cosim.result import Result

# Less than this share of the highest flow is rounding.
_NEGLIGIBLE = 1e-9
# A gate misses its command if it is this far off, for longer than it takes to move.
_MISSED_SHARE, _MISSED_FOR = 0.05, 900.0


@dataclass(frozen=True, kw_only=True)
class Loss:
    """A pool's shortfall or spill: `volume` in m³, over `duration` s from `start` to `end`."""

    pool: int
    kind: Literal["shortfall", "spill"]
    volume: float
    start: float
    end: float
    duration: float


def losses(result: Result) -> tuple[Loss, ...]:
    steps, found = np.diff(result.time), []
    least = _NEGLIGIBLE * max(result.supply.max(), result.offtakes.max(), result.gates.max())
    tables: dict[Literal["shortfall", "spill"], np.ndarray | None] = {
        "shortfall": result.shortfall_flows,
        "spill": result.spill_flows,
    }
    for kind, table in tables.items():
        for pool in np.flatnonzero(getattr(result, kind)):
            if table is not None and (rows := np.flatnonzero(table[:-1, pool] > least)).size:
                loss = Loss(
                    pool=int(pool) + 1,
                    kind=kind,
                    volume=float(getattr(result, kind)[pool]),
                    start=float(result.time[rows[0]]),
                    end=float(result.time[rows[-1] + 1]),
                    duration=float(steps[rows].sum()),
                )
                found.append(loss)
    return tuple(found)


def missed_commands(result: Result) -> dict[int, float]:
    """By real gate that never sticks: for how many seconds it could not pass its command."""
    if result.commands is None:
        return {}
    flaws, steps, found = result.study.imperfections, np.diff(result.time), {}
    deadbands = flaws.each("deadband", len(result.study.pools))
    for n, pool in enumerate(result.study.pools):
        if pool.gate and all(jam.gate != n + 1 for jam in flaws.stuck):
            asked, passed = result.commands[:-1, n], result.gates[:-1, n]
            off = np.abs(asked - passed) > _MISSED_SHARE * max(asked.mean(), 1e-3) + deadbands[n]
            spells = np.bincount(np.cumsum(~off), weights=steps * off)
            if seconds := spells[spells > max(_MISSED_FOR, steps.max(initial=0))].sum():
                found[n + 1] = float(seconds)
    return found
