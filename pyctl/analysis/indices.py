"""A run's performance indices, such as its RMS level error, as `summary.json` holds them."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, replace

import numpy as np

from pyctl.analysis.losses import Loss, losses
from pyctl.analysis.verdict.assessment import assess
from pyctl.analysis.wear import GateWear, gate_wear
from pyctl.cosim.metrics import metrics_of, with_metrics
from pyctl.cosim.result import Result
from pyctl.model.arguments import check_arguments
from pyctl.model.arrays import Floats
from pyctl.model.note import Grade, Note
from pyctl.model.study import arrangement_of

# The version of the layout of `summary.json`.
FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Summary:
    """The performance indices of a run, and its verdict.

    A level error is a level less its setpoint. An index is None if the study has no pools or gates
    for it to cover.

    Attributes
    ----------
    max_level_error, rms_level_error : float or None
        The largest absolute level error of the balanced pools, and their RMS error, in m.
    final_mean_level_error : float or None
        The mean level error of the balanced pools at the end of the run, in m.
    max_spread, rms_spread : float or None
        The maximum and the RMS of the spread, in m. The spread is the largest weighted level error
        of the balanced pools less the smallest, at one time.
    max_y, rms_y : float or None
        The largest absolute value and the RMS of y, in m. At a gate between two balanced pools, y
        is the weighted level error below it less that above it; see `Result.differences`.
    gate_travel : float or None
        The sum of the absolute changes in flow from sample to sample, Σ|Δu|, over the gates between
        balanced pools, in m³/s.
    max_tail_level_error : float or None
        The largest absolute level error of the tail, the pools that are not balanced, in m.
    shortfall_volume : float
        What the offtakes and the end flow requested and did not get, in m³. A gravity outlet
        passes what its head gives, and never counts; the `notes` report one that weakens.
    spill_volume : float
        The volume lost over banks and spillways, over all pools, in m³.
    volume_balance_error : float
        The unexplained volume as a fraction of the initial volume, or NaN if no FMU reports it.
    seepage_volume : float
        The volume lost through the beds of all pools, in m³.
    losses : tuple of Loss
        The shortfall and the spill by pool, with their times.
    verdict : {"good", "caution", "bad"} or None
        The worst grade among the `notes`. `summarise` always sets it.
    notes : tuple of Note
        The findings behind the verdict, the most severe first.
    gate_moves : float
        The largest number of moves a day of any gate.
    gate_wear : tuple of GateWear
        The moves and reversals a day of each gate.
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
        """Serialise the summary.

        Returns
        -------
        str
            The content of ``summary.json``, in SI units.
        """
        stored = {"format": FORMAT, **asdict(self)}
        if np.isnan(self.volume_balance_error):
            stored["volume_balance_error"] = None
        return json.dumps(stored, indent=2, allow_nan=False) + "\n"


def _max_abs(values: Floats) -> float | None:
    return float(np.abs(values).max()) if values.size else None


@check_arguments
def summarise(result: Result) -> Summary:
    """Compute the performance indices of a run, and grade it.

    Parameters
    ----------
    result : Result
        The run, as `simulate` or `CoSimulation.result` returns it.

    Returns
    -------
    Summary
        The indices and the verdict. They cover every sample, whatever the output interval.
    """
    result = with_metrics(result)
    assessment = assess(result)
    return replace(indices(result), verdict=assessment.grade, notes=assessment.notes)


def indices(result: Result) -> Summary:
    """Return the summary of a run without its verdict, which takes far longer to compute."""
    result = with_metrics(result)
    wear = gate_wear(result)
    metrics, arrangement = metrics_of(result), arrangement_of(result.study)
    balanced, gates = result.study.balanced_pools, list(arrangement.difference_gates)

    def rms(squares: Floats) -> float | None:
        return metrics.rms(squares) if squares.size else None

    return Summary(
        max_level_error=_max_abs(metrics.max_abs_error[:balanced]),
        rms_level_error=rms(metrics.error_squares[:balanced]),
        final_mean_level_error=float(result.level_errors[-1, :balanced].mean())
        if balanced
        else None,
        max_spread=metrics.max_balanced_spread if balanced else None,
        rms_spread=metrics.rms(metrics.balanced_spread_squares) if balanced else None,
        max_y=_max_abs(metrics.max_difference),
        rms_y=rms(metrics.difference_squares),
        gate_travel=float(metrics.travel.total[gates].sum()) if gates else None,
        max_tail_level_error=_max_abs(metrics.max_abs_error[balanced:]),
        shortfall_volume=float(result.shortfall.sum()),
        spill_volume=float(result.spill.sum()),
        volume_balance_error=result.volume_balance_error,
        seepage_volume=0.0 if result.seepage is None else float(result.seepage.sum()),
        losses=losses(result),
        gate_moves=max(gate.moves for gate in wear),
        gate_wear=wear,
    )
