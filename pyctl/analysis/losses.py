"""Where and when water fell short or spilled, and where a real gate missed its command."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pyctl.cosim.field import misses
from pyctl.cosim.result import Result

# Less than this share of the highest flow is rounding.
_NEGLIGIBLE = 1e-9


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


def missed_commands(result: Result, sign: int = 1) -> dict[int, float]:
    """By real gate: the seconds for which it was free and passed too little; with −1, too much."""
    found = {}
    for n, pool in enumerate(result.study.pools):
        if pool.gate and result.commands is not None:
            lack, _ = misses(
                result.study, result.time, n, result.commands[:, n], result.gates[:, n]
            )
            if seconds := np.diff(result.time) @ (sign * lack > 0):
                found[n + 1] = float(seconds)
    return found
