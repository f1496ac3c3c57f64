"""Format the verification of the gains (`pyctl verify`) and of the grid (`pyctl grid`)."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from pyctl.analysis.grid_check import GridCheck
from pyctl.cli.printing import align_columns
from pyctl.model.study import Study
from pyctl.tuning.envelope import predicted_envelope
from pyctl.tuning.loop_checks import LoopCheck, has_thin_margins, thin_phase_margin
from pyctl.tuning.notes import margin_remedy
from pyctl.tuning.verification import OperatingPoint, Verification


def verification_text(study: Study, verification: Verification) -> str:
    """Return the verdict on stability, and the margins at each operating point."""
    origin = study.control.gains or "a design for this study"
    points = *verification.points, *verification.envelope
    thin = [
        point
        for point in points
        if has_thin_margins(point.margins.values(), thin_phase_margin(study))
    ]
    verdict = "Unstable"
    if verification.stable:
        # Only a binding point counts towards the verdict; the others are for information.
        is_thin = any(point.binding for point in thin)
        verdict = "Stable, but with thin margins" if is_thin else "Stable"
    lines = [f"{verdict}. The gains are from {origin}.", *_nominal_lines(verification)]
    lines += ["", *_point_table(verification.points)]
    lines += ["", "In the scenario's predicted envelope, by the pool with the largest level error:"]
    lines += _point_table(verification.envelope)
    lines += [f"Note: {note}" for note in _notes(study, verification, thin)]
    return "\n".join(lines)


def _nominal_lines(verification: Verification) -> list[str]:
    """Return the table of each loop's margins at the nominal flows."""
    if not (by_gate := verification.points[0].margins):
        return []
    rows = [["gate", "gain margin", "sensitivity peak", "phase margin at each crossover [rad/s]"]]
    for gate, margins in by_gate.items():
        gain_margin = "none" if margins.gain_margin is None else f"{margins.gain_margin:.2f}"
        crossovers = (f"{c.phase_margin:.0f}° at {c.frequency:.2e}" for c in margins.crossings)
        rows.append(
            [str(gate), gain_margin, f"{margins.sensitivity_peak:.2f}", ", ".join(crossovers)]
        )
    common_margin = verification.gain_margin
    # For a stable loop, None means a factor above 100.
    rise = f"by a factor of {common_margin:.2f}" if common_margin else "a hundredfold"
    return [
        "",
        "At the nominal flows, with all other loops closed:",
        *align_columns(rows),
        f"A gain margin is for that gate alone. All gains together may rise {rise}.",
    ]


def _point_table(points: Sequence[OperatingPoint]) -> list[str]:
    header = ["", "verdict", "min phase margin", "min gain margin", "max sensitivity peak"]
    return align_columns([header, *map(_point_row, points)])


def _point_row(point: OperatingPoint) -> list[str]:
    """Return an operating point's stability, and the worst of each margin with its gate."""
    verdict = {True: "stable", False: "UNSTABLE", None: "-"}[point.stable]
    if not point.margins:
        return [point.label, verdict, "-", "-", "-"]
    loops = point.margins.items()
    phase = min((margins.phase_margin, gate) for gate, margins in loops)
    gain = min((margins.gain_margin or math.inf, gate) for gate, margins in loops)
    peak = max((margins.sensitivity_peak, gate) for gate, margins in loops)
    return [
        point.label,
        verdict,
        "{:.0f}° (gate {})".format(*phase),
        "{:.2f} (gate {})".format(*gain),
        "{:.2f} (gate {})".format(*peak),
    ]


def _notes(
    study: Study, verification: Verification, thin: Sequence[OperatingPoint]
) -> Iterator[str]:
    for point in (*verification.points, *verification.envelope):
        if point.reason:
            yield f"{point.label} cannot be checked: {point.reason}."
        elif not point.stable and not point.binding:
            yield f"unstable at {point.label}; it fails the check only if --flows lists that flow."
    if thin:
        yield f"the margins are thin at {'; '.join(point.label for point in thin)}."
    if any(point.stable is False for point in verification.envelope):
        pairs = zip(predicted_envelope(study).states, verification.envelope, strict=True)
        checks = [LoopCheck(state, point.stable, point.margins) for state, point in pairs]
        yield f"unstable in the envelope. {margin_remedy(study, checks, True)}"


def grid_text(check: GridCheck) -> str:
    """Return each pool's discretisation error, and the number of cells that is suggested for it."""
    rows = [["pool", "cells", "fine cells", "RMS error [mm]", "largest [mm]", "suggested cells"]]
    for index, (cells, suggested) in enumerate(
        zip(check.cells, check.suggested_cells, strict=True)
    ):
        errors = (f"{1000 * table[index]:.2f}" for table in (check.rms_errors, check.max_errors))
        advice = str(suggested) if suggested > cells else "-"
        rows.append([str(index + 1), str(cells), str(check.fine_cells[index]), *errors, advice])
    worst = int(check.rms_errors.argmax())
    verdict = f"Every pool is within {1000 * check.tolerance:g} mm RMS of the finer grid."
    if check.rms_errors[worst] > check.tolerance:
        verdict = (
            f"Pool {worst + 1} is {1000 * check.rms_errors[worst]:.1f} mm RMS from the finer grid. "
            "Put the suggested counts in the pool table's cells column, and check again."
        )
    lines = [verdict, "", *align_columns(rows, labels=False)]
    if any(fine < 2 * cells for cells, fine in zip(check.cells, check.fine_cells, strict=True)):
        lines.append(
            "Note: some pools cannot have twice the cells, so their errors are underestimated."
        )
    return "\n".join(lines)
