"""Read the table of structures: offtakes, outlets, inflows, spillways and storage basins."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

from pyctl.errors import InputError
from pyctl.io.studies.alignment import LEVEL_ROUNDING
from pyctl.io.studies.depth_checks import require_height
from pyctl.io.studies.flow_columns import is_reserved, parse_pool
from pyctl.io.studies.pool_columns import (
    CHAINAGE_PATTERN,
    CHAINAGES,
    ELEVATIONS,
    LEVEL_PATTERN,
    NEEDS_BED_LEVELS,
    states_elevation,
)
from pyctl.io.studies.pool_file import PoolTable
from pyctl.io.tables.fields import Columns, Field, Row, field_name, one_line
from pyctl.io.tables.header_rows import Layout
from pyctl.io.tables.headings import Heading, plain_key
from pyctl.io.tables.options import TableOptions
from pyctl.io.tables.order_columns import is_order_list
from pyctl.io.tables.tables import read_table
from pyctl.model.diagnostics import ErrorCollector, error_location, quote
from pyctl.model.pool import Pool
from pyctl.model.structure import Structure, StructureType

_FIELDS = {
    "name": Field("text", "((structure|outlet|offtake|asset)_)?(name|label|id)|structure"),
    "type": Field("text", "((structure|asset)_)?(type|kind)"),
    "pool": Field("text", "pool(_(no|nr|number|id|name))?"),
    "chainage": Field("chainage", f"(at_)?{CHAINAGE_PATTERN}"),
    "distance": Field("length", "dist(ance)?(_from_(the_)?(up_?stream|u_s)(_end)?)?"),
    "sill": Field("length", "(sill|crest)(_height)?"),
    "sill_level": Field("elevation", f"(sill|crest|invert)_{LEVEL_PATTERN}|invert|il"),
    "width": Field("length", "((crest|weir|spillway)_)?width|(crest|weir|spillway)_length"),
    "area": Field("area", "((surface|basin|storage|water)_)?area"),
}
_TYPE_PATTERNS = {
    "offtake": "(pump(ed)?_)?(off_?take|turn_?out)|out_?take|demand|delivery|withdrawal",
    "outlet": "((gravity|farm)_)?outlet|gravity_(off_?take|turn_?out)",
    "inflow": "((side|lateral|drain)_)?(inflow|inlet)|tributary|return_flow",
    "spillway": "(side_)?spill(_?way)?|(side|escape|overflow)_weir|overflow|waste_?way",
    "storage": "(off_?line_)?storage|(storage_)?(basin|reservoir|pond)",
}
# A structure up to this far beyond a pool's end, in m, is at that end, as chainages are rounded.
_END_TOLERANCE = 0.5
# Chainages that differ by less than this, in m, differ only by floating-point error.
_CHAINAGE_EPSILON = 1e-6


def _parse_type(text: str) -> str | None:
    """Return the type of structure that a cell names, or None."""
    key = plain_key(text)
    return next(
        (kind for kind, words in _TYPE_PATTERNS.items() if re.fullmatch(f"({words})s?", key)), None
    )


def _score_header(headings: Sequence[Heading]) -> int:
    """Score how likely it is that these headings are those of a table of structures."""
    fields = {field_name(_FIELDS, column) for column in headings} - {None}
    if any(column.key.startswith("manning") for column in headings) or is_order_list(headings):
        return 0
    if fields >= {"name", "type"}:
        return len(fields) + 1
    return 1 if len(fields) > 1 else 0


def read_structures(
    path: Path, options: TableOptions, pool_table: PoolTable
) -> tuple[list[Pool], Columns]:
    """Read the structures, and return the pools with them added, and the table's columns."""
    layout = Layout(
        _score_header,
        "the columns name, type and pool",
        lambda column: field_name(_FIELDS, column) is not None,
        lambda cells: any(map(_parse_type, cells)),
        "structures_sheet",
        "channel.structures_header",
    )
    table = read_table(path, options, layout)
    columns = Columns(table, _FIELDS, sorted(table.headings, key=lambda c: c.key not in _FIELDS))
    columns.leave_out_repeats("name", keys="(.*_)?id|structure")
    _resolve_sill_columns(columns, pool_table.pools[0].bed_level is not None)
    missing = [name for name in ("name", "type") if name not in columns]
    if "pool" not in columns and "chainage" not in columns and len(pool_table.pools) > 1:
        missing.append("pool (or chainage)")
    columns.check_header(missing, _FIELDS)
    columns.require_consistent_units("chainage", beside=pool_table.columns.headings(*CHAINAGES))
    columns.require_consistent_units("sill_level", beside=pool_table.columns.headings(*ELEVATIONS))
    by_pool: list[list[Structure]] = [[] for _ in pool_table.pools]
    with ErrorCollector() as problems:
        rows = columns.rows(problems, ("name", "type"))
    with ErrorCollector() as problems:
        first_rows: dict[str, Row] = {}
        for row in rows:
            with problems.collect():
                _check_name(row, first_rows, [pool.name for pool in pool_table.pools])
                index = _pool_index(row, pool_table)
                by_pool[index].append(_build_structure(row, pool_table, index))
    with error_location(path):
        pairs = zip(pool_table.pools, by_pool, strict=True)
        return [replace(pool, structures=structures) for pool, structures in pairs], columns


def _resolve_sill_columns(columns: Columns, has_bed_levels: bool) -> None:
    """Decide whether the sills are heights above the bed or elevations."""
    if columns.datums("sill"):
        columns.rename("sill", "sill_level")
    if has_bed_levels or not any(columns.filled("sill_level")):
        return
    if states_elevation(columns, "sill_level") or any(columns.filled("sill")):
        raise InputError(
            f"{columns.table.place()}: {quote(columns.used['sill_level'].text)} is an elevation, "
            f"so {NEEDS_BED_LEVELS}; or give the height above the bed as sill"
        )
    columns.leave_out("sill")
    columns.rename("sill_level", "sill")


def _check_name(row: Row, first_rows: dict[str, Row], pool_names: list[str | None]) -> None:
    """Refuse an empty, reserved or repeated name, and add the row to `first_rows`."""
    name = row.texts["name"]
    if not plain_key(name):
        raise row.error("name", "the structure needs a name, of letters or digits")
    if is_reserved(name, pool_names):
        raise row.error(
            "name",
            f"{quote(name)} is the heading of another column of flows or results; "
            "give the structure another name, such as that of its place",
        )
    if (first := first_rows.setdefault(plain_key(name), row)) is not row:
        raise row.error(
            "name",
            f"{quote(name)} cannot be distinguished from {quote(first.texts['name'])} in row "
            f"{first.number}; give each structure its own name",
        )


def _pool_index(row: Row, pool_table: PoolTable) -> int:
    """Return the index, from 0, of a structure's pool. At a gate, it is the upstream pool."""
    pools = pool_table.pools
    if "chainage" in row.values and not pool_table.extents:
        raise row.error(
            "chainage",
            "the pool table has no from_chainage and to_chainage; add them, or give the "
            "distance from the pool's upstream end in a column named distance",
        )
    if text := row.texts.get("pool"):
        with error_location(row.place("pool")):
            return parse_pool(text, [pool.name for pool in pools]) - 1
    if len(pools) == 1:
        return 0
    if "chainage" not in row.values:
        raise row.error("pool", "the cell is empty; give the structure's pool, or its chainage")
    chainage, extents = row.values["chainage"], pool_table.extents
    if len({start for start, _ in extents}) < len(extents):
        raise row.error("pool", "the chainages start anew in each pool, so give the pool too")
    for tolerance in (_CHAINAGE_EPSILON, _END_TOLERANCE):
        for index, ends in enumerate(extents):
            if min(ends) - tolerance <= chainage <= max(ends) + tolerance:
                return index
    raise row.error(
        "chainage",
        f"{chainage:.10g} m is in no pool; they run from {extents[0][0]:.10g} m to "
        f"{extents[-1][1]:.10g} m",
    )


def _distance(row: Row, pool_table: PoolTable, index: int) -> float | None:
    """Return a structure's distance from its pool's upstream end in m, if its row gives one."""
    pool, distance = pool_table.pools[index], row.values.get("distance")
    if (chainage := row.values.get("chainage")) is not None:
        start, end = pool_table.extents[index]
        offset = (chainage - start) * (1 if end > start else -1)
        if not -_END_TOLERANCE <= offset <= abs(end - start) + _END_TOLERANCE:
            raise row.error(
                "chainage",
                f"{chainage:.10g} m is not in {pool.label(index + 1)}, which runs from "
                f"{start:.10g} m to {end:.10g} m; correct the chainage or the pool",
            )
        if distance is not None and abs(distance - offset) > 2 * _END_TOLERANCE:
            raise row.error(
                "distance",
                f"the distance is {distance:g} m, but the chainage is {offset:g} m from the pool's "
                "upstream end; give one of them",
            )
        at_end = offset >= abs(end - start) - _CHAINAGE_EPSILON
        return pool.length if at_end else min(max(round(offset, 9), 0), pool.length)
    if distance is not None and not 0 <= distance <= pool.length + _END_TOLERANCE:
        raise row.error(
            "distance",
            f"{distance:g} m is not within {pool.label(index + 1)}, which is {pool.length:g} m "
            "long; a distance counts from the pool's upstream end, unlike a chainage",
        )
    return None if distance is None else min(distance, pool.length)


def _build_structure(row: Row, pool_table: PoolTable, index: int) -> Structure:
    """Build the structure of one row, in the pool at this index, counted from 0."""
    if (kind := _parse_type(row.texts["type"])) is None:
        in_line = re.search("weir|drop|siphon|culvert|gate|regul|check", row.texts["type"].lower())
        raise row.error(
            "type",
            f"{quote(row.texts['type'])} is not a type of structure; "
            f"use one of: {', '.join(_TYPE_PATTERNS)}"
            + (". What stands across the channel goes in the pool table" if in_line else ""),
        )
    pool, distance = pool_table.pools[index], _distance(row, pool_table, index)
    bed = pool.bed_at(pool.length if distance is None else distance)
    # Tables often have a 0 for a size that this type of structure does not have.
    sizes = {name: row.values[name] for name in ("width", "area") if row.values.get(name)}
    sill = _sill_height(row, pool, bed)
    if sill is not None and (kind in ("outlet", "spillway") or any(_sill_values(row))):
        sizes["sill"] = sill
    name = one_line(row.texts["name"])
    with error_location(f"{row.place()} ({quote(name)})"):
        return Structure(name=name, type=cast(StructureType, kind), distance=distance, **sizes)


def _sill_values(row: Row) -> list[float]:
    return [row.values[name] for name in ("sill", "sill_level") if name in row.values]


def _sill_height(row: Row, pool: Pool, bed: float) -> float | None:
    """Return the sill's height above the bed at the structure, if its row gives one.

    `bed` is the height of that bed above the bed at the pool's downstream end, in m.
    """
    sill, level = row.values.get("sill"), row.values.get("sill_level")
    depth = pool.setpoint + max(-bed, 0)
    if sill is not None:
        with error_location(row.place("sill")):
            require_height(
                sill, depth, None if pool.bed_level is None else pool.bed_level + bed, "sill_level"
            )
    if level is None or (
        not level and _parse_type(row.texts["type"]) not in ("outlet", "spillway")
    ):
        return sill
    bed += pool.bed_level or 0
    height = 0.0 if abs(level - bed) <= LEVEL_ROUNDING else round(level - bed, 9)
    if height < -depth or (sill is not None and abs(sill - height) > 10 * LEVEL_ROUNDING):
        raise row.error(
            "sill_level",
            f"the level of {level:g} m is {abs(height):.3f} m {'below' if height < 0 else 'above'} "
            f"the bed there, at {bed:.3f} m; "
            + ("give it or the sill" if sill else "a height above the bed goes in a column sill"),
        )
    return height
