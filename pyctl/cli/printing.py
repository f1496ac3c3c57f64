"""What the commands print on standard output."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pyctl.analysis.notes import study_notes
from pyctl.hydraulics.grid import cell_counts
from pyctl.hydraulics.steady import nominal_profiles, profiles
from pyctl.report.outputs import left_from_before
from pyctl.report.verdict import arrangement
from pyctl.report.words import Row, Verdict
from pyctl.study.model import Study
from pyctl.study.schedule import row_times
from pyctl.study.units import format_duration
from pyctl.tuning.controllers import gate_kinds
from pyctl.tuning.verification import OperatingPoint, Verification

_NEAR_THE_EDGE = 3.0
_COLUMNS = {
    "pool": "",
    "length": "m",
    "bed_width": "m",
    "side_slope": "",
    "bed_slope": "",
    "manning": "",
    "setpoint": "m",
    "nominal_flow": "m3/s",
    "max_inflow": "m3/s",
    "bank_height": "m",
    "cells": "",
    "storage": "m2",
    "delay": "s",
}


def understood(study: Study) -> dict[str, Any]:
    """The study with every default filled in, in SI units."""
    profiles(study, study.initial_flows)  # Refuses a start that cannot be steady.
    rows = zip(nominal_profiles(study), cell_counts(study), study.initial_flows, strict=False)
    pools = [
        {
            "pool": number,
            **asdict(profile.pool),
            "nominal_flow": profile.flow,
            "cells": cells,
            "initial_flow": float(initial),
            "storage": profile.storage,
            "delay": profile.delay,
        }
        for number, (profile, cells, initial) in enumerate(rows, start=1)
    ]
    flows, gains = study.flows, study.control.gains
    return {
        "name": study.name,
        "pools": pools,
        "control": {
            **asdict(study.control),
            "balanced_pools": study.balanced_pools,
            "weights": study.weights.tolist(),
            "gains": gains and str(gains),
        },
        "scenario": {
            "duration": study.end_time,
            "time": row_times(study).tolist(),
            **({} if flows.supply is None else {"supply": list(flows.supply)}),
            **{f"offtake_{n}": list(values) for n, values in flows.offtakes.items()},
            **{f"gate_{n}": list(values) for n, values in flows.gates.items()},
            "changes": [asdict(change) for change in study.changes],
        },
        "notes": list(study_notes(study)),
    }


def _aligned(rows: Sequence[Sequence[str]], labels: bool = True) -> list[str]:
    """Columns flush right, but for a first one of labels."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = ([row[0].ljust(widths[0] * labels), *row[1:]] for row in rows)
    return ["  ".join(map(str.rjust, row, widths)).rstrip() for row in cells]


def study_text(study: Study) -> str:
    about, control = understood(study), study.control
    rows = [list(_COLUMNS), [f"[{unit}]" if unit else "" for unit in _COLUMNS.values()]]
    rows += [["-" if p[k] is None else f"{p[k]:.6g}" for k in _COLUMNS] for p in about["pools"]]
    lines = [study.name, f"{arrangement(study)}.", "", *_aligned(rows, labels=False)]
    lines += ["", f"Sample time: {format_duration(control.sample_time)}"]
    if gate_kinds(study):
        lines += [
            f"Gains: from {control.gains}" if control.gains
            else f"Design: phase margin {control.phase_margin:g} degrees, order {control.order}",
            f"Feedforward: {control.feedforward if control.mode == 'balancing' else 'none'}",
            f"Measured offtakes: {', '.join(map(str, control.measured_offtakes)) or 'none'}",
            f"Weights: {', '.join(f'{weight:g}' for weight in study.weights) or 'none'}",
        ]  # fmt: skip
    supply = "controlled" if study.flows.supply is None else f"{study.flows.supply[0]:g} m3/s"
    lines += [
        f"Scenario: {format_duration(study.end_time)}, from {len(study.flows.time)} rows of flows",
        f"At the start: supply {supply}, drawn {study.initial_flows[0]:g} m3/s",
    ]
    for change in study.changes:
        parts = [f"weight {n} = {weight:g}" for n, weight in change.weights.items()]
        parts += [f"setpoint {n} = {level:g} m" for n, level in change.setpoints.items()]
        lines.append(f"From {format_duration(change.time)}: {', '.join(parts) or 'no change'}")
    return "\n".join(lines + [f"Note: {note}" for note in about["notes"]])


def outcome_text(
    verdict: Verdict, notes: Sequence[str], paths: Sequence[Path], table: Sequence[str] = ()
) -> str:
    lines = [f"{verdict.headline}. {verdict.text}".strip()]
    lines += [f"  {f.label + ':':<22}{f.value} ({f.detail})" for f in verdict.figures]
    lines += table
    lines += [f"Note: {note}" for note in (*notes, *verdict.notes)]
    return "\n".join(lines + [f"Wrote {path}" for path in paths])


def findings_text(
    verdict: Verdict, table: tuple[Sequence[str], Sequence[Row]] | None, paths: Sequence[Path]
) -> str:
    rows = [["", *table[0]], *([row.label, *row.cells] for row in table[1])] if table else []
    notes = list(left_from_before(paths[0].parent, paths)) if paths else []
    return outcome_text(verdict, notes, paths, ["", *_aligned(rows), ""] if rows else [])


def verification_text(study: Study, found: Verification) -> str:
    source = study.control.gains or "a design for this study"
    lines = [f"{'Stable' if found.stable else 'Unstable'}. The gains are from {source}."]
    if margins := found.points[0].margins:
        rows = [
            ["gate", "gain margin", "sensitivity peak", "phase margin at each crossing [rad/s]"],
            *(
                [
                    str(gate),
                    _factor(own.gain_margin),
                    f"{own.sensitivity_peak:.2f}",
                    ", ".join(f"{c.phase_margin:.0f}° at {c.frequency:.2e}" for c in own.crossings),
                ]
                for gate, own in margins.items()
            ),
        ]
        common = f"by a factor of {found.gain_margin:.2f}" if found.gain_margin else "a hundredfold"
        lines += ["", "At the nominal flows, with all other loops closed:", *_aligned(rows)]
        lines += [f"A gain margin is for that gate alone. All gains together may rise {common}."]
    header = ["", "verdict", "least phase margin", "least gain margin", "sensitivity peak"]
    lines += ["", *_aligned([header, *map(_point_row, found.points)])]
    for point in found.points:
        if point.reason:
            lines.append(f"Note: {point.label} cannot be checked: {point.reason}.")
        elif not point.stable and not point.binding:
            lines.append(f"Note: unstable at {point.label}; --flows makes that count.")
        elif any(own.sensitivity_peak > _NEAR_THE_EDGE for own in point.margins.values()):
            lines.append(f"Note: the margins are thin at {point.label}.")
    return "\n".join(lines)


def _factor(value: float | None) -> str:
    return "none" if value is None else f"{value:.2f}"


def _point_row(point: OperatingPoint) -> list[str]:
    verdict = {True: "stable", False: "UNSTABLE", None: "-"}[point.stable]
    if not point.margins:
        return [point.label, verdict, "-", "-", "-"]
    loops = point.margins.items()
    phase = min((own.phase_margin, gate) for gate, own in loops)
    gain = min((own.gain_margin or math.inf, gate) for gate, own in loops)
    peak = max((own.sensitivity_peak, gate) for gate, own in loops)
    formats = ("{:.0f}° (gate {})", "{:.2f} (gate {})", "{:.2f} (gate {})")
    worst = zip(formats, (phase, gain, peak), strict=True)
    return [point.label, verdict, *(form.format(*values) for form, values in worst)]
