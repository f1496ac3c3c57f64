"""Read the table of surveyed cross-sections, which has one row for each point.

A point's station is its distance across the channel, and not along it.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from pyctl.io.studies.pool_columns import LEVEL_PATTERN
from pyctl.io.tables.fields import Columns, Field, Row, field_name, strip_formula_escape
from pyctl.io.tables.header_rows import Layout
from pyctl.io.tables.headings import Heading
from pyctl.io.tables.options import TableOptions
from pyctl.io.tables.tables import read_table
from pyctl.model.diagnostics import ErrorCollector, error_location, quote
from pyctl.model.section import Section

_FIELDS = {
    "section": Field("text", "((cross_?|x_?)?section|xs|transect)(_(id|name|no|number))?|name|id"),
    "station": Field("length", "station|sta|offset|(cross_|lateral_)?distance|x"),
    "elevation": Field("elevation", f"((ground|bed)_)?{LEVEL_PATTERN}|height|z|y"),
}
# In m. A station may be a map coordinate, but an elevation such as -9999 marks a missing point.
_MAX_COORDINATES = {"station": 1e7, "elevation": 9e3}


def section_key(text: str) -> str:
    """Normalise a section's name, ignoring case and the zeros that a spreadsheet adds."""
    name = " ".join(strip_formula_escape(text).upper().split())
    return re.sub(r"^([0-9]+)[.,]0{1,2}$", r"\1", name)


def _score_header(headings: Sequence[Heading]) -> int:
    """Score how likely it is that these headings are those of a table of sections."""
    fields = {field_name(_FIELDS, column) for column in headings} - {None}
    if len(fields) == len(_FIELDS):
        return 3
    return 1 if len(fields) == 2 else 0


def read_sections(path: Path, options: TableOptions) -> tuple[dict[str, Section], Columns]:
    """Read the sections, and return them by `section_key` with the table's columns.

    A row without a name continues the section above it.
    """
    layout = Layout(
        _score_header,
        f"the columns {', '.join(_FIELDS)}",
        lambda column: field_name(_FIELDS, column) is not None,
        sheet_key="sections_sheet",
        header_key="channel.sections_header",
    )
    table = read_table(path, options, layout)
    columns = Columns(table, _FIELDS, sorted(table.headings, key=lambda c: c.key not in _FIELDS))
    columns.leave_out_repeats("section", keys="name|id")
    columns.check_header([name for name in _FIELDS if name not in columns], _FIELDS)
    columns.require_consistent_units("station", "elevation")
    with ErrorCollector() as problems:
        rows = columns.rows(problems, ("station", "elevation"))
    if "section" not in rows[0].texts:
        raise rows[0].error("section", "the cell is empty; name the section")
    groups: list[tuple[str, list[Row]]] = []
    for row in rows:
        name = row.texts.get("section")
        if name and not (groups and section_key(name) == section_key(groups[-1][0])):
            groups.append((name, []))
        groups[-1][1].append(row)
    sections, first_rows = {}, dict[str, Row]()
    with ErrorCollector() as problems:
        for name, points in groups:
            with problems.collect():
                if (first := first_rows.setdefault(section_key(name), points[0])) is not points[0]:
                    raise points[0].error(
                        "section",
                        f"{quote(name)} also begins in row {first.number}; keep a section's rows "
                        "together, and give each section its own name",
                    )
                sections[section_key(name)] = _build_section(strip_formula_escape(name), points)
    return sections, columns


def _build_section(name: str, points: list[Row]) -> Section:
    """Check the surveyed points of one section, and build it."""
    stations, elevations = ([row.values[key] for row in points] for key in ("station", "elevation"))
    for row, key in itertools.product(points, _MAX_COORDINATES):
        if abs(row.values[key]) > _MAX_COORDINATES[key]:
            raise row.error(
                key,
                f"{quote(row.texts[key])} is beyond {_MAX_COORDINATES[key]:g} m; correct it, or if "
                "it marks a lost point, delete the row",
            )
    sign = 1 if stations[-1] >= stations[0] else -1
    for above, row in itertools.pairwise(points):
        if sign * (row.values["station"] - above.values["station"]) < 0:
            raise row.error(
                "station",
                f"{row.texts['station']} turns back from {above.texts['station']} in section "
                f"{quote(name)}; list its points in order from one bank to the other",
            )
    if len(points) > 2 and max(elevations) > min(elevations) >= max(elevations[0], elevations[-1]):
        raise points[0].error(
            "elevation",
            f"section {quote(name)} is lowest at both ends, at {min(elevations):g} m; give "
            "elevations, which grow upwards, and not depths below the bank",
        )
    with error_location(f"{points[0].place()} (section {quote(name)})"):
        return Section.surveyed(stations, elevations, name)
