"""Build one pool from its rows of the pool table.

A column whose name ends in "_level" holds elevations, which become heights above the bed here. A
drop is a fall of the bed, and is negative where the bed rises.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pyctl.errors import InputError
from pyctl.io.studies.alignment import CORRECT_OR_IGNORE, LEVEL_ROUNDING, LEVEL_TOLERANCE, Span
from pyctl.io.studies.pool_columns import WEIR_COLUMNS, is_at_downstream_end
from pyctl.io.studies.section_file import section_key
from pyctl.io.tables.fields import Row
from pyctl.io.tables.headings import plain_key
from pyctl.model.checks import require_within
from pyctl.model.diagnostics import ErrorCollector, error_location, quote, suggestion
from pyctl.model.gate import GATE_TYPES, Gate
from pyctl.model.pool import Pool
from pyctl.model.reach import Reach
from pyctl.model.section import Section

# Patterns for the outlets that have no gate hydraulics, and so are not in GATE_TYPES.
_IDEAL_TYPES = {"pump": "pump(s|ed|ing)?(_(station|plant))?", "ideal": "ideal|none"}
_GATE_SIZES = ("width", "height", "speed", "coefficient")
# The columns of each shape of section, by the column that identifies it, in order of precedence.
_SHAPE_COLUMNS = {
    "section": ("section", "end_section"),
    "diameter": ("diameter", "barrels"),
    "height": ("bed_width", "height", "barrels"),
    "bed_width": ("bed_width", "side_slope"),
}


class _StatedHeight(NamedTuple):
    """A height in m, with the row and the column of the cell from which it follows.

    A table may state one height in several ways, such as a depth and an elevation. They must
    agree.
    """

    height: float
    row: Row
    column: str


def _parse_gate_type(text: str) -> str:
    """Return the type of gate or ideal outlet that a cell names, or its text if it names none."""
    key = re.sub("_(gates?|regulator)$", "", plain_key(text))
    if key in GATE_TYPES:
        return key
    synonyms = {
        name: gate_type.synonyms for name, gate_type in GATE_TYPES.items() if gate_type.synonyms
    }
    patterns = (synonyms | _IDEAL_TYPES).items()
    return next((name for name, pattern in patterns if re.fullmatch(pattern, key)), text)


class LongSection:
    """The rows of the pool table that describe one pool.

    Parameters
    ----------
    number : int
        The pool's number, from 1.
    spans : sequence of Span
        Its rows, from upstream.
    downstream_span : Span or None
        The first row of the pool that its outlet feeds, if there is one.
    sections : mapping of str to Section, or None
        The surveyed cross-sections by `section_key`, if the study has any.
    """

    def __init__(
        self,
        number: int,
        spans: Sequence[Span],
        downstream_span: Span | None,
        sections: Mapping[str, Section] | None,
    ) -> None:
        self.number, self.spans, self.sections = number, spans, sections
        self.downstream_span = downstream_span
        self.rows = [span.row for span in spans]
        self.columns = self.rows[0].columns
        self.bed_level = spans[-1].beds[1] if spans[-1].beds else None

    def place(self, row: Row | None = None) -> str:
        """Name a row, by default the last, and the pool, for an error message."""
        return f"{(row or self.rows[-1]).place()} (pool {self.number})"

    def build_pool(self, name: str | None, chainage: float | None) -> Pool:
        """Build the pool, with this name and this chainage of its upstream end."""
        fields: dict[str, Any] = {"name": name, "chainage": chainage, "bed_level": self.bed_level}
        with ErrorCollector() as problems:
            for column in ("nominal_flow", "max_inflow", "cells"):
                with problems.collect():
                    fields[column] = _count_as_int(column, self._pool_value(column))
            with problems.collect():
                fields |= self._outlet_fields()
            fields["setpoint"] = setpoint = self._setpoint()
            fields["bank_height"], banks = self._bank_heights(setpoint)
            fields |= self._geometry_fields(banks)
            with error_location(self.place()):
                return Pool(**fields)

    def row_of(self, name: str) -> Row | None:
        """Return the first row that gives this field of the whole pool, or None if none does.

        All rows that give it must agree. The exception is a full supply level that is headed as
        that of each reach's downstream end, for which the last row is returned.
        """
        rows = [row for row in self.rows if name in row.texts]
        if rows and name == "full_supply_level" and is_at_downstream_end(self.columns.used[name]):
            return rows[-1]
        for row in rows[1:]:
            if name in row.values:
                first = rows[0].values[name]
                agrees = abs(row.values[name] - first) <= 1e-9 * abs(first)
            else:
                agrees = _parse_gate_type(row.texts[name]) == _parse_gate_type(rows[0].texts[name])
            if not agrees:
                raise row.error(
                    name,
                    f"{quote(row.texts[name])} differs from {quote(rows[0].texts[name])} in row "
                    f"{rows[0].number}, and both rows are reaches of pool {self.number}; give the "
                    "pool's value on one row, or if a gate lies between them, name two pools",
                )
        return rows[0] if rows else None

    def _pool_value(self, name: str) -> float | None:
        row = self.row_of(name)
        return None if row is None else row.values[name]

    def _pool_depth(self, *names: str) -> _StatedHeight | None:
        """Return the height above the pool's downstream bed that these columns give, if any."""
        statements = []
        for name in names:
            if row := self.row_of(name):
                base = (self.bed_level or 0) if name.endswith("_level") else 0
                depth = round(row.values[name] - base, 9) if base else row.values[name]
                statements.append(_StatedHeight(depth, row, name))
        _require_agreement(statements)
        return statements[0] if statements else None

    def _setpoint(self) -> float:
        """Return the setpoint as a depth at the pool's downstream end, in m."""
        names = ("setpoint", "setpoint_level", "full_supply_level")
        if (statement := self._pool_depth(*names)) is None:
            last = self.rows[-1]
            label = last.texts.get("pool") or last.texts.get("name")
            raise last.error(
                next(name for name in names if name in self.columns),
                f"the cell is empty, so pool {self.number} has no setpoint; give one, or if the "
                "row is a reach of another pool, repeat that pool's name or number"
                + (f" in place of {quote(label)}" if label else ""),
            )
        depth, row, name = statement
        if depth <= 0 and name != "setpoint":
            raise row.error(
                name,
                f"the level of {row.values[name]:g} m is not above the bed, which is at "
                f"{self.bed_level:g} m at the downstream end of pool {self.number}; correct it, or "
                "if it is a depth, head the column setpoint",
            )
        return depth

    def _bank_heights(self, setpoint: float) -> tuple[float | None, list[float | None]]:
        """Return the pool's bank height, and that of each reach if they differ."""
        by_reach = [self._bank_height(span, setpoint) for span in self.spans]
        statements = [bank for bank in by_reach if bank]
        if not statements:
            return None, [None] * len(by_reach)
        heights = [bank.height if bank else None for bank in by_reach]
        height, row, name = statements[-1]
        uniform = all(
            (column, other.values[column]) == (name, row.values[name])
            for _, other, column in statements
        )
        if name == "bank_level" and height < setpoint and (uniform or row is self.rows[-1]):
            setpoint_row = self.row_of("setpoint")
            if setpoint_row and 0 < setpoint - (self.bed_level or 0) <= height:
                raise setpoint_row.error(
                    "setpoint",
                    f"{setpoint:g} m seems to be an elevation and not a depth, as it lies between "
                    "the bed and the bank; head the column setpoint_level",
                )
            raise row.error(
                name,
                f"the bank at {row.values[name]:g} m is {height:.3f} m above the bed, but the "
                f"setpoint is {setpoint:.3f} m above it; correct one, or if the bank is a depth, "
                "head the column bank_height",
            )
        return (height, [None] * len(by_reach)) if uniform else (heights[-1], heights)

    def _bank_height(self, span: Span, setpoint: float) -> _StatedHeight | None:
        """Return the bank's height above the bed at a row's downstream end, if it gives one."""
        row, bed = span.row, span.beds[1] if span.beds else 0
        if row.values.get("freeboard", 0) < 0:
            raise row.error("freeboard", f"must be 0 or more, but is {row.texts['freeboard']}")
        offsets = {"bank_height": 0, "bank_level": -bed, "freeboard": setpoint}
        statements = [
            _StatedHeight(
                round(row.values[name] + offset, 9) if offset else row.values[name], row, name
            )
            for name, offset in offsets.items()
            if name in row.values
        ]
        # Freeboard is measured from the setpoint, which holds only at the pool's downstream end.
        _require_agreement(
            [bank for bank in statements if bank.column != "freeboard" or row is self.rows[-1]]
        )
        if statements and statements[0].column == "bank_level" and statements[0].height <= 0:
            raise row.error(
                "bank_level",
                f"the bank at {row.values['bank_level']:g} m is not above the bed, at {bed:g} m; "
                "correct it, or if it is a depth, head the column bank_height",
            )
        return statements[0] if statements else None

    def _outlet_fields(self) -> dict[str, Any]:
        """Return the fields of `Pool` that describe its outlet: a gate, a pump or neither."""
        row = self.row_of("gate_type")
        kind = _parse_gate_type(row.texts["gate_type"]) if row else ""
        if kind in _IDEAL_TYPES:
            return {"pump": kind == "pump"}
        values = {size: self._pool_value(f"gate_{size}") for size in _GATE_SIZES}
        sizes = {size: value for size, value in values.items() if value is not None}
        sill = self._pool_depth("gate_sill", "sill_level")
        if row is None:
            if sizes or sill or self.row_of("gate_drop"):
                raise InputError(
                    f"{self.place()}: the gate has sizes but no gate_type; "
                    f"give {', '.join(GATE_TYPES)} or ideal"
                )
            return {}
        if kind not in GATE_TYPES:
            raise InputError(
                f"{self.place(row)}: gate_type must be {' or '.join(GATE_TYPES)}, or else "
                f"ideal or pump, but is {quote(kind)}"
            )
        if missing := [f"gate_{size}" for size in ("width", "height") if size not in sizes]:
            raise InputError(f"{self.place(row)}: the gate needs a {' and a '.join(missing)}")
        drop = self._gate_drop()
        height = self._sill_height(sill, drop)
        with error_location(self.place(row)):
            return {"gate": Gate(type=kind, sill=height, drop=drop, **sizes)}

    def _gate_drop(self) -> float:
        """Return the fall of the bed across the gate, in m, or 0 if the table does not give it.

        It may be stated as `gate_drop`, as the `drop` of the next pool's first row, or by the bed
        levels on either side.
        """
        drops, below = [], self.downstream_span
        if row := self.row_of("gate_drop"):
            drops.append(_StatedHeight(row.values["gate_drop"], row, "gate_drop"))
        if below and "drop" in below.row.values:
            drops.append(_StatedHeight(below.row.values["drop"], below.row, "drop"))
        if below and below.beds and self.bed_level is not None:
            drops.append(
                _StatedHeight(
                    _bed_drop(self.bed_level, below.beds[0]), below.row, "upstream_bed_level"
                )
            )
        _require_agreement(drops, "a drop")
        return drops[0].height if drops else 0.0

    def _sill_height(self, sill: _StatedHeight | None, drop: float) -> float:
        """Return the height of the gate's sill above the bed upstream of it, in m.

        Where the bed rises across the gate, a `sill_level` below the higher bed is refused, and a
        missing sill is put on that bed unless the rise was given as `gate_drop`. A `gate_sill` is
        returned as it is.
        """
        min_height = max(0.0, -drop)
        if sill is None:
            if min_height and not self.row_of("gate_drop"):
                self.columns.table.note(
                    f"the bed rises by {min_height:g} m at gate {self.number}, so its sill is put "
                    "there."
                )
                return min_height
            return 0.0
        height, row, name = sill
        if name == "sill_level" and height < min_height - LEVEL_ROUNDING:
            raise row.error(
                name,
                f"the sill at {row.values[name]:g} m is below the bed beside gate {self.number}, "
                f"at {(self.bed_level or 0) + min_height:g} m; correct it, or if it is a height "
                "above the bed, head the column gate_sill",
            )
        return max(height, min_height) if name == "sill_level" else height

    def _geometry_fields(self, banks: list[float | None]) -> dict[str, Any]:
        """Return the fields of `Pool` that give its geometry. `banks` has each reach's bank height.

        A single trapezoidal row with no weir or loss gives a prismatic pool, and anything else
        gives `reaches`.
        """
        first = self.spans[0]
        values = first.row.values
        is_unobstructed = not values.get("loss") and not _weir_fields(first.row)
        if len(self.spans) == 1 and is_unobstructed and _shape_of(first.row) == "bed_width":
            sizes = {name: values[name] for name in ("bed_width", "side_slope", "manning")}
            return {"length": first.length, "bed_slope": first.bed_slope, **sizes}
        reaches = []
        with ErrorCollector() as problems:
            for above, span, bank in zip([None, *self.spans], self.spans, banks, strict=False):
                with problems.collect():
                    reaches.append(self._build_reach(above, span, bank))
        return {"reaches": reaches}

    def _build_reach(self, above: Span | None, span: Span, bank: float | None) -> Reach:
        """Build the reach of one row. `above` is the row above it in the same pool, if any."""
        row, drops = span.row, []
        if above and above.beds and span.beds:
            drops.append(
                _StatedHeight(_bed_drop(above.beds[1], span.beds[0]), row, "upstream_bed_level")
            )
        if above and "drop" in row.values:
            drops.append(_StatedHeight(row.values["drop"], row, "drop"))
        _require_agreement(drops, "a drop")
        weir = _weir_fields(row)
        if above is None and weir:
            raise row.error(
                next(iter(weir)),
                "a weir stands at the upstream end of its row, so on a pool's first row it would "
                "stand in the gate above; give it on the row of the reach below it",
            )
        section, end_section = self._sections(row)
        if "weir_level" in weir and above and above.beds:
            level, bed = weir.pop("weir_level"), above.beds[1]
            heights = [_StatedHeight(round(level - bed, 9), row, "weir_level")]
            if "weir_height" in weir:
                heights.append(_StatedHeight(weir["weir_height"], row, "weir_height"))
            _require_agreement(heights)
            if level < bed:
                raise row.error(
                    "weir_level",
                    f"the crest at {level:g} m is below the bed above it, at {bed:g} m",
                )
            weir["weir_height"] = heights[0].height
        with error_location(self.place(row)):
            return Reach(
                length=span.length,
                section=section,
                end_section=end_section,
                manning=row.values["manning"],
                bed_slope=span.bed_slope,
                drop=drops[0].height if drops else 0.0,
                loss=row.values.get("loss", 0.0),
                bank_height=bank,
                **weir,
            )

    def _sections(self, row: Row) -> tuple[Section, Section | None]:
        """Return a row's cross-section, and the one at its downstream end if that differs."""
        shape, values = _shape_of(row), row.values
        if shape == "section":
            first = self._surveyed_section(row, "section")
            last = (
                self._surveyed_section(row, "end_section") if "end_section" in row.texts else first
            )
            return first, None if last is first else last
        barrels = _count_as_int("barrels", values.get("barrels", 1))
        with error_location(self.place(row)):
            if shape == "diameter":
                return Section.pipe(values["diameter"], barrels), None
            if shape == "height":
                require_within("height", values["height"])
                return Section.box(values["bed_width"], values["height"], barrels), None
            return Section.trapezoid(values["bed_width"], values["side_slope"]), None

    def _surveyed_section(self, row: Row, name: str) -> Section:
        text = row.texts[name]
        if self.sections is None:
            raise row.error(
                name, f"{quote(text)} is a surveyed section; name their table in channel.sections"
            )
        if section_key(text) not in self.sections:
            hint = suggestion(section_key(text), list(self.sections)[:50])
            raise row.error(name, f"channel.sections has no section {quote(text)}; {hint}")
        return self.sections[section_key(text)]


def _count_as_int(name: str, value: float | None) -> Any:
    """Convert a count of cells or barrels to an int. A fraction is left for the model to refuse."""
    is_count = name in ("cells", "barrels") and value is not None and float(value).is_integer()
    return int(value or 0) if is_count else value


def _bed_drop(upstream: float, downstream: float) -> float:
    """Return the fall between two bed levels, or 0 if they differ only by rounding."""
    return 0.0 if abs(upstream - downstream) <= LEVEL_ROUNDING else round(upstream - downstream, 9)


def _weir_fields(row: Row) -> dict[str, float]:
    """Return a row's weir columns. A row with zeros in all of them has no weir."""
    fields = {name: row.values[name] for name in WEIR_COLUMNS if name in row.values}
    return fields if any(fields.values()) else {}


def _shape_of(row: Row) -> str:
    """Return the key of `_SHAPE_COLUMNS` for a row. A 0 in another shape's column is ignored."""
    filled = {name for names in _SHAPE_COLUMNS.values() for name in names if name in row.texts}
    nonzero = {name for name in filled if row.values.get(name, 1) != 0}
    if row.values.get("barrels") == 1:
        nonzero.discard("barrels")
    shape = next((name for name in _SHAPE_COLUMNS if name in nonzero), "bed_width")
    if shape == "bed_width" and "end_section" in nonzero and "bed_width" not in filled:
        raise row.error("section", "the row has an end_section, so it needs a section too")
    if extra := sorted(nonzero - set(_SHAPE_COLUMNS[shape])):
        hint = "; the height of an open channel's banks is bank_height" if shape == "height" else ""
        raise row.error(
            extra[0],
            f"the row gives both {shape} and {extra[0]}, but a reach has one shape: a bed_width "
            f"and side_slope, a diameter, a bed_width and height, or a section{hint}",
        )
    for name in _SHAPE_COLUMNS[shape]:
        if name not in filled and name not in ("barrels", "end_section"):
            raise row.error(
                name, "the cell is empty" if name in row.columns else f"the row needs a {name}"
            )
    return shape


def _require_agreement(statements: Sequence[_StatedHeight], quantity: str = "a depth") -> None:
    """Refuse statements of one height that differ by more than the tolerance."""
    for value, row, name in statements[1:]:
        first, first_row, first_name = statements[0]
        if abs(value - first) > LEVEL_TOLERANCE:
            column = first_row.columns.used.get(first_name)
            heading_key = column.key if column else first_name
            raise row.error(
                name,
                f"this gives {quantity} of {value:.3f} m, but {heading_key} "
                f"in row {first_row.number} gives {first:.3f} m; {CORRECT_OR_IGNORE}",
            )
