"""What several commands print on standard output."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pyctl.report.outputs import left_from_before
from pyctl.report.words import NOTE_LABELS, Row, Verdict

if TYPE_CHECKING:
    from pyctl.twin.calibration import Calibration


def aligned(rows: Sequence[Sequence[str]], labels: bool = True) -> list[str]:
    """Columns flush right, but for a first one of labels."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = ([row[0].ljust(widths[0] * labels), *row[1:]] for row in rows)
    return ["  ".join(map(str.rjust, row, widths)).rstrip() for row in cells]


def outcome_text(
    verdict: Verdict, notes: Sequence[str], paths: Sequence[Path], table: Sequence[str] = ()
) -> str:
    lines = [f"{verdict.headline}. {verdict.text}".strip()]
    lines += [f"  {f.label + ':':<22}{f.value} ({f.detail})" for f in verdict.figures]
    lines += table
    lines += [f"{NOTE_LABELS[note.grade]}: {note.text}" for note in verdict.findings]
    lines += [f"Note: {note}" for note in (*notes, *verdict.notes)]
    return "\n".join(lines + [f"Wrote {path}" for path in paths])


def graded_text(verdict: Verdict, notes: Sequence[str], paths: Sequence[Path]) -> str:
    first, *rest = outcome_text(verdict, notes, paths).split("\n")
    return "\n".join([first, f"  {'Verdict:':<22}{verdict.grade}", *rest])


def findings_text(
    verdict: Verdict, table: tuple[Sequence[str], Sequence[Row]] | None, paths: Sequence[Path]
) -> str:
    rows = [["", *table[0]], *([row.label, *row.cells] for row in table[1])] if table else []
    notes = list(left_from_before(paths[0].parent, paths)) if paths else []
    return outcome_text(verdict, notes, paths, ["", *aligned(rows), ""] if rows else [])


def export_text(directory: Path, paths: Sequence[Path], notes: Sequence[str]) -> str:
    others = {*directory.glob("*.fmu"), *directory.glob("*.ssp")} - set(paths)
    if others:
        notes = [
            *notes,
            f"Left in {directory} from before: {', '.join(sorted(p.name for p in others))}.",
        ]
    tops = dict.fromkeys(directory / path.relative_to(directory).parts[0] for path in paths)
    return "\n".join([*(f"Note: {note}" for note in notes), *(f"Wrote {top}" for top in tops)])


def calibration_text(found: Calibration) -> str:
    from pyctl.twin.calibration import mean_manning

    rows = [["Pool", "Table's n", "Fitted n", "Standard error"]]
    for pool, own in zip(found.study.pools, found.pools, strict=True):
        fitted = "–" if own.manning is None else f"{own.manning:.4f}"
        error = "–" if own.error is None else f"{100 * own.error:.1f} %"
        rows.append([pool.label(own.pool), f"{mean_manning(pool):.4f}", fitted, error])
    doubts = ["", *(f"  cannot tell: {own.doubt}" if own.doubt else "" for own in found.pools)]
    lines = [line + doubt for line, doubt in zip(aligned(rows), doubts, strict=True)]
    if any(own.factor for own in found.pools):
        factors = enumerate(found.study.imperfections.each("roughness", len(found.pools)), start=1)
        listed = ", ".join(f"{number} = {factor:.3f}" for number, factor in factors if factor != 1)
        lines += ["", "To simulate with these:", "[imperfections]", f"roughness = {{ {listed} }}"]
    return "\n".join([*lines, *(f"Note: {note}" for note in found.notes)])
