"""Read the pool table, which has one row for each pool or, as a long section, for each reach."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from pyctl.errors import InputError
from pyctl.io.studies.alignment import LEVEL_ROUNDING, Span, locate_spans
from pyctl.io.studies.long_section import LongSection
from pyctl.io.studies.pool_columns import (
    BED_LEVELS,
    CHAINAGES,
    LAYOUT,
    PRISM_COLUMNS,
    PRISM_GEOMETRY,
    WEIR_COLUMNS,
    is_prismatic,
    pool_columns,
    resolve_columns,
    states_elevation,
)
from pyctl.io.studies.pool_rows import group_rows
from pyctl.io.tables.fields import Columns, Row
from pyctl.io.tables.options import TableOptions
from pyctl.io.tables.tables import read_table
from pyctl.model.diagnostics import ErrorCollector, error_location, quote
from pyctl.model.limits import MAX_POOLS, MAX_REACHES, require_at_most
from pyctl.model.network import Network
from pyctl.model.pool import Pool
from pyctl.model.section import Section

# A placeholder takes the place of an invalid cell, so that the rest of its row can be checked.
_PLACEHOLDERS = {"manning": 0.02, "bank_height": 1e3, "cells": 2}
_DEFAULT_PLACEHOLDER = 0.5


@dataclass(frozen=True)
class PoolTable:
    """The pools of a pool table, with the rows that each was made from and the table's columns."""

    pools: list[Pool]
    long_sections: list[LongSection]
    columns: Columns

    @property
    def extents(self) -> list[tuple[float, float]]:
        """The chainages of each pool's upstream and downstream end, if the table gives them."""
        ends = [(rows.spans[0].chainages, rows.spans[-1].chainages) for rows in self.long_sections]
        return [(first[0], last[1]) for first, last in ends if first and last]


def read_pools(
    path: Path, options: TableOptions, sections: Mapping[str, Section] | None = None
) -> PoolTable:
    """Read the pool table. `sections` are the surveyed cross-sections, by `section_key`."""
    table = read_table(path, options, LAYOUT)
    with error_location(path):
        require_at_most(len(table.rows), MAX_POOLS * MAX_REACHES, "reaches")
    columns = pool_columns(table)
    prismatic = is_prismatic(columns)
    with ErrorCollector() as problems:
        # If the pools are wrongly numbered, each row is still checked as if it were a pool.
        names: list[str | None] = [None] * len(table.rows)
        groups = [[index] for index in range(len(table.rows))]
        with problems.collect():
            pool_rows = group_rows(columns, prismatic)
            names, groups = [pool.name for pool in pool_rows], [pool.indices for pool in pool_rows]
        grouping_failed = bool(problems.found)
        with error_location(path):
            require_at_most(len(groups), MAX_POOLS, "pools")
        prismatic = prismatic and len(groups) == len(table.rows)
        resolve_columns(columns, prismatic, surveyed=sections is not None)
        _reject_merged_cells(columns, groups)
        rows = columns.rows(problems, _required_columns(columns, len(groups) == len(table.rows)))
        has_alignment = any(name in columns for name in (*BED_LEVELS, *CHAINAGES))
        # Placeholders serve only for independent rows. Rows that must join would seem not to.
        if problems.found and (
            has_alignment or len(groups) < len(rows) or (grouping_failed and not prismatic)
        ):
            raise InputError(next(iter(problems.found)))
        for row in rows:
            for name in row.texts.keys() - row.values.keys():
                if columns.fields[name].quantity != "text":
                    row.values[name] = _PLACEHOLDERS.get(name, _DEFAULT_PLACEHOLDER)
        spans = locate_spans([[rows[index] for index in group] for group in groups], problems)
        if spans is None:
            raise InputError(next(iter(problems.found)))
        if prismatic:
            _resolve_ambiguous_setpoints(columns, [pool[0] for pool in spans])
        network = Network.string(len(spans))
        long_sections = [
            LongSection(number, spans[number - 1], _span_below(spans, network, number), sections)
            for number in network.pools
        ]
        pools = []
        for long_section, pool_name, start in zip(
            long_sections, names, _start_chainages(spans), strict=True
        ):
            with problems.collect():
                pools.append(long_section.build_pool(pool_name, start))
    _require_upstream_first(pools, spans, network)
    _note_unused_first_drop(spans[0][0].row)
    return PoolTable(pools, long_sections, columns)


def _span_below(spans: list[list[Span]], network: Network, number: int) -> Span | None:
    """Return the first span of the pool that a pool's outlet feeds, or None for an end flow."""
    downstream = network.downstream_pool(network.outlet(number))
    return None if downstream is None else spans[downstream - 1][0]


def _reject_merged_cells(columns: Columns, groups: list[list[int]]) -> None:
    """Refuse a length or a drop that is merged down a pool's rows: it may be their total."""
    table, first_rows = columns.table, {group[0] for group in groups}
    for column in columns.headings(
        "length", *CHAINAGES, *BED_LEVELS, "drop", "loss", *WEIR_COLUMNS
    ):
        for index, copy in table.merged.get(column.index, {}).items():
            continues_merge = copy.merged_range.first_row < table.rows[index]
            if continues_merge and index not in first_rows and table.cells(column)[index] != "0":
                raise InputError(
                    f"{table.place(index, column)}: the cell is merged with that of row "
                    f"{copy.merged_range.first_row}, so its value may be each reach's or the whole "
                    "pool's; unmerge it, and give each reach its own"
                )


def _required_columns(columns: Columns, one_row_per_pool: bool) -> list[str]:
    """List the columns that every row must fill, because the table has no alternative to them."""
    alternatives = {
        "length": CHAINAGES,
        "bed_slope": BED_LEVELS,
        "bed_width": ("section", "diameter"),
        "side_slope": ("section", "diameter", "height"),
        "setpoint": ("setpoint_level", "full_supply_level"),
    }
    return [
        name
        for name in (PRISM_COLUMNS if one_row_per_pool else PRISM_GEOMETRY)
        if not any(other in columns for other in alternatives.get(name, ()))
    ]


def _resolve_ambiguous_setpoints(columns: Columns, spans: Sequence[Span]) -> None:
    """Read the "target level" of prismatic pools as a depth, if it cannot be an elevation.

    It cannot if each value is less than half its pool's bed level, as 1.5 m is for a bed at 100 m.
    """
    name = "setpoint_level"
    if name not in columns or "setpoint" in columns or states_elevation(columns, name):
        return
    if all(span.beds and span.row.values[name] < span.beds[1] / 2 for span in spans):
        columns.table.note(f"{quote(columns.used[name].text)} is below the bed, and so a depth.")
        columns.rename(name, "setpoint")
        for row in (span.row for span in spans):
            row.values["setpoint"] = row.values.pop(name)
            row.texts["setpoint"] = row.texts.pop(name)


def _start_chainages(pools: list[list[Span]]) -> list[float | None]:
    """Return each pool's upstream chainage, if chainage increases along the whole channel."""
    ends = [span.chainages for pool in pools for span in pool if span.chainages]
    increasing = all(a[0] < b[0] for a, b in itertools.pairwise(ends)) and all(
        a < b for a, b in ends
    )
    return [pool[0].chainages[0] if increasing and pool[0].chainages else None for pool in pools]


def _require_upstream_first(
    pools: Sequence[Pool], spans: list[list[Span]], network: Network
) -> None:
    """Refuse a table that seems to list the pools from downstream to upstream.

    The sign of this is that the setpoint's elevation rises across every gate that is not a pump.
    Two such gates are needed, or only one if every pool's bed also rises in the direction of flow.
    """
    if pools[0].bed_level is None:
        return
    levels = {n: (pool.bed_level or 0) + pool.setpoint for n, pool in enumerate(pools, start=1)}
    pairs = [network.adjacent_pools(gate) for gate in network.interior_gates]
    gravity_pairs = [pair for pair in pairs if not pools[pair[0] - 1].pump]
    adverse = all(pool.bed_at(0) < -LEVEL_ROUNDING for pool in pools)
    if len(gravity_pairs) >= (1 if adverse else 2) and all(
        levels[downstream] > levels[upstream] + LEVEL_ROUNDING
        for upstream, downstream in gravity_pairs
    ):
        upstream, downstream = gravity_pairs[0]
        raise spans[downstream - 1][0].row.error(
            None,
            f"the setpoint rises at every gate, here from {levels[upstream]:g} m to "
            f"{levels[downstream]:g} m, so the table seems to list the tail first; list the rows "
            "from upstream, or give gate_type pump where water is lifted",
        )
    if adverse and gravity_pairs == pairs:
        spans[0][0].row.columns.table.note(
            "the bed rises along every pool; check that the rows and columns run from upstream."
        )


def _note_unused_first_drop(row: Row) -> None:
    if row.values.get("drop"):
        row.columns.table.note(
            f"the drop in row {row.number} is not used, as a drop stands at its row's upstream "
            "end, and that is the head of the channel."
        )
