"""What a sweep comes to, as a verdict and a table."""

from __future__ import annotations

from collections import Counter

import numpy as np

from pyctl.analysis.sweeps.outcome import Sweep, SweepCase
from pyctl.model.note import Grade
from pyctl.model.report_units import Unit
from pyctl.report.words import Row, Verdict

_MOST_NOTES = 8


def about(sweep: Sweep) -> str:
    count, own = len(sweep.cases), sweep.uncertainty
    cases = f"{count} case{'s' * (count > 1)}"
    if own is None:
        return f"{cases}."
    spreads = [
        f"{100 * getattr(own, name):g} % in {words}"
        for name, words in (
            ("demand", "each demand"),
            ("supply", "the supply"),
            ("roughness", "each pool's roughness"),
        )
        if getattr(own, name)
    ]
    varied = (
        f"standard deviations of {', '.join(spreads)}" if spreads else "only the sensors' noise"
    )
    return f"{cases} under {own.draws} draws (seed {own.seed}), with {varied}."


def sweep_verdict(sweep: Sweep) -> Verdict:
    band, total = sweep.study.units.error.band(sweep.band), sum(len(c.members) for c in sweep.cases)
    failures = Counter(
        (case.name, member.failure)
        for case in sweep.cases
        for member in case.members
        if member.failure
    )
    notes = [
        f"{name}: {count} member{'s' * (count > 1)} failed: {cause}"
        for (name, cause), count in failures.most_common(_MOST_NOTES)
    ]
    if len(failures) > _MOST_NOTES:
        notes.append("sweep.csv has the other failures.")
    if transient := sum(member.transient for case in sweep.cases for member in case.members):
        notes.append(
            f"The machine was at fault in {transient} of the failures, so the figures are "
            "incomplete. Mend that, and resume the sweep to run those members again."
        )
    counts = {case.name: int(case.values("kept_swinging").sum()) for case in sweep.cases}
    if swinging := [f"{count} of {name}" for name, count in counts.items() if count]:
        notes.append(
            f"Members kept swinging: {'; '.join(swinging[:_MOST_NOTES])}. With control.envelope "
            '= "scenario" the gains are designed for the scenario as it is written;'
            " cover the draws with control.level_range, flow_range and roughness_range."
        )
    ran = [case for case in sweep.cases if case.chance is not None]
    if not ran:
        return Verdict("bad", "No member could be run", "", notes=tuple(notes))
    best = min(
        ran,
        key=lambda case: (
            case.chance,
            counts[case.name],
            np.median(case.values("worst_level_error")),
        ),
    )
    if not sweep.uncertainty:
        inside = sum(not case.chance for case in ran)
        headline = f"Every pool stays within {band} in {inside} of {len(sweep.cases)} cases"
        text = f"The worst level error is least with {best.name}." * (len(ran) > 1)
    else:
        headline = f"The chance that a pool leaves {band} is {_chance(best)}"
        text = f"That is the least of the {len(ran)} cases, with {best.name}." * (len(ran) > 1)
    if failures:
        text += f" {failures.total()} of {total} members failed, and count in no figure."
    grade: Grade = "caution" if failures or best.chance or swinging else "good"
    return Verdict(
        "bad" if counts[best.name] else grade, headline, text.strip(), notes=tuple(notes)
    )


def _chance(case: SweepCase) -> str:
    if case.chance is None:
        return "–"
    if case.chance_interval is None:
        return "yes" if case.chance else "no"
    low, high = case.chance_interval
    return f"{100 * case.chance:.0f} % ({100 * low:.0f} to {100 * high:.0f})"


def sweep_rows(sweep: Sweep) -> tuple[list[str], list[Row]]:
    """The headings, and a row for each case."""
    units = sweep.study.units
    columns = (
        ("Worst level error", "worst_level_error", units.error),
        ("RMS spread", "rms_spread", units.error),
        ("Gate travel", "gate_travel", units.discharge),
        ("Water short", "shortfall_volume", units.volume),
    )

    def cell(case: SweepCase, figure: str, unit: Unit) -> str:
        if not (values := case.values(figure)).size:
            return "–"
        low, middle, high = map(unit.number, np.percentile(values, (5, 50, 95)))
        return middle if low == high else f"{middle} ({low} to {high})"

    headings = ["Ran", "Left the band", *(f"{label} [{unit.name}]" for label, _, unit in columns)]
    return headings, [
        Row(
            case.name,
            (
                f"{len(case.values('left_band'))}/{len(case.members)}",
                _chance(case),
                *(cell(case, *column[1:]) for column in columns),
            ),
        )
        for case in sweep.cases
    ]
