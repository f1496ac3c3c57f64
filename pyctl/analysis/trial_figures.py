"""The summary figures of a field trial, as `analysis.json` holds them."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from pyctl.analysis.logs.gaps import row_durations
from pyctl.analysis.trial import Analysis
from pyctl.model.arrays import Floats

# The version of the layout of `analysis.json`.
FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class TrialFigures:
    """The summary figures of one `Analysis`.

    A "largest" value is that of the greatest size, with its sign. A "final" value is that at
    `final_time`. An RMS is weighted by time. A figure is None if the log does not give it.

    Attributes
    ----------
    name : str
        The name of the period.
    duration : float
        The length of the period, in s.
    final_time : float
        The time into the period at which all levels were last known, in s.
    final_mismatch, largest_mismatch : float or None
        Of `Analysis.mismatch`, in m³.
    final_level_mismatch, final_implied : float or None
        Of `Analysis.level_mismatch` and `Analysis.implied`, in m³.
    rms_implied_difference : float or None
        The RMS of the mismatch less the implied one, in m³.
    largest_flow_effect : float or None
        Of `Analysis.flow_effect`, in m³.
    flow_sensitivity : float
        As in `Analysis`, in m³.
    largest_level_error : float or None
        Over all the analysed pools, in m.
    max_y, rms_y : float
        The largest absolute value and the RMS of y, which is `Analysis.differences`, in m.
    share_within_band : float
        The fraction of the time for which y was within the band at all gates at once.
    share_within_band_by_gate : list of float
        The same for each gate alone.
    what_if : dict of str to float
        The largest level error under each hypothesis of `Analysis.what_if`, in m.
    rms_off_ideal : float or None
        The RMS of the level errors less the ideal ones, over all pools, in m.
    rms_off_ideal_by_pool : list of float
        The same for each pool alone.
    notes : tuple of str
        As in `Analysis`.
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


def _finite(values: Floats | None) -> Floats:
    return np.zeros(0) if values is None else values[np.isfinite(values)]


def _largest(values: Floats | None) -> float | None:
    """Return the finite value of the greatest size, with its sign."""
    known = _finite(values)
    return float(known[np.abs(known).argmax()]) if known.size else None


def trial_figures(analysis: Analysis) -> TrialFigures:
    """Reduce an analysis to single figures."""
    durations, y = row_durations(analysis.time, analysis.silent), analysis.differences

    def time_average(values: Floats) -> float:
        known = np.isfinite(values)
        return float(
            np.average(values[known], weights=np.broadcast_to(durations, values.shape)[known])
        )

    def rms(values: Floats) -> float | None:
        return time_average(values**2) ** 0.5 if _finite(values).size else None

    def share_in_band(sizes: Floats) -> float:
        return time_average(np.where(np.isnan(sizes), np.nan, sizes <= analysis.band))

    implied, off_ideal = analysis.implied, (analysis.level_errors - analysis.ideal_errors).T
    # The last row with a known mismatch, as an array, so that `_largest` gives its value or None.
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
        share_within_band=share_in_band(np.abs(y).max(axis=1)),
        share_within_band_by_gate=[share_in_band(sizes) for sizes in np.abs(y).T],
        what_if={name: _largest(errors) for name, errors in analysis.what_if.items()},
        rms_off_ideal=rms(off_ideal),
        rms_off_ideal_by_pool=[rms(off) for off in off_ideal],
        notes=analysis.notes,
    )


def trial_json(analyses: Sequence[Analysis]) -> str:
    """Return the content of `analysis.json` for these periods."""
    periods = [{"band": analysis.band, **asdict(trial_figures(analysis))} for analysis in analyses]
    return json.dumps({"format": FORMAT, "periods": periods}, indent=2, allow_nan=False) + "\n"
