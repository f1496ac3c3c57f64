"""Put a log in a study's terms: depths for elevations, and one offtake for each pool."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pyctl.analysis.logs.gaps import fill_short_gaps
from pyctl.errors import InputError
from pyctl.io.studies.depth_checks import is_elevation
from pyctl.io.studies.flow_columns import FlowHeadings, Role
from pyctl.io.studies.pool_columns import NEEDS_BED_LEVELS
from pyctl.io.tables.headings import Heading, plain_key
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import quote, suggestion
from pyctl.model.log import Columns, Log
from pyctl.model.pool import Pool
from pyctl.model.study import Study

# Near the datum a reading may be either. It is an elevation if it is within the first of these
# shares of the setpoint's depth as one, and off by the second as a depth.
_NEAR, _FAR = 0.15, 0.5
# Meters disagree, but a total is not usually below this share of the sum of its parts.
_LEAST_TOTAL = 0.8


def max_plausible_depth(pool: Pool) -> float:
    """The greatest depth that a level sensor can truly read, in m."""
    return 3 * pool.setpoint + 1


def describe_implausible_depth(pool: Pool) -> str:
    """The end of a message about a reading that cannot be a depth, from its unit on."""
    text = (
        f"m, but the setpoint is {pool.setpoint:g} m; a level is a depth above the bed, "
        "in m unless its header gives a unit. "
    )
    if pool.bed_level is None:
        return f"{text}If it is an elevation, {NEEDS_BED_LEVELS}"
    return f"{text}Nor does it fit as an elevation, as the bed is at {pool.bed_level:g} m"


def bed_level(study: Study, number: int, name: str) -> float:
    """What to take from an elevation at a pool's downstream end, which `name` gives."""
    if not 1 <= number <= len(study.pools):
        raise InputError(f"{name} has no pool; they are 1 to {len(study.pools)}")
    if (level := study.pools[number - 1].bed_level) is None:
        raise InputError(f"{name} is an elevation, so {NEEDS_BED_LEVELS}; or give depths")
    return level


def convert_log(log: Log, study: Study) -> Log:
    """The same log with depths alone, and with named offtakes summed by pool.

    Parameters
    ----------
    log : Log
        Its `levels` and `setpoints` may hold what are plainly elevations.
    study : Study
        Gives the bed levels and the structures.

    Returns
    -------
    Log
        Without `elevations` or `setpoint_levels`, and with notes of what was assumed. Its
        `offtakes` have each pool whose named offtakes and outlets were all logged. A second call
        changes nothing.
    """
    notes = list(log.notes)
    levels = _depths(study, "level", log.levels, log.elevations, notes)
    setpoints = _depths(study, "setpoint", log.setpoints, log.setpoint_levels, notes)
    if log.datum and study.datum and log.datum != study.datum:
        raise InputError(
            f"its datum is {log.datum}, but the pool table's is {study.datum}; "
            "convert the elevations to one datum"
        )
    return replace(
        log,
        levels=levels,
        setpoints=setpoints,
        elevations={},
        setpoint_levels={},
        offtakes=_offtakes(log, study, notes),
        notes=tuple(dict.fromkeys(notes)),
    )


def _depths(
    study: Study, kind: str, depths: Columns, elevations: Columns, notes: list[str]
) -> dict[int, Floats]:
    """Where a pool has both, its depths stand."""
    found = {number: np.asarray(column) for number, column in depths.items()}
    read = {number for number, column in found.items() if np.isfinite(column).any()}
    usual = {
        number: float(np.nanmedian(found[number]))
        for number in sorted(read)
        if 1 <= number <= len(study.pools) and number not in elevations
    }
    plain = [n for n, value in usual.items() if _is_plain_elevation(value, study.pools[n - 1])]
    # One gauge that plainly reads from the datum settles those that may.
    likely = [n for n, value in usual.items() if _fits_as_elevation(value, study.pools[n - 1])]
    if plain and (beds := study.bed_levels) is not None:
        found |= {number: found[number] - beds[number - 1] for number in likely}
        names = ", ".join(f"{kind}_{number}" for number in likely)
        notes.append(f"These are taken as elevations, by their values: {names}.")
    elif len(plain) > len(usual) / 2:  # Fewer may be faulty sensors.
        first = plain[0]
        raise InputError(
            f"{kind}_{first} reads {usual[first]:g} {describe_implausible_depth(study.pools[first - 1])}"
        )
    for number, column in elevations.items():
        if number not in read:
            name = f"{'elevation' if kind == 'level' else kind}_{number}"
            found[number] = _below(study, number, name, np.asarray(column))
    return found


def _below(study: Study, number: int, name: str, elevations: Floats) -> Floats:
    bed = bed_level(study, number, name)
    if np.isfinite(elevations).any():
        usual, pool = float(np.nanmedian(elevations)), study.pools[number - 1]
        if not 0 <= usual - bed <= max_plausible_depth(pool):
            raise InputError(
                f"{name} reads {usual:g} m, but the bed is at {bed:g} m and the setpoint at "
                f"{bed + pool.setpoint:g} m; check its pool, its unit and its datum"
            )
    return elevations - bed


def _fits_as_elevation(value: float, pool: Pool) -> bool:
    """Whether it is nearer the setpoint as an elevation than as a depth."""
    if pool.bed_level is None or not 0 <= (depth := value - pool.bed_level) <= max_plausible_depth(
        pool
    ):
        return False
    return abs(depth - pool.setpoint) < abs(value - pool.setpoint)


def _is_plain_elevation(value: float, pool: Pool) -> bool:
    if pool.bed_level is None:
        return is_elevation(value, pool.setpoint)
    if not _fits_as_elevation(value, pool):
        return False
    near = abs(value - pool.bed_level - pool.setpoint) < _NEAR * pool.setpoint
    far = abs(value - pool.setpoint) > _FAR * pool.setpoint
    return (near and far) or not 0 <= value <= max_plausible_depth(pool)


def named_flows(log: Log, study: Study) -> dict[Role, Floats]:
    """The columns of `log.structures` that have a reading, by what they stand for."""
    headings, found = FlowHeadings.of(study.pools), {}
    for name, column in log.structures.items():
        role = headings.role(Heading(0, name, plain_key(name), ()))[0]
        if role is None or role.kind not in ("offtake", "inflow", "spillway"):
            known = [str(role) for role in headings.structures.values()]
            remedy = suggestion(name, known) if known else "it has none"
            raise InputError(f"{quote(name)} is no structure of the study with a flow; {remedy}")
        if not 1 <= role.number <= len(study.pools):
            raise InputError(f"{quote(name)} has no pool; they are 1 to {len(study.pools)}")
        if np.isfinite(column).any():
            found[role] = np.asarray(column)
    return found


def unlogged_structures(
    study: Study, logged: Mapping[Role, Floats], kind: str, number: int
) -> list[str]:
    """A pool's named offtakes or inflows that flow in the scenario, and that the log lacks."""
    names = {role.name for role in logged}
    return [
        structure.name
        for structure in study.pools[number - 1].structures
        if (structure.delivers if kind == "offtake" else structure.type == kind)
        and structure.name not in names
        and np.any(study.flows.structures.get(structure.name, 0))
    ]


def _offtakes(log: Log, study: Study, notes: list[str]) -> dict[int, Floats]:
    time, logged = np.asarray(log.time), named_flows(log, study)
    found = {number: np.asarray(column) for number, column in log.offtakes.items()}
    for number, pool in enumerate(study.pools, 1):
        parts = {r: flow for r, flow in logged.items() if r[:2] == ("offtake", number)}
        if not parts:
            continue
        # Meters that report in turn have no row in common.
        total = np.sum([fill_short_gaps(time, flow, hold=True) for flow in parts.values()], axis=0)
        total[~np.isfinite(list(parts.values())).any(axis=0)] = np.nan
        if np.isfinite(found.get(number, np.nan)).any():
            _require_total(number, found[number], total, ", ".join(map(str, parts)))
            continue
        lacking = unlogged_structures(study, parts, "offtake", number)
        listed = {structure.name for structure in pool.structures}
        if np.any(study.flows.offtakes.get(number, 0)) and all(r.name in listed for r in parts):
            lacking.append("what is drawn at its downstream end")
        if lacking:
            notes.append(
                f"The offtake of pool {number} is not known, as the log lacks {', '.join(lacking)}."
            )
        else:
            found[number] = total
    return found


def _require_total(number: int, total: Floats, parts: Floats, names: str) -> None:
    both = np.isfinite(total + parts)
    if both.any() and total[both].sum() < _LEAST_TOTAL * parts[both].sum():
        raise InputError(
            f"offtake_{number} is {total[both].mean():.3g} m3/s on average, and so less than "
            f"{names}, at {parts[both].mean():.3g} m3/s; in a log it is the sum of all that the "
            "pool delivers, so give that sum, or head the remainder with the pool's name"
        )
