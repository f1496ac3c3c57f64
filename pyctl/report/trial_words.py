"""What a field analysis comes to, as a verdict and a table."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from pyctl.analysis.trial import Analysis
from pyctl.analysis.trial_figures import TrialFigures, trial_figures
from pyctl.model.units import format_duration
from pyctl.report.words import Row, Verdict

BEARERS = {
    "first": "the first pool alone",
    "last": "the last pool alone",
    "both": "the first and the last",
    "all": "all pools equally",
}


def _share(share: float) -> str:
    """Rounded down, so that 100 % means always."""
    return f"{math.floor(1000 * share + 1e-6) / 10:g} %"


def trial_verdict(analyses: Sequence[Analysis]) -> Verdict:
    """Of the first period, with the notes of all."""
    first, several = analyses[0], len(analyses) > 1
    figures = trial_figures(first)
    return Verdict(
        "good" if figures.max_y <= first.band else "caution",
        f"{f'{first.name}: ' * several}y was within {first.study.units.error.band(first.band)} for "
        f"{_share(figures.share_within_band)} of the time",
        _flows_in_words(first, figures),
        notes=tuple(f"{own.name}: " * several + note for own in analyses for note in own.notes),
    )


def _flows_in_words(analysis: Analysis, figures: TrialFigures) -> str:
    units = analysis.study.units

    def sized(volume: float) -> str:
        depth = abs(volume) / analysis.storage.sum()
        return f"{units.volume.text(abs(volume))}, or {units.error.text(depth)} in every pool"

    text = ""
    if figures.final_mismatch is not None:
        verb = "ended at"
        if figures.final_time < 0.99 * figures.duration:
            verb = f"was last known after {format_duration(figures.final_time)}, at"
        text = f"The volume mismatch {verb} {units.volume.text(figures.final_mismatch, '+')}"
        if figures.final_implied is not None:
            text += (
                f"; the balance of the flows gives {units.volume.text(figures.final_implied, '+')}"
            )
        text += ". "
    if figures.largest_flow_effect is None:
        return text + (
            "The log has no flows, so that assumes the nominal ones: flows that differ by a tenth "
            f"make it wrong by {sized(figures.flow_sensitivity)}."
        )
    return text + (
        "It allows for the changing flows, which put an estimate from levels alone out by up to "
        f"{sized(figures.largest_flow_effect)}."
    )


def trial_rows(analyses: Sequence[Analysis]) -> list[Row]:
    periods = [trial_figures(analysis) for analysis in analyses]
    units = analyses[0].study.units

    def cells(values: Sequence[float | None], show: Callable[[float], str]) -> tuple[str, ...]:
        return tuple("–" if value is None else show(value) for value in values)

    def row(label: str, field: str, show: Callable[[float], str]) -> Row:
        return Row(label, cells([getattr(period, field) for period in periods], show))

    def volume(value: float) -> str:
        return units.volume.text(value, "+")

    def level(value: float) -> str:
        return units.error.text(value, "+")

    return [
        row("Length", "duration", format_duration),
        row("Largest volume mismatch", "largest_mismatch", volume),
        row("Final volume mismatch", "final_mismatch", volume),
        row("  from the levels alone, Σ c × error", "final_level_mismatch", volume),
        row("  from the balance of the flows", "final_implied", volume),
        row("RMS difference from that balance", "rms_implied_difference", units.volume.text),
        row("Largest effect of changing flows", "largest_flow_effect", volume),
        row("Largest y", "max_y", units.error.text),
        row("RMS y", "rms_y", units.error.text),
        row("Time with every y in the band", "share_within_band", _share),
        row("RMS distance from perfect balance", "rms_off_ideal", units.error.text),
        row("Worst level error", "largest_level_error", level),
        *(
            Row(f"  if borne by {bearer}", cells([p.what_if[key] for p in periods], level))
            for key, bearer in BEARERS.items()
        ),
    ]
