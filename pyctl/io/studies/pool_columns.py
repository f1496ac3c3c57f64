"""Identify the columns of the pool table, and decide which hold depths and which elevations.

A depth is measured from the bed, and an elevation from the datum. The patterns here match the key
of a heading, which is its text in snake case without the unit.

A table is prismatic if each row is a whole pool of one trapezoidal section. Otherwise it is a long
section, with a row for each reach.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from pyctl.errors import InputError
from pyctl.io.tables.fields import Columns, Field, field_name
from pyctl.io.tables.header_rows import Layout
from pyctl.io.tables.headings import Heading, plain_key
from pyctl.io.tables.order_columns import is_order_list
from pyctl.io.tables.tables import Table
from pyctl.model.diagnostics import quote
from pyctl.model.units import is_unit

# Surveyors' abbreviations: RL reduced level; PK point kilométrique; RD reduced distance; IL invert
# level; BL, CBL and DBL (canal or design) bed level; FSL and FSD full supply level and depth; TOB
# top of bank; TBL top bank level; NWL and DWL normal and design water level; XS cross-section.
LEVEL_PATTERN = "(level|lvl|elevation|elev|el|rl)"
CHAINAGE_PATTERN = "(chainage|chain|chn?|station(ing)?|sta|stn|km|pk|rd)"
_UPSTREAM = "(up_?stream|u_?s|up|from|start|begin(ning)?)"
_DOWNSTREAM = "(down_?stream|d_?s|down|dn|to|end|finish)"
_BED = f"((design_|canal_)?(bed|invert|inv|bottom|floor)(_?{LEVEL_PATTERN})?|il|[cd]?bl)"
_FSL = f"(fsl|f_s_l|(full|design)_supply(_{LEVEL_PATTERN})?|supply_{LEVEL_PATTERN})"
_BANK = (
    f"((top_of_bank|bank_top|bank_crest|tob|t_o_b|tbl)(_{LEVEL_PATTERN})?|bank_?{LEVEL_PATTERN})"
)
_TARGET = "(set_?point|target|reference)(_water)?"
_GATE = "(gate|regulator|check)"


def _at_end(end: str, quantity: str) -> str:
    """Return the pattern of a quantity at one end of a reach, with the words in either order."""
    return f"{end}_?{quantity}|{quantity}_(at_)?{end}"


# The order matters: a heading belongs to the first field that it matches.
FIELDS = {
    "pool": Field("text", r"(pool|reach)(_(no|nr|number|id))?|no|nr|number|id"),
    "name": Field("text", r"((pool|reach)_)?(name|label)"),
    "length": Field("length", r"((pool|reach)_)?len(gth)?"),
    "bed_width": Field("length", r"((bed|bottom|base|invert)_?)?width"),
    "side_slope": Field("side_slope", r"(side|bank)_?slopes?|batter(_slope)?"),
    "bed_slope": Field(
        "bed_slope", r"((bed|bottom|invert|longitudinal|channel)_?)?(slope|gradient|grade)|s_0"
    ),
    "manning": Field(
        "roughness",
        r"mannings?(_?n|_coeff(icient)?|_roughness(_coefficient)?)?|n(_manning)?|roughness",
    ),
    "setpoint": Field("length", r"set_?point(_depth)?|(target|reference)_depth"),
    "nominal_flow": Field("flow", r"nominal_?(flow|discharge)"),
    "max_inflow": Field("flow", r"max(imum)?_?(in)?flow|capacity"),
    "bank_height": Field("length", r"(bank|canal|channel)_?(height|depth)"),
    "cells": Field("count", "cells"),
    "gate_type": Field("text", f"{_GATE}_type"),
    **{
        f"gate_{size}": Field("length", f"{_GATE}_{size}")
        for size in ("width", "height", "sill", "drop")
    },
    "gate_speed": Field("speed", "gate_speed"),
    "gate_coefficient": Field("ratio", "gate_coeff(icient)?"),
    "from_chainage": Field(
        "chainage", f"{_at_end(_UPSTREAM, f'({CHAINAGE_PATTERN}|distance)')}|from|start"
    ),
    "to_chainage": Field(
        "chainage", f"{_at_end(_DOWNSTREAM, f'({CHAINAGE_PATTERN}|distance)')}|to|end"
    ),
    "upstream_bed_level": Field("elevation", _at_end(f"({_UPSTREAM}|inlet)", _BED)),
    "downstream_bed_level": Field("elevation", _at_end(f"({_DOWNSTREAM}|outlet)", _BED)),
    "setpoint_level": Field("elevation", f"{_TARGET}_(level|lvl)"),
    "full_supply_level": Field(
        "elevation", f"{_FSL}|{_at_end(_DOWNSTREAM, _FSL)}|{_TARGET}_{LEVEL_PATTERN}"
    ),
    "water_level": Field(
        "elevation",
        f"((normal|design|operating)_)?(wse?l?|water_(surface_)?{LEVEL_PATTERN})|[nd]wl|operating_{LEVEL_PATTERN}",
    ),
    "full_supply_depth": Field("length", "fsd|f_s_d|full_supply_depth"),
    "bank_level": Field("elevation", f"{_BANK}|{_at_end(_DOWNSTREAM, _BANK)}"),
    "freeboard": Field("length", "free_?board"),
    "sill_level": Field("elevation", f"({_GATE}_)?sill_{LEVEL_PATTERN}|sill"),
    "drop": Field("length", "(bed_)?drop(_height)?"),
    "loss": Field("ratio", "(k_)?((local|minor|entry|entrance)_)?loss(_coeff(icient)?)?(_k)?"),
    "weir_height": Field("length", "weir_(crest_)?height"),
    "weir_level": Field("elevation", f"weir_(crest_)?{LEVEL_PATTERN}"),
    "weir_width": Field("length", "weir_(crest_)?(width|length)|crest_length"),
    "weir_coefficient": Field("ratio", "weir_coeff(icient)?"),
    "diameter": Field("length", "((pipe|barrel|culvert|siphon)_)?(diameter|diam?)"),
    "height": Field("length", "((box|barrel|culvert|conduit)_)?(height|rise)"),
    "barrels": Field("count", "((no|nr|number)_(of_)?)?(barrels|pipes)"),
    "section": Field("text", f"({_UPSTREAM}_)?((cross_?|x_?)?section|xs)(_(id|name|no))?"),
    "end_section": Field("text", _at_end(_DOWNSTREAM, "((cross_?|x_?)?section|xs)")),
    "branches_from": Field("text", "branch(es)?_from"),
}
PRISM_GEOMETRY = ("length", "bed_width", "side_slope", "bed_slope", "manning")
PRISM_COLUMNS = (*PRISM_GEOMETRY, "setpoint")
BED_LEVELS = ("upstream_bed_level", "downstream_bed_level")
CHAINAGES = ("from_chainage", "to_chainage")
ELEVATIONS = [name for name in FIELDS if FIELDS[name].quantity == "elevation"]
WEIR_COLUMNS = ("weir_height", "weir_level", "weir_width", "weir_coefficient")
# The elevation that may stand for each depth.
ELEVATION_OF_DEPTH = {
    "setpoint": "setpoint_level",
    "bank_height": "bank_level",
    "gate_sill": "sill_level",
}
NEEDS_BED_LEVELS = "the pool table needs upstream_bed_level and downstream_bed_level"
# All fields but the pool's number and name. A table with one row for each pool uses the first part.
_VALUE_FIELDS = [name for name in FIELDS if name not in ("pool", "name")]
_PRISM_FIELDS = _VALUE_FIELDS[: _VALUE_FIELDS.index("from_chainage")]
_LONG_SECTION_FIELDS = _VALUE_FIELDS[len(_PRISM_FIELDS) :]
# Long sections often have these columns. They are not read, and are not taken for misspellings.
_DESCRIPTIVE_KEYS = re.compile(
    f"{CHAINAGE_PATTERN}|{_BED}|{_at_end(_UPSTREAM, f'({_FSL}|{_BANK})')}"
)
_SETPOINTS = ("setpoint", "setpoint_level", "full_supply_level", "full_supply_depth")


def _score_header(headings: Sequence[Heading]) -> int:
    """Score how likely it is that these headings are those of a pool table."""
    fields = {field_name(FIELDS, _merge_end_into_key(column)) for column in headings} - {None}
    # Sections, structures and orders may be in the same workbook, and share some headings.
    if "manning" not in fields and (
        is_order_list(headings)
        or any(re.search("type|kind|station|offset|elevation", column.key) for column in headings)
    ):
        return 1 if len(fields) > 1 else 0
    return len(fields) if len(fields) > 1 else 0


LAYOUT = Layout(
    _score_header,
    f"the columns {', '.join(PRISM_COLUMNS)}",
    lambda column: bool(
        field_name(FIELDS, _merge_end_into_key(column)) or _DESCRIPTIVE_KEYS.fullmatch(column.key)
    ),
    header_key="channel.header",
)


def _merge_end_into_key(column: Heading) -> Heading:
    """Move a bracket that names an end, as in "Bed level (U/S)", from the units to the key."""
    ends = [b for b in column.brackets if re.fullmatch(f"{_UPSTREAM}|{_DOWNSTREAM}", plain_key(b))]
    if not ends:
        return column
    brackets = tuple(unit for unit in column.brackets if unit not in ends)
    merged = replace(column, key=f"{column.key}_{plain_key(ends[0])}", brackets=brackets)
    return merged if field_name(FIELDS, merged) or not field_name(FIELDS, column) else column


def _vagueness(column: Heading) -> int:
    """Rank a heading. Of several that match one field, that with the lowest rank is used.

    So "manning" is preferred to "n", "bed_slope" to "slope", and "pool" to "reach".
    """
    key = column.key
    if field_name(FIELDS, column) in ("pool", "name") and key.startswith("pool"):
        return -4 if key == "pool" else -3
    rank = -2 if key in FIELDS else 0
    if "_" not in key:
        rank += 1
    if len(key) < 3:
        rank += 1
    if key.startswith(("reg", "che")):  # "regulator" or "check" in place of "gate".
        rank += 1
    return rank


def pool_columns(table: Table) -> Columns:
    """Identify the columns by their headings, leaving out empty columns of a long section."""
    columns = Columns(
        table, FIELDS, sorted(map(_merge_end_into_key, table.headings), key=_vagueness)
    )
    columns.leave_out_repeats("pool")
    columns.leave_out_repeats(*FIELDS, keys="n|no|reach_(name|label)|(regulator|check)_.*|sill")
    if any(filled := columns.filled("branches_from")):
        raise InputError(
            f"{table.place(filled.index(True), columns.used['branches_from'])}: branches_from is "
            "not supported, as the pools form one line; give each branch its own study, and its "
            "flow as an offtake of the main channel"
        )
    for name in _LONG_SECTION_FIELDS:
        if name in columns and not any(columns.filled(name)):
            columns.leave_out_repeats(name)
            del columns.used[name]
    for name in CHAINAGES:
        # Without a unit, these headings may hold the names or the numbers of a reach's two ends.
        if name in columns and columns.used[name].key in ("from", "to", "start", "end"):
            has_length_unit = any(is_unit(unit, "length") for unit in columns.used[name].brackets)
            if "length" in columns and not has_length_unit:
                columns.leave_out(name)
    return columns


def is_prismatic(columns: Columns) -> bool:
    """Tell whether every row has all that a prismatic pool needs, its setpoint included."""
    depth = "setpoint" if "setpoint" in columns else "setpoint_level"
    return all(all(columns.filled(name)) for name in (*PRISM_GEOMETRY, depth))


def resolve_columns(columns: Columns, prismatic: bool, surveyed: bool) -> None:
    """Decide which columns are depths, which are elevations and which are unused; check the header.

    `prismatic` says that each row is a whole pool, and `surveyed` that the study has a table of
    sections.
    """
    if prismatic:
        _leave_out_descriptions(columns)
    sizes_by_row = zip(columns.filled("bed_width"), columns.filled("diameter"), strict=True)
    has_shape = [any(sizes) for sizes in sizes_by_row]
    if not surveyed and all(has_shape):
        columns.leave_out("section", "end_section")
    # A water level may be one that was measured, so any other setpoint takes precedence.
    if columns.used.keys() & set(_SETPOINTS):
        columns.leave_out("water_level")
    elif "water_level" in columns:
        columns.rename("water_level", "full_supply_level")
    if columns.used.keys() & (set(_SETPOINTS) - {"full_supply_depth"}):
        columns.leave_out("full_supply_depth")
    elif "full_supply_depth" in columns:
        columns.rename("full_supply_depth", "setpoint")
    for depth, level in ELEVATION_OF_DEPTH.items():
        if columns.datums(depth):
            columns.rename(depth, level)
    if "sill_level" in columns and not any(columns.filled("gate_type")):
        columns.leave_out("sill_level")
    if not any(name in columns for name in BED_LEVELS):
        _treat_levels_as_depths(columns)
    elif "sill_level" in columns and columns.used["sill_level"].key == "sill":
        _treat_as_depth(columns, "gate_sill", unless_elevation=True)
    _reject_ambiguous_conduit_columns(columns)
    columns.leave_out_unknown(_DESCRIPTIVE_KEYS)
    columns.check_header(_missing_columns(columns), _PRISM_FIELDS if prismatic else _VALUE_FIELDS)
    columns.require_consistent_units(*CHAINAGES)
    columns.require_consistent_units(*ELEVATIONS)
    columns.require_unambiguous_feet()


def _leave_out_descriptions(columns: Columns) -> None:
    """In a table of prismatic pools, leave out the columns that seem to be only for information.

    These are the sizes of conduits and weirs; a loss, drop or freeboard that has words or the wrong
    kind of unit; loosely headed gate columns that do not define a gate; and incomplete bed levels
    or chainages.
    """
    columns.leave_out("height", "diameter", "barrels", *WEIR_COLUMNS)
    units = {name: set(column.brackets) - {"-"} for name, column in columns.used.items()}
    # A loss with a unit is seepage, or a head.
    if units.get("loss") or columns.has_words("loss") or "%" in "".join(columns.cells("loss")):
        columns.leave_out("loss")
    drop_is_length = all(is_unit(unit, "length") for unit in units.get("drop", ()))
    if "gate_drop" in columns or columns.has_words("drop") or not drop_is_length:
        columns.leave_out("drop")
    if columns.has_words("freeboard"):
        columns.leave_out("freeboard")
    pumped = "pump" in " ".join(columns.cells("gate_type")).lower()
    if not (pumped or ("gate_width" in columns and "gate_type" in columns)):
        gates = [name for name, column in columns.used.items() if name.startswith("gate_")]
        columns.leave_out(*(name for name in gates if columns.used[name].key != name))
    for pair in (BED_LEVELS, CHAINAGES):
        is_complete = all(map(any, zip(*map(columns.filled, pair), strict=True)))
        if not is_complete or any(map(columns.has_words, pair)):
            columns.leave_out(*pair)


def _reject_ambiguous_conduit_columns(columns: Columns) -> None:
    """Refuse columns headed "cells" or "K", which may mean a culvert's barrels or its loss."""
    is_conduit = list(
        map(any, zip(columns.filled("diameter"), columns.filled("height"), strict=True))
    )
    ambiguous = []
    rows_with_cells = [
        conduit for conduit, n in zip(is_conduit, columns.filled("cells"), strict=True) if n
    ]
    if rows_with_cells and all(rows_with_cells) and "barrels" not in columns:
        ambiguous.append(
            (columns.used["cells"], "barrels", "put the grid's cells on an open reach")
        )
    if any(is_conduit) and "loss" not in columns:
        unread = [column for column in columns.unknown if re.fullmatch("k_?e?", column.key)]
        ambiguous += [(column, "loss", "list it in tables.ignore_columns") for column in unread]
    if ambiguous:
        column, name, remedy = ambiguous[0]
        raise InputError(
            f"{columns.table.place()}: {quote(column.text)} may give the {name} of the conduits; "
            f"if so, head the column {name}, and if not, {remedy}"
        )


def states_elevation(columns: Columns, name: str) -> bool:
    """Tell whether a column's heading or datum rules out a depth. The word "level" does not."""
    words = set(columns.used[name].key.split("_"))
    return bool(columns.datums(name) or words & {"elevation", "elev", "el", "rl"})


def _treat_levels_as_depths(columns: Columns) -> None:
    """In a table without bed levels, read a setpoint, bank or sill "level" as a depth.

    A column that is certainly an elevation, as a full supply level is, cannot be converted. It is
    left out if another column gives that depth, and is otherwise refused. A weir's level is always
    refused.
    """
    if "weir_level" in columns:
        raise InputError(
            f"{columns.table.place()}: {quote(columns.used['weir_level'].text)} is an elevation, "
            f"so {NEEDS_BED_LEVELS}; or give the crest above the bed as weir_height"
        )
    for level in ("full_supply_level", *ELEVATION_OF_DEPTH.values()):
        if level not in columns:
            continue
        depth = next(
            (name for name in ELEVATION_OF_DEPTH if ELEVATION_OF_DEPTH[name] == level), None
        )
        if depth and not states_elevation(columns, level):
            _treat_as_depth(columns, depth)
            continue
        alternatives = {"bank_level": ("bank_height", "freeboard"), "sill_level": ("gate_sill",)}
        if any(name in columns for name in alternatives.get(level, _SETPOINTS) if name != level):
            columns.leave_out(level)
        else:
            raise InputError(
                f"{columns.table.place()}: {quote(columns.used[level].text)} is an elevation, so "
                f"{NEEDS_BED_LEVELS}; or give the depth above the bed as {depth or 'setpoint'}"
            )


def _treat_as_depth(columns: Columns, depth: str, unless_elevation: bool = False) -> None:
    """Use a level column as this depth, or leave it out if the depth already has a column.

    A second setpoint is not left out, so that `check_header` refuses it. With `unless_elevation`, a
    column whose heading or datum rules out a depth stays as it is.
    """
    level = ELEVATION_OF_DEPTH[depth]
    if unless_elevation and states_elevation(columns, level):
        return
    if depth in columns and depth != "setpoint":
        columns.leave_out(level)
    else:
        columns.rename(level, depth)


def _missing_columns(columns: Columns) -> list[str]:
    """List the required columns that the table lacks, each with its alternatives."""

    def count_present(*names: str) -> int:
        return sum(name in columns for name in names)

    shapes = count_present("section", "diameter")
    required = {
        "length (or from_chainage and to_chainage)": count_present("length")
        or count_present(*CHAINAGES) == 2,
        "bed_width": count_present("bed_width") or shapes,
        "side_slope": count_present("side_slope", "height")
        or (shapes and not count_present("bed_width")),
        "bed_slope (or upstream_bed_level and downstream_bed_level)": count_present("bed_slope")
        or count_present(*BED_LEVELS) == 2,
        "manning": count_present("manning"),
        "setpoint (or setpoint_level, with the bed levels)": count_present(*_SETPOINTS),
    }
    return [name for name, is_present in required.items() if not is_present]


def is_at_downstream_end(column: Heading) -> bool:
    """Tell whether a heading refers to the downstream end of its reach, as "D/S FSL" does."""
    return re.fullmatch(f"{_DOWNSTREAM}_.*|.*_{_DOWNSTREAM}", column.key) is not None
