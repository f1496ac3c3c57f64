"""The pool table: one row for each pool, or a long section with a row for each reach."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from pyctl.errors import InputError
from pyctl.io.studies.alignment import SAME_LEVEL, Span, spans_of
from pyctl.io.studies.long_section import LongSection
from pyctl.io.studies.pool_columns import (
    BED_LEVELS,
    CHAINAGES,
    LAYOUT,
    PRISM,
    WEIR,
    is_prismatic,
    pool_columns,
    settle_columns,
    states_elevation,
)
from pyctl.io.studies.pool_rows import group_rows
from pyctl.io.tables.fields import Columns, Row
from pyctl.io.tables.options import TableOptions
from pyctl.io.tables.tables import read_table
from pyctl.model.diagnostics import ErrorCollector, error_location, quote
from pyctl.model.limits import MAX_POOLS, MAX_REACHES, require_at_most
from pyctl.model.pool import Pool
from pyctl.model.section import Section

# A stand-in for a bad cell lets the rest of its row be checked.
_STAND_INS = {"manning": 0.02, "bank_height": 1e3, "cells": 2}


@dataclass(frozen=True)
class PoolTable:
    """The pools, and for each the rows that it was made from."""

    pools: list[Pool]
    long_sections: list[LongSection]
    columns: Columns

    @property
    def extents(self) -> list[tuple[float, float]]:
        """The chainages of each pool's upstream and downstream end, if the table gives them."""
        ends = [(ls.spans[0].chainages, ls.spans[-1].chainages) for ls in self.long_sections]
        return [(first[0], last[1]) for first, last in ends if first and last]


def read_pools(
    path: Path, options: TableOptions, sections: Mapping[str, Section] | None = None
) -> PoolTable:
    table = read_table(path, options, LAYOUT)
    with error_location(path):
        require_at_most(len(table.rows), MAX_POOLS * MAX_REACHES, "reaches")
    columns = pool_columns(table)
    prismatic = is_prismatic(columns)
    with ErrorCollector() as problems:
        # Pools that are wrongly numbered can still be checked, each row as one.
        names: list[str | None] = [None] * len(table.rows)
        groups = [[index] for index in range(len(table.rows))]
        with problems.collect():
            named = group_rows(columns, prismatic)
            names, groups = [pool.name for pool in named], [pool.indices for pool in named]
        ungrouped = bool(problems.found)
        with error_location(path):
            require_at_most(len(groups), MAX_POOLS, "pools")
        prismatic = prismatic and len(groups) == len(table.rows)
        settle_columns(columns, prismatic, surveyed=sections is not None)
        _require_unshared(columns, groups)
        rows = columns.rows(problems, _required(columns, len(groups) == len(table.rows)))
        placed = any(name in columns for name in (*BED_LEVELS, *CHAINAGES))
        if problems.found and (placed or len(groups) < len(rows) or (ungrouped and not prismatic)):
            raise InputError(next(iter(problems.found)))
        for row in rows:
            for name in row.texts.keys() - row.values.keys():
                if columns.fields[name].quantity != "text":
                    row.values[name] = _STAND_INS.get(name, 0.5)
        spans = spans_of([[rows[index] for index in group] for group in groups], problems)
        if spans is None:
            raise InputError(next(iter(problems.found)))
        if prismatic:
            _settle_vague_setpoints(columns, [pool[0] for pool in spans])
        below = [*(pool[0] for pool in spans[1:]), None]
        long_sections = [
            LongSection(number, pool, first, sections)
            for number, (pool, first) in enumerate(zip(spans, below, strict=True), 1)
        ]
        pools = []
        for long_section, label, start in zip(long_sections, names, _starts(spans), strict=True):
            with problems.collect():
                pools.append(long_section.pool(label, start))
    _require_head_first(pools, spans)
    _note_first_drop(spans[0][0].row)
    return PoolTable(pools, long_sections, columns)


def _require_unshared(columns: Columns, groups: list[list[int]]) -> None:
    """Merged down a pool's reaches, a length or a drop may be that of each, or of them all."""
    table, firsts = columns.table, {group[0] for group in groups}
    for column in columns.headings("length", *CHAINAGES, *BED_LEVELS, "drop", "loss", *WEIR):
        for index, copy in table.merged.get(column.index, {}).items():
            below = copy.merge.first_row < table.rows[index]
            if below and index not in firsts and table.cells(column)[index] != "0":
                raise InputError(
                    f"{table.place(index, column)}: the cell is merged with that of row "
                    f"{copy.merge.first_row}, so its value may be each reach's or the whole "
                    "pool's; unmerge it, and give each reach its own"
                )


def _required(columns: Columns, row_for_pool: bool) -> list[str]:
    """The columns that every row must fill, as nothing else can stand for them."""
    others = {
        "length": CHAINAGES,
        "bed_slope": BED_LEVELS,
        "bed_width": ("section", "diameter"),
        "side_slope": ("section", "diameter", "height"),
        "setpoint": ("setpoint_level", "full_supply_level"),
    }
    return [
        name
        for name in (PRISM if row_for_pool else PRISM[:-1])
        if not any(other in columns for other in others.get(name, ()))
    ]


def _settle_vague_setpoints(columns: Columns, spans: Sequence[Span]) -> None:
    """Beside lengths and slopes, a "target level" that is below every bed is a depth."""
    name = "setpoint_level"
    if name not in columns or "setpoint" in columns or states_elevation(columns, name):
        return
    if all(span.beds and span.row.values[name] < span.beds[1] / 2 for span in spans):
        columns.table.note(f"{quote(columns.used[name].text)} is below the bed, and so a depth.")
        columns.rename(name, "setpoint")
        for row in (span.row for span in spans):
            row.values["setpoint"], row.texts["setpoint"] = (
                row.values.pop(name),
                row.texts.pop(name),
            )


def _starts(pools: list[list[Span]]) -> list[float | None]:
    """A pool keeps its chainage only where that grows with the flow along the whole channel."""
    ends = [span.chainages for pool in pools for span in pool if span.chainages]
    rising = all(a[0] < b[0] for a, b in itertools.pairwise(ends)) and all(a < b for a, b in ends)
    return [pool[0].chainages[0] if rising and pool[0].chainages else None for pool in pools]


def _require_head_first(pools: Sequence[Pool], spans: list[list[Span]]) -> None:
    """One gate without head is a matter of hydraulics; all of them are a table upside down."""
    if pools[0].bed_level is None:
        return
    levels = [(pool.bed_level or 0) + pool.setpoint for pool in pools]
    gates = [index for index, pool in enumerate(pools[:-1]) if not pool.pump]
    adverse = all(pool.bed_at(0) < -SAME_LEVEL for pool in pools)
    if len(gates) >= 2 - adverse and all(levels[n + 1] > levels[n] + SAME_LEVEL for n in gates):
        first = gates[0]
        raise spans[first + 1][0].row.error(
            None,
            f"the setpoint rises at every gate, here from {levels[first]:g} m to "
            f"{levels[first + 1]:g} m, so the table seems to list the tail first; list the rows "
            "from upstream, or give gate_type pump where water is lifted",
        )
    if adverse and len(gates) == len(pools) - 1:
        spans[0][0].row.columns.table.note(
            "the bed rises along every pool; check that the rows and columns run from upstream."
        )


def _note_first_drop(row: Row) -> None:
    if row.values.get("drop"):
        row.columns.table.note(
            f"the drop in row {row.number} is not used, as a drop stands at its row's upstream "
            "end, and that is the head of the channel."
        )
