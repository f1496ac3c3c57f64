"""Tell an elevation that was typed where a depth belongs."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from pyctl.errors import InputError
from pyctl.io.studies.long_section import LongSection
from pyctl.io.studies.pool_columns import NEEDS_BED_LEVELS
from pyctl.model.diagnostics import ErrorCollector, error_location
from pyctl.model.pool import Pool
from pyctl.model.study import Study

# In m. The deepest ship canals hold about half of this.
_DEEPEST = 50.0
# In m. Any channel may be this deep, however narrow or slow it is.
_ORDINARY = 4.0
# In m/s. Canals are sized for ten times this or more, at their largest flow.
_STAGNANT = 0.05
# Few canals are deeper than their bed is wide.
_DEPTH_PER_WIDTH = 1.5
# In m. No bank or sill that the water could reach is further above a shallow setpoint.
_HIGHEST = 8.0
# What people type for a bank that is never overtopped.
_NO_BANK = (99, 999, 1e3, 9999, 1e4, 1e6)


def is_elevation(value: float, depth: float, bed_level: float | None = None) -> bool:
    """Whether a height above the bed, where the water is `depth` deep, is plainly an elevation."""
    if bed_level is None:
        return value > depth + max(_HIGHEST, 2 * depth)
    # Near the datum, a true height may fit as an elevation too.
    fits = abs(bed_level) > _ORDINARY and abs(value - bed_level - depth) <= depth + 1
    return value > max(_DEEPEST, 2 * depth) or (fits and abs(value - depth) > depth + 1)


def _remedy(bed_level: float | None, column: str) -> str:
    needs = f", for which {NEEDS_BED_LEVELS}" * (bed_level is None)
    return f"give the depth above the bed, or give elevations as {column}{needs}"


def require_height(value: float, depth: float, bed_level: float | None, column: str) -> None:
    """Refuse what `is_elevation`. `column` is the one that takes elevations."""
    if is_elevation(value, depth, bed_level):
        raise InputError(
            f"{value:g} m seems to be an elevation, as the water is {depth:g} m deep; "
            + _remedy(bed_level, column)
        )


def changed_depths(
    study: Study, depths: Mapping[int, float], levels: Mapping[int, float]
) -> dict[int, float]:
    """New setpoints by pool, of which `levels` are elevations."""
    found = dict(depths)
    for number, pool in enumerate(study.pools, 1):
        with error_location(f"pool {number}"):
            if number in depths:
                require_height(depths[number], pool.setpoint, pool.bed_level, "setpoint_levels")
            if number not in levels:
                continue
            if pool.bed_level is None:
                raise InputError(f"setpoint_levels are elevations, so {NEEDS_BED_LEVELS}")
            if number in depths:
                raise InputError("give its setpoint in setpoints or in setpoint_levels, not both")
            found[number] = round(levels[number] - pool.bed_level, 9)
            if not 0 < found[number] <= _DEEPEST:
                raise InputError(
                    f"the level of {levels[number]:g} m is {found[number]:g} m above the bed, at "
                    f"{pool.bed_level:g} m; give a depth in setpoints"
                )
    # Those of pools that do not exist are left for the study to refuse.
    return dict(levels) | found


def check_depths(study: Study, long_sections: Sequence[LongSection]) -> None:
    """Refuse the setpoints, banks and sills of the pool table that cannot be depths."""
    pools, flow = study.pools, _largest_flow(study)
    falling = len(pools) > 2 and all(
        above.setpoint - below.setpoint > max(0.8 * below.bed_at(0), 0)
        for above, below in itertools.pairwise(pools)
    )
    with ErrorCollector() as problems:
        for pool, rows in zip(pools, long_sections, strict=True):
            with problems.collect():
                _check_setpoint(pool, rows, max(flow, pool.nominal_flow or 0), falling)
                _check_heights(pool, rows)


def _check_heights(pool: Pool, rows: LongSection) -> None:
    depth = pool.setpoint - min(0, *pool.beds)
    for span in rows.spans:
        row, bank = span.row, span.row.values.get("bank_height")
        if bank and not _is_nominal_bank(rows, bank, levelled=span.beds is not None):
            with error_location(row.place("bank_height")):
                require_height(bank, depth, span.beds and span.beds[1], "bank_level")
        if pool.gate and "gate_sill" in row.values:
            with error_location(row.place("gate_sill")):
                require_height(pool.gate.sill, pool.setpoint, pool.bed_level, "sill_level")


def _is_nominal_bank(rows: LongSection, bank: float, levelled: bool) -> bool:
    """Whether it is meant to be high: a round figure, or one that its heading calls a height."""
    named = not levelled and bank <= _DEEPEST and "height" in rows.columns.used["bank_height"].key
    rounded = bank in _NO_BANK or (not levelled and bank % 10 == 0)
    return named or rounded or _is_stated_depth(rows, "bank_height", bank)


def _is_stated_depth(rows: LongSection, name: str, value: float) -> bool:
    return value <= _DEEPEST and "depth" in rows.columns.used[name].key


def _largest_flow(study: Study) -> float:
    flows = study.flows
    drawn = [*flows.offtakes.values(), *flows.structures.values(), *flows.gates.values()]
    supply = 0.0 if flows.supply is None else float(np.max(flows.supply))
    return max(supply, sum(float(np.max(column)) for column in drawn))


def _check_setpoint(pool: Pool, rows: LongSection, flow: float, falling: bool) -> None:
    depth, row = pool.setpoint, rows.row_of("setpoint")
    if row is None:
        name = "setpoint_level" if rows.row_of("setpoint_level") else "full_supply_level"
        if depth > _DEEPEST:
            raise (rows.row_of(name) or rows.rows[-1]).error(
                name,
                f"the level is {depth:g} m above the bed, at {pool.bed_level:g} m, and no canal is "
                f"over {_DEEPEST:g} m deep; give the two in one unit, and from one datum",
            )
        return
    section = pool.long_section[-1].last_section
    speed, width = flow / section.at(depth).area, section.at(min(depth / 10, 1.0)).width
    width = width if pool.bed_width is None else pool.bed_width
    slow = f"{flow:.3g} m3/s would move at {speed * 100:.2g} cm/s"
    if depth > _DEEPEST:
        cause = f"no canal is over {_DEEPEST:g} m deep"
    elif depth <= _ORDINARY or _is_stated_depth(rows, "setpoint", depth):
        return
    elif pool.bed_level is not None and 0 < depth - pool.bed_level < min(_ORDINARY, depth / 2):
        cause = f"it is just above the bed, at {pool.bed_level:g} m"
    elif depth > _DEPTH_PER_WIDTH * width and 0 < speed < _STAGNANT:
        cause = f"at that depth, on a bed {width:.3g} m wide, {slow}"
    elif falling and 0 < speed < 2 * _STAGNANT:
        cause = f"the setpoints fall with the bed from pool to pool, and at that depth {slow}"
    else:
        return
    raise row.error(
        "setpoint",
        f"{depth:g} m seems to be an elevation and no depth: {cause}; "
        + _remedy(pool.bed_level, "setpoint_level")
        + ". If it is a depth, head the column setpoint_depth" * (depth <= _DEEPEST),
    )
