"""Format verdicts, tables and lists of files for standard output."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pyctl.report.content import NO_VALUE, NOTE_LABELS, Row, Verdict
from pyctl.report.outputs import stale_file_notes

if TYPE_CHECKING:
    from pyctl.twin.calibration import Calibration


def align_columns(rows: Sequence[Sequence[str]], labels: bool = True) -> list[str]:
    """Return a table's lines, aligned right. If `labels`, the first column is aligned left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    if labels:
        rows = [[label.ljust(widths[0]), *cells] for label, *cells in rows]
    return ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]


def verdict_text(verdict: Verdict, notes: Sequence[str], paths: Sequence[Path]) -> str:
    """Return the outcome of a design or a run: its grade, key figures, notes and files."""
    figures = [("Verdict", verdict.grade), *_key_figures(verdict)]
    return _outcome_text(verdict, _labelled_lines(figures), notes, paths)


def analysis_text(
    verdict: Verdict, table: tuple[Sequence[str], Sequence[Row]] | None, paths: Sequence[Path]
) -> str:
    """Return the outcome of an analysis, with its table of headings and rows if it has one."""
    body = _labelled_lines(_key_figures(verdict))
    if table:
        headings, rows = table
        cells = [["", *headings], *([row.label, *row.cells] for row in rows)]
        body += ["", *align_columns(cells), ""]
    notes = list(stale_file_notes(paths[0].parent, paths)) if paths else []
    return _outcome_text(verdict, body, notes, paths)


def _key_figures(verdict: Verdict) -> list[tuple[str, str]]:
    return [(figure.label, f"{figure.value} ({figure.detail})") for figure in verdict.figures]


def _labelled_lines(items: Sequence[tuple[str, str]]) -> list[str]:
    width = max((len(label) for label, _ in items), default=0) + 2
    return [f"  {label + ':':<{width}}{text}" for label, text in items]


def _outcome_text(
    verdict: Verdict, body: Sequence[str], notes: Sequence[str], paths: Sequence[Path]
) -> str:
    lines = [f"{verdict.headline}. {verdict.text}".strip(), *body]
    lines += [f"{NOTE_LABELS[note.grade]}: {note.text}" for note in verdict.findings]
    lines += [f"Note: {note}" for note in (*notes, *verdict.notes)]
    return "\n".join(lines + [f"Wrote {path}" for path in paths])


def export_text(directory: Path, paths: Sequence[Path], notes: Sequence[str]) -> str:
    """Return an export's notes, and the files and folders that it wrote directly in `directory`.

    A further note names any FMU or SSP there that is left from an earlier export.
    """
    if stale := {*directory.glob("*.fmu"), *directory.glob("*.ssp")} - set(paths):
        names = ", ".join(sorted(path.name for path in stale))
        notes = [*notes, f"These files in {directory} are from an earlier export: {names}."]
    entries = dict.fromkeys(directory / path.relative_to(directory).parts[0] for path in paths)
    return "\n".join([*(f"Note: {note}" for note in notes), *(f"Wrote {path}" for path in entries)])


def calibration_text(calibration: Calibration) -> str:
    """Return the fitted roughness of each pool, and the settings that would simulate with it."""
    from pyctl.twin.calibration import mean_manning

    study, fits = calibration.study, calibration.pools
    rows = [["Pool", "Table's n", "Fitted n", "Standard error"]]
    for pool, fit in zip(study.pools, fits, strict=True):
        fitted = NO_VALUE if fit.manning is None else f"{fit.manning:.4f}"
        error = NO_VALUE if fit.error is None else f"{100 * fit.error:.1f} %"
        rows.append([pool.label(fit.pool), f"{mean_manning(pool):.4f}", fitted, error])
    remarks = ["", *(f"  cannot tell: {fit.doubt}" if fit.doubt else "" for fit in fits)]
    lines = [line + remark for line, remark in zip(align_columns(rows), remarks, strict=True)]
    if any(fit.factor for fit in fits):
        factors = enumerate(study.imperfections.each("roughness", len(fits)), start=1)
        entries = ", ".join(f"{pool} = {factor:.3f}" for pool, factor in factors if factor != 1)
        lines += ["", "To simulate with these:", "[imperfections]", f"roughness = {{ {entries} }}"]
    return "\n".join([*lines, *(f"Note: {note}" for note in calibration.notes)])
