"""The pieces in which a page and a command both say what was found."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pyctl.model.note import Grade, Note
from pyctl.model.study import Study
from pyctl.model.units import format_duration

NOTE_LABELS = {"good": "Note", "caution": "Caution", "bad": "Fault"}


@dataclass(frozen=True)
class KeyFigure:
    label: str
    value: str
    detail: str


@dataclass(frozen=True)
class Verdict:
    """`findings` are the notes that have a grade."""

    grade: Grade
    headline: str
    text: str
    figures: tuple[KeyFigure, ...] = ()
    notes: tuple[str, ...] = ()
    findings: tuple[Note, ...] = ()


@dataclass(frozen=True)
class Row:
    """One line of a table with a column for each case. `best` are positions among the cells."""

    label: str
    cells: tuple[str, ...]
    best: tuple[int, ...] = ()

    @classmethod
    def of(
        cls,
        label: str,
        values: Sequence[float | None],
        show: Callable[[float], str],
        best: Callable[[list[float]], float] | None = min,
    ) -> Row:
        cells = tuple("–" if value is None else show(value) for value in values)
        known = [value for value in values if value is not None]
        if best is None or len({show(value) for value in known}) < 2:
            return cls(label, cells)
        return cls(label, cells, tuple(n for n, c in enumerate(cells) if c == show(best(known))))


def imperfections_in_words(study: Study) -> list[str]:
    flaws, count = study.imperfections, len(study.pools)
    found = []
    for name, perfect, scale, form in (
        ("seepage", 0, 8.64e7, "seepage of {} mm/d"),
        ("roughness", 1, 1, "{} times the design's roughness"),
        ("noise", 0, 1e3, f"sensor noise of {{}} mm (seed {flaws.seed})"),
        ("resolution", 0, 1e3, "a sensor resolution of {} mm"),
        ("deadband", 0, 1e3, "a deadband of {} L/s"),
    ):
        values = flaws.each(name, count)
        if any(value != perfect for value in values):
            ends = dict.fromkeys(f"{scale * end:.4g}" for end in (min(values), max(values)))
            found.append(form.format(" to ".join(ends)))
    for jam in flaws.stuck:
        until = "" if jam.end is None else f" to {format_duration(jam.end)}"
        found.append(f"gate {jam.gate} stuck from {format_duration(jam.start)}{until}")
    return found
