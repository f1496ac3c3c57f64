"""Detect an elevation that was entered where a depth above the bed is expected."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from pyctl.errors import InputError
from pyctl.io.studies.long_section import LongSection
from pyctl.io.studies.pool_columns import NEEDS_BED_LEVELS
from pyctl.model.diagnostics import ErrorCollector, error_location
from pyctl.model.pool import Pool
from pyctl.model.study import Study, network_of

# In m. The deepest ship canals hold about half of this.
_MAX_DEPTH = 50.0
# In m. Any channel may be this deep, however narrow or slow it is.
_ORDINARY_DEPTH = 4.0
# In m/s. Canals are sized for ten times this or more, at their largest flow.
_STAGNANT_VELOCITY = 0.05
# Few canals are deeper than their bed is wide.
_MAX_DEPTH_PER_WIDTH = 1.5
# In m. No bank or sill that the water could reach is further above a shallow setpoint.
_MAX_FREEBOARD = 8.0
# Setpoints that fall by this fraction of the bed's fall, from pool to pool, follow the bed.
_BED_FALL_FRACTION = 0.8
# These heights, in m, are commonly entered for a bank that is never overtopped.
_NO_BANK_VALUES = (99, 999, 1e3, 9999, 1e4, 1e6)


def is_elevation(value: float, depth: float, bed_level: float | None = None) -> bool:
    """Tell whether a value that should be a height above the bed is clearly an elevation.

    `depth` is the depth of the water there, and `bed_level` is the elevation of the bed if it is
    known. All are in m. Beside 2 m of water, a bank of 103 m is an elevation. One of 13 m is too,
    if the bed is at 10 m, because it would then stand 1 m above the water.
    """
    if bed_level is None:
        return value > depth + max(_MAX_FREEBOARD, 2 * depth)
    # A value fits if it is within depth + 1 m of the water surface. Where the bed is near the
    # datum, a true height may fit as an elevation too.
    fits_as_elevation = (
        abs(bed_level) > _ORDINARY_DEPTH and abs(value - bed_level - depth) <= depth + 1
    )
    return value > max(_MAX_DEPTH, 2 * depth) or (
        fits_as_elevation and abs(value - depth) > depth + 1
    )


def _remedy(bed_level: float | None, column: str) -> str:
    needs = f", for which {NEEDS_BED_LEVELS}" if bed_level is None else ""
    return f"give the depth above the bed, or give elevations as {column}{needs}"


def require_height(value: float, depth: float, bed_level: float | None, column: str) -> None:
    """Refuse a height that is clearly an elevation. `column` names the column for elevations."""
    if is_elevation(value, depth, bed_level):
        raise InputError(
            f"{value:g} m seems to be an elevation, as the water is {depth:g} m deep; "
            + _remedy(bed_level, column)
        )


def setpoint_depths(
    study: Study, depths: Mapping[int, float], levels: Mapping[int, float]
) -> dict[int, float]:
    """Return new setpoints as depths by pool number, from some depths and some elevations."""
    setpoints = dict(depths)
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
            setpoints[number] = round(levels[number] - pool.bed_level, 9)
            if not 0 < setpoints[number] <= _MAX_DEPTH:
                raise InputError(
                    f"the level of {levels[number]:g} m is {setpoints[number]:g} m above the bed, "
                    f"at {pool.bed_level:g} m; give a depth in setpoints"
                )
    # Levels of pools that do not exist are passed on, so that `Study` refuses them.
    return dict(levels) | setpoints


def check_depths(study: Study, long_sections: Sequence[LongSection]) -> None:
    """Refuse the setpoints, banks and sills of the pool table that cannot be depths."""
    pools, flow = study.pools, _largest_flow(study)
    network = network_of(study)
    pairs = [[pools[n - 1] for n in network.adjacent_pools(g)] for g in network.interior_gates]
    follows_bed = len(pairs) > 1 and all(
        upstream.setpoint - downstream.setpoint > max(_BED_FALL_FRACTION * downstream.bed_at(0), 0)
        for upstream, downstream in pairs
    )
    with ErrorCollector() as problems:
        for pool, rows in zip(pools, long_sections, strict=True):
            with problems.collect():
                _check_setpoint(pool, rows, max(flow, pool.nominal_flow or 0), follows_bed)
                _check_heights(pool, rows)


def _check_heights(pool: Pool, rows: LongSection) -> None:
    """Refuse the bank heights and the gate sill of a pool if they are clearly elevations."""
    # The depth of still water at the setpoint, over the lowest point of the bed.
    depth = pool.setpoint - min(0, *pool.beds)
    for span in rows.spans:
        row, bank = span.row, span.row.values.get("bank_height")
        if bank and not _is_deliberately_high(rows, bank, has_bed_levels=span.beds is not None):
            with error_location(row.place("bank_height")):
                require_height(bank, depth, span.beds and span.beds[1], "bank_level")
        if pool.gate and "gate_sill" in row.values:
            with error_location(row.place("gate_sill")):
                require_height(pool.gate.sill, pool.setpoint, pool.bed_level, "sill_level")


def _is_deliberately_high(rows: LongSection, bank: float, has_bed_levels: bool) -> bool:
    """Tell whether a bank height is to be believed, however high it is.

    It is if it is a round figure such as 999, which stands for a bank that is never overtopped, or
    if it is within `_MAX_DEPTH` and its heading calls it a depth (or a height, without bed levels).
    """
    is_named_height = (
        not has_bed_levels
        and bank <= _MAX_DEPTH
        and "height" in rows.columns.used["bank_height"].key
    )
    is_round = bank in _NO_BANK_VALUES or (not has_bed_levels and bank % 10 == 0)
    return is_named_height or is_round or _is_stated_depth(rows, "bank_height", bank)


def _is_stated_depth(rows: LongSection, name: str, value: float) -> bool:
    """Tell whether a column's heading calls it a depth, and the value could be one."""
    return value <= _MAX_DEPTH and "depth" in rows.columns.used[name].key


def _largest_flow(study: Study) -> float:
    """Return an estimate of the largest flow in the channel, in m³/s, erring high."""
    flows = study.flows
    columns = [*flows.offtakes.values(), *flows.structures.values(), *flows.gates.values()]
    supply = 0.0 if flows.supply is None else float(np.max(flows.supply))
    return max(supply, sum(float(np.max(column)) for column in columns))


def _check_setpoint(pool: Pool, rows: LongSection, flow: float, follows_bed: bool) -> None:
    """Refuse a setpoint that is implausible as a depth at this flow, in m³/s.

    Any depth over `_MAX_DEPTH` is refused. One over `_ORDINARY_DEPTH`, unless it is headed as a
    depth, is refused if it would lie just above the bed as an elevation, or if the water would
    barely move and either the section is narrow or `follows_bed` is set. That flag says that the
    setpoints fall with the bed along the channel, as elevations do.
    """
    depth, row = pool.setpoint, rows.row_of("setpoint")
    if row is None:  # The setpoint was given as an elevation.
        name = "setpoint_level" if rows.row_of("setpoint_level") else "full_supply_level"
        if depth > _MAX_DEPTH:
            raise (rows.row_of(name) or rows.rows[-1]).error(
                name,
                f"the level is {depth:g} m above the bed, at {pool.bed_level:g} m, and no canal is "
                f"over {_MAX_DEPTH:g} m deep; give the two in one unit, and from one datum",
            )
        return
    section = pool.long_section[-1].last_section
    # A section without a bed width is measured a little above its lowest point.
    velocity, width = flow / section.at(depth).area, section.at(min(depth / 10, 1.0)).width
    width = width if pool.bed_width is None else pool.bed_width
    velocity_text = f"{flow:.3g} m3/s would move at {velocity * 100:.2g} cm/s"
    if depth > _MAX_DEPTH:
        cause = f"no canal is over {_MAX_DEPTH:g} m deep"
    elif depth <= _ORDINARY_DEPTH or _is_stated_depth(rows, "setpoint", depth):
        return
    elif pool.bed_level is not None and 0 < depth - pool.bed_level < min(
        _ORDINARY_DEPTH, depth / 2
    ):
        cause = f"it is just above the bed, at {pool.bed_level:g} m"
    elif depth > _MAX_DEPTH_PER_WIDTH * width and 0 < velocity < _STAGNANT_VELOCITY:
        cause = f"at that depth, on a bed {width:.3g} m wide, {velocity_text}"
    elif follows_bed and 0 < velocity < 2 * _STAGNANT_VELOCITY:
        cause = (
            f"the setpoints fall with the bed from pool to pool, and at that depth {velocity_text}"
        )
    else:
        return
    raise row.error(
        "setpoint",
        f"{depth:g} m seems to be an elevation and not a depth: {cause}; "
        + _remedy(pool.bed_level, "setpoint_level")
        + (". If it is a depth, head the column setpoint_depth" if depth <= _MAX_DEPTH else ""),
    )
