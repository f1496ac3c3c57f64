"""Make one pool from its rows of the pool table."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from pyctl.errors import InputError
from pyctl.io.studies.alignment import AGREEING_LEVELS, CORRECT_OR_IGNORE, SAME_LEVEL, Span
from pyctl.io.studies.pool_columns import WEIR, is_at_downstream_end
from pyctl.io.studies.section_file import section_key
from pyctl.io.tables.fields import Row
from pyctl.io.tables.headers import plain_key
from pyctl.model.checks import require_within
from pyctl.model.diagnostics import ErrorCollector, error_location, quote, suggestion
from pyctl.model.gate import GATE_TYPES, Gate
from pyctl.model.pool import Pool
from pyctl.model.reach import Reach
from pyctl.model.section import Section

_IDEAL_TYPES = {"pump": "pump(s|ed|ing)?(_(station|plant))?", "ideal": "ideal|none"}
_GATE_SIZES = ("width", "height", "speed", "coefficient")
_SHAPES = {
    "section": ("section", "end_section"),
    "diameter": ("diameter", "barrels"),
    "height": ("bed_width", "height", "barrels"),
    "bed_width": ("bed_width", "side_slope"),
}


def gate_type(text: str) -> str:
    key = re.sub("_(gates?|regulator)$", "", plain_key(text))
    if key in GATE_TYPES:
        return key
    synonyms = {name: kind.synonyms for name, kind in GATE_TYPES.items() if kind.synonyms}
    patterns = (synonyms | _IDEAL_TYPES).items()
    return next((name for name, pattern in patterns if re.fullmatch(pattern, key)), text)


class LongSection:
    """The rows of one pool. `below` is the first row of the next pool, if there is one."""

    def __init__(
        self,
        number: int,
        spans: Sequence[Span],
        below: Span | None,
        sections: Mapping[str, Section] | None,
    ) -> None:
        self.number, self.spans, self.below, self.sections = number, spans, below, sections
        self.rows = [span.row for span in spans]
        self.columns = self.rows[0].columns
        self.bed = spans[-1].beds[1] if spans[-1].beds else None

    def place(self, row: Row | None = None) -> str:
        return f"{(row or self.rows[-1]).place()} (pool {self.number})"

    def pool(self, name: str | None, chainage: float | None) -> Pool:
        fields: dict[str, Any] = {"name": name, "chainage": chainage, "bed_level": self.bed}
        with ErrorCollector() as problems:
            for column in ("nominal_flow", "max_inflow", "cells"):
                with problems.collect():
                    fields[column] = _whole(column, self._value(column))
            with problems.collect():
                fields |= self._outlet()
            fields["setpoint"] = setpoint = self._setpoint()
            fields["bank_height"], banks = self._banks(setpoint)
            fields |= self._geometry(banks)
            with error_location(self.place()):
                return Pool(**fields)

    def row_of(self, name: str) -> Row | None:
        """The row that gives a value of the whole pool. Any other that does must agree."""
        given = [row for row in self.rows if name in row.texts]
        if given and name == "full_supply_level" and is_at_downstream_end(self.columns.used[name]):
            return given[-1]
        for row in given[1:]:
            if name in row.values:
                first = given[0].values[name]
                same = abs(row.values[name] - first) <= 1e-9 * abs(first)
            else:
                same = gate_type(row.texts[name]) == gate_type(given[0].texts[name])
            if not same:
                raise row.error(
                    name,
                    f"{quote(row.texts[name])} differs from {quote(given[0].texts[name])} in row "
                    f"{given[0].number}, and both rows are reaches of pool {self.number}; give the "
                    "pool's value on one row, or if a gate lies between them, name two pools",
                )
        return given[0] if given else None

    def _value(self, name: str) -> float | None:
        row = self.row_of(name)
        return None if row is None else row.values[name]

    def _depth(self, *names: str) -> tuple[float, Row, str] | None:
        """Above the pool's downstream bed, with its row and column. The columns must agree."""
        found = []
        for name in names:
            if row := self.row_of(name):
                base = (self.bed or 0) if name.endswith("_level") else 0
                depth = round(row.values[name] - base, 9) if base else row.values[name]
                found.append((depth, row, name))
        _require_agreement(found)
        return found[0] if found else None

    def _setpoint(self) -> float:
        names = ("setpoint", "setpoint_level", "full_supply_level")
        if (found := self._depth(*names)) is None:
            last = self.rows[-1]
            label = last.texts.get("pool") or last.texts.get("name")
            raise last.error(
                next(name for name in names if name in self.columns),
                f"the cell is empty, so pool {self.number} has no setpoint; give one, or if the "
                "row is a reach of another pool, repeat that pool's name or number"
                + (f" in place of {quote(label)}" if label else ""),
            )
        depth, row, name = found
        if depth <= 0 and name != "setpoint":
            raise row.error(
                name,
                f"the level of {row.values[name]:g} m is not above the bed, which is at "
                f"{self.bed:g} m at the downstream end of pool {self.number}; correct it, or if it "
                "is a depth, head the column setpoint",
            )
        return depth

    def _banks(self, setpoint: float) -> tuple[float | None, list[float | None]]:
        """The pool's bank height, and each reach's where they differ."""
        stated = [self._bank(span, setpoint) for span in self.spans]
        given = [bank for bank in stated if bank]
        if not given:
            return None, [None] * len(stated)
        heights = [bank[0] if bank else None for bank in stated]
        height, row, name = given[-1]
        uniform = all(
            (column, other.values[column]) == (name, row.values[name]) for _, other, column in given
        )
        if name == "bank_level" and height < setpoint and (uniform or row is self.rows[-1]):
            if (typed := self.row_of("setpoint")) and 0 < setpoint - (self.bed or 0) <= height:
                raise typed.error(
                    "setpoint",
                    f"{setpoint:g} m seems to be an elevation and no depth, as it lies between "
                    "the bed and the bank; head the column setpoint_level",
                )
            raise row.error(
                name,
                f"the bank at {row.values[name]:g} m is {height:.3f} m above the bed, but the "
                f"setpoint is {setpoint:.3f} m above it; correct one, or if the bank is a depth, "
                "head the column bank_height",
            )
        return (height, [None] * len(stated)) if uniform else (heights[-1], heights)

    def _bank(self, span: Span, setpoint: float) -> tuple[float, Row, str] | None:
        """Above the bed at this row's downstream end."""
        row, bed = span.row, span.beds[1] if span.beds else 0
        if row.values.get("freeboard", 0) < 0:
            raise row.error("freeboard", f"must be 0 or more, but is {row.texts['freeboard']}")
        bases = {"bank_height": 0, "bank_level": -bed, "freeboard": setpoint}
        found = [
            (round(row.values[name] + base, 9) if base else row.values[name], row, name)
            for name, base in bases.items()
            if name in row.values
        ]
        # Only at the pool's end is the water at the setpoint, from which freeboard counts.
        _require_agreement([f for f in found if f[2] != "freeboard" or row is self.rows[-1]])
        if found and found[0][2] == "bank_level" and found[0][0] <= 0:
            raise row.error(
                "bank_level",
                f"the bank at {row.values['bank_level']:g} m is not above the bed, at {bed:g} m; "
                "correct it, or if it is a depth, head the column bank_height",
            )
        return found[0] if found else None

    def _outlet(self) -> dict[str, Any]:
        row = self.row_of("gate_type")
        kind = gate_type(row.texts["gate_type"]) if row else ""
        if kind in ("ideal", "pump"):
            return {"pump": kind == "pump"}
        given = {size: self._value(f"gate_{size}") for size in _GATE_SIZES}
        sizes = {size: value for size, value in given.items() if value is not None}
        sill = self._depth("gate_sill", "sill_level")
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
        height = self._sill(sill, drop)
        with error_location(self.place(row)):
            return {"gate": Gate(type=kind, sill=height, drop=drop, **sizes)}

    def _gate_drop(self) -> float:
        found, below = [], self.below
        if row := self.row_of("gate_drop"):
            found.append((row.values["gate_drop"], row, "gate_drop"))
        if below and "drop" in below.row.values:
            found.append((below.row.values["drop"], below.row, "drop"))
        if below and below.beds and self.bed is not None:
            found.append((_step(self.bed, below.beds[0]), below.row, "upstream_bed_level"))
        _require_agreement(found, "a drop")
        return found[0][0] if found else 0.0

    def _sill(self, given: tuple[float, Row, str] | None, drop: float) -> float:
        """A sill lies no lower than the bed on either side."""
        least = max(0.0, -drop)
        if given is None:
            if least and not self.row_of("gate_drop"):
                self.columns.table.note(
                    f"the bed rises by {least:g} m at gate {self.number}, so its sill is put there."
                )
                return least
            return 0.0
        height, row, name = given
        if name == "sill_level" and height < least - SAME_LEVEL:
            raise row.error(
                name,
                f"the sill at {row.values[name]:g} m is below the bed beside gate {self.number}, "
                f"at {(self.bed or 0) + least:g} m; correct it, or if it is a height above the "
                "bed, head the column gate_sill",
            )
        return max(height, least) if name == "sill_level" else height

    def _geometry(self, banks: list[float | None]) -> dict[str, Any]:
        first = self.spans[0]
        values = first.row.values
        plain = not values.get("loss") and not _weir(first.row)
        if len(self.spans) == 1 and plain and _shape(first.row) == "bed_width":
            sizes = {name: values[name] for name in ("bed_width", "side_slope", "manning")}
            return {"length": first.length, "bed_slope": first.bed_slope, **sizes}
        reaches = []
        with ErrorCollector() as problems:
            for above, span, bank in zip([None, *self.spans], self.spans, banks, strict=False):
                with problems.collect():
                    reaches.append(self._reach(above, span, bank))
        return {"reaches": reaches}

    def _reach(self, above: Span | None, span: Span, bank: float | None) -> Reach:
        row, drops = span.row, []
        if above and above.beds and span.beds:
            drops.append((_step(above.beds[1], span.beds[0]), row, "upstream_bed_level"))
        if above and "drop" in row.values:
            drops.append((row.values["drop"], row, "drop"))
        _require_agreement(drops, "a drop")
        weir = _weir(row)
        if above is None and weir:
            raise row.error(
                next(iter(weir)),
                "a weir stands at the upstream end of its row, so on a pool's first row it would "
                "stand in the gate above; give it on the row of the reach below it",
            )
        section, end_section = self._sections(row)
        if "weir_level" in weir and above and above.beds:
            level, bed = weir.pop("weir_level"), above.beds[1]
            heights = [(round(level - bed, 9), row, "weir_level")]
            if "weir_height" in weir:
                heights.append((weir["weir_height"], row, "weir_height"))
            _require_agreement(heights)
            if level < bed:
                raise row.error(
                    "weir_level",
                    f"the crest at {level:g} m is below the bed above it, at {bed:g} m",
                )
            weir["weir_height"] = heights[0][0]
        with error_location(self.place(row)):
            return Reach(
                length=span.length,
                section=section,
                end_section=end_section,
                manning=row.values["manning"],
                bed_slope=span.bed_slope,
                drop=drops[0][0] if drops else 0.0,
                loss=row.values.get("loss", 0.0),
                bank_height=bank,
                **weir,
            )

    def _sections(self, row: Row) -> tuple[Section, Section | None]:
        shape, values = _shape(row), row.values
        if shape == "section":
            first = self._surveyed(row, "section")
            last = self._surveyed(row, "end_section") if "end_section" in row.texts else first
            return first, None if last is first else last
        barrels = _whole("barrels", values.get("barrels", 1))
        with error_location(self.place(row)):
            if shape == "diameter":
                return Section.pipe(values["diameter"], barrels), None
            if shape == "height":
                require_within("height", values["height"])
                return Section.box(values["bed_width"], values["height"], barrels), None
            return Section.trapezoid(values["bed_width"], values["side_slope"]), None

    def _surveyed(self, row: Row, name: str) -> Section:
        text = row.texts[name]
        if self.sections is None:
            raise row.error(
                name, f"{quote(text)} is a surveyed section; name their table in channel.sections"
            )
        if section_key(text) not in self.sections:
            known = suggestion(section_key(text), list(self.sections)[:50])
            raise row.error(name, f"channel.sections has no section {quote(text)}; {known}")
        return self.sections[section_key(text)]


def _whole(name: str, value: float | None) -> Any:
    """A count as an int. One with a fraction is left for its owner to refuse."""
    counted = name in ("cells", "barrels") and value is not None and float(value).is_integer()
    return int(value or 0) if counted else value


def _step(upper: float, lower: float) -> float:
    return 0.0 if abs(upper - lower) <= SAME_LEVEL else round(upper - lower, 9)


def _weir(row: Row) -> dict[str, float]:
    """Zeros in all of its cells fill the columns where there is no weir."""
    given = {name: row.values[name] for name in WEIR if name in row.values}
    return given if any(given.values()) else {}


def _shape(row: Row) -> str:
    """The key of `_SHAPES` that a row's cells fill. A 0 in another shape's cell is a blank."""
    sizes = {name for names in _SHAPES.values() for name in names if name in row.texts}
    given = {name for name in sizes if row.values.get(name, 1) != 0}
    if row.values.get("barrels") == 1:
        given.discard("barrels")
    shape = next((name for name in _SHAPES if name in given), "bed_width")
    if shape == "bed_width" and "end_section" in given and "bed_width" not in sizes:
        raise row.error("section", "the row has an end_section, so it needs a section too")
    if extra := sorted(given - set(_SHAPES[shape])):
        hint = "; the height of an open channel's banks is bank_height" * (shape == "height")
        raise row.error(
            extra[0],
            f"the row gives both {shape} and {extra[0]}, but a reach has one shape: a bed_width "
            f"and side_slope, a diameter, a bed_width and height, or a section{hint}",
        )
    for name in _SHAPES[shape]:
        if name not in sizes and name not in ("barrels", "end_section"):
            raise row.error(
                name, "the cell is empty" if name in row.columns else f"the row needs a {name}"
            )
    return shape


def _require_agreement(found: Sequence[tuple[float, Row, str]], what: str = "a depth") -> None:
    """Each is a value, and the row and column that it follows from."""
    for value, row, name in found[1:]:
        first, first_row, first_name = found[0]
        if abs(value - first) > AGREEING_LEVELS:
            column = first_row.columns.used.get(first_name)
            raise row.error(
                name,
                f"this gives {what} of {value:.3f} m, but {column.key if column else first_name} "
                f"in row {first_row.number} gives {first:.3f} m; {CORRECT_OR_IGNORE}",
            )
