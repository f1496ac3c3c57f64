"""Convert a log to a study's variables: depths for elevations, and one offtake for each pool."""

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

# Near the datum a reading may be a depth or an elevation. It is clearly an elevation if, as one, it
# is within the first share of the setpoint, and, as a depth, it is off by more than the second.
_NEAR_SETPOINT_SHARE, _FAR_FROM_SETPOINT_SHARE = 0.15, 0.5
# Meters disagree, but a total is not usually below this share of the sum of its parts.
_MIN_TOTAL_SHARE = 0.8


def max_plausible_depth(pool: Pool) -> float:
    """Return the greatest depth that a working level sensor could read, in m."""
    return 3 * pool.setpoint + 1


def describe_implausible_depth(pool: Pool) -> str:
    """Return the end of a message on a reading that cannot be a depth, starting with its unit."""
    text = (
        f"m, but the setpoint is {pool.setpoint:g} m; a level is a depth above the bed, "
        "in m unless its header gives a unit. "
    )
    if pool.bed_level is None:
        return f"{text}If it is an elevation, {NEEDS_BED_LEVELS}"
    return f"{text}Nor does it fit as an elevation, as the bed is at {pool.bed_level:g} m"


def bed_level(study: Study, number: int, name: str) -> float:
    """Return the bed level at a pool's downstream end, in m, to convert the elevation `name`."""
    if not 1 <= number <= len(study.pools):
        raise InputError(f"{name} has no pool; they are 1 to {len(study.pools)}")
    if (level := study.pools[number - 1].bed_level) is None:
        raise InputError(f"{name} is an elevation, so {NEEDS_BED_LEVELS}; or give depths")
    return level


def convert_log(log: Log, study: Study) -> Log:
    """Convert a log's elevations to depths, and sum its named offtakes by pool.

    Parameters
    ----------
    log : Log
        The log. Its `levels` and `setpoints` may hold values that are clearly elevations.
    study : Study
        The study, which gives the bed levels and the structures.

    Returns
    -------
    Log
        A log without `elevations` or `setpoint_levels`, and with notes on what was assumed. Its
        `offtakes` include each pool whose named offtakes and outlets were all logged. Converting
        it again changes nothing.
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
        offtakes=_total_offtakes(log, study, notes),
        notes=tuple(dict.fromkeys(notes)),
    )


def _depths(
    study: Study, kind: str, depths: Columns, elevations: Columns, notes: list[str]
) -> dict[int, Floats]:
    """Return by pool the depths of one `kind`, "level" or "setpoint", and add to the `notes`.

    Where a pool has both depths and elevations, its depths are used. A column of `depths` may
    really hold elevations, which is judged from its median. If any clearly does and the study has
    bed levels, each column that fits better as elevations is converted. Without bed levels,
    `InputError` is raised if most of the columns clearly do.
    """
    columns = {number: np.asarray(column) for number, column in depths.items()}
    with_readings = {number for number, column in columns.items() if np.isfinite(column).any()}
    medians = {
        number: float(np.nanmedian(columns[number]))
        for number in sorted(with_readings)
        if 1 <= number <= len(study.pools) and number not in elevations
    }
    clear = [n for n, value in medians.items() if _is_clear_elevation(value, study.pools[n - 1])]
    # One sensor that clearly reads elevations decides for those that are in doubt.
    likely = [n for n, value in medians.items() if _fits_as_elevation(value, study.pools[n - 1])]
    if clear and (beds := study.bed_levels) is not None:
        columns |= {number: columns[number] - beds[number - 1] for number in likely}
        names = ", ".join(f"{kind}_{number}" for number in likely)
        notes.append(f"These are taken as elevations, by their values: {names}.")
    elif len(clear) > len(medians) / 2:  # Fewer may be faulty sensors.
        first = clear[0]
        explanation = describe_implausible_depth(study.pools[first - 1])
        raise InputError(f"{kind}_{first} reads {medians[first]:g} {explanation}")
    for number, column in elevations.items():
        if number not in with_readings:
            name = f"{'elevation' if kind == 'level' else kind}_{number}"
            columns[number] = _elevations_to_depths(study, number, name, np.asarray(column))
    return columns


def _elevations_to_depths(study: Study, number: int, name: str, elevations: Floats) -> Floats:
    """Subtract the bed level, or raise `InputError` if the median depth is then implausible."""
    bed = bed_level(study, number, name)
    if np.isfinite(elevations).any():
        median, pool = float(np.nanmedian(elevations)), study.pools[number - 1]
        if not 0 <= median - bed <= max_plausible_depth(pool):
            raise InputError(
                f"{name} reads {median:g} m, but the bed is at {bed:g} m and the setpoint at "
                f"{bed + pool.setpoint:g} m; check its pool, its unit and its datum"
            )
    return elevations - bed


def _fits_as_elevation(value: float, pool: Pool) -> bool:
    """Tell whether a reading is nearer the setpoint as an elevation than as a depth."""
    if pool.bed_level is None:
        return False
    depth = value - pool.bed_level
    if not 0 <= depth <= max_plausible_depth(pool):
        return False
    return abs(depth - pool.setpoint) < abs(value - pool.setpoint)


def _is_clear_elevation(value: float, pool: Pool) -> bool:
    """Tell whether a reading that was logged as a depth must be an elevation.

    With the bed at 1.5 m and a setpoint depth of 2 m, a reading of 3.5 m must. One of 2.9 m only
    fits better as an elevation, and so is in doubt.
    """
    if pool.bed_level is None:
        return is_elevation(value, pool.setpoint)
    if not _fits_as_elevation(value, pool):
        return False
    near = abs(value - pool.bed_level - pool.setpoint) < _NEAR_SETPOINT_SHARE * pool.setpoint
    far = abs(value - pool.setpoint) > _FAR_FROM_SETPOINT_SHARE * pool.setpoint
    return (near and far) or not 0 <= value <= max_plausible_depth(pool)


def named_flows(log: Log, study: Study) -> dict[Role, Floats]:
    """Return the columns of `log.structures` that have a reading, by their role in the study.

    A `Role` has the kind of flow, the number of its pool and the name of its structure.
    """
    headings, flows = FlowHeadings.of(study.pools), {}
    for name, column in log.structures.items():
        role = headings.role(Heading(0, name, plain_key(name), ()))[0]
        if role is None or role.kind not in ("offtake", "inflow", "spillway"):
            names = [str(role) for role in headings.structures.values()]
            remedy = suggestion(name, names) if names else "it has none"
            raise InputError(f"{quote(name)} is no structure of the study with a flow; {remedy}")
        if not 1 <= role.number <= len(study.pools):
            raise InputError(f"{quote(name)} has no pool; they are 1 to {len(study.pools)}")
        if np.isfinite(column).any():
            flows[role] = np.asarray(column)
    return flows


def unlogged_structures(
    study: Study, logged: Mapping[Role, Floats], kind: str, number: int
) -> list[str]:
    """Return the names of a pool's structures that flow in the scenario, but are not logged.

    `kind` is "inflow", or "offtake" for both offtakes and outlets.
    """
    names = {role.name for role in logged}
    return [
        structure.name
        for structure in study.pools[number - 1].structures
        if (structure.delivers if kind == "offtake" else structure.type == kind)
        and structure.name not in names
        and np.any(study.flows.structures.get(structure.name, 0))
    ]


def _total_offtakes(log: Log, study: Study, notes: list[str]) -> dict[int, Floats]:
    """Return by pool the logged total offtake, or the sum of its parts if all were logged.

    The parts are the pool's named offtakes and outlets. If some are missing and there is no logged
    total, the pool is left out and a sentence is added to the `notes`.
    """
    time, logged = np.asarray(log.time), named_flows(log, study)
    totals = {number: np.asarray(column) for number, column in log.offtakes.items()}
    for number, pool in enumerate(study.pools, 1):
        parts = {role: flow for role, flow in logged.items() if role[:2] == ("offtake", number)}
        if not parts:
            continue
        # Meters that report in turn have no row in common, so each holds its last reading.
        total = np.sum([fill_short_gaps(time, flow, hold=True) for flow in parts.values()], axis=0)
        total[~np.isfinite(list(parts.values())).any(axis=0)] = np.nan
        if np.isfinite(totals.get(number, np.nan)).any():
            _require_consistent_total(number, totals[number], total, ", ".join(map(str, parts)))
            continue
        missing = unlogged_structures(study, parts, "offtake", number)
        listed = {structure.name for structure in pool.structures}
        only_structures = all(role.name in listed for role in parts)
        if only_structures and np.any(study.flows.offtakes.get(number, 0)):
            missing.append("what is drawn at its downstream end")
        if missing:
            notes.append(
                f"The offtake of pool {number} is not known, as the log lacks {', '.join(missing)}."
            )
        else:
            totals[number] = total
    return totals


def _require_consistent_total(number: int, total: Floats, parts: Floats, names: str) -> None:
    """Refuse a pool's logged total offtake if it is well below `parts`, the sum of its parts."""
    both = np.isfinite(total + parts)
    if both.any() and total[both].sum() < _MIN_TOTAL_SHARE * parts[both].sum():
        raise InputError(
            f"offtake_{number} is {total[both].mean():.3g} m3/s on average, and so less than "
            f"{names}, at {parts[both].mean():.3g} m3/s; in a log it is the sum of all that the "
            "pool delivers, so give that sum, or head the remainder with the pool's name"
        )
