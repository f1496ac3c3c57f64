"""What `pyctl verify` and `pyctl grid` print."""

from __future__ import annotations

import math

from pyctl.analysis.grid_check import GridCheck
from pyctl.cli.printing import aligned
from pyctl.model.study import Study
from pyctl.tuning.cautions import remedy
from pyctl.tuning.envelope import predicted_envelope
from pyctl.tuning.operating_point import LoopCheck, is_thin, thin_margin
from pyctl.tuning.verification import OperatingPoint, Verification


def verification_text(study: Study, found: Verification) -> str:
    source = study.control.gains or "a design for this study"
    points = *found.points, *found.envelope
    thin = [point for point in points if is_thin(point.margins.values(), thin_margin(study))]
    stable = "Stable" + ", but with thin margins" * any(point.binding for point in thin)
    lines = [f"{stable if found.stable else 'Unstable'}. The gains are from {source}."]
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
        lines += ["", "At the nominal flows, with all other loops closed:", *aligned(rows)]
        lines += [f"A gain margin is for that gate alone. All gains together may rise {common}."]
    header = ["", "verdict", "least phase margin", "least gain margin", "sensitivity peak"]
    lines += ["", *aligned([header, *map(_point_row, found.points)])]
    lines += ["", "In the scenario's predicted envelope, by the pool that is farthest off:"]
    lines += aligned([header, *map(_point_row, found.envelope)])
    for point in points:
        if point.reason:
            lines.append(f"Note: {point.label} cannot be checked: {point.reason}.")
        elif not point.stable and not point.binding:
            lines.append(f"Note: unstable at {point.label}; --flows makes that count.")
    if thin:
        lines.append(f"Note: the margins are thin at {'; '.join(point.label for point in thin)}.")
    if any(point.stable is False for point in found.envelope):
        states = predicted_envelope(study).states
        checks = [
            LoopCheck(s, p.stable, p.margins) for s, p in zip(states, found.envelope, strict=True)
        ]
        lines.append(f"Note: unstable in the envelope. {remedy(study, checks, True)}")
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


def grid_text(found: GridCheck) -> str:
    worst, limit = int(found.rms_errors.argmax()), 1000 * found.tolerance
    rows = [["pool", "cells", "against", "RMS error [mm]", "largest [mm]", "suggested cells"]]
    for n, (cells, more) in enumerate(zip(found.cells, found.suggested_cells, strict=True)):
        errors = (f"{1000 * table[n]:.2f}" for table in (found.rms_errors, found.max_errors))
        advice = str(more) if more > cells else "-"
        rows.append([str(n + 1), str(cells), str(found.fine_cells[n]), *errors, advice])
    verdict = f"Every pool is within {limit:g} mm RMS of the finer grid."
    if found.rms_errors[worst] > found.tolerance:
        verdict = (
            f"Pool {worst + 1} is {1000 * found.rms_errors[worst]:.1f} mm RMS from the finer grid. "
            f"Put the suggested counts in the pool table's cells column, and check again."
        )
    lines = [verdict, "", *aligned(rows, labels=False)]
    if any(fine < 2 * own for own, fine in zip(found.cells, found.fine_cells, strict=True)):
        lines.append(
            "Note: some pools cannot have twice the cells, so their errors show too small."
        )
    return "\n".join(lines)
