"""A run's performance indices, as `summary.json` holds them."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, replace

import numpy as np

from pyctl.analysis.losses import Loss, losses
from pyctl.analysis.verdict.assessment import assess
from pyctl.analysis.verdict.gate_findings import daily_wear
from pyctl.cosim.metrics import metrics_of, with_metrics
from pyctl.cosim.result import Result
from pyctl.model.arrays import Floats
from pyctl.model.note import Grade, Note
from pyctl.model.study import arrangement_of

FORMAT = 1


@dataclass(frozen=True)
class GateWear:
    """How much one gate moved.

    Attributes
    ----------
    gate : int
        From 1; a controlled supply is gate 0.
    moves, reversals : float
        A day. A reversal is a move against the direction of the one before.
    """

    gate: int
    moves: float
    reversals: float


@dataclass(frozen=True, kw_only=True)
class Summary:
    """In m, m³ and m³/s. An index is None if the study has nothing for it to cover.

    Over the balanced pools:
      max_level_error, rms_level_error: of level minus setpoint.
      final_mean_level_error: its mean over the pools, at the end.
      max_spread, rms_spread: of the largest weighted error minus the smallest, at one time.
      max_y, rms_y: of the differences y.
      gate_travel: Σ|Δu| from sample to sample, over the gates between them.
    Over the other pools: max_tail_level_error.
    Over all: shortfall_volume, spill_volume, seepage_volume and volume_balance_error.
    losses: shortfall and spill by pool, with their times.
    verdict: "good", "caution" or "bad", which is the worst grade among the `notes`.
    gate_moves: the most moves a day of any gate. `gate_wear` has each gate's.
    """

    max_level_error: float | None
    rms_level_error: float | None
    final_mean_level_error: float | None
    max_spread: float | None
    rms_spread: float | None
    max_y: float | None
    rms_y: float | None
    gate_travel: float | None
    max_tail_level_error: float | None
    shortfall_volume: float
    spill_volume: float
    volume_balance_error: float
    seepage_volume: float = 0.0
    losses: tuple[Loss, ...] = ()
    verdict: Grade | None = None
    notes: tuple[Note, ...] = ()
    gate_moves: float = 0.0
    gate_wear: tuple[GateWear, ...] = ()

    def to_json(self) -> str:
        stored = {"format": FORMAT, **asdict(self)}
        if np.isnan(self.volume_balance_error):
            stored["volume_balance_error"] = None
        return json.dumps(stored, indent=2, allow_nan=False) + "\n"


def _largest(values: Floats) -> float | None:
    return float(np.abs(values).max()) if values.size else None


def summarise(result: Result) -> Summary:
    """The indices of a run and its verdict, over every sample whatever its output interval."""
    result = with_metrics(result)
    assessment = assess(result)
    return replace(indices(result), verdict=assessment.grade, notes=assessment.notes)


def indices(result: Result) -> Summary:
    """Without the verdict, which takes far longer."""
    result = with_metrics(result)
    wear = tuple(GateWear(gate, *counts) for gate, counts in daily_wear(result).items())
    metrics, arrangement = metrics_of(result), arrangement_of(result.study)
    count, gates = result.study.balanced_pools, list(arrangement.difference_gates)

    def rms(squares: Floats) -> float | None:
        return metrics.rms(squares) if squares.size else None

    return Summary(
        max_level_error=_largest(metrics.max_abs_error[:count]),
        rms_level_error=rms(metrics.error_squares[:count]),
        final_mean_level_error=float(result.level_errors[-1, :count].mean()) if count else None,
        max_spread=metrics.max_balanced_spread if count else None,
        rms_spread=metrics.rms(metrics.balanced_spread_squares) if count else None,
        max_y=_largest(metrics.max_difference),
        rms_y=rms(metrics.difference_squares),
        gate_travel=float(metrics.travel.total[gates].sum()) if gates else None,
        max_tail_level_error=_largest(metrics.max_abs_error[count:]),
        shortfall_volume=float(result.shortfall.sum()),
        spill_volume=float(result.spill.sum()),
        volume_balance_error=result.volume_balance_error,
        seepage_volume=0.0 if result.seepage is None else float(result.seepage.sum()),
        losses=losses(result),
        gate_moves=max(gate.moves for gate in wear),
        gate_wear=wear,
    )
