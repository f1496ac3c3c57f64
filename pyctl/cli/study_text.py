"""Describe a study as pyctl has read it, for `pyctl check`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields
from typing import Any

from pyctl.analysis.notes import study_notes
from pyctl.cli.printing import align_columns
from pyctl.hydraulics.grid import cell_counts
from pyctl.hydraulics.start import starting_profiles
from pyctl.hydraulics.steady import nominal_profiles
from pyctl.model.gate import Gate
from pyctl.model.network import SUPPLY
from pyctl.model.pool import Pool
from pyctl.model.schedule import row_times
from pyctl.model.study import Study, arrangement_of
from pyctl.model.units import format_duration
from pyctl.report.descriptions import (
    describe_arrangement,
    describe_imperfections,
    describe_operating_range,
)
from pyctl.toolchain.modelica_text import printable

# The columns of the printed pool table, with their units.
_POOL_COLUMNS = {
    "pool": "",
    "length": "m",
    "bed_width": "m",
    "side_slope": "",
    "bed_slope": "",
    "manning": "",
    "setpoint": "m",
    "nominal_flow": "m3/s",
    "max_inflow": "m3/s",
    "bank_height": "m",
    "cells": "",
    "storage": "m2",
    "delay": "s",
}
_REACH_SIZES = ("drop", "loss", "weir_height", "weir_width", "weir_coefficient", "bank_height")
_STRUCTURE_SIZES = ("sill", "width", "area")


def _pool_fields(pool: Pool) -> dict[str, Any]:
    """Return a pool as JSON values, with each field of its gate as `gate_<field>`."""
    values: dict[str, Any] = asdict(pool) | {"reaches": [], "structures": []}
    for start, bed, reach in zip(pool.starts, pool.beds, pool.reaches, strict=False):
        shapes = {"section": reach.section.label, "end_section": reach.last_section.label}
        level = None if pool.bed_level is None else pool.bed_level + bed
        values["reaches"].append(
            asdict(reach) | shapes | {"distance": start, "upstream_bed_level": level}
        )
    for structure in pool.structures:
        values["structures"].append(asdict(structure) | {"distance": pool.place_of(structure)})
    gate = values.pop("gate") or dict.fromkeys(field.name for field in fields(Gate))
    return values | {f"gate_{name}": value for name, value in gate.items()}


def resolved_study(study: Study) -> dict[str, Any]:
    """Return the study with every default filled in, in SI units, as `--json` prints it."""
    rows = zip(starting_profiles(study), nominal_profiles(study), cell_counts(study), strict=True)
    pools = [
        {
            "pool": number,
            **_pool_fields(profile.pool),
            "nominal_flow": profile.flow,
            "cells": cells,
            "initial_flow": start.flow,
            "volume": start.volume,
            "upstream_depth": start.depth_at(0),
            "storage": profile.storage,
            "delay": profile.delay,
        }
        for number, (start, profile, cells) in enumerate(rows, start=1)
    ]
    flows, gains = study.flows, study.control.gains
    return {
        "name": study.name,
        "datum": study.datum,
        "pools": pools,
        "control": {
            **asdict(study.control),
            "balanced_pools": study.balanced_pools,
            "weights": study.weights.tolist(),
            "gains": gains and str(gains),
        },
        "scenario": {
            "start": flows.start and flows.start.isoformat(),
            "interpolation": flows.interpolation,
            "duration": study.end_time,
            "band": study.band,
            "time": row_times(study).tolist(),
            **({} if flows.supply is None else {"supply": list(flows.supply)}),
            **{f"offtake_{n}": list(values) for n, values in flows.offtakes.items()},
            **{f"gate_{n}": list(values) for n, values in flows.gates.items()},
            "structures": {name: list(values) for name, values in flows.structures.items()},
            "changes": [asdict(change) for change in study.changes],
        },
        "imperfections": asdict(study.imperfections),
        "notes": list(study_notes(study)),
    }


def _long_section_lines(number: int, pool: Pool, datum: str | None) -> Iterator[str]:
    """Yield a line for a pool's elevations, each reach, each structure and its pump, if any."""
    if pool.bed_level is not None:
        yield (
            f"Pool {number}: bed level {pool.bed_level:.6g} and setpoint level "
            f"{pool.bed_level + pool.setpoint:.6g} m {datum or ''}".rstrip()
        )
    for start, reach in zip(pool.starts, pool.reaches, strict=False):
        shapes = dict.fromkeys(shape.label for shape in (reach.section, reach.last_section))
        sizes = {"bed_slope": reach.bed_slope, "manning": reach.manning}
        sizes |= {name: size for name in _REACH_SIZES if (size := getattr(reach, name))}
        yield (
            f"Pool {number}, {start:g} to {start + reach.length:g} m: "
            f"{printable(' to '.join(shapes))}; {_format_sizes(sizes)}"
        )
    for structure in pool.structures:
        sizes = {
            name: size
            for name in _STRUCTURE_SIZES
            if (size := getattr(structure, name)) is not None
        }
        yield (
            f"Pool {number}, at {pool.place_of(structure):g} m: {structure.type} "
            f"{printable(structure.name)}" + (f"; {_format_sizes(sizes)}" if sizes else "")
        )
    if pool.pump:
        yield f"Gate {number}: a pump"


def _format_sizes(sizes: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {size:.4g}" for name, size in sizes.items())


def study_text(study: Study) -> str:
    """Return the text that `pyctl check` prints."""
    resolved = resolved_study(study)
    rows = [list(_POOL_COLUMNS), [f"[{unit}]" if unit else "" for unit in _POOL_COLUMNS.values()]]
    rows += [
        ["-" if pool[name] is None else f"{pool[name]:.6g}" for name in _POOL_COLUMNS]
        for pool in resolved["pools"]
    ]
    lines = [study.name, f"{describe_arrangement(study)}.", "", *align_columns(rows, labels=False)]
    lines += [*_pool_lines(study), "", *_control_lines(study), *_scenario_lines(study)]
    return "\n".join(lines + [f"Note: {note}" for note in resolved["notes"]])


def _pool_lines(study: Study) -> Iterator[str]:
    for number, pool in enumerate(study.pools, start=1):
        if pool.name:
            yield f"Pool {number} is {printable(pool.name)}"
        yield from _long_section_lines(number, pool, study.datum)
        if gate := pool.gate:
            yield (
                f"Gate {number}: {gate.type}, {gate.width:g} m wide, travel {gate.height:g} m at "
                f"{1000 * gate.speed:g} mm/s, sill {gate.sill:g} m, drop {gate.drop:g} m"
            )
    for fmu in study.fmus:
        yield f"Pool {fmu.pool} runs as {fmu.file}"


def _control_lines(study: Study) -> Iterator[str]:
    control, arrangement = study.control, arrangement_of(study)
    yield f"Sample time: {format_duration(control.sample_time)}"
    if not arrangement.loops:
        return
    if control.gains:
        yield f"Gains: from {control.gains}"
    else:
        is_joint = control.tuning == "joint"
        joint = f", joint with gate_travel {control.gate_travel:g}" if is_joint else ""
        yield f"Design: phase margin {control.phase_margin:g} degrees, order {control.order}{joint}"
    if operating_range := describe_operating_range(study):
        yield f"Margins must hold {operating_range}"
    yield f"Envelope: {control.envelope}"
    yield f"Feedforward: {control.feedforward if arrangement.is_balancing else 'none'}"
    yield f"Measured offtakes: {', '.join(map(str, control.measured_offtakes)) or 'none'}"
    yield f"Weights: {', '.join(f'{weight:g}' for weight in study.weights) or 'none'}"


def _scenario_lines(study: Study) -> Iterator[str]:
    flows = study.flows
    start = f", starting {flows.start}" if flows.start else ""
    supply = "controlled" if flows.supply is None else f"{flows.supply[0]:g} m3/s"
    duration = format_duration(study.end_time)
    yield f"Scenario: {duration}, from {len(flows.time)} rows of flows{start}"
    yield f"Band: ±{study.band:g} m" if study.band else "Band: a quarter of each setpoint's depth"
    yield f"At the start: supply {supply}, demand {study.initial_flows[SUPPLY]:g} m3/s"
    if imperfections := describe_imperfections(study):
        yield f"Imperfections: {'; '.join(imperfections)}"
    for change in study.changes:
        parts = [f"weight {pool} = {weight:g}" for pool, weight in change.weights.items()]
        parts += [f"setpoint {pool} = {level:g} m" for pool, level in change.setpoints.items()]
        yield f"From {format_duration(change.time)}: {', '.join(parts) or 'no change'}"
