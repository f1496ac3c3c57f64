"""Where and when water fell short or spilled, and where a gate missed its commanded flow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pyctl.cosim.metrics import metrics_of
from pyctl.cosim.result import Result


@dataclass(frozen=True, kw_only=True)
class Loss:
    """The shortfall or the spill of one pool in a run.

    Attributes
    ----------
    pool : int
        The pool's number, counted from 1.
    kind : {"shortfall", "spill"}
        Whether demand was not delivered, or water was lost over a bank or a spillway.
    volume : float
        The total volume, in m³.
    start, end : float
        The times at which the loss first began and last ended, in s.
    duration : float
        The time for which it occurred between those two, in s.
    """

    pool: int
    kind: Literal["shortfall", "spill"]
    volume: float
    start: float
    end: float
    duration: float


def losses(result: Result) -> tuple[Loss, ...]:
    """Return the shortfalls of a run and then its spills, each from upstream."""
    metrics, volumes = metrics_of(result), (result.shortfall, result.spill)
    kinds: tuple[Literal["shortfall", "spill"], ...] = ("shortfall", "spill")
    return tuple(
        Loss(
            pool=int(index) + 1,
            kind=kinds[row],
            volume=float(volumes[row][index]),
            start=float(metrics.loss_start[row, index]),
            end=float(metrics.loss_end[row, index]),
            duration=float(metrics.loss_duration[row, index]),
        )
        for row, index in np.argwhere(metrics.loss_duration)
    )


def missed_commands(result: Result, sign: int = 1) -> dict[int, float]:
    """Return by gate the time, in s, for which it was not stuck but missed its commanded flow.

    A `sign` of 1 counts the time with too little flow, and −1 the time with too much. Gates that
    never missed are left out, and so are ideal gates, which have no opening or speed to limit them.
    """
    durations = metrics_of(result).time_off_command[1 if sign < 0 else 0]
    return {gate: float(duration) for gate, duration in enumerate(durations) if duration}
