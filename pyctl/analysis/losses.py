"""Where and when water fell short or spilled, and where a real gate missed its command."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pyctl.cosim.metrics import metrics_of
from pyctl.cosim.result import Result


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
    counted = metrics_of(result)
    kinds: tuple[Literal["shortfall", "spill"], ...] = ("shortfall", "spill")
    return tuple(
        Loss(
            pool=int(pool) + 1,
            kind=kinds[kind],
            volume=float(getattr(result, kinds[kind])[pool]),
            start=float(counted.loss_start[kind, pool]),
            end=float(counted.loss_end[kind, pool]),
            duration=float(counted.loss_duration[kind, pool]),
        )
        for kind, pool in np.argwhere(counted.loss_duration)
    )


def missed_commands(result: Result, sign: int = 1) -> dict[int, float]:
    """By real gate: the seconds for which it was free and passed too little; with −1, too much."""
    seconds = metrics_of(result).time_off_command[int(sign < 0)]
    return {gate: float(own) for gate, own in enumerate(seconds) if own}
