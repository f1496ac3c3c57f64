"""The daily wear of each gate in a run."""

from __future__ import annotations

from dataclasses import dataclass

from pyctl.cosim.metrics import metrics_of
from pyctl.cosim.result import Result
from pyctl.model.network import SUPPLY
from pyctl.model.study import network_of


@dataclass(frozen=True)
class GateWear:
    """How often one gate moved in a run.

    Attributes
    ----------
    gate : int
        The gate's number, counted from 1. A controlled supply is gate 0.
    moves : float
        The mean number of moves a day. A move is a sample in which the gate's position changes.
    reversals : float
        The mean number of moves a day against the direction of the move before.
    """

    gate: int
    moves: float
    reversals: float


def gate_wear(result: Result) -> tuple[GateWear, ...]:
    """Return the wear of each gate, and of the supply if it is controlled."""
    study, wear = result.study, metrics_of(result).wear
    days = (result.time[-1] - result.time[0]) / 86400 or 1
    return tuple(
        GateWear(gate, float(wear.moves[gate] / days), float(wear.reversals[gate] / days))
        for gate in network_of(study).gates
        if gate != SUPPLY or study.controls_supply
    )
