"""Format the files of an imported study."""

from __future__ import annotations

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from pyctl.io.studies.section_file import section_key
from pyctl.io.swmm.laterals import FLOW_TOLERANCE, LateralTables
from pyctl.io.swmm.notes import ImportNotes, printable
from pyctl.io.swmm.operating_point import DEFAULT_VELOCITY, PoolExtent, SwmmOperatingPoint
from pyctl.io.swmm.reaches import PoolLongSection
from pyctl.io.swmm.shapes import Survey
from pyctl.model.arrays import Floats

RowValues = dict[str, float | str]
_POOL_COLUMNS = (
    "pool", "name", "from_chainage", "to_chainage", "upstream_bed_level", "downstream_bed_level",
    "bed_width", "side_slope", "diameter", "height", "barrels", "section", "manning", "loss",
    "weir_height", "weir_width", "weir_coefficient", "bank_level", "setpoint_level", "nominal_flow",
    "gate_type", "gate_width", "gate_height", "gate_sill",
)  # fmt: skip
# The pool comes first, because a row that began with a name such as "Total" would be skipped.
_STRUCTURE_COLUMNS = ("pool", "name", "type", "chainage", "sill_level", "width", "area")
# The columns that are in m, such as "bed_width" and "from_chainage".
_LENGTH_COLUMNS = re.compile(r".*(chainage|level|width|height|sill)|diameter|station|elevation")


def study_tables(
    point: SwmmOperatingPoint,
    long_sections: Sequence[PoolLongSection],
    laterals: LateralTables,
    notes: ImportNotes,
) -> dict[str, str]:
    """Return the text of each CSV file that the study needs, by file name."""
    rows, starts, surveys = list[RowValues](), [0.0], _SurveyNames()
    for number, (pool, long_section) in enumerate(
        zip(point.pools, long_sections, strict=True), start=1
    ):
        for cells in _reach_cells(long_section, starts[-1], surveys):
            rows.append({"pool": number, "name": point.name_of(pool), **cells})
        starts.append(starts[-1] + long_section.length)
        level, last = point.state.levels[point.end_of(pool)], long_section.rows[-1]
        rows[-1] |= _gate_cells(point, pool, last.downstream_invert, number, notes)
        rows[-1]["setpoint_level"] = min(
            level, last.downstream_invert + (last.bank_height or np.inf)
        )
        inflow = laterals.pool_inflows[number - 1]
        # The design needs a flow, so a pool that starts with none is given a nominal one.
        if inflow[0] <= FLOW_TOLERANCE and not any(
            s.pool == number and s.type == "inflow" and laterals.columns[s.name][0]
            for s in laterals.structures
        ):
            default_flow = (
                DEFAULT_VELOCITY
                * last.table_section.section.at(level - last.downstream_invert).area
                / 4
            )
            rows[-1]["nominal_flow"] = flow = point.inflows.mean(inflow) or default_flow
            notes.add(
                "Assumed: a nominal_flow for the pools that carry none at the start",
                f"pool {number}, {flow:.3g} m3/s",
            )
    structures = [
        {
            "name": s.name,
            "type": s.type,
            "pool": s.pool,
            "chainage": starts[s.pool - 1] + s.distance,
        }
        | s.sizes
        for s in laterals.structures
    ]
    tables = {
        "pools.csv": _format_table(_POOL_COLUMNS, rows),
        "sections.csv": _format_table(("section", "station", "elevation"), list(surveys.rows())),
        "structures.csv": _format_table(_STRUCTURE_COLUMNS, structures),
        "flows.csv": _flow_table(point.inflows.time, laterals.columns),
    }
    return {name: text for name, text in tables.items() if text}


def study_text(point: SwmmOperatingPoint, title: str, tables: Iterable[str]) -> str:
    """Return the text of `study.toml`, without the notes."""
    files = "".join(f'{name[:-4]} = "{name}"\n' for name in tables if name != "flows.csv")
    seconds = point.inflows.duration
    units = (("d", 86400), ("h", 3600), ("min", 60), ("s", 1))
    unit, size = next((unit, size) for unit, size in units if not seconds % size)
    dated = point.model.lines("OPTIONS", "START_DATE")
    start = f"start = {point.model.start.isoformat()}\n" if dated else ""
    interpolation = 'interpolation = "linear"\n' if point.inflows.linear else ""
    return (
        f"format = 1\nname = {json.dumps(printable(title), ensure_ascii=False)}\n"
        f'\n[channel]\n{files}\n[scenario]\nflows = "flows.csv"\n'
        f'{start}duration = "{seconds / size:.0f} {unit}"\n{interpolation}'
    )


class _SurveyNames:
    """Gives each surveyed section a name that differs from the others'."""

    def __init__(self) -> None:
        self._names: dict[Survey, str] = {}
        self._keys: set[str] = set()

    def name(self, survey: Survey) -> str:
        if survey not in self._names:
            name = printable(survey.name).strip()
            name = name if name[:1].isalnum() else f"section {name}"
            while section_key(name) in self._keys:
                name += " b"
            self._keys.add(section_key(name))
            self._names[survey] = name
        return self._names[survey]

    def rows(self) -> Iterator[RowValues]:
        for survey, name in self._names.items():
            for station, elevation in zip(survey.stations, survey.elevations, strict=True):
                yield {"section": name, "station": station, "elevation": elevation}


def _reach_cells(
    long_section: PoolLongSection, chainage: float, surveys: _SurveyNames
) -> Iterator[RowValues]:
    for row in long_section.rows:
        cells: RowValues = {
            "from_chainage": chainage,
            "to_chainage": (chainage := chainage + row.length),
            "upstream_bed_level": row.upstream_invert,
            "downstream_bed_level": row.downstream_invert,
            "manning": row.manning,
            **dict(row.table_section.sizes),
            **row.weir,
        }
        if row.table_section.survey:
            cells["section"] = surveys.name(row.table_section.survey)
        if row.loss:
            cells["loss"] = row.loss
        if row.bank_height:
            cells["bank_level"] = row.downstream_invert + row.bank_height
        yield cells


def _gate_cells(
    point: SwmmOperatingPoint, pool: PoolExtent, bed: float, number: int, notes: ImportNotes
) -> RowValues:
    """Return the gate's columns.

    The gate is ideal, but a rectangular one gets its sizes, for a user who makes it a real one.
    """
    idle = point.idle_weirs(pool)
    links = [link for link in point.gate_links(pool) if link not in {weir.link for weir in idle}]
    if len(links) > 1:
        names = ", ".join(link.name for link in links)
        notes.add("Merged: one gate passes the flow of several links", f"gate {number} is {names}")
    if any(link.kind == "pump" for link in links):
        return {"gate_type": "pump"}
    parts = point.gate_parts(pool)
    if not parts or not parts[0].width or not parts[0].height:
        return {"gate_type": "ideal"}
    # Parallel structures of the gate's kind, crest and height are its bays.
    bays = [
        part.width or 0
        for part in parts
        if (part.link.kind, part.crest, part.height)
        == (parts[0].link.kind, parts[0].crest, parts[0].height)
        and part not in idle
    ]
    sizes = {"gate_width": sum(bays), "gate_height": parts[0].height}
    return {"gate_type": "ideal", **sizes, "gate_sill": max(parts[0].crest - bed, 0)}


def _format_table(columns: Sequence[str], rows: Sequence[Mapping[str, object]]) -> str:
    """Format a table without its empty columns. With no rows, the text is empty."""

    def heading(name: str) -> str:
        unit = (
            "m"
            if _LENGTH_COLUMNS.fullmatch(name)
            else {"area": "m2", "nominal_flow": "m3/s"}.get(name)
        )
        return f"{name} [{unit}]" if unit else name

    def cell(value: object) -> str:
        # A spreadsheet would run a name that looks like a formula.
        return re.sub("^(?=[-=+@])", "'", value) if isinstance(value, str) else f"{value:z.10g}"

    used = [name for name in columns if any(name in row for row in rows)]
    lines = ([cell(row.get(name, "")) for name in used] for row in rows)
    return _format_csv([[heading(name) for name in used], *lines]) if rows else ""


def _flow_table(time: Floats, columns: Mapping[str, Floats]) -> str:
    # Times are in hours if each is a whole number of hundredths of an hour.
    unit, size = ("s", 1) if np.any(time % 36) else ("h", 3600)
    header = [f"time [{unit}]", *(f"{name} [m3/s]" for name in columns)]
    table = np.column_stack([time / size, *columns.values()]).tolist()
    return _format_csv([header, *([f"{value:z.12g}" for value in row] for row in table)])


def _format_csv(rows: Iterable[Iterable[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
