"""A field analysis in single figures, as `analysis.json` holds them."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from pyctl.analysis.logs.gaps import row_durations
from pyctl.analysis.trial import Analysis
from pyctl.model.arrays import Floats

FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class TrialFigures:
    """In m, m³ and s. A "largest" value keeps its sign; a "final" one is that at `final_time`.

    final_time: into the period, when all levels were last known.
    share_within_band: of the time, for all gates at once and by gate.
    rms_implied_difference: between `mismatch` and `implied`.
    what_if: the largest level error of each hypothesis.
    rms_off_ideal: between the level errors and the ideal ones, over all pools and by pool.
    """

    name: str
    duration: float
    final_time: float
    final_mismatch: float | None
    largest_mismatch: float | None
    final_level_mismatch: float | None
    final_implied: float | None
    rms_implied_difference: float | None
    largest_flow_effect: float | None
    flow_sensitivity: float
    largest_level_error: float | None
    max_y: float
    rms_y: float | None
    share_within_band: float
    share_within_band_by_gate: list[float]
    what_if: dict[str, float | None]
    rms_off_ideal: float | None
    rms_off_ideal_by_pool: list[float | None]
    notes: tuple[str, ...]


def _known(values: Floats | None) -> Floats:
    return np.zeros(0) if values is None else values[np.isfinite(values)]


def _largest(values: Floats | None) -> float | None:
    known = _known(values)
    return float(known[np.abs(known).argmax()]) if known.size else None


def trial_figures(analysis: Analysis) -> TrialFigures:
    spans, y = row_durations(analysis.time, analysis.silent), analysis.differences

    def mean(values: Floats) -> float:
        known = np.isfinite(values)
        return float(np.average(values[known], weights=np.broadcast_to(spans, values.shape)[known]))

    def rms(values: Floats) -> float | None:
        return mean(values**2) ** 0.5 if _known(values).size else None

    def within(sizes: Floats) -> float:
        return mean(np.where(np.isnan(sizes), np.nan, sizes <= analysis.band))

    implied, off_ideal = analysis.implied, (analysis.level_errors - analysis.ideal_errors).T
    last = np.flatnonzero(np.isfinite(analysis.mismatch))[-1:]
    return TrialFigures(
        name=analysis.name,
        duration=float(analysis.time[-1] - analysis.time[0]),
        final_time=float(analysis.time[last[0]] - analysis.time[0]),
        final_mismatch=_largest(analysis.mismatch[last]),
        largest_mismatch=_largest(analysis.mismatch),
        final_level_mismatch=_largest(analysis.level_mismatch[last]),
        final_implied=None if implied is None else _largest(implied[last]),
        rms_implied_difference=None if implied is None else rms(analysis.mismatch - implied),
        largest_flow_effect=_largest(analysis.flow_effect),
        flow_sensitivity=analysis.flow_sensitivity,
        largest_level_error=_largest(analysis.level_errors),
        max_y=float(np.nanmax(np.abs(y))),
        rms_y=rms(y.T),
        share_within_band=within(np.abs(y).max(axis=1)),
        share_within_band_by_gate=[within(sizes) for sizes in np.abs(y).T],
        what_if={name: _largest(errors) for name, errors in analysis.what_if.items()},
        rms_off_ideal=rms(off_ideal),
        rms_off_ideal_by_pool=[rms(off) for off in off_ideal],
        notes=analysis.notes,
    )


def trial_json(analyses: Sequence[Analysis]) -> str:
    periods = [{"band": analysis.band, **asdict(trial_figures(analysis))} for analysis in analyses]
    return json.dumps({"format": FORMAT, "periods": periods}, indent=2, allow_nan=False) + "\n"
