"""The flow table, and flows that come in files of their own."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pyctl.errors import InputError
from pyctl.study.flow_columns import column_role
from pyctl.study.flows import LARGEST
from pyctl.study.problems import Problems, located, shown
from pyctl.study.reading.column_units import is_multiplier, stated_factor, units_elsewhere
from pyctl.study.reading.headers import Heading, plain_key
from pyctl.study.reading.options import TableOptions
from pyctl.study.reading.records import Reading, Record
from pyctl.study.units import UNITS, is_unit, unit_factor

Role = tuple[str, int]
Names = Sequence[str | None]
_FLOWS = ("supply", "offtake", "gate")


@dataclass(frozen=True)
class FlowRecord:
    """`alone` marks one that came in a file of its own."""

    record: Record
    reading: Reading
    alone: bool


def role_name(role: Role) -> str:
    return f"{role[0]}_{role[1]}" if role[1] else role[0]


def _require_pool(role: Role, names: Names) -> None:
    if role[0] != "supply" and not 1 <= role[1] <= len(names):
        raise InputError(f"{role[0]}_{role[1]} has no pool; they are 1 to {len(names)}")


def read_flow_table(path: Path, options: TableOptions, names: Names) -> dict[Role, FlowRecord]:
    record = Record(path, options)
    table, found, extra = record.table, {}, []
    columns: dict[Role, Heading] = {}
    with Problems() as problems:
        for column in record.candidates:
            with problems.noted(table.place()):
                role = column_role(column.key, names)
                if role is None or role[0] not in _FLOWS:
                    _require_no_flow(column)
                    extra.append(shown(column.text))
                elif role in columns:
                    raise InputError(f"there are two columns for {role_name(role)}")
                else:
                    _require_pool(role, names)
                    columns[role] = column
        if not columns and not problems.found:
            raise InputError(
                f"{table.place()}: no column is supply, offtake_n or gate_n; "
                "a gauge's file goes in scenario.series"
            )
        record.use(list(columns.values()))
        for role, column in columns.items():
            with problems.noted():
                factor = record.factor(column, "flow")
                found[role] = FlowRecord(record, _flows(record, column, factor), alone=False)
    if extra:
        table.note(f"columns that are not used: {', '.join(extra[:20])}.")
    return found


def _require_no_flow(column: Heading) -> None:
    """A misspelt flow would count as 0."""
    digits = "".join(re.findall("[0-9]", column.key)) or "N"
    stem = re.sub("_?[0-9]+", "", column.key)
    close = difflib.get_close_matches(stem, _FLOWS, n=1, cutoff=0.8) or [
        f for f in _FLOWS if f in stem.split("_")
    ]
    flow_unit = any(is_unit(unit, "flow") for unit in column.brackets)
    other_unit = any(map(is_unit, column.brackets)) and not flow_unit
    remark = re.search(
        "(^|_)(total|sum|net|comments?|notes?|remarks?|opening|position|command|shortfall|spill)(_|$)",
        column.key,
    )
    if (close or flow_unit) and not (other_unit or remark):
        guess = close[0] if close else "offtake"
        if guess != "supply":
            guess += f"_{digits}"
        raise InputError(
            f"unknown column {shown(column.text)}; did you mean '{guess}'? "
            "If it is not for the run, list it in tables.ignore_columns"
        )


def read_series(
    name: str, path: Path, options: TableOptions, names: Names, column: str | None, unit: str | None
) -> tuple[Role, FlowRecord]:
    with located(f"scenario.series.{name}"):
        role = column_role(plain_key(name), names)
        if role is None or role[0] not in _FLOWS:
            raise InputError("a series is named supply, offtake_n or gate_n")
        _require_pool(role, names)
        given = None if unit is None else unit_factor(unit, "flow")
        record = Record(path, options)
        own = [c for c in record.candidates if column_role(c.key, names) == role]
        chosen = own[0] if column is None and len(own) == 1 else record.find(column)
        if column is None and re.search(r"(^|_)(stage|level|depth|height)(_|$)", chosen.key):
            raise InputError(
                f"{record.table.place()}: {shown(chosen.text)} seems to be a level; "
                "if it is a flow, name it with the key column"
            )
        record.use([c for c in record.candidates if c.brackets or c == chosen])
        with located(record.table.place(column=chosen)):
            factor = _series_factor(record, chosen, given)
            if factor is None and chosen not in own:
                raise InputError(
                    "the file gives no unit; "
                    f"set the key unit to one of: {', '.join(UNITS['flow'])}"
                )
            if factor and given and not np.isclose(given, factor, rtol=1e-9, atol=0):
                raise InputError(
                    f"the file gives another unit than {unit}; correct or remove the key unit"
                )
        reading = _flows(record, chosen, factor or record.factor(chosen, "flow"))
        return role, FlowRecord(record, reading, alone=True)


def _series_factor(record: Record, column: Heading, given: float | None) -> float | None:
    """The file's unit, or else the study's."""
    try:
        return stated_factor(record.table, column, "flow") or given
    except InputError:
        # The key may explain a unit that is not understood, but not overrule one that is.
        stated = column.brackets or units_elsewhere(record.table, column)
        if given is None or any(is_unit(own) or is_multiplier(own) for own in stated):
            raise
        return given


def _flows(record: Record, column: Heading, factor: float) -> Reading:
    reading = record.read(column, "flow", factor)
    with Problems() as problems:
        for index in np.flatnonzero((reading.values < 0) | (reading.values >= LARGEST))[:5]:
            wanted = "0 or more" if reading.values[index] < 0 else "a flow"
            problems.add(
                f"{record.table.place(reading.rows[index], column)}: must be {wanted}, but is "
                f"{record.held(reading, index)}; if that marks a gap, list it in tables.missing"
            )
    return reading
